package extauthz_test

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/rpcward/rpcward/interceptor"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

type chooser struct{ *rand.Rand }

func oneOf[T any](c chooser, choices ...T) T { return choices[c.IntN(len(choices))] }

func (c chooser) some(names ...string) (chosen []string) {
	for _, name := range names {
		if c.IntN(2) == 0 {
			chosen = append(chosen, name)
		}
	}
	return chosen
}

func (c chooser) rule() *rpcwardv1.Rule {
	return oneOf(c,
		&rpcwardv1.Rule{Public: true},
		&rpcwardv1.Rule{Optional: true},
		&rpcwardv1.Rule{Authenticated: true},
		&rpcwardv1.Rule{IdToken: true},
		&rpcwardv1.Rule{Scopes: append(c.some("b", "c"), "a")},
		&rpcwardv1.Rule{Scopes: c.some("a"), Roles: []string{"admin"}},
		&rpcwardv1.Rule{Scopes: c.some("b"), Claims: map[string]string{"team": "red"}},
		&rpcwardv1.Rule{AnyOf: []*rpcwardv1.Alternative{{Scopes: []string{"c"}}, {Roles: []string{"admin"}}}},
	)
}

func (c chooser) token(issuer *verifiertest.Issuer) string {
	opts := []verifiertest.TokenOption{verifiertest.Claim("roles", c.some("admin")), verifiertest.Claim("team", oneOf(c, "red", "blue"))}
	if c.IntN(3) == 0 {
		opts = append(opts, oneOf(c,
			verifiertest.Expired(), verifiertest.ForeignKey(), verifiertest.UnknownKey(), verifiertest.Algorithm("none"),
			verifiertest.Audience("other"), verifiertest.WithoutClaim("exp"), verifiertest.Claim("iss", "https://stranger.example"),
			verifiertest.Claim("nbf", time.Now().Add(time.Hour/2)), verifiertest.Claim("cnf", map[string]string{"x5t#S256": "x"}),
			verifiertest.Header("typ", "logout+jwt"), verifiertest.Claim("padding", strings.Repeat("x", 64<<10))))
	}
	if c.IntN(5) == 0 {
		return issuer.IDToken(opts...)
	}
	return issuer.AccessToken(append(opts, verifiertest.Scopes(c.some("a", "b", "c")...))...)
}

func (c chooser) authorization(token string) []string {
	if c.IntN(4) > 0 {
		return []string{"Bearer " + token}
	}
	return oneOf(c, nil, []string{""}, []string{"Bearer"}, []string{token}, []string{"Basic " + token}, []string{"bEARER  " + token},
		[]string{"Bearer " + token[:len(token)/2]}, []string{"Bearer " + token + ",x"}, []string{"Bearer " + token, "Bearer " + token})
}

// guardedServer has the given methods, all unary or all streams, which do nothing.
func guardedServer(t *testing.T, guard *interceptor.Guard, methods int, streams bool) *grpc.ClientConn {
	service := grpc.ServiceDesc{ServiceName: "test.Service"}
	for i := range methods {
		name := fmt.Sprint("M", i)
		if streams {
			service.Streams = append(service.Streams, grpc.StreamDesc{StreamName: name, ServerStreams: true, Handler: func(any, grpc.ServerStream) error { return nil }})
			continue
		}
		service.Methods = append(service.Methods, grpc.MethodDesc{
			MethodName: name,
			Handler: func(_ any, ctx context.Context, _ func(any) error, intercept grpc.UnaryServerInterceptor) (any, error) {
				return intercept(ctx, new(emptypb.Empty), &grpc.UnaryServerInfo{FullMethod: "/test.Service/" + name},
					func(_ context.Context, req any) (any, error) { return req, nil })
			},
		})
	}
	srv := grpc.NewServer(guard.ServerOptions()...)
	srv.RegisterService(&service, nil)
	return connect(t, srv)
}

func callUnary(ctx context.Context, conn *grpc.ClientConn, method string) outcome {
	var trailer metadata.MD
	err := conn.Invoke(ctx, method, new(emptypb.Empty), new(emptypb.Empty), grpc.Trailer(&trailer))
	return outcomeOf(err, trailer)
}

func callStream(ctx context.Context, conn *grpc.ClientConn, method string) outcome {
	stream := must(conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, method))
	if err := stream.RecvMsg(new(emptypb.Empty)); err != io.EOF { //nolint:errorlint // gRPC returns it bare.
		return outcomeOf(err, stream.Trailer())
	}
	return outcome{}
}

func TestUnaryStreamAndEnvoyAgree(t *testing.T) {
	const methods, calls = 32, 1000
	c := chooser{rand.New(rand.NewPCG(5, 8))}
	issuer, down := verifiertest.New(), verifiertest.New(verifiertest.WithName("https://down.example"))
	down.SetDown(true)
	var rules []scopes.Option
	for i := 1; i < methods; i++ { // M0 has no rule.
		rules = append(rules, scopes.WithRule(fmt.Sprint("/test.Service/M", i), c.rule()))
	}
	// A verifier each, so that each sees an ID token for the first time.
	guard := func() *interceptor.Guard {
		return newGuard(t, []verifier.Issuer{issuer.Config(), down.Config()}, interceptor.WithRules(must(scopes.New(rules...))))
	}
	unary, stream, authz := guardedServer(t, guard(), methods, false), guardedServer(t, guard(), methods, true), startAuthz(t, guard())

	seen := map[verifier.Reason]bool{}
	for i := range calls {
		from := issuer
		if c.IntN(30) == 0 {
			from = down
		}
		method, sent := fmt.Sprint("/test.Service/M", c.IntN(methods)), metadata.MD{}
		sent.Append("authorization", c.authorization(c.token(from))...)
		ctx := metadata.NewOutgoingContext(t.Context(), sent)
		for range oneOf(c, 1, 1, 2) { // The second comes from the cache, or is a replay.
			want, onStream := callUnary(ctx, unary, method), callStream(ctx, stream, method)
			_, behindEnvoy := ask(t, authz, oneOf(c, encodings...).request(method, sent))
			if onStream != want || behindEnvoy != want {
				t.Fatalf("call %d, of %s:\nunary  %+v\nstream %+v\nEnvoy  %+v", i, method, want, onStream, behindEnvoy)
			}
			seen[want.reason] = true
		}
	}
	for _, reason := range []verifier.Reason{
		"", verifier.TokenMissing, verifier.TokenMalformed, verifier.TokenTooLarge, verifier.AlgorithmNotAllowed, verifier.KeyUnknown,
		verifier.SignatureInvalid, verifier.IssuerUntrusted, verifier.AudienceMismatch, verifier.TokenExpired, verifier.TokenNotYetValid,
		verifier.TokenKindMismatch, verifier.BindingMismatch, verifier.TokenReplayed, verifier.ScopeMissing, verifier.RuleUnmet,
		verifier.RuleMissing, verifier.IssuerUnavailable,
	} {
		if !seen[reason] {
			t.Errorf("no call ended in %q, so agreement on it is untested", reason)
		}
	}
}
