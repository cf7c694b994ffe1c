// Package callctx holds the context keys under which the guard leaves what it
// has verified. Being internal, they cannot be set from outside the module.
package callctx

import (
	"context"
	"time"
)

// ClaimsKey is the key of a call's *verifier.Claims.
type ClaimsKey struct{}

// CallerKey is the key of a call's Caller.
type CallerKey struct{}

// A Caller is the sender of a call whose access token passed every check.
type Caller interface {
	// AccessToken returns that token and its expiry. The token is empty if the
	// call had none, had an ID token, or was let in by report-only mode.
	AccessToken() (token string, expiry time.Time)
}

// AccessToken returns the verified access token of the call that ctx belongs to.
func AccessToken(ctx context.Context) (token string, expiry time.Time, ok bool) {
	if caller, found := ctx.Value(CallerKey{}).(Caller); found {
		token, expiry = caller.AccessToken()
	}
	return token, expiry, token != ""
}
