package tokensource_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/rpcward/rpcward/tokensource"
)

func TestRenewsAheadOfExpiryWithoutMakingCallersWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		src := issuer.source(t)
		wantToken(t.Context(), t, src, "token-1")
		issuer.set(issue, 3*time.Second)

		time.Sleep(69 * time.Second)
		wantToken(t.Context(), t, src, "token-1")
		synctest.Wait()
		issuer.wantRequests(t, 1)

		time.Sleep(12 * time.Second)
		start := time.Now()
		for range 10 {
			wantToken(t.Context(), t, src, "token-1")
		}
		if waited := time.Since(start); waited != 0 {
			t.Errorf("callers waited %v for a token that was valid", waited)
		}
		time.Sleep(4 * time.Second)
		wantToken(t.Context(), t, src, "token-2")

		time.Sleep(24 * time.Hour) // nobody asks, so nothing is fetched
		issuer.wantRequests(t, 2)
		wantToken(t.Context(), t, src, "token-3")
	})
}

func TestSourcesThatStartTogetherRenewApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		var fleet sync.WaitGroup
		for range 20 {
			src := issuer.source(t)
			fleet.Go(func() {
				for range 85 {
					_, _ = src.Token(t.Context())
					time.Sleep(time.Second)
				}
			})
		}
		fleet.Wait()
		issuer.wantRequests(t, 40)
		if renewals := issuer.seen()[20:]; renewals[0].at.Equal(renewals[19].at) {
			t.Error("all 20 sources renewed in the same second")
		}
	})
}

func TestCallersShareOneRequestThatNoneOfThemCanEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		issuer.set(issue, 3*time.Second)
		src := issuer.source(t)

		impatient, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if err := failureOf(impatient, t, src, codes.DeadlineExceeded, "waiting for a token"); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v does not wrap the context's error", err)
		}
		var callers sync.WaitGroup
		for range 64 {
			callers.Go(func() { wantToken(t.Context(), t, src, "token-1") })
		}
		callers.Wait()
		issuer.wantRequests(t, 1)
	})
}

func TestRidesOutAnOutageButSendsNoExpiredToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		var log bytes.Buffer
		c := issuer.client()
		c.Logger = slog.New(slog.NewTextHandler(&log, nil))
		src := must(tokensource.ClientCredentials(c))(t)
		wantToken(t.Context(), t, src, "token-1")
		issuer.set(outage, 0)

		for range 97 {
			time.Sleep(time.Second)
			wantToken(t.Context(), t, src, "token-1")
		}
		time.Sleep(3 * time.Second)
		wantNoToken(t.Context(), t, src, codes.Unavailable, "HTTP 503")
		synctest.Wait()
		if text := log.String(); !strings.Contains(text, "HTTP 503") || strings.Contains(text, "token-1") {
			t.Errorf("the log is %q; want the cause and no token", text)
		}

		issuer.set(reply(http.StatusOK, `{"access_token":"back"}`), 0)
		time.Sleep(30 * time.Second)
		wantToken(t.Context(), t, src, "back")
	})
}

func TestGapsBetweenFailedRequests(t *testing.T) {
	const s = time.Second
	for name, test := range map[string]struct {
		answer  answer
		longest []time.Duration
		jitter  float64 // the share by which a gap may be shorter
	}{
		"doubling to a limit":   {outage, []time.Duration{s, 2 * s, 4 * s, 8 * s, 16 * s, 30 * s, 30 * s}, 0.25},
		"a rejected client too": {reply(400, `{"error":"invalid_scope"}`), []time.Duration{s, 2 * s, 4 * s}, 0.25},
		"Retry-After":           {reply(429, "", "Retry-After", "45"), []time.Duration{45 * s, 45 * s}, 0},
		"Retry-After as a date": {reply(503, "", "Retry-After", "Sat, 01 Jan 2000 00:01:00 GMT"), []time.Duration{60 * s}, 0},
		"Retry-After of a day":  {reply(503, "", "Retry-After", "86400"), []time.Duration{5 * time.Minute}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const tick = 100 * time.Millisecond
				issuer := newIssuer()
				issuer.set(test.answer, 0)
				src := issuer.source(t)
				for len(issuer.seen()) <= len(test.longest) {
					if token, err := src.Token(t.Context()); err == nil {
						t.Fatalf("got the token %q", token)
					}
					time.Sleep(tick)
				}
				seen := issuer.seen()
				for i, longest := range test.longest {
					shortest := time.Duration(float64(longest) * (1 - test.jitter))
					if gap := seen[i+1].at.Sub(seen[i].at); gap < shortest || gap > longest+tick {
						t.Errorf("gap %d is %v, want %v to %v", i+1, gap, shortest, longest)
					}
				}
			})
		})
	}
}

func TestASlowIssuerTimesOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		issuer.set(issue, time.Hour)
		start := time.Now()
		wantNoToken(t.Context(), t, issuer.source(t), codes.Unavailable, "timed out")
		if waited := time.Since(start); waited != 5*time.Second {
			t.Errorf("waited %v, want 5s", waited)
		}
		issuer.wantRequests(t, 1)
	})
}

func TestLifetimeCountsFromTheRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := newIssuer()
		issuer.set(issue, 4*time.Second)
		src := issuer.source(t)
		wantToken(t.Context(), t, src, "token-1")
		time.Sleep(96 * time.Second)
		wantToken(t.Context(), t, src, "token-2")
	})
}

func BenchmarkCachedToken(b *testing.B) {
	src := newIssuer().source(b)
	must(src.Token(b.Context()))(b)
	for b.Loop() {
		if _, err := src.Token(b.Context()); err != nil {
			b.Fatal(err)
		}
	}
}
