package rpcward_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestEveryRuleField(t *testing.T) {
	partner := vt.New()
	fromPartner := func(*rig) []string { return []string{bearer(partner.AccessToken(vt.Scopes("a")))} }
	none := func(*rig) []string { return nil }
	sent := func(values ...string) func(*rig) []string { return func(*rig) []string { return values } }
	roles := func(names ...string) vt.TokenOption { return vt.Claim("roles", names) }
	either := &rule{AnyOf: []*rpcwardv1.Alternative{{Scopes: []string{"a"}}, {Roles: []string{"admin"}}}}

	for _, c := range []struct {
		name      string
		rule      *rule
		send      func(*rig) []string
		want      verifier.Reason
		anonymous bool // the handler runs with no claims
	}{
		{name: "scopes: all", rule: &rule{Scopes: []string{"a", "b"}}, send: minted(vt.Scopes("b", "c", "a"))},
		{name: "scopes: one short", rule: &rule{Scopes: []string{"a", "b"}}, send: minted(vt.Scopes("a")), want: "SCOPE_MISSING"},
		{name: "scopes: from any issuer", rule: &rule{Scopes: []string{"a"}}, send: fromPartner},
		{name: "roles: all", rule: &rule{Roles: []string{"a", "b"}}, send: minted(roles("b", "a"))},
		{name: "roles: one short", rule: &rule{Roles: []string{"a", "b"}}, send: minted(roles("a")), want: "RULE_UNMET"},
		{name: "claims: equal", rule: &rule{Claims: map[string]string{"org": "acme"}}, send: minted(vt.Claim("org", "acme"))},
		{name: "claims: other", rule: &rule{Claims: map[string]string{"org": "acme"}}, send: minted(vt.Claim("org", "acme2")), want: "RULE_UNMET"},
		{name: "issuers: named", rule: &rule{Issuers: []string{"partner"}}, send: fromPartner},
		{name: "issuers: other", rule: &rule{Issuers: []string{"main"}, Scopes: []string{"a"}}, send: fromPartner, want: "RULE_UNMET"},
		{name: "any_of: first", rule: either, send: minted(vt.Scopes("a"))},
		{name: "any_of: second", rule: either, send: minted(roles("admin"))},
		{name: "any_of: neither", rule: either, send: minted(), want: "SCOPE_MISSING"},
		{name: "authenticated: a token", rule: &rule{Authenticated: true}, send: minted()},
		{name: "authenticated: none", rule: &rule{Authenticated: true}, send: none, want: "TOKEN_MISSING"},
		{name: "authenticated: an ID token", rule: &rule{Authenticated: true}, send: mintedID, want: "AUDIENCE_MISMATCH"},
		{name: "optional: none", rule: &rule{Optional: true}, send: none, anonymous: true},
		{name: "optional: a token", rule: &rule{Optional: true}, send: minted()},
		{name: "optional: a forged token", rule: &rule{Optional: true}, send: minted(vt.ForeignKey()), want: "SIGNATURE_INVALID"},
		{name: "optional: two values", rule: &rule{Optional: true}, send: sent("", ""), want: "TOKEN_MALFORMED"},
		{name: "optional: another scheme", rule: &rule{Optional: true}, send: sent("Basic eDp5"), want: "TOKEN_MISSING"},
		{name: "public: none", rule: &rule{Public: true}, send: none, anonymous: true},
		{name: "public: a token is not read", rule: &rule{Public: true}, send: minted(), anonymous: true},
		{name: "public: nor is junk", rule: &rule{Public: true}, send: sent("junk", "more"), anonymous: true},
		{name: "id_token: an ID token", rule: &rule{IdToken: true}, send: mintedID},
		{name: "id_token: an access token", rule: &rule{IdToken: true}, send: minted(), want: "AUDIENCE_MISMATCH"},
		{
			name: "id_token: an access token for the client", rule: &rule{IdToken: true},
			send: minted(vt.Audience(vt.DefaultClientID), vt.Header("typ", "at+jwt")), want: "TOKEN_KIND_MISMATCH",
		},
		{name: "id_token: none", rule: &rule{IdToken: true}, send: none, want: "TOKEN_MISSING"},
	} {
		bubble(t, c.name, func(t *testing.T) {
			other := partner.Config()
			other.ID = "partner"
			r := newRig(t, setup{rule: c.rule, others: []verifier.Issuer{other}})
			for _, k := range allKinds {
				r.expect(c.want, k, c.send(r)...)
				if claims := r.claims.Load(); c.want == passes && (claims == nil) != c.anonymous {
					t.Errorf("%s: the handler's claims are %v", k.name, claims)
				}
			}
		})
	}
}

func TestACachedTokenStillMeetsEachMethodsRule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{rules: []scopes.Option{
			scopes.WithRule(bidi.method(), &rule{Scopes: []string{"write"}}),
			scopes.WithRule(clientStream.method(), &rule{IdToken: true}),
		}})
		token := r.token()
		r.expect(passes, unary, token)
		r.expect("SCOPE_MISSING", bidi, token)
		r.expect("AUDIENCE_MISMATCH", clientStream, token)
		r.expect(passes, unary, token)
	})
}

// admits reports the reason alone, for services whose messages are not the echo's.
func (r *rig) admits(want verifier.Reason, k kind, authorization ...string) {
	r.t.Helper()
	cs := r.open(k, authorization...)
	_ = cs.SendMsg(new(text))
	if err := cs.RecvMsg(new(text)); interceptor.ReasonOf(err) != want {
		r.t.Errorf("%s gave %v, want %q", k.method(), err, want)
	}
}

func TestRulesComeFromTheProtoFileWithNoSetUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{
			install:  func(r *rig) []grpc.ServerOption { return must(interceptor.New(r.verifier)).ServerOptions() },
			register: func(s *grpc.Server) { ordersv1.RegisterOrdersServer(s, ordersv1.UnimplementedOrdersServer{}) },
		})
		method := func(name string) kind { return kind{service: "orders.v1.Orders", name: name} }
		reader, writer := r.token(vt.Scopes("orders.read")), r.token(vt.Scopes("orders.write"))
		r.admits(passes, method("Get"), reader)
		r.admits(passes, method("Watch"), reader)
		r.admits("SCOPE_MISSING", method("Watch"), writer)
		r.admits("SCOPE_MISSING", method("Cancel"), reader)
		r.admits(passes, method("Cancel"), writer) // The service's scope is not added to the method's.
		r.admits(passes, method("Ping"))
		r.expect("RULE_MISSING", unary, reader)
	})
}

func TestHealthAndReflection(t *testing.T) {
	check := kind{service: "grpc.health.v1.Health", name: "Check"}
	watch := kind{service: check.service, name: "Watch", server: true}
	reflect := kind{"grpc.reflection.v1.ServerReflection", "ServerReflectionInfo", true, true}
	alpha := kind{"grpc.reflection.v1alpha.ServerReflection", "ServerReflectionInfo", true, true}
	for name, c := range map[string]struct {
		rules    []scopes.Option
		needsOne map[kind]bool
	}{
		"by default": {nil, map[kind]bool{check: false, watch: false, reflect: true, alpha: true}},
		"overridden": {
			[]scopes.Option{scopes.WithRule(check.service, &rule{Authenticated: true}), scopes.WithRule(reflect.service, &rule{Public: true})},
			map[kind]bool{check: true, watch: true, reflect: false, alpha: true},
		},
		"one method overridden": {[]scopes.Option{scopes.WithRule(watch.method(), &rule{Authenticated: true})}, map[kind]bool{check: false, watch: true}},
	} {
		bubble(t, name, func(t *testing.T) {
			r := newRig(t, setup{rules: c.rules, register: func(s *grpc.Server) {
				healthpb.RegisterHealthServer(s, health.NewServer())
				reflection.Register(s)
			}})
			if err := r.guard.Check(r.server); err != nil {
				t.Error(err)
			}
			for k, needsOne := range c.needsOne {
				r.admits(map[bool]verifier.Reason{true: "TOKEN_MISSING"}[needsOne], k)
				r.admits(passes, k, r.token())
			}
		})
	}
}

func TestCheckNamesEveryMethodWithoutARule(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{
			noRule: true,
			rules:  []scopes.Option{scopes.WithRule(unary.method(), &rule{Public: true})},
			register: func(s *grpc.Server) {
				s.RegisterService(&grpc.ServiceDesc{ServiceName: "bare.Service", Methods: []grpc.MethodDesc{{MethodName: "Do"}}}, nil)
			},
		})
		err := r.guard.Check(r.server)
		if verifier.ReasonOf(err) != "RULE_MISSING" {
			t.Fatalf("got %v, want RULE_MISSING", err)
		}
		for k, want := range map[kind]bool{unary: false, serverStream: true, clientStream: true, bidi: true, {service: "bare.Service", name: "Do"}: true} {
			if strings.Contains(err.Error(), k.method()) != want {
				t.Errorf("%s should be named: %v, in %v", k.method(), want, err)
			}
		}
	})
}

func TestCheckWarnsOfAnIssuerThatIsNotConfigured(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{rules: []scopes.Option{scopes.WithRule(unary.method(), &rule{
			Issuers: []string{"main", "mian"}, AnyOf: []*rpcwardv1.Alternative{{Issuers: []string{"staging"}}},
		})}})
		if err := r.guard.Check(r.server); err != nil {
			t.Error(err)
		}
		if lines := r.logLines("not configured"); len(lines) != 2 || lines[0]["issuer"] != "mian" || lines[1]["issuer"] != "staging" {
			t.Errorf("the warnings are %q, want mian and staging", lines)
		}
	})
}

func TestMadeUpMethodNamesAreNeverLabels(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{
			rule:  &rule{Public: true},
			rules: []scopes.Option{scopes.WithRule("proxied.Service", &rule{Authenticated: true})},
			install: func(r *rig) []grpc.ServerOption {
				return append(r.guard.ServerOptions(), grpc.UnknownServiceHandler(r.handleStream))
			},
		})
		for i := range 10 {
			madeUp := fmt.Sprint("MadeUp", i)
			for _, service := range []string{madeUp, echoService, "grpc.health.v1.Health", "proxied.Service/../admin.Service"} {
				r.expect("RULE_MISSING", kind{service: service, name: madeUp}, r.token())
			}
			// With no descriptor, a service's rule covers whatever is asked of it.
			r.expect(passes, kind{service: "proxied.Service", name: madeUp}, r.token())
		}
		r.expectCounts("rpcward.checks", counts{"rpcward.reason=RULE_MISSING": 40, "rpcward.method=/proxied.Service/*,rpcward.reason=OK": 10})
		if all := r.telemetry(); strings.Contains(all, "MadeUp") {
			t.Errorf("a made-up name is in the telemetry: %s", all)
		}
	})
}

func TestMetadataCannotPoseAsClaims(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{rule: &rule{Optional: true}})
		token := r.token()
		ctx := metadata.AppendToOutgoingContext(context.Background(),
			"rpcward-subject", "root", "x-authorization", token, "proxy-authorization", token, "authorization-bin", token)
		if err := r.conn.Invoke(ctx, unary.method(), new(text), new(text)); err != nil || r.claims.Load() != nil {
			t.Errorf("got %v and the claims %v, want an anonymous call", err, r.claims.Load())
		}
	})
}
