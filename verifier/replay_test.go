package verifier_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

type replayFunc func(ctx context.Context, until time.Time) (bool, error)

func (f replayFunc) Use(ctx context.Context, _ [32]byte, until time.Time) (bool, error) {
	return f(ctx, until)
}

func TestAnIDTokenIsSingleUse(t *testing.T) {
	bubble(t, "64 uses at once, in both spellings of its signature", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		for round := range 10 {
			token := issuer.IDToken()
			spellings := []string{token, respell(token)}[:1+round%2]
			got := together(64, func(i int) (*verifier.Claims, error) {
				return f.VerifyIDToken(t.Context(), spellings[i%len(spellings)])
			})
			equal(t, "successes and replays", [2]int{got[passes], got[verifier.TokenReplayed]}, [2]int{1, 63})
		}
	})
	bubble(t, "the other spelling is valid, and is the same token", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, issuer.Config()), issuer.IDToken()
		f.id("respelled", respell(token), passes)
		f.id("as issued", token, verifier.TokenReplayed)
	})
	bubble(t, "tokens that share a jti are not the same", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		f.id("alice's", issuer.IDToken(claim("jti", "1")), passes)
		f.id("bob's", issuer.IDToken(claim("jti", "1"), claim("sub", "bob")), passes)
	})
	bubble(t, "a failed check does not use it up", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, issuer.Config()), issuer.IDToken(claim("nonce", "n"))
		f.id("a wrong nonce", token, verifier.ClaimMismatch, verifier.WithNonce("other"))
		f.id("a wrong signature", withPart(token, 2, partOf(issuer.IDToken(), 2)), verifier.SignatureInvalid)
		f.access("as an access token", token, verifier.AudienceMismatch)
		f.id("the first use", token, passes, verifier.WithNonce("n"))
		f.id("the second", token, verifier.TokenReplayed, verifier.WithNonce("n"))
	})
	bubble(t, "unless the caller opts out", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, issuer.Config()), issuer.IDToken()
		f.id("reusable", token, passes, verifier.AllowReuse())
		f.id("recorded", token, passes)
		f.id("reusable again", token, passes, verifier.AllowReuse())
	})
	bubble(t, "to the end of its grace, and across a refresh", func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config(), verifier.WithExpiryGrace(10*time.Minute), verifier.WithClockSkew(0))
		token := issuer.IDToken(lifetime(time.Minute))
		f.id("first", token, passes)
		advance(11*time.Minute - 1)
		f.id("at its last instant", token, verifier.TokenReplayed)
	})
}

func TestAFullReplayStoreRefusesAndForgetsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config(), verifier.WithLimits(verifier.Limits{ReplayEntries: 2}))
		long, short, third := issuer.IDToken(), issuer.IDToken(lifetime(time.Minute)), issuer.IDToken()
		f.id("the first", long, passes)
		f.id("the second", short, passes)
		f.id("the third", third, verifier.StoreUnavailable).says("ReplayEntries")
		f.id("the first again", long, verifier.TokenReplayed)
		f.access("an access token", issuer.AccessToken(), passes)
		advance(3 * time.Minute)
		f.id("the third, once the second has expired", third, passes)
		f.id("the first once more", long, verifier.TokenReplayed)
	})
}

func TestAReplayStoreOfTheUsersOwn(t *testing.T) {
	for name, c := range map[string]struct {
		store replayFunc
		want  verifier.Reason
	}{
		"that fails": {func(context.Context, time.Time) (bool, error) { return true, errors.New("down") }, verifier.StoreUnavailable},
		"that hangs": {func(ctx context.Context, _ time.Time) (bool, error) {
			<-ctx.Done()
			return false, ctx.Err()
		}, verifier.StoreUnavailable},
		// By then, the record of an earlier use may be gone.
		"that answers after the expiry": {func(context.Context, time.Time) (bool, error) {
			time.Sleep(3 * time.Second)
			return true, nil
		}, verifier.TokenExpired},
		"is asked to cover the token's life and the skew": {func(_ context.Context, until time.Time) (bool, error) {
			return time.Until(until) == 62*time.Second, nil
		}, passes},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			start(t, issuer.Config(), verifier.WithReplayStore(c.store)).id(name, issuer.IDToken(lifetime(2*time.Second)), c.want)
		})
	}
}
