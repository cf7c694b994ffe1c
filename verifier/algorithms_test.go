package verifier_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"testing"
	"testing/synctest"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestTokensOfAnIndependentLibraryVerifyForEveryAlgorithm(t *testing.T) {
	for _, s := range everySigner() {
		bubble(t, s.alg, func(t *testing.T) {
			token := s.sign(idpClaims())
			flipped := decode(partOf(token, 2))
			flipped[len(flipped)/4] ^= 1
			trusting(t, s.jwk()).accessRows([]row{
				{"genuine", token, passes},
				{"a flipped bit", withPart(token, 2, encode(flipped)), verifier.SignatureInvalid},
				{"a zero signature", withPart(token, 2, encode(make([]byte, len(flipped)))), verifier.SignatureInvalid},
				{"a byte more", withPart(token, 2, encode(append(decode(partOf(token, 2)), 0))), verifier.SignatureInvalid},
				{"other claims", withPart(token, 1, encode(plus(`"scope":"admin"`))), verifier.SignatureInvalid},
			})
		})
	}
	bubble(t, "Ed25519, by its name in RFC 9864", func(t *testing.T) {
		s := edSigner("k")
		trusting(t, s.jwk().with(object{"alg": "EdDSA"})).access("genuine", s.signText(`{"alg":"Ed25519"}`, idpClaims().String()), passes)
	})
}

func TestNoneAndHMACAreNeverAllowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		f.access("unsigned", issuer.AccessToken(verifiertest.Algorithm("none")), verifier.AlgorithmNotAllowed)
		f.access("keyed by the public key", issuer.AccessToken(verifiertest.Algorithm("HS256")), verifier.AlgorithmNotAllowed)
		for _, name := range []string{"None", "NONE", "", "HS384", "HS512", "es256", "ES256 ", "ES256K", "RSA-OAEP"} {
			f.access("alg "+name, issuer.AccessToken(header("alg", name)), verifier.AlgorithmNotAllowed)
		}
		equal(t, "fetches", issuer.Requests(verifiertest.Keys), 1)
	})
}

func TestTheAlgorithmMustFitTheKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p384 := ecSigner("ES384", "p384", elliptic.P384())
		signed := encode(`{"alg":"ES256","kid":"p384"}`) + "." + encode(idpClaims().String())
		digest := sha256.Sum256([]byte(signed))
		r, s, err := ecdsa.Sign(rand.Reader, p384.key.(*ecdsa.PrivateKey), digest[:])
		wrongCurve := signed + "." + encode(append(must(r, err).FillBytes(make([]byte, 48)), s.FillBytes(make([]byte, 48))...))

		f := trusting(t, p384.jwk(), rsaSigner("any").jwk(), otherRSASigner("rs256").jwk().with(object{"alg": "RS256"}))
		f.accessRows([]row{
			{"P-384 under ES384", p384.sign(idpClaims()), passes},
			{"P-384 under ES256", wrongCurve, verifier.AlgorithmNotAllowed},
			{"an RSA key under EdDSA", edSigner("any").sign(idpClaims()), verifier.AlgorithmNotAllowed},
			{"a key with no alg, under PS256", signer{"PS256", "any", rsaKey()}.sign(idpClaims()), passes},
			{"a key for RS256, under RS256", otherRSASigner("rs256").sign(idpClaims()), passes},
			{"a key for RS256, under PS256", signer{"PS256", "rs256", otherRSAKey()}.sign(idpClaims()), verifier.AlgorithmNotAllowed},
			{"a published key, under an unknown kid", rsaSigner("unknown").sign(idpClaims()), verifier.KeyUnknown},
			{"a published key, under another's kid", rsaSigner("rs256").sign(idpClaims()), verifier.SignatureInvalid},
		})
	})
}

func TestUnsafeKeysAreSkippedAndLogged(t *testing.T) {
	weak := signer{"RS256", "unsafe", must(rsa.GenerateKey(rand.Reader, 1024))}
	ed := edSigner("unsafe")
	for cause, c := range map[string]struct {
		key    object
		signer signer
	}{
		"2048":      {weak.jwk(), weak},
		"private":   {jwkOf(crypto.PrivateKey(ed.key), "unsafe"), ed},
		"symmetric": {jwkOf([]byte("a shared secret of thirty-two bytes"), "unsafe"), ed},
		"32 bytes":  {ed.jwk().with(object{"x": "AAAA"}), ed},
		"enc":       {ed.jwk().with(object{"use": "enc"}), ed},
	} {
		bubble(t, cause, func(t *testing.T) {
			good := edSigner("good")
			f := trusting(t, c.key, good.jwk())
			f.access("the good key", good.sign(idpClaims()), passes)
			f.access("the unsafe key", c.signer.sign(idpClaims()), verifier.KeyUnknown)
			f.logged("unsafe", cause)
		})
	}
}

func TestNothingInATokenSuppliesAKeyOrAURL(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const elsewhere = "https://stranger.test"
		stranger := edSigner("k")
		w := newWeb().provider(idp, idp, edSigner("k").jwk()).provider(elsewhere, elsewhere, stranger.jwk())
		start(t, idpConfig(w)).accessRows([]row{
			{"jwk", stranger.signWith(object{"jwk": stranger.jwk()}, idpClaims()), verifier.SignatureInvalid},
			{"jku", stranger.signWith(object{"jku": elsewhere + "/keys"}, idpClaims()), verifier.SignatureInvalid},
			{"x5u", stranger.signWith(object{"x5u": elsewhere + "/keys"}, idpClaims()), verifier.SignatureInvalid},
			{"kid", signer{"EdDSA", elsewhere + "/keys", stranger.key}.sign(idpClaims()), verifier.KeyUnknown},
			{"iss", stranger.sign(idpClaims().with(object{"iss": elsewhere})), verifier.IssuerUntrusted},
		})
		equal(t, "requests to the stranger", len(w.seen(elsewhere+"/keys"))+len(w.seen(elsewhere+wellKnown)), 0)
	})
}
