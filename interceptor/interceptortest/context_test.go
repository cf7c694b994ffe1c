package interceptortest_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"

	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/interceptor/interceptortest"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// The bubble also fails the test if a goroutine is left behind.
func TestClaimsAreThoseAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cancelled, cancel := context.WithCancel(t.Context())
		cancel()
		ctx := interceptortest.NewContext(cancelled,
			verifiertest.Subject("bob"), verifiertest.Scopes("a", "b"), verifiertest.Claim("roles", []string{"admin"}))

		claims, ok := interceptor.ClaimsFromContext(ctx)
		got := slices.Concat([]string{claims.IssuerID(), claims.Subject()}, claims.Scopes(), claims.Roles())
		if want := []string{interceptortest.IssuerID, "bob", "a", "b", "admin"}; !ok || !slices.Equal(got, want) {
			t.Errorf("got %q, %v; want %q", got, ok, want)
		}
		if ctx.Err() == nil {
			t.Error("the context is not derived from the one given")
		}
	})
}

func TestRefusedTokenGivesNoContext(t *testing.T) {
	for want, opt := range map[verifier.Reason]verifiertest.TokenOption{
		verifier.TokenExpired:     verifiertest.Expired(),
		verifier.SignatureInvalid: verifiertest.ForeignKey(),
		verifier.AudienceMismatch: verifiertest.Audience("another"),
	} {
		t.Run(string(want), func(t *testing.T) {
			defer func() {
				if err, _ := recover().(error); verifier.ReasonOf(err) != want {
					t.Errorf("panic = %v, want %s", err, want)
				}
			}()
			interceptortest.NewContext(t.Context(), opt)
		})
	}
}

func TestNilClaimsAreNoClaims(t *testing.T) {
	if _, ok := interceptor.ClaimsFromContext(interceptortest.WithClaims(t.Context(), nil)); ok {
		t.Error("ClaimsFromContext found claims")
	}
}
