package rpcward_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

// A journal is what happened, in order.
type journal struct {
	mu      sync.Mutex
	entries []string
}

func (j *journal) add(entry string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

// expect checks the entries since it was last called.
func (j *journal) expect(t *testing.T, want ...string) {
	t.Helper()
	j.mu.Lock()
	defer j.mu.Unlock()
	if !slices.Equal(j.entries, want) {
		t.Errorf("got %q, want %q", j.entries, want)
	}
	j.entries = nil
}

// check notes "subject:request", and refuses mallory and the message "forbidden".
func (j *journal) check() interceptor.Option {
	return interceptor.WithCheck(func(ctx context.Context, call interceptor.Call) error {
		request := "(opening)"
		if call.Request != nil {
			request = call.Request.(*text).GetValue()
		}
		j.add(call.Claims.Subject() + ":" + request)
		if method, _ := grpc.Method(ctx); method != call.Method {
			return errors.New("the method is " + call.Method)
		}
		if request == "forbidden" || call.Claims.Subject() == "mallory" {
			// Whatever its code, and even if it quotes the token.
			return status.Errorf(codes.NotFound, "not the owner:\n%s", metadata.ValueFromIncomingContext(ctx, "authorization"))
		}
		return nil
	})
}

func TestTheHookOnAUnaryCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen journal
		r := newRig(t, setup{rule: &rule{Scopes: []string{"a"}}, guard: []interceptor.Option{seen.check()}})
		token := r.token(vt.Scopes("a"))

		got := converse(r.open(unary, token), "forbidden")
		got.is(t, "RULE_UNMET")
		seen.expect(t, "alice:forbidden")
		if r.handled.Load() > 0 || strings.Contains(got.String(), "not the owner") || !strings.Contains(r.log.String(), "not the owner") {
			t.Errorf("the handler ran, or the hook's words are not in the log alone: %v\n%s", got, &r.log)
		}
		if cause := only(t, "log lines", r.logLines("refused a call"))["cause"]; strings.Contains(cause, "\n") {
			t.Errorf("the hook's words are not quoted: %q", cause)
		}
		r.expectSecret(got, token)

		r.expect(passes, unary, token)
		seen.expect(t, "alice:hello")

		// It only hears of calls that the rule allows.
		r.expect("SCOPE_MISSING", unary, r.token())
		r.expect("SIGNATURE_INVALID", unary, r.token(vt.Scopes("a"), vt.ForeignKey()))
		seen.expect(t)
	})
}

func TestTheHookSeesAStreamOpenAndEachMessage(t *testing.T) {
	forEach(t, streamKinds, func(t *testing.T, k kind) {
		var seen, received journal
		r := newRig(t, setup{guard: []interceptor.Option{seen.check()}, stream: func(ss grpc.ServerStream) error {
			for range 3 { // It goes on after an error, and reports none.
				if m := new(text); ss.RecvMsg(m) == nil {
					received.add(m.GetValue())
				}
			}
			return nil
		}})
		r.expect("RULE_UNMET", k, r.token(vt.Subject("mallory")))
		seen.expect(t, "mallory:(opening)")

		token := r.token()
		if k.client {
			converse(r.open(k, token), "one", "forbidden", "three").is(t, "RULE_UNMET")
			seen.expect(t, "alice:(opening)", "alice:one", "alice:forbidden")
			received.expect(t, "one")
		} else {
			converse(r.open(k, token), "forbidden").is(t, "RULE_UNMET")
			seen.expect(t, "alice:(opening)", "alice:forbidden")
			received.expect(t)
		}
		r.expectCounts("rpcward.streams.ended", counts{labels(k, "RULE_UNMET"): 1})
		r.expectSecret(outcome{}, token)
	})
}

func TestTheHookAndCallsWithNoToken(t *testing.T) {
	forEach(t, allKinds, func(t *testing.T, k kind) {
		var seen journal
		guard := []interceptor.Option{seen.check()}
		converse(newRig(t, setup{rule: &rule{Public: true}, guard: guard}).open(k), "forbidden").is(t, passes)
		seen.expect(t)
		converse(newRig(t, setup{rule: &rule{Optional: true}, guard: guard}).open(k), "forbidden").is(t, "RULE_UNMET")
	})
}

func TestHooksRunInOrderUntilOneRefuses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen journal
		second := interceptor.WithCheck(func(context.Context, interceptor.Call) error { seen.add("second"); return nil })
		r := newRig(t, setup{guard: []interceptor.Option{seen.check(), second}})
		r.expect(passes, unary, r.token())
		seen.expect(t, "alice:hello", "second")
		r.expect("RULE_UNMET", unary, r.token(vt.Subject("mallory")))
		seen.expect(t, "mallory:hello")
	})
}

func TestSignIn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var asked, seen journal
		nonces := interceptor.WithIDTokenChecks(func(ctx context.Context, call interceptor.Call) ([]verifier.IDTokenOption, error) {
			attempt := call.Request.(*text).GetValue()
			asked.add(fmt.Sprint(attempt, " ", call.Claims == nil))
			nonce, known := map[string]string{"mine": "nonce-of-this-attempt", "forbidden": "nonce-of-this-attempt", "theirs": "nonce-of-another", "lost": ""}[attempt]
			if !known {
				return nil, fmt.Errorf("no such attempt: %s", metadata.ValueFromIncomingContext(ctx, "authorization"))
			}
			return []verifier.IDTokenOption{nil, verifier.WithNonce(nonce)}, nil
		})
		r := newRig(t, setup{rule: &rule{IdToken: true}, guard: []interceptor.Option{nonces, seen.check()}})
		nonce := vt.Claim("nonce", "nonce-of-this-attempt")

		// The service is not asked about a token that is not genuine.
		converse(r.open(unary, bearer(r.issuer.IDToken(nonce, vt.ForeignKey()))), "mine").is(t, "SIGNATURE_INVALID")
		converse(r.open(unary, bearer(r.issuer.IDToken(nonce, vt.Expired()))), "mine").is(t, "TOKEN_EXPIRED")
		asked.expect(t)

		// No refusal uses the token up, though it is cached along the way.
		token := bearer(r.issuer.IDToken(nonce))
		for _, step := range []struct {
			attempt string
			want    verifier.Reason
		}{
			{"theirs", "CLAIM_MISMATCH"}, {"forbidden", "RULE_UNMET"}, {"theirs", "CLAIM_MISMATCH"}, {"unknown", "CLAIM_MISMATCH"},
			{"lost", "CLAIM_MISMATCH"}, {"mine", passes}, {"mine", "TOKEN_REPLAYED"},
		} {
			got := converse(r.open(unary, token), step.attempt)
			got.is(t, step.want)
			asked.expect(t, step.attempt+" true")
			r.expectSecret(got, token, "nonce-of-this-attempt", "nonce-of-another")
		}
		if n := r.handled.Load(); n != 1 {
			t.Errorf("the handler ran %d times, want once", n)
		}
	})
}

func TestOneIDTokenSentManyTimesAtOncePassesOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, setup{rule: &rule{IdToken: true}})
		token := mintedID(r)
		var calls []grpc.ClientStream
		for i := range 64 {
			cs := r.open(allKinds[i%len(allKinds)], token...)
			_ = cs.SendMsg(new(text))
			calls = append(calls, cs)
		}
		reasons := map[verifier.Reason]int{}
		for _, cs := range calls {
			reasons[interceptor.ReasonOf(converse(cs).err)]++
		}
		if reasons["TOKEN_REPLAYED"] != 63 || r.handled.Load() != 1 {
			t.Errorf("got %v, and the handler ran %d times", reasons, r.handled.Load())
		}
	})
}
