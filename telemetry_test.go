package rpcward_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"

	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"

	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

// steps names the steps of the latest check, with a star on those that were cached.
func (r *rig) steps() string {
	var names []string
	_, steps := r.lastCheck()
	for _, step := range steps {
		name := strings.TrimPrefix(step.Name(), "rpcward.")
		if attributeOf(step, "rpcward.cached") == "true" {
			name += "*"
		}
		names = append(names, name)
	}
	return strings.Join(names, " ")
}

func TestEachStepThatRanHasASpan(t *testing.T) {
	for name, c := range map[string]struct {
		setup        setup
		send         func(*rig) []string
		first, again string
	}{
		"an access token": {
			send:  minted(),
			first: "extract parse key signature issuer audience lifetime kind scope",
			again: "extract parse* key* signature* issuer* audience* lifetime kind* scope",
		},
		"with revocation": {
			setup: setup{verifier: revocable()}, send: minted(),
			first: "extract parse key signature issuer audience lifetime kind claims revocation scope",
			again: "extract parse* key* signature* issuer* audience* lifetime kind* claims* revocation scope",
		},
		"an ID token": {
			setup: setup{rule: &rule{IdToken: true}}, send: mintedID,
			first: "extract parse key signature issuer audience lifetime kind claims scope replay",
			again: "extract parse* key* signature* issuer* audience* lifetime kind* claims scope replay",
		},
		"an opaque token": {
			setup: setup{issuer: introspected}, send: func(r *rig) []string { return []string{bearer(r.issuer.OpaqueToken())} },
			first: "extract parse introspect issuer audience lifetime kind scope",
			again: "extract parse* introspect* issuer* audience* lifetime kind* scope",
		},
		"a forged token is never cached": {send: minted(vt.ForeignKey()), first: "extract parse key signature", again: "extract parse key signature"},
		"a public method":                {setup: setup{rule: &rule{Public: true}}, send: minted(), first: "scope", again: "scope"},
		"an optional method": {
			setup: setup{rule: &rule{Optional: true}}, send: func(*rig) []string { return nil }, first: "extract scope", again: "extract scope",
		},
	} {
		t.Run(name, func(t *testing.T) {
			forEach(t, allKinds, func(t *testing.T, k kind) {
				r := newRig(t, c.setup)
				sent := c.send(r)
				for _, want := range []string{c.first, c.again} {
					if r.call(k, sent...); r.steps() != want {
						t.Errorf("the steps are\n%s, want\n%s", r.steps(), want)
					}
				}
			})
		})
	}
}

func TestTheCheckAndTheHandlerAreSiblingsUnderTheRPC(t *testing.T) {
	forEach(t, allKinds, func(t *testing.T, k kind) {
		r := newRig(t, setup{
			install: func(r *rig) []grpc.ServerOption {
				return append(r.guard.ServerOptions(), grpc.StatsHandler(otelgrpc.NewServerHandler(otelgrpc.WithTracerProvider(r.tracers))))
			},
			visit: func(ctx context.Context) error {
				_, span := trace.SpanFromContext(ctx).TracerProvider().Tracer("service").Start(ctx, "handler")
				span.End()
				return nil
			},
		})
		r.expect(passes, k, r.token())

		rpc := only(t, "RPC spans", r.spansNamed(k.method()[1:]))
		children := r.children(rpc)
		if len(children) != 2 || children[0].Name() != "rpcward.check" || children[1].Name() != "handler" {
			t.Fatalf("the RPC's children are %v, want the check, which ends first, and the handler", children)
		}
		check := children[0]
		if len(check.Attributes()) != 3 || attributeOf(check, "rpcward.method") != k.method() ||
			attributeOf(check, "rpcward.issuer") != "main" || attributeOf(check, "rpcward.cached") != "false" {
			t.Errorf("the check has %v, want the method, the issuer and the cache's answer", check.Attributes())
		}
		if strings.Contains(r.telemetry(), vt.DefaultSubject) {
			t.Error("the subject was recorded without being asked for")
		}
	})
}

func TestChecksAreCountedByMethodAndReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{})
		token := r.token()
		for _, k := range []kind{unary, unary, bidi} {
			r.call(k, token)
		}
		r.call(unary)
		r.call(bidi, r.token(vt.Expired()))

		const ok = verifier.Reason("OK")
		r.expectCounts("rpcward.checks", counts{labels(unary, ok): 2, labels(bidi, ok): 1, labels(unary, "TOKEN_MISSING"): 1, labels(bidi, "TOKEN_EXPIRED"): 1})
		r.expectCounts("rpcward.cache.hits", counts{"": 2})
		r.expectCounts("rpcward.cache.misses", counts{"": 2})
	})
}
