package verifier_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestStartingUp(t *testing.T) {
	bubble(t, "New does not wait, and Ready does", func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.SetDelay(time.Second)
		var f *fixture
		instantly(t, "New", func() { f = start(t, issuer.Config()) })
		f.isNotReady(issuer.URL())
		equal(t, "Ready", f.Ready(t.Context()), nil)
		instantly(t, "the first token", func() { f.access("the first token", issuer.AccessToken(), passes) })
	})
	bubble(t, "a token waits for the first fetch, and does not spend the refetch", func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.SetDelay(time.Second)
		f := start(t, issuer.Config())
		f.access("an early token", issuer.AccessToken(), passes)
		equal(t, "fetches", issuer.Requests(verifiertest.Keys), 1)
		issuer.RotateKeys()
		f.access("a new key", issuer.AccessToken(), passes)
	})
	bubble(t, "a failed first fetch is retried", func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.SetDown(true)
		f := start(t, issuer.Config())
		f.access("in the outage", issuer.AccessToken(), verifier.IssuerUnavailable).says(issuer.URL(), "503")
		issuer.SetDown(false)
		advance(3 * time.Second)
		f.isReady()
		f.access("after it", issuer.AccessToken(), passes)
	})
	bubble(t, "a token that waited for a failed first fetch leaves the refetch to the next", func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.SetDown(true)
		issuer.SetDelay(time.Second)
		f := start(t, issuer.Config())
		f.access("the first", issuer.AccessToken(), verifier.IssuerUnavailable)
		issuer.SetDown(false)
		f.access("the next", issuer.AccessToken(), passes)
	})
	bubble(t, "Ready says which issuer has no keys, and why", func(t *testing.T) {
		up, down, empty := verifiertest.New(), verifiertest.New(), verifiertest.New()
		down.SetDown(true)
		empty.WithdrawAllKeys()
		err := startAll(t, []verifier.Issuer{down.Config(), up.Config(), empty.Config()}).ready()
		failsWith(t, "Ready", err, down.URL(), "503", empty.URL(), "no usable key")
		equal(t, "it names the issuer that is up", strings.Contains(fmt.Sprint(err), up.URL()), false)
		equal(t, "it wraps the context's error", errors.Is(err, context.DeadlineExceeded), true)
	})
}

func TestNilZeroAndClosedVerifiersRefuse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		cached := issuer.AccessToken()
		closed := start(t, issuer.Config(), verifier.WithRevocation())
		closed.access("while open", cached, passes)
		equal(t, "Close", closed.Close(), nil)

		for name, v := range map[string]*verifier.Verifier{"nil": nil, "zero": {}, "closed": closed.Verifier} {
			f := &fixture{Verifier: v, t: t, log: closed.log}
			f.access(name, cached, verifier.IssuerUnavailable)
			f.id(name, issuer.IDToken(), verifier.IssuerUnavailable)
			f.isNotReady("closed")
			failsWith(t, name+": Revoke", v.Revoke(t.Context(), verifier.Revocation{Subject: "alice"}), "closed")
			equal(t, name+": Close", v.Close(), nil)
		}
		advance(20 * time.Minute)
		equal(t, "fetches", issuer.Requests(verifiertest.Keys), 1)
	})
}

// The bubble fails the test if a goroutine is left.
func TestCloseEndsAFetchAndThoseWhoWaitForIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.Override(verifiertest.Keys, hang)
		f := start(t, issuer.Config())
		go f.access("a waiting token", issuer.AccessToken(), verifier.IssuerUnavailable)
		go func() { failsWith(t, "a waiting Ready", f.Ready(t.Context()), issuer.URL()) }()
		synctest.Wait()
		instantly(t, "Close", func() { equal(t, "Close", f.Close(), nil) })
		synctest.Wait()
	})
}

func TestReasonOf(t *testing.T) {
	_, refused := new(verifier.Verifier).VerifyAccessToken(t.Context(), "")
	equal(t, "a wrapped refusal", verifier.ReasonOf(fmt.Errorf("sign-in: %w", refused)), "ISSUER_UNAVAILABLE")
	equal(t, "another error", verifier.ReasonOf(errors.New("TOKEN_EXPIRED")), "")
	equal(t, "no error", verifier.ReasonOf(nil), "")
}
