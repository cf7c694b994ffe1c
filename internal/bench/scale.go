package main

import (
	"context"
	"fmt"

	"google.golang.org/grpc"

	"github.com/rpcward/rpcward/interceptor"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// A deployment is a guard of some size, with revocation on.
type deployment struct {
	issuers              []*verifiertest.Issuer // tokens come from the last
	methods, revocations int
}

// start returns the guard's whole unary path, for the last method, after every
// method has been called.
func (d deployment) start() (call func(ctx context.Context), stop func()) {
	v := newVerifier(d.issuers, verifier.WithRevocation())
	issuer := d.issuers[len(d.issuers)-1]
	for i := range d.revocations {
		check(v.Revoke(background, verifier.Revocation{IssuerID: issuer.URL(), TokenID: fmt.Sprint("revoked-", i)}))
	}
	name := func(i int) string { return fmt.Sprintf("/bench.v1.Service%d/Method%d", i/100, i) }
	var rules []scopes.Option
	for i := range d.methods {
		rules = append(rules, scopes.WithRule(name(i), &rpcwardv1.Rule{Scopes: []string{"orders.read"}}))
	}
	unary := must(interceptor.New(v, interceptor.WithRules(must(scopes.New(rules...))))).Unary()

	info := new(grpc.UnaryServerInfo)
	call = func(ctx context.Context) {
		must(unary(ctx, request, info, func(context.Context, any) (any, error) { return nil, nil }))
	}
	warmUp := receiving(mint(issuer, 9_999_999))
	for i := range d.methods {
		info.FullMethod = name(i)
		call(warmUp)
	}
	return call, closer(v)
}

func benchScale() {
	issuer := newIssuer("RS256")
	small := deployment{issuers: []*verifiertest.Issuer{issuer}, methods: 1, revocations: 1}
	large := deployment{methods: 10_000, revocations: 100_000}
	for range 99 {
		large.issuers = append(large.issuers, newIssuer("ES256"))
	}
	large.issuers = append(large.issuers, issuer)

	var calls []context.Context
	for _, token := range mintMany(issuer, 1000) {
		calls = append(calls, receiving(token))
	}
	const smallName, largeName = "1 method, 1 issuer, 1 revocation", "10,000 methods, 100 issuers, 100,000 revocations"

	first := func(name string, d deployment) contender {
		return contender{name: name, ops: len(calls), start: func() (func(int), func()) {
			call, stop := d.start()
			return func(i int) { call(calls[i]) }, stop
		}}
	}
	report("The unary interceptor, on first sight of an RS256 token", asCost, compare(5, first(smallName, small), first(largeName, large)))

	var again []contender
	for i, d := range []deployment{small, large} {
		call, stop := d.start()
		defer stop()
		again = append(again, contender{name: []string{smallName, largeName}[i], ops: 100_000, start: always(func(i int) { call(calls[i%len(calls)]) })})
	}
	report("The unary interceptor, on a token seen before", asCost, compare(5, again...))
}
