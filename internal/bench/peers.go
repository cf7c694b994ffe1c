package main

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"math/big"
	"strings"

	"github.com/MicahParks/keyfunc/v3"
	auth0 "github.com/auth0/go-jwt-middleware/v3/validator"
	"github.com/coreos/go-oidc/v3/oidc"
	golangjwt "github.com/golang-jwt/jwt/v5"
	"github.com/lestrrat-go/jwx/v2/jwa"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jwt"

	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// A peer checks a token's signature, issuer, audience and expiry, with its keys
// already in memory.
type peer struct {
	name   string
	verify func(token string) error
}

func peersFor(issuer *verifiertest.Issuer, algorithm string) []peer {
	keys := must(keyfunc.NewJWKSetJSON(issuer.KeySet()))
	parser := golangjwt.NewParser(golangjwt.WithValidMethods([]string{algorithm}), golangjwt.WithIssuer(issuer.Name()),
		golangjwt.WithAudience(audience), golangjwt.WithExpirationRequired())

	goOIDC := goOIDCFor(issuer, algorithm)

	public := publicKeyOf(issuer)
	validator := must(auth0.New(auth0.WithKeyFunc(func(context.Context) (any, error) { return public, nil }),
		auth0.WithAlgorithm(auth0.SignatureAlgorithm(algorithm)), auth0.WithIssuer(issuer.Name()), auth0.WithAudience(audience)))

	jwxOptions := []jwt.ParseOption{jwt.WithKey(jwa.SignatureAlgorithm(algorithm), public), jwt.WithIssuer(issuer.Name()), jwt.WithAudience(audience)}

	return []peer{
		{"golang-jwt + keyfunc", func(token string) error { return errorOf(parser.Parse(token, keys.Keyfunc)) }},
		{"go-oidc", func(token string) error { return errorOf(goOIDC.Verify(background, token)) }},
		{"auth0/go-jwt-middleware", func(token string) error { return errorOf(validator.ValidateToken(background, token)) }},
		{"jwx jwt.Parse", func(token string) error { return errorOf(jwt.ParseString(token, jwxOptions...)) }},
	}
}

func errorOf[T any](_ T, err error) error { return err }

func goOIDCFor(issuer *verifiertest.Issuer, algorithm string) *oidc.IDTokenVerifier {
	keys := oidc.NewRemoteKeySet(oidc.ClientContext(background, issuer.HTTPClient()), issuer.EndpointURL(verifiertest.Keys))
	return oidc.NewVerifier(issuer.Name(), keys, &oidc.Config{ClientID: audience, SupportedSigningAlgs: []string{algorithm}})
}

func publicKeyOf(issuer *verifiertest.Issuer) (public crypto.PublicKey) {
	key, _ := must(jwk.Parse(issuer.KeySet())).Key(0)
	var raw any
	check(key.Raw(&raw))
	return raw
}

// floorFor returns the standard library's bare hash and signature check of each
// token, with all decoding done beforehand.
func floorFor(issuer *verifiertest.Issuer, tokens []string) func(i int) error {
	public := publicKeyOf(issuer)
	signed, signatures := make([][]byte, len(tokens)), make([][]byte, len(tokens))
	for i, token := range tokens {
		dot := strings.LastIndexByte(token, '.')
		signed[i], signatures[i] = []byte(token[:dot]), must(base64.RawURLEncoding.DecodeString(token[dot+1:]))
		if _, isECDSA := public.(*ecdsa.PublicKey); isECDSA {
			r, s := new(big.Int).SetBytes(signatures[i][:32]), new(big.Int).SetBytes(signatures[i][32:])
			signatures[i] = must(asn1.Marshal(struct{ R, S *big.Int }{r, s}))
		}
	}
	return func(i int) error {
		valid := false
		switch key := public.(type) {
		case *rsa.PublicKey:
			digest := sha256.Sum256(signed[i])
			valid = rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signatures[i]) == nil
		case *ecdsa.PublicKey:
			digest := sha256.Sum256(signed[i])
			valid = ecdsa.VerifyASN1(key, digest[:], signatures[i])
		case ed25519.PublicKey:
			valid = ed25519.Verify(key, signed[i], signatures[i])
		}
		if !valid {
			return errors.New("the signature does not verify")
		}
		return nil
	}
}
