package validate

import (
	"context"
	"time"

	"github.com/rpcward/rpcward/internal/introspect"
	"github.com/rpcward/rpcward/internal/keycache"
	"github.com/rpcward/rpcward/internal/observe"
	"github.com/rpcward/rpcward/internal/refusal"
)

func (i *Issuer) introspectsSigned(kind Kind) bool {
	return i.Introspection != nil && i.Introspection.JWTs && kind == AccessToken
}

// isForIntrospection reports whether a signed token is to be sent to its issuer.
// One that could be another issuer's never is.
func (c *check) isForIntrospection(ctx context.Context, id *identity) bool {
	issuer := c.v.introspected
	if issuer == nil || !issuer.introspectsSigned(c.Kind) || len(c.candidates) != 1 || c.candidates[0].issuer != issuer {
		return false
	}
	return issuer.answersTo(id, &c.published(ctx, issuer).Publication)
}

// published returns what the issuer publishes, after a wait for the first load
// or a refetch if that is not known.
func (c *check) published(ctx context.Context, issuer *Issuer) *keycache.Snapshot {
	state := issuer.keys.Snapshot()
	if state.Usable(c.Now) {
		return state
	}
	if done, _ := issuer.keys.Refetch(state, c.Now); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
		}
		c.Now = time.Now()
	}
	return issuer.keys.Snapshot()
}

// introspect sets the claims, if the issuer says that the token is active.
func (c *check) introspect(ctx context.Context) *refusal.Error {
	if !c.ask || !c.beginOnce(observe.StepIntrospect) {
		return nil
	}
	issuer := c.v.introspected
	state := c.published(ctx, issuer)
	question := introspect.Question{Endpoint: issuer.Introspection.URL, Token: c.Token, Digest: c.digest, Known: c.renewal}
	if question.Endpoint == "" {
		if !state.Usable(c.Now) {
			return issuer.unavailable(state)
		}
		if question.Endpoint = state.IntrospectionURL; question.Endpoint == "" {
			return refusal.New(refusal.IssuerUnavailable, "discovery names no introspection endpoint for issuer %s", issuer.label()).
				WithHint("set Introspection.URL")
		}
	}
	answer, err := c.v.introspector.Ask(ctx, question)
	c.Now = time.Now()
	if err != nil {
		return refusal.New(refusal.IssuerUnavailable, "cannot ask issuer %s about the token: %v", issuer.label(), err).
			WithHint("check that this host can reach the issuer, and the client's ID and secret in Introspection")
	}
	if !answer.Active {
		// It no longer counts as known, or it could be looked up for free.
		c.v.cache.entries.Invalidate(c.digest)
		return refusal.New(refusal.TokenRevoked, "issuer %s says that the token is not active: it is revoked, expired or not one of its own", issuer.label())
	}
	c.claims = &Claims{set: answer.Claims, issuer: issuer, kind: AccessToken, recheck: answer.Recheck}
	return nil
}
