package verifiertest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/rpcward/rpcward/internal/jose"
)

// A keyKind makes the keys of some algorithms.
type keyKind struct {
	generate func() (crypto.Signer, error)
	// foreign is a key that no issuer publishes, so one serves the whole process.
	foreign func() (crypto.Signer, error)
}

func newKeyKind(generate func() (crypto.Signer, error)) *keyKind {
	return &keyKind{generate: generate, foreign: sync.OnceValues(generate)}
}

func curveKind(curve elliptic.Curve) *keyKind {
	return newKeyKind(func() (crypto.Signer, error) { return ecdsa.GenerateKey(curve, rand.Reader) })
}

var (
	rsaKind = newKeyKind(func() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 2048) })
	edKind  = newKeyKind(func() (crypto.Signer, error) {
		_, private, err := ed25519.GenerateKey(rand.Reader)
		return private, err
	})

	kindOf = map[string]*keyKind{
		"RS256": rsaKind, "RS384": rsaKind, "RS512": rsaKind,
		"PS256": rsaKind, "PS384": rsaKind, "PS512": rsaKind,
		"ES256": curveKind(elliptic.P256()), "ES384": curveKind(elliptic.P384()), "ES512": curveKind(elliptic.P521()),
		"EdDSA": edKind, "Ed25519": edKind,
	}
)

// A key is a signing key with its published form. It is immutable.
type key struct {
	id      string
	kind    *keyKind
	private crypto.Signer
	jwk     map[string]any
}

// newKey makes a key. Without an id, it is named by its thumbprint.
func newKey(kind *keyKind, id string, oracle bool) *key {
	private := must(kind.generate())
	members, thumbprint, err := jose.PublicJWK(private.Public())
	k := &key{id: id, kind: kind, private: private, jwk: map[string]any{}}
	for name, value := range must(members, err) {
		k.jwk[name] = value
	}
	if oracle {
		k.dressAsOracle()
	} else {
		k.jwk["use"] = "sig"
	}
	if k.id == "" {
		k.id = thumbprint
	}
	k.jwk["kid"] = k.id
	return k
}

// A keyring holds the keys that sign, one of each kind, and those that are
// published. Its slices are replaced, never changed.
type keyring struct {
	mu        sync.Mutex
	signing   []*key
	published []*key
}

func (r *keyring) fill(algorithms []string, oracle bool) error {
	for _, name := range algorithms {
		kind := kindOf[name]
		if kind == nil {
			return fmt.Errorf("verifiertest: want an RS, PS, ES or EdDSA algorithm, got %q", name)
		}
		if r.signer(kind) == nil {
			r.signing = append(r.signing, newKey(kind, "", oracle))
		}
	}
	r.published = r.signing
	return nil
}

// signer returns the current key of a kind, or nil.
func (r *keyring) signer(kind *keyKind) *key {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, k := range r.signing {
		if k.kind == kind {
			return k
		}
	}
	return nil
}

func (r *keyring) rotate(inPlace, oracle bool) {
	// Keys are made outside the lock, so that fetches do not wait for them.
	r.mu.Lock()
	next := slices.Clone(r.signing)
	r.mu.Unlock()
	for n, old := range next {
		id := ""
		if inPlace {
			id = old.id
		}
		next[n] = newKey(old.kind, id, oracle)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if inPlace {
		r.published = nil
	}
	r.signing, r.published = next, slices.Concat(next, r.published)
}

// RotateKeys signs with new keys from now on. The old ones stay published until
// [Issuer.WithdrawOldKeys].
func (i *Issuer) RotateKeys() { i.keys.rotate(false, i.oracle) }

// ReplaceKeys signs with new keys under the same kid, and publishes only those.
func (i *Issuer) ReplaceKeys() { i.keys.rotate(true, i.oracle) }

// WithdrawOldKeys publishes only the keys that now sign.
func (i *Issuer) WithdrawOldKeys() {
	i.keys.mu.Lock()
	defer i.keys.mu.Unlock()
	i.keys.published = i.keys.signing
}

// WithdrawAllKeys publishes an empty key set. Tokens are still signed, by keys
// that no verifier can get, until the next rotation.
func (i *Issuer) WithdrawAllKeys() {
	i.keys.mu.Lock()
	defer i.keys.mu.Unlock()
	i.keys.published = nil
}

// KeySet returns the published keys as a JWK Set.
func (i *Issuer) KeySet() []byte {
	i.keys.mu.Lock()
	defer i.keys.mu.Unlock()
	jwks := []map[string]any{}
	for _, k := range i.keys.published {
		jwks = append(jwks, k.jwk)
	}
	return must(json.Marshal(map[string]any{"keys": jwks}))
}

// SetKeysPrivate sets whether the key endpoint answers 401 to a request without
// one of the issuer's access tokens. An Oracle domain starts that way.
func (i *Issuer) SetKeysPrivate(private bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.keysPrivate = private
}
