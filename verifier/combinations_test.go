package verifier_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// Each of these checks must also hold when a second feature is in play.
func TestChecksHoldInCombination(t *testing.T) {
	answer := func(members object) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) { _ = json.NewEncoder(w).Encode(members) }
	}
	introspecting := func(issuer *verifiertest.Issuer, jwts bool) []verifier.Issuer {
		config := issuer.Config()
		config.Introspection = &verifier.Introspection{
			ClientID: verifiertest.DefaultClientID, ClientSecret: verifiertest.DefaultClientSecret, JWTs: jwts,
		}
		return []verifier.Issuer{config}
	}

	bubble(t, "an ID token stays one when the issuer's answer leaves out at_hash", func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.Override(verifiertest.Introspection, answer(object{"active": true, "aud": verifiertest.DefaultAudience, "exp": time.Now().Unix() + 600}))
		f := startAll(t, introspecting(issuer, true))
		f.access("an access token", issuer.AccessToken(), passes)
		f.access("an ID token", issuer.IDToken(verifiertest.Audience(verifiertest.DefaultAudience), verifiertest.Claim("at_hash", "x")), verifier.TokenKindMismatch)
	})

	bubble(t, "a token from a fast clock stays revoked when the issuer is asked again", func(t *testing.T) {
		issuer := verifiertest.New()
		v, err := verifier.New(introspecting(issuer, false), verifier.WithRevocation())
		if err != nil {
			t.Fatal(err)
		}
		defer v.Close()
		token := issuer.OpaqueToken(verifiertest.Claim("iat", time.Now().Add(30*time.Second)))
		if _, err := v.VerifyAccessToken(t.Context(), token); err != nil {
			t.Fatal(err)
		}
		if err := v.Revoke(t.Context(), verifier.Revocation{Subject: verifiertest.DefaultSubject}); err != nil {
			t.Fatal(err)
		}
		for range 3 {
			advance(time.Minute)
			_, err = v.VerifyAccessToken(t.Context(), token)
			equal(t, "the reason", verifier.ReasonOf(err), verifier.TokenRevoked)
		}
	})

	bubble(t, "a tenant cannot belong to two issuers by another spelling of its URL", func(t *testing.T) {
		issuer := verifiertest.New()
		single, multi := issuer.Config(), issuer.Config()
		single.URL += "/"
		multi.ID, multi.TenantClaim, multi.Names, multi.Tenants = "multi", "tid", []string{"{tenantid}"}, []string{issuer.Name()}
		v, err := verifier.New([]verifier.Issuer{multi, single})
		_ = v.Close() // in case it was made
		if err == nil || !strings.Contains(err.Error(), "issuers[1].Tenants") {
			t.Errorf("got %v, want an error that names Tenants", err)
		}
	})

	bubble(t, "a token under access_token_issuer waits for the first discovery", func(t *testing.T) {
		issuer := verifiertest.New()
		name := issuer.URL() + "/services/trust"
		issuer.Override(verifiertest.Discovery, answer(object{
			"issuer": issuer.URL(), "access_token_issuer": name, "jwks_uri": issuer.EndpointURL(verifiertest.Keys),
		}))
		issuer.SetDelay(100 * time.Millisecond)
		launch(t, []verifier.Issuer{issuer.Config()}).access("an early token", issuer.AccessToken(verifiertest.Claim("iss", name)), passes)
	})
}
