package rpcward_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

const reportOnlyLabel = ",rpcward.report_only=true"

func TestReportOnlyRecordsWhatItWouldRefuse(t *testing.T) {
	for _, c := range refusalCases {
		c.setup.guard = []interceptor.Option{interceptor.WithReportOnly()}
		t.Run(string(c.reason), func(t *testing.T) {
			forEach(t, []kind{unary, bidi}, func(t *testing.T, k kind) {
				r := newRig(t, c.setup)
				if line := only(t, "warnings at start", r.logLines("REPORT-ONLY")); line["level"] != "WARN" {
					t.Errorf("the warning is %q", line)
				}
				sent := c.send(r)

				r.expectSecret(r.expect(passes, k, sent...), sent...)

				if claims := r.claims.Load(); claims != nil {
					t.Errorf("the handler got the claims of a token that did not pass: %v", claims)
				}
				if line := only(t, "log lines", r.logLines("would have refused")); line["reason"] != string(c.reason) || line["level"] != "WARN" {
					t.Errorf("the log line is %q", line)
				}
				if check, _ := r.lastCheck(); attributeOf(check, "rpcward.report_only") != "true" || attributeOf(check, "rpcward.reason") != string(c.reason) {
					t.Errorf("the check's span has %v", check.Attributes())
				}
				if got := r.counter("rpcward.checks"); got[labels(k, c.reason)+reportOnlyLabel] != 1 {
					t.Errorf("rpcward.checks is %v", got)
				}
			})
		})
	}
}

func TestReportOnlyEndsNoStream(t *testing.T) {
	for reason, message := range map[verifier.Reason]string{"TOKEN_EXPIRED": "hello", "RULE_UNMET": "forbidden"} {
		bubble(t, string(reason), func(t *testing.T) {
			r := newRig(t, setup{guard: []interceptor.Option{interceptor.WithReportOnly(), new(journal).check()}})
			cs := r.open(bidi, r.token(vt.Lifetime(time.Second)))
			if reason == "TOKEN_EXPIRED" {
				time.Sleep(time.Minute)
			}
			got := converse(cs, message, message)
			got.is(t, passes)
			if got.reply != message+message || r.claims.Load().Subject() != vt.DefaultSubject {
				t.Errorf("the reply is %q, and the handler's claims were %v", got.reply, r.claims.Load())
			}
			only(t, "log lines", r.logLines("would have ended a stream"))
			r.expectCounts("rpcward.streams.ended", counts{labels(bidi, reason) + reportOnlyLabel: 1})
		})
	}
	bubble(t, "a token that expires during its check", func(t *testing.T) {
		slow := interceptor.WithCheck(func(context.Context, interceptor.Call) error { time.Sleep(2 * time.Second); return nil })
		r := newRig(t, setup{guard: []interceptor.Option{interceptor.WithReportOnly(), slow}})
		r.expect(passes, bidi, r.token(vt.Lifetime(time.Second)))
	})
}

func TestReportOnlyShowsNoMessageOfARefusedStreamToTheHook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var seen journal
		r := newRig(t, setup{guard: []interceptor.Option{interceptor.WithReportOnly(), seen.check()}})
		r.expect(passes, bidi, r.token(vt.ForeignKey()))
		seen.expect(t)
	})
}
