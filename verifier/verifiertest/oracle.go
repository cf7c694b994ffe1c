package verifiertest

import (
	"crypto/rand"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"slices"
	"strings"
	"time"
)

const (
	oracleName  = "https://identity.oraclecloud.com/"
	oracleKeyID = "SIGNING_KEY"
	// oracleAllScopes asks for a token for the domain's own API, which has the keys.
	oracleAllScopes = "urn:opc:idm:__myscopes__"
)

// AsOracle makes the issuer act as an Oracle OCI IAM identity domain with default
// settings, as Oracle documents one:
//
//   - iss is "https://identity.oraclecloud.com/" and kid is "SIGNING_KEY", in
//     every domain and after a rotation;
//   - the RS256 key has x5c, x5t, x5t#S256, key_ops and no use;
//   - the endpoints have Oracle's paths, and the one for keys needs a token: see
//     [Issuer.SetKeysPrivate];
//   - tokens have the claim tok_type and no typ header, and an ID token's aud
//     holds the issuer beside the client;
//   - a client asks for the audience and a scope joined with nothing between, and
//     its token holds the short scope.
func AsOracle() Option { return func(s *settings) { s.oracle = true } }

func (k *key) dressAsOracle() {
	template := &x509.Certificate{
		Subject:   pkix.Name{CommonName: "verifiertest signing key"},
		NotBefore: time.Now(),
		NotAfter:  time.Now().AddDate(10, 0, 0),
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, k.private.Public(), k.private))
	short, long := sha1.Sum(der), sha256.Sum256(der)
	k.id = oracleKeyID
	k.jwk["x5c"] = []string{base64.StdEncoding.EncodeToString(der)}
	k.jwk["x5t"] = encode(short[:])
	k.jwk["x5t#S256"] = encode(long[:])
	k.jwk["key_ops"] = []string{"verify", "encrypt"}
}

func (i *Issuer) oracleClaims(tokenType string) claims {
	return claims{"tok_type": tokenType, "sub_type": "user", "tenant": i.tenant, "user.tenant.name": i.tenant}
}

// oracleScopes splits the scopes of a request into an audience and short scopes.
func (i *Issuer) oracleScopes(asked []string) (audience string, scopes []string, ok bool) {
	if slices.Equal(asked, []string{oracleAllScopes}) {
		return i.url + "/", nil, true
	}
	for _, scope := range asked {
		short, joined := strings.CutPrefix(scope, i.audience)
		switch {
		case joined && short != "":
			scopes = append(scopes, short)
		case !slices.Contains(signInScopes, scope):
			return "", nil, false
		}
	}
	return i.audience, scopes, len(asked) > 0
}
