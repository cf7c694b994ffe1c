package rpcward_test

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

// interceptors note their name, and whose claims they can see.
func (j *journal) interceptors(name string) []grpc.ServerOption {
	note := func(ctx context.Context) {
		claims, _ := interceptor.ClaimsFromContext(ctx)
		j.add(name + ":" + claims.Subject())
	}
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
			note(ctx)
			return handler(ctx, req)
		}),
		grpc.ChainStreamInterceptor(func(srv any, ss grpc.ServerStream, _ *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
			note(ss.Context())
			return handler(srv, ss)
		}),
	}
}

func TestTheGuardChainsWithOtherInterceptors(t *testing.T) {
	forEach(t, allKinds, func(t *testing.T, k kind) {
		var ran journal
		r := newRig(t, setup{install: func(r *rig) []grpc.ServerOption {
			return slices.Concat(ran.interceptors("before"), r.guard.ServerOptions(), ran.interceptors("after"))
		}})
		r.expect(passes, k, r.token())
		ran.expect(t, "before:", "after:alice")
		r.expect("TOKEN_MISSING", k)
		ran.expect(t, "before:")
	})
}

func TestUnaryAndStreamCanBeInstalledByHand(t *testing.T) {
	forEach(t, allKinds, func(t *testing.T, k kind) {
		r := newRig(t, setup{install: func(r *rig) []grpc.ServerOption {
			return []grpc.ServerOption{grpc.UnaryInterceptor(r.guard.Unary()), grpc.StreamInterceptor(r.guard.Stream())}
		}})
		r.expect(passes, k, r.token())
		r.expect("TOKEN_MISSING", k)
	})
}

func TestANilOrZeroGuardRefusesEveryCall(t *testing.T) {
	for name, guard := range map[string]*interceptor.Guard{"nil": nil, "zero": {}} {
		for how, install := range map[string]func(*rig) []grpc.ServerOption{
			"ServerOptions": func(*rig) []grpc.ServerOption { return guard.ServerOptions() },
			"AuthFunc":      func(*rig) []grpc.ServerOption { return throughAuthFunc(&rig{guard: guard}) },
		} {
			bubble(t, name+"/"+how, func(t *testing.T) {
				r := newRig(t, setup{install: install})
				for _, k := range allKinds {
					r.expect("RULE_MISSING", k, r.token())
				}
				if guard.Check(r.server) == nil {
					t.Error("Check found nothing wrong")
				}
			})
		}
	}
}

func TestAHandlersOwnUnauthenticatedForbidsARetry(t *testing.T) {
	for code, want := range map[codes.Code][]string{codes.Unauthenticated: {"1"}, codes.PermissionDenied: nil, codes.OK: nil} {
		t.Run(code.String(), func(t *testing.T) {
			forEach(t, allKinds, func(t *testing.T, k kind) {
				// It passes on a downstream refusal, trailer and all.
				visit := func(ctx context.Context) error {
					_ = grpc.SetTrailer(ctx, metadata.Pairs("www-authenticate", `Bearer reason="TOKEN_EXPIRED"`))
					return status.Error(code, "from downstream")
				}
				for _, rule := range []*rule{{Authenticated: true}, {Public: true}} {
					r := newRig(t, setup{rule: rule, visit: visit})
					got := r.call(k, r.token())
					if status.Code(got.err) != code || !slices.Equal(got.trailer.Get("rpcward-no-retry"), want) {
						t.Errorf("got %v, want %v with rpcward-no-retry %q", got, code, want)
					}
				}
			})
		})
	}
}

func throughAuthFunc(r *rig) []grpc.ServerOption {
	decide := must(r.guard.AuthFunc())
	return []grpc.ServerOption{grpc.UnaryInterceptor(auth.UnaryServerInterceptor(decide)), grpc.StreamInterceptor(auth.StreamServerInterceptor(decide))}
}

func TestAuthFuncDecidesAsTheInterceptorsDo(t *testing.T) {
	for _, c := range refusalCases {
		c.setup.install = throughAuthFunc
		t.Run(string(c.reason), func(t *testing.T) {
			forEach(t, []kind{unary, bidi}, func(t *testing.T, k kind) {
				r := newRig(t, c.setup)
				c.checkCaller(t, r.expect(c.reason, k, c.send(r)...))
			})
		})
	}
	forEach(t, allKinds, func(t *testing.T, k kind) {
		r := newRig(t, setup{install: throughAuthFunc})
		token := r.token(vt.Lifetime(time.Second))
		r.expect("TOKEN_MALFORMED", k, token, token)
		r.expect(passes, k, token)
		if subject := r.claims.Load().Subject(); subject != vt.DefaultSubject {
			t.Errorf("the handler's subject is %q", subject)
		}
		time.Sleep(time.Minute)
		r.expectCounts("rpcward.streams.ended", counts{})
	})
}

func TestAStreamUnderAuthFuncEndsWithItsToken(t *testing.T) {
	// These have no descriptor, so they may be streams.
	unnamed, named := kind{"proxied.Service", "Any", true, true}, kind{"proxied.Service", "Named", true, true}
	rules := []scopes.Option{scopes.WithRule(unnamed.service, &rule{Authenticated: true}), scopes.WithRule(named.method(), &rule{Authenticated: true})}
	forEach(t, append([]kind{unnamed, named}, streamKinds...), func(t *testing.T, k kind) {
		r := newRig(t, setup{rules: rules, install: func(r *rig) []grpc.ServerOption {
			return append(throughAuthFunc(r), grpc.UnknownServiceHandler(r.handleStream))
		}})
		cs := r.open(k, r.token(vt.Lifetime(time.Second)))
		time.Sleep(2 * time.Second)
		converse(cs, "hello").is(t, "TOKEN_EXPIRED")
	})
}

func (r *rig) logging() []grpc.ServerOption {
	logger := logging.LoggerFunc(func(ctx context.Context, level logging.Level, message string, fields ...any) {
		r.logger().Log(ctx, slog.Level(level), message, fields...)
	})
	onFinish := logging.WithLogOnEvents(logging.FinishCall)
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(logging.UnaryServerInterceptor(logger, onFinish)),
		grpc.ChainStreamInterceptor(logging.StreamServerInterceptor(logger, onFinish)),
	}
}

func loggingFirst(r *rig) []grpc.ServerOption { return append(r.logging(), r.guard.ServerOptions()...) }
func loggingLast(r *rig) []grpc.ServerOption  { return append(r.guard.ServerOptions(), r.logging()...) }

// loggedFields returns "subject|issuer|reason" for each call.
func (r *rig) loggedFields() *journal {
	j := new(journal)
	for _, line := range r.logLines("finished call") {
		j.add(fmt.Sprint(line["rpcward.subject"], "|", line["rpcward.issuer"], "|", line["rpcward.reason"]))
	}
	return j
}

func TestLogFields(t *testing.T) {
	withFields := []interceptor.Option{interceptor.WithLogFields()}
	for name, c := range map[string]struct {
		setup setup
		want  []string
	}{
		"logging before the guard": {setup{guard: withFields, install: loggingFirst}, []string{"alice|main|", `"a\nb"|main|`, "||TOKEN_EXPIRED"}},
		"logging after the guard":  {setup{guard: withFields, install: loggingLast}, []string{"alice|main|", `"a\nb"|main|`}},
		"not asked for":            {setup{install: loggingFirst}, []string{"||", "||", "||"}},
		"report-only": {
			setup{guard: append(withFields, interceptor.WithReportOnly()), install: loggingLast},
			[]string{"alice|main|", `"a\nb"|main|`, "||TOKEN_EXPIRED"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			forEach(t, allKinds, func(t *testing.T, k kind) {
				r := newRig(t, c.setup)
				for _, token := range []string{r.token(), r.token(vt.Subject("a\nb")), r.token(vt.Expired())} {
					r.expectSecret(r.call(k, token), token)
				}
				r.loggedFields().expect(t, c.want...)
			})
		})
	}
	bubble(t, "a valid token that the rule refuses", func(t *testing.T) {
		r := newRig(t, setup{rule: &rule{Scopes: []string{"a"}}, guard: withFields, install: loggingFirst})
		r.call(unary, r.token())
		r.call(unary, r.token(vt.ForeignKey()))
		r.loggedFields().expect(t, "alice|main|SCOPE_MISSING", "||SIGNATURE_INVALID")
	})
	bubble(t, "a stream that is ended", func(t *testing.T) {
		r := newRig(t, setup{guard: withFields, install: loggingFirst, verifier: revocable()})
		cs := r.open(bidi, r.token())
		synctest.Wait()
		r.revoke(verifier.Revocation{Subject: vt.DefaultSubject})
		drain(cs).is(t, "TOKEN_REVOKED")
		synctest.Wait()
		r.loggedFields().expect(t, "alice|main|TOKEN_REVOKED")
	})
}
