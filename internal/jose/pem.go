package jose

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/rpcward/rpcward/internal/refusal"
	"github.com/rpcward/rpcward/internal/textfile"
)

// ParseLocalKeys is ParseKeySet for keys that the operator supplies, which may
// also be PEM public keys or certificates.
func ParseLocalKeys(document []byte, maxKeys int) (KeySet, error) {
	blocks, isPEM := pemBlocks(document)
	switch {
	case !isPEM:
		return ParseKeySet(document, maxKeys)
	case len(blocks) == 0:
		return KeySet{}, errors.New("it is damaged or truncated PEM")
	case len(blocks) > maxKeys:
		return KeySet{}, tooManyKeys(maxKeys)
	}
	var set KeySet
	for i, block := range blocks {
		var key *Key
		public, err := publicKeyIn(block)
		if err == nil {
			key, err = newKey(public, KeyLabel{})
		}
		set.add(i, "", key, err)
	}
	return set, nil
}

// pemBlocks reads PEM however it was indented or saved.
func pemBlocks(document []byte) (blocks []*pem.Block, isPEM bool) {
	document = bytes.TrimSpace(textfile.Decode(document))
	if bytes.HasPrefix(document, []byte("{")) || !bytes.Contains(document, []byte("-----BEGIN")) {
		return nil, false
	}
	var rest []byte
	for line := range bytes.Lines(document) {
		if line = bytes.TrimSpace(line); len(line) > 0 {
			rest = append(append(rest, line...), '\n')
		}
	}
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return blocks, true
		}
		blocks = append(blocks, block)
	}
}

func publicKeyIn(block *pem.Block) (crypto.PublicKey, error) {
	switch block.Type {
	case "PUBLIC KEY":
		return x509.ParsePKIXPublicKey(block.Bytes)
	case "RSA PUBLIC KEY":
		return x509.ParsePKCS1PublicKey(block.Bytes)
	case "CERTIFICATE":
		cert, err := x509.ParseCertificate(block.Bytes)
		if err != nil {
			return nil, err
		}
		return cert.PublicKey, nil
	}
	return nil, fmt.Errorf("it is a %s, want a public key or a certificate", refusal.Quote(block.Type))
}

// ParsePrivateKey reads an unencrypted signing key, from PEM or a JWK, and the
// JWK's kid. Its errors hold nothing of the input.
func ParsePrivateKey(document []byte) (key crypto.Signer, kid string, err error) {
	var raw any
	blocks, isPEM := pemBlocks(document)
	if !isPEM {
		document = textfile.Decode(document)
		var m members
		if json.Unmarshal(document, &m, leniently) == nil && jwk.ParseRawKey(document, &raw) == nil {
			kid = m.text("kid")
		}
	}
	for _, block := range blocks {
		if raw = privateKeyIn(block); raw != nil {
			break
		}
	}
	key, ok := raw.(crypto.Signer)
	if !ok {
		return nil, "", errors.New("it is not an unencrypted private key in PEM or JWK form")
	}
	if _, err := typeOf(key.Public()); err != nil {
		return nil, "", err
	}
	return key, kid, nil
}

func privateKeyIn(block *pem.Block) crypto.PrivateKey {
	if key, err := x509.ParsePKCS8PrivateKey(block.Bytes); err == nil {
		return key
	}
	if key, err := x509.ParsePKCS1PrivateKey(block.Bytes); err == nil {
		return key
	}
	if key, err := x509.ParseECPrivateKey(block.Bytes); err == nil {
		return key
	}
	return nil
}
