package verifier_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	jose "github.com/go-jose/go-jose/v4"

	"github.com/rpcward/rpcward/verifier"
)

// idp is the URL and the name of an issuer that a web serves.
const idp = "https://idp.test"

// RSA keys are slow to make, so the tests share two.
var (
	rsaKey      = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })
	otherRSAKey = sync.OnceValue(func() *rsa.PrivateKey { return must(rsa.GenerateKey(rand.Reader, 2048)) })
)

// A signer makes tokens with go-jose, or byte by byte: with none of the code
// under test.
type signer struct {
	alg, kid string
	key      crypto.Signer
}

func rsaSigner(kid string) signer      { return signer{"RS256", kid, rsaKey()} }
func otherRSASigner(kid string) signer { return signer{"RS256", kid, otherRSAKey()} }

func ecSigner(alg, kid string, curve elliptic.Curve) signer {
	return signer{alg, kid, must(ecdsa.GenerateKey(curve, rand.Reader))}
}

func edSigner(kid string) signer {
	seed := sha256.Sum256([]byte(rand.Text()))
	return signer{"EdDSA", kid, ed25519.NewKeyFromSeed(seed[:])}
}

// everySigner has one for each algorithm that go-jose knows.
func everySigner() []signer {
	signers := []signer{
		ecSigner("ES256", "ES256", elliptic.P256()), ecSigner("ES384", "ES384", elliptic.P384()),
		ecSigner("ES512", "ES512", elliptic.P521()), edSigner("EdDSA"),
	}
	for _, alg := range []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512"} {
		signers = append(signers, signer{alg, alg, rsaKey()})
	}
	return signers
}

// jwk returns the public key, with no alg and no use.
func (s signer) jwk() object { return jwkOf(s.key.Public(), s.kid) }

func jwkOf(key any, kid string) (members object) {
	return must(members, json.Unmarshal(must(jose.JSONWebKey{Key: key, KeyID: kid}.MarshalJSON()), &members))
}

func (s signer) pem() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(s.key.Public()))})
}

func (s signer) sign(claims object) string { return s.signWith(nil, claims) }

func (s signer) signWith(header, claims object) string {
	options := new(jose.SignerOptions)
	for name, value := range header {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	key := jose.SigningKey{Algorithm: jose.SignatureAlgorithm(s.alg), Key: jose.JSONWebKey{Key: s.key, KeyID: s.kid}}
	return must(must(must(jose.NewSigner(key, options)).Sign([]byte(claims.String()))).CompactSerialize())
}

// signText signs any header and payload, with an Ed25519 key.
func (s signer) signText(header, payload string) string {
	return s.signParts(encode(header) + "." + encode(payload))
}

func (s signer) signParts(signed string) string {
	return signed + "." + encode(ed25519.Sign(s.key.(ed25519.PrivateKey), []byte(signed)))
}

// live returns claims with an iat of now, and an exp an hour later.
func live(claims object) object {
	return object{"iat": time.Now().Unix(), "exp": time.Now().Add(time.Hour).Unix()}.with(claims)
}

// idpClaims returns those of a valid access token of idp.
func idpClaims() object { return live(object{"iss": idp, "aud": api, "sub": "alice"}) }

func idpConfig(w *web) verifier.Issuer {
	return w.reach(verifier.Issuer{URL: idp, Audiences: []string{api}, ClientID: client})
}

// trusting returns a verifier for idp, which publishes the keys.
func trusting(t *testing.T, keys ...object) *fixture {
	t.Helper()
	return start(t, idpConfig(newWeb().provider(idp, idp, keys...)))
}

func encode[T string | []byte](data T) string {
	return base64.RawURLEncoding.EncodeToString([]byte(data))
}

func decode(part string) []byte { return must(base64.RawURLEncoding.DecodeString(part)) }

// withPart replaces one of a token's three parts.
func withPart(token string, index int, part string) string {
	parts := strings.Split(token, ".")
	parts[index] = part
	return strings.Join(parts, ".")
}

func partOf(token string, index int) string { return strings.Split(token, ".")[index] }

// respell returns an ES256 token with its other valid signature, (r, n - s).
func respell(token string) string {
	signature := decode(partOf(token, 2))
	s := new(big.Int).SetBytes(signature[32:])
	s.Sub(elliptic.P256().Params().N, s).FillBytes(signature[32:])
	return withPart(token, 2, encode(signature))
}

func writeFile(t *testing.T, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	rewriteFile(t, path, contents)
	return path
}

func rewriteFile(t *testing.T, path, contents string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
}
