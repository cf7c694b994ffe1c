package verifier_test

import (
	"context"
	"net/http"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const defaultRefresh = 5 * time.Minute

func fetches(t *testing.T, issuer *verifiertest.Issuer, when string, want int) {
	t.Helper()
	equal(t, "fetches of the keys "+when, issuer.Requests(verifiertest.Keys), want)
}

// forge spends the refetch, if it is there to be spent.
func (f *fixture) forge(issuer *verifiertest.Issuer) {
	f.t.Helper()
	f.access("a forgery", issuer.AccessToken(verifiertest.ForeignKey()), verifier.SignatureInvalid)
}

func TestTheScheduledRefresh(t *testing.T) {
	for name, c := range map[string]struct{ configured, interval time.Duration }{
		"by default":    {0, 5 * time.Minute},
		"as configured": {20 * time.Second, 20 * time.Second},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			config := issuer.Config()
			config.RefreshInterval = c.configured
			start(t, config)
			advance(c.interval*9/10 - 1)
			fetches(t, issuer, "before the jitter", 1)
			advance(c.interval/10 + 1)
			fetches(t, issuer, "after the interval", 2)
			equal(t, "fetches of discovery", issuer.Requests(verifiertest.Discovery), 2)
		})
	}
	bubble(t, "comes before the stale limit", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{KeyStaleness: time.Minute}))
		advance(3 * time.Minute)
		f.isReady()
	})
	bubble(t, "delays no reader", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{FetchTimeout: time.Hour}))
		issuer.Override(verifiertest.Keys, hang)
		advance(defaultRefresh)
		fetches(t, issuer, "begun", 2)
		instantly(t, "a new token", func() { f.access("a new token", issuer.AccessToken(), passes) })
	})
	bubble(t, "follows a jwks_uri that has moved", func(t *testing.T) {
		old, moved := edSigner("old"), edSigner("new")
		w := newWeb().provider(idp, idp, old.jwk())
		f := start(t, idpConfig(w))
		w.handle(idp+wellKnown, document(object{"issuer": idp, "jwks_uri": "https://cdn.test/keys"}))
		w.handle("https://cdn.test/keys", text(keySet(moved.jwk())))
		advance(defaultRefresh)
		f.accessRows([]row{{"the old key", old.sign(idpClaims()), verifier.KeyUnknown}, {"the new", moved.sign(idpClaims()), passes}})
	})
}

func TestANewKeyCausesOneRefetch(t *testing.T) {
	for name, rotate := range map[string]func(*verifiertest.Issuer){
		"under a new kid":   (*verifiertest.Issuer).RotateKeys,
		"under the old kid": (*verifiertest.Issuer).ReplaceKeys,
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			f := start(t, issuer.Config())
			rotate(issuer)
			issuer.SetDelay(time.Second)
			got := together(32, func(int) (*verifier.Claims, error) { return f.VerifyAccessToken(t.Context(), issuer.AccessToken()) })
			equal(t, "calls that passed", got[passes], 32)
			fetches(t, issuer, "in all", 2)
		})
	}
}

func TestTheGapBetweenRefetches(t *testing.T) {
	for name, c := range map[string]struct{ configured, gap time.Duration }{
		"by default":    {0, time.Minute},
		"as configured": {3 * time.Second, 3 * time.Second},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			config := issuer.Config()
			config.RefetchInterval = c.configured
			f := start(t, config)
			f.forge(issuer)
			fetches(t, issuer, "after the first forgery", 2)
			issuer.RotateKeys()
			advance(c.gap - 1)
			f.access("a new key within the gap", issuer.AccessToken(), verifier.KeyUnknown)
			fetches(t, issuer, "within the gap", 2)
			advance(1)
			f.access("after it", issuer.AccessToken(), passes)
		})
	}
}

func TestARefetch(t *testing.T) {
	bubble(t, "is not caused by a token whose signature holds", func(t *testing.T) {
		issuer := verifiertest.New()
		start(t, issuer.Config()).accessRows([]row{
			{"expired", issuer.AccessToken(verifiertest.Expired()), verifier.TokenExpired},
			{"misaimed", issuer.AccessToken(audience("other")), verifier.AudienceMismatch},
		})
		fetches(t, issuer, "in all", 1)
	})
	bubble(t, "that brings a new key does not help a forgery", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		issuer.ReplaceKeys()
		f.forge(issuer)
		f.access("the new key", issuer.AccessToken(), passes)
	})
	bubble(t, "outlives the call that caused it", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		issuer.ReplaceKeys()
		issuer.SetDelay(time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := f.VerifyAccessToken(ctx, issuer.AccessToken())
		equal(t, "the impatient call", verifier.ReasonOf(err), verifier.IssuerUnavailable)
		f.access("the next", issuer.AccessToken(), passes)
		fetches(t, issuer, "in all", 2)
	})
	bubble(t, "does not keep a token from expiring", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		issuer.RotateKeys()
		issuer.SetDelay(time.Second)
		f.access("the token", issuer.AccessToken(lifetime(time.Second)), verifier.TokenExpired)
	})
	bubble(t, "that fails leaves an unknown key undecided, but not a bad signature", func(t *testing.T) {
		issuer := verifiertest.New()
		f, old := start(t, issuer.Config()), issuer.AccessToken()
		issuer.RotateKeys()
		issuer.SetDown(true)
		f.accessRows([]row{{"the new key", issuer.AccessToken(), verifier.IssuerUnavailable}, {"the old", old, passes}})
		issuer.SetDown(false)
		advance(time.Second)
		issuer.SetDown(true)
		advance(defaultRefresh)
		f.forge(issuer)
	})
	bubble(t, "goes past a proxy's cache", func(t *testing.T) {
		issuer := verifiertest.New()
		f, old := start(t, issuer.Config()), issuer.KeySet()
		issuer.RotateKeys()
		issuer.Override(verifiertest.Keys, func(w http.ResponseWriter, r *http.Request) {
			keys := old
			if r.Header.Get("Cache-Control") == "no-cache" {
				keys = issuer.KeySet()
			}
			_, _ = w.Write(keys)
		})
		f.access("the new key", issuer.AccessToken(), passes)
		advance(defaultRefresh)
		instantly(t, "the new key", func() { issuer.SetDelay(time.Second); f.access("after a refresh", issuer.AccessToken(), passes) })
	})
	bubble(t, "that was already running is followed by the token's own", func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.RefetchInterval = time.Second
		f, old := start(t, config), issuer.KeySet()
		issuer.Override(verifiertest.Keys, func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(3 * time.Second)
			_, _ = w.Write(old)
		})
		go f.forge(issuer)
		advance(2 * time.Second)
		issuer.Override(verifiertest.Keys, nil)
		issuer.RotateKeys()
		go f.access("the new key", issuer.AccessToken(), passes)
		synctest.Wait()
		fetches(t, issuer, "while one is running", 2)
		advance(2 * time.Second)
	})
}

func TestAKeyThatLeavesTheSetStopsWorking(t *testing.T) {
	for name, c := range map[string]struct {
		withdraw func(*verifiertest.Issuer)
		want     verifier.Reason
	}{
		"beside a new one":       {func(i *verifiertest.Issuer) { i.RotateKeys(); i.WithdrawOldKeys() }, verifier.KeyUnknown},
		"leaving an empty set":   {(*verifiertest.Issuer).WithdrawAllKeys, verifier.KeyUnknown},
		"replaced under its kid": {(*verifiertest.Issuer).ReplaceKeys, verifier.SignatureInvalid},
		"while discovery is broken": {func(i *verifiertest.Issuer) {
			i.Override(verifiertest.Discovery, text("<html>"))
			i.WithdrawAllKeys()
		}, verifier.KeyUnknown},
		"but not while it is published": {(*verifiertest.Issuer).RotateKeys, passes},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			f, cached, unseen, id := start(t, issuer.Config()), issuer.AccessToken(), issuer.AccessToken(), issuer.IDToken()
			f.access("before", cached, passes)
			f.id("before", id, passes, verifier.AllowReuse())
			c.withdraw(issuer)
			advance(defaultRefresh)
			f.accessRows([]row{{"cached", cached, c.want}, {"not seen before", unseen, c.want}})
			f.idRows([]row{{"a cached ID token", id, c.want}})
		})
	}
	bubble(t, "and a slow reply from before does not bring it back", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{FetchTimeout: time.Hour})), issuer.AccessToken()
		old := issuer.KeySet()
		issuer.Override(verifiertest.Keys, func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(40 * time.Second)
			_, _ = w.Write(old)
		})
		advance(defaultRefresh)
		issuer.Override(verifiertest.Keys, nil)
		issuer.ReplaceKeys()
		f.access("the new key", issuer.AccessToken(), passes)
		advance(41 * time.Second)
		f.access("the old key", token, verifier.SignatureInvalid)
	})
}

func TestARenewedCertificateIsNoWithdrawal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		w := newWeb().provider(idp, idp, s.jwk().with(object{"x5t": "old"}))
		f, token := start(t, idpConfig(w)), s.signWith(object{"x5t": "old"}, idpClaims())
		before := f.access("before", token, passes).Claims
		w.provider(idp, idp, s.jwk().with(object{"x5t": "new"}))
		advance(defaultRefresh)
		equal(t, "still cached", f.access("after", token, passes).Claims == before, true)
		w.provider(idp, idp)
		advance(defaultRefresh)
		f.access("once the key itself has gone", token, verifier.KeyUnknown)
	})
}

func TestTheLastGoodKeysAreKeptUpToTheStaleLimit(t *testing.T) {
	for name, c := range map[string]struct{ configured, limit time.Duration }{
		"by default":    {0, 24 * time.Hour},
		"as configured": {10 * time.Minute, 10 * time.Minute},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			f, long := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{KeyStaleness: c.configured})), lifetime(48*time.Hour)
			cached := issuer.AccessToken(long)
			issuer.SetDown(true)
			advance(c.limit - 1)
			f.access("just within it", cached, passes)
			f.isReady()
			advance(1)
			f.access("cached", cached, verifier.IssuerUnavailable).says("stale", "503")
			f.access("new", issuer.AccessToken(), verifier.IssuerUnavailable)
			f.isNotReady("stale")
			issuer.SetDown(false)
			advance(defaultRefresh)
			f.access("after the outage", cached, passes)
		})
	}
}

func TestRetriesStartAtASecondAndDoubleUpToTheRefreshInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		attempts := make(chan time.Time, 100)
		failing := func(w http.ResponseWriter, _ *http.Request) {
			attempts <- time.Now()
			w.WriteHeader(http.StatusBadGateway)
		}
		issuer.Override(verifiertest.Keys, failing)
		start(t, issuer.Config())
		for _, outage := range []string{"first", "second"} {
			last, jittered := <-attempts, false
			for n := range 12 {
				at, longest := <-attempts, min(time.Second<<n, 5*time.Minute)
				if gap := at.Sub(last); gap > longest || gap <= longest/2 {
					t.Errorf("%s outage, retry %d: after %v, want %v less jitter", outage, n+1, gap, longest)
				}
				last, jittered = at, jittered || at.Sub(last) != longest
			}
			equal(t, "jitter", jittered, true)
			issuer.Override(verifiertest.Keys, nil)
			advance(defaultRefresh)
			issuer.Override(verifiertest.Keys, failing)
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	for name, c := range map[string]struct {
		endpoint verifiertest.Endpoint
		after    func() string
		pause    time.Duration
	}{
		"in seconds":        {verifiertest.Keys, func() string { return "600" }, 10 * time.Minute},
		"as a date":         {verifiertest.Keys, func() string { return time.Now().Add(10 * time.Minute).UTC().Format(http.TimeFormat) }, 10 * time.Minute},
		"from discovery":    {verifiertest.Discovery, func() string { return "600" }, 10 * time.Minute},
		"for up to an hour": {verifiertest.Keys, func() string { return "999999999" }, time.Hour},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			f := start(t, issuer.Config())
			var asked atomic.Int32
			issuer.Override(c.endpoint, func(w http.ResponseWriter, _ *http.Request) {
				asked.Add(1)
				w.Header().Set("Retry-After", c.after())
				w.WriteHeader(http.StatusTooManyRequests)
			})
			issuer.RotateKeys()
			f.access("a new key", issuer.AccessToken(), verifier.IssuerUnavailable)
			advance(c.pause - 1)
			f.access("a new key, late in the pause", issuer.AccessToken(), verifier.IssuerUnavailable)
			equal(t, "requests in the pause", asked.Load(), 1)
			advance(1)
			equal(t, "requests after it", asked.Load(), 2)
		})
	}
}
