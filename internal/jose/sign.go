package jose

import (
	"crypto"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/lestrrat-go/jwx/v2/jwk"
	"github.com/lestrrat-go/jwx/v2/jws"
)

// AlgorithmFor returns the named algorithm if it fits the key or, for an empty
// name, the usual one for the key: RS256, the curve's ES, or EdDSA.
func AlgorithmFor(public crypto.PublicKey, name string) (*Algorithm, error) {
	kind, err := typeOf(public)
	if err != nil {
		return nil, err
	}
	for _, alg := range algorithms {
		if alg.key == kind && (name == "" || name == alg.Name) {
			return alg, nil
		}
	}
	return nil, fmt.Errorf("the algorithm %q does not fit a key of type %s", name, kind)
}

// Sign returns the compact JWS of a header and a payload, both taken as given.
func (a *Algorithm) Sign(key crypto.Signer, header, payload []byte) (string, error) {
	if _, err := AlgorithmFor(key.Public(), a.Name); err != nil {
		return "", err
	}
	signer, err := jws.NewSigner(a.jwa)
	if err != nil {
		return "", err
	}
	signed := encode(header) + "." + encode(payload)
	signature, err := signer.Sign([]byte(signed), key)
	if err != nil {
		return "", err
	}
	return signed + "." + encode(signature), nil
}

// PublicJWK returns the members that define a public key: kty, and n and e or
// crv, x and y. It also returns the key's RFC 7638 thumbprint.
func PublicJWK(public crypto.PublicKey) (jwkMembers map[string]string, thumbprint string, err error) {
	key, err := newKey(public, KeyLabel{})
	if err != nil {
		return nil, "", err
	}
	parsed, err := jwk.FromRaw(public)
	if err != nil {
		return nil, "", err
	}
	data, err := json.Marshal(parsed)
	if err != nil {
		return nil, "", err
	}
	err = json.Unmarshal(data, &jwkMembers)
	return jwkMembers, key.Thumbprint, err
}
