package scopes_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rpcward/rpcward/internal/refusal"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
)

// checkSoundness holds a rule, whatever it came from, to what it says.
func checkSoundness(t *testing.T, rule *scopes.Rule, claims *verifier.Claims) {
	source, anonymous, verdict := rule.Proto(), rule.Check(nil), rule.Check(claims)
	if rule.Err() != nil {
		if source != nil || verifier.ReasonOf(anonymous) != verifier.RuleMissing || verifier.ReasonOf(verdict) != verifier.RuleMissing {
			t.Fatalf("an invalid rule gives %v and %v", anonymous, verdict)
		}
		return
	}
	if proto.Size(source) == 0 || len(source.ProtoReflect().GetUnknown()) > 0 {
		t.Fatalf("{%v} is valid", source)
	}
	demands := len(source.GetScopes()) + len(source.GetRoles()) + len(source.GetClaims()) + len(source.GetIssuers()) + len(source.GetAnyOf())
	if open := source.GetPublic() || source.GetOptional(); open != (anonymous == nil) || open && demands > 0 {
		t.Fatalf("{%v} gives %v for a caller with no token", source, anonymous)
	}
	if verdict != nil {
		refused := refusal.From(verdict)
		if challenge := refused.Challenge(); refusal.ReasonInChallenge(challenge) != refused.Reason || strings.ContainsAny(challenge, "\r\n\\") {
			t.Fatalf("{%v} breaks its challenge: %q", source, challenge)
		}
		return
	}
	holds := func(needed, held []string) bool {
		return !slices.ContainsFunc(needed, func(one string) bool { return !slices.Contains(held, one) })
	}
	met := func(a *rpcwardv1.Alternative) bool {
		return proto.Size(a) > 0 && holds(a.GetScopes(), claims.Scopes()) && holds(a.GetRoles(), claims.Roles())
	}
	if !holds(source.GetScopes(), claims.Scopes()) || !holds(source.GetRoles(), claims.Roles()) ||
		len(source.GetAnyOf()) > 0 && !slices.ContainsFunc(source.GetAnyOf(), met) {
		t.Fatalf("{%v} admits a token that lacks what it asks for", source)
	}
}

const fuzzClaims = `{"scope": "a s", "roles": ["r"], "k": "v", "o": {"l": [1, true, {"k": null}]}}`

func FuzzOptionBytes(f *testing.F) {
	for wire := range storedRules {
		f.Add(option(wire))
	}
	for _, c := range oddOptions {
		f.Add(c.wire)
	}
	f.Add(option(string(must(proto.Marshal(parse(`claims: {key: "/o/l/2/k"}`))))))
	claims := newMint(f).claims(fuzzClaims)
	f.Fuzz(func(t *testing.T, wire string) {
		rule := tableOf(wire).Lookup(theMethod)
		checkSoundness(t, rule, claims)

		// Where protobuf's own decoder finds an option, the rule is that or none.
		options := new(descriptorpb.MethodOptions)
		if proto.Unmarshal([]byte(wire), options) == nil && proto.HasExtension(options, rpcwardv1.E_Method) && rule.Err() == nil {
			if want := proto.GetExtension(options, rpcwardv1.E_Method).(*rpcwardv1.Rule); !proto.Equal(rule.Proto(), want) {
				t.Fatalf("got {%v}, want {%v}", rule.Proto(), want)
			}
		}
	})
}

func FuzzDescriptorSet(f *testing.F) {
	f.Add(ordersSet(), "/orders.v1.Orders/Get", true)
	for _, rule := range storedRules {
		f.Add(must(proto.Marshal(describe(theService, parse(rule), nil))), theMethod, false)
		f.Add(must(proto.Marshal(describe("Bare", nil, parse(rule)))), "/Bare/*", true)
	}
	claims := newMint(f).claims(fuzzClaims)
	f.Fuzz(func(t *testing.T, wire []byte, asked string, resolve bool) {
		set, decoder := new(descriptorpb.FileDescriptorSet), proto.UnmarshalOptions{AllowPartial: true}
		if !resolve {
			decoder.Resolver = new(protoregistry.Types)
		}
		if decoder.Unmarshal(wire, set) != nil {
			return
		}
		table, err := scopes.New(scopes.WithDescriptors(set))
		if err != nil {
			return
		}
		for _, method := range append(table.Methods(), asked) {
			checkSoundness(t, table.Lookup(method), claims)
		}
	})
}
