package verifier_test

import (
	"crypto"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestIDTokenClaims(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.TrustedAudiences = []string{"partner"}
		f := start(t, config)
		f.idRows([]row{
			{"genuine", issuer.IDToken(), passes},
			{"aud as a list", issuer.IDToken(claim("aud", []string{client})), passes},
			{"a trusted further audience", issuer.IDToken(audience("partner", client), claim("azp", client)), passes},
			{"another client", issuer.IDToken(audience("other")), verifier.AudienceMismatch},
			{"no aud", issuer.IDToken(without("aud")), verifier.AudienceMismatch},
			{"the trusted audience alone", issuer.IDToken(audience("partner")), verifier.AudienceMismatch},
			{"an untrusted further audience", issuer.IDToken(audience(client, "other"), claim("azp", client)), verifier.AudienceMismatch},
			{"the issuer as a further audience", issuer.IDToken(audience(client, issuer.Name())), verifier.AudienceMismatch},
			{"the API as a further audience", issuer.IDToken(audience(client, api)), verifier.AudienceMismatch},
			{"an unreadable further audience", issuer.IDToken(claim("aud", []any{client, 7})), verifier.AudienceMismatch},
			{"another azp", issuer.IDToken(claim("azp", "partner")), verifier.ClaimMismatch},
			{"an unreadable azp", issuer.IDToken(claim("azp", 7)), verifier.ClaimMismatch},
			{"no sub", issuer.IDToken(without("sub")), verifier.ClaimMismatch},
			{"an empty sub", issuer.IDToken(claim("sub", "")), verifier.ClaimMismatch},
			{"no iat", issuer.IDToken(without("iat")), verifier.ClaimMismatch},
			{"no exp", issuer.IDToken(without("exp")), verifier.TokenMalformed},
			{"expired", issuer.IDToken(verifiertest.Expired()), verifier.TokenExpired},
			{"forged", issuer.IDToken(verifiertest.ForeignKey()), verifier.SignatureInvalid},
			{"another issuer", issuer.IDToken(claim("iss", issuer.Name()+"/")), verifier.IssuerUntrusted},
		})
	})
}

func TestIDTokenChecksOnRequest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		const mismatch, nonce = verifier.ClaimMismatch, "the-nonce-of-this-session"
		hashed := halfHash(crypto.SHA256, "value")
		ago := func(d time.Duration) verifiertest.TokenOption { return claim("auth_time", time.Now().Add(-d)) }
		for name, c := range map[string]struct {
			token verifiertest.TokenOption
			check verifier.IDTokenOption
			want  verifier.Reason
		}{
			"the nonce":                  {claim("nonce", nonce), verifier.WithNonce(nonce), passes},
			"a nonce that is not wanted": {claim("nonce", nonce), nil, passes},
			"another nonce":              {claim("nonce", nonce+"2"), verifier.WithNonce(nonce), mismatch},
			"no nonce":                   {without("nonce"), verifier.WithNonce(nonce), mismatch},
			"a lost nonce":               {claim("nonce", nonce), verifier.WithNonce(""), mismatch},
			"a lost nonce, and none":     {without("nonce"), verifier.WithNonce(""), mismatch},
			"at_hash":                    {claim("at_hash", hashed), verifier.WithAccessToken("value"), passes},
			"another access token":       {claim("at_hash", hashed), verifier.WithAccessToken("other"), mismatch},
			"a lost access token":        {claim("at_hash", halfHash(crypto.SHA256, "")), verifier.WithAccessToken(""), mismatch},
			"c_hash for at_hash":         {claim("c_hash", hashed), verifier.WithAccessToken("value"), mismatch},
			"c_hash":                     {claim("c_hash", hashed), verifier.WithCode("value"), passes},
			"another code":               {claim("c_hash", hashed), verifier.WithCode("other"), mismatch},
			"at the maximum age":         {ago(time.Minute), verifier.WithMaxAge(time.Minute), passes},
			"beyond it":                  {ago(61 * time.Second), verifier.WithMaxAge(time.Minute), mismatch},
			"a maximum age of zero":      {ago(time.Second), verifier.WithMaxAge(0), mismatch},
			"no auth_time":               {without("auth_time"), verifier.WithMaxAge(1<<63 - 1), mismatch},
			"auth_time in the future":    {ago(-time.Hour), verifier.WithMaxAge(time.Minute), mismatch},
		} {
			token := issuer.IDToken(c.token)
			told := f.id(name, token, c.want, c.check, verifier.AllowReuse()).message
			equal(t, name+": the error holds the nonce", strings.Contains(told, nonce), false)
			f.id(name+", unchecked", token, passes, verifier.AllowReuse())
			f.id(name+", from the cache", token, c.want, c.check)
		}
	})
}

func TestHashClaimsUseTheHashOfTheAlgorithm(t *testing.T) {
	hashes := map[string]crypto.Hash{"256": crypto.SHA256, "384": crypto.SHA384, "512": crypto.SHA512, "DSA": crypto.SHA512}
	for _, s := range everySigner() {
		bubble(t, s.alg, func(t *testing.T) {
			f := trusting(t, s.jwk())
			for _, hash := range []crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512} {
				want := verifier.ClaimMismatch
				if hash == hashes[s.alg[2:]] {
					want = passes
				}
				token := s.sign(idpClaims().with(object{"aud": client, "at_hash": halfHash(hash, "value")}))
				f.id(hash.String(), token, want, verifier.WithAccessToken("value"))
			}
		})
	}
}

// halfHash is OpenID Connect Core section 3.1.3.6.
func halfHash(algorithm crypto.Hash, value string) string {
	hash := algorithm.New()
	hash.Write([]byte(value))
	return encode(hash.Sum(nil)[:algorithm.Size()/2])
}
