package jose

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/lestrrat-go/jwx/v2/jwk"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/refusal"
)

// coordinateSize is the length in bytes of x and y on each supported curve.
var coordinateSize = map[keyType]int{typeP256: 32, typeP384: 48, typeP521: 66}

// curveNames maps the names that issuers write, in lower case, to curves.
var curveNames = map[string]keyType{
	"p-256": typeP256, "p256": typeP256, "secp256r1": typeP256, "prime256v1": typeP256,
	"p-384": typeP384, "p384": typeP384, "secp384r1": typeP384,
	"p-521": typeP521, "p521": typeP521, "secp521r1": typeP521,
	"ed25519": typeEd25519,
}

// members is one JWK. A member of the wrong JSON type reads as absent, so a key
// whose numbers are right is usable however the rest is written.
type members map[string]jsontext.Value

func (m members) value(name string) claimset.Value { return claimset.Value(m[name]) }

func (m members) text(name string) string {
	text, _ := m.value(name).Text()
	return text
}

func (m members) list(name string) []string {
	var list []string
	if json.Unmarshal(m[name], &list) != nil {
		return strings.Fields(m.text(name))
	}
	return list
}

func (m members) key() (*Key, error) {
	if err := m.checkPurpose(); err != nil {
		return nil, err
	}
	public, err := m.publicKey()
	if err != nil {
		return nil, err
	}
	return newKey(public, KeyLabel{
		ID:         m.text("kid"),
		Issuer:     m.text("issuer"),
		CertSHA1:   strings.TrimRight(m.text("x5t"), "="),
		CertSHA256: strings.TrimRight(m.text("x5t#S256"), "="),
		only:       AlgorithmNamed(m.text("alg")),
	})
}

// checkPurpose refuses a key that is secret, or that says it is for another job.
func (m members) checkPurpose() error {
	if strings.EqualFold(m.text("kty"), "oct") {
		return errors.New("it is a symmetric key")
	}
	for _, name := range []string{"d", "p", "q", "dp", "dq"} {
		if m.text(name) != "" {
			return errors.New("its private part is published, so anyone can sign with it")
		}
	}
	use := strings.ToLower(m.text("use"))
	if strings.HasPrefix(use, "enc") || strings.HasSuffix(use, "-svid") && use != "jwt-svid" {
		return fmt.Errorf("its use is %s", refusal.Quote(use))
	}
	// Oracle lists "encrypt" beside "verify", "sign" or "sig".
	ops := m.list("key_ops")
	if len(ops) > 0 && !slices.ContainsFunc(ops, func(op string) bool { return !isEncryptionOp(op) }) {
		return fmt.Errorf("its key_ops are %s", refusal.QuoteAll(ops))
	}
	alg := strings.ToUpper(m.text("alg"))
	if use != "sig" && (strings.HasPrefix(alg, "RSA-OAEP") || alg == "RSA1_5" || strings.HasPrefix(alg, "ECDH-")) {
		return fmt.Errorf("its algorithm, %s, is for encryption", refusal.Quote(alg))
	}
	return nil
}

func isEncryptionOp(op string) bool {
	return slices.Contains([]string{"enc", "encrypt", "decrypt", "wrapkey", "unwrapkey", "derivekey", "derivebits"}, strings.ToLower(op))
}

// publicKey goes by the numbers that are there, not by kty.
func (m members) publicKey() (crypto.PublicKey, error) {
	switch {
	case m.text("n") != "":
		return m.rsaKey()
	case m.text("x") != "":
		return m.curveKey()
	}
	chain := m.list("x5c")
	if len(chain) == 0 {
		return nil, fmt.Errorf("it has no n, x or x5c (kty is %s)", refusal.Quote(m.text("kty")))
	}
	der, err := decodeLoosely(chain[0])
	if err != nil {
		return nil, errors.New("its x5c is not base64")
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, errors.New("its x5c is not a certificate")
	}
	return cert.PublicKey, nil
}

func (m members) rsaKey() (crypto.PublicKey, error) {
	n, err := m.number("n")
	if err != nil {
		return nil, err
	}
	// "65537" has a length that base64 cannot have, so it can only be decimal.
	e, err := m.number("e")
	if _, quoted := m.value("e").String(); err != nil || !quoted {
		decimal, ok := new(big.Int).SetString(m.text("e"), 10)
		if !ok || decimal.Sign() <= 0 {
			return nil, errors.New("its e is not a number")
		}
		e = decimal.Bytes()
	}
	if len(e) > 4 {
		return nil, errors.New("its exponent is too large")
	}
	return viaJWX(map[string]string{"kty": "RSA", "n": encode(n), "e": encode(e)})
}

func (m members) curveKey() (crypto.PublicKey, error) {
	curve, ok := curveNames[strings.ToLower(m.text("crv"))]
	if !ok {
		return nil, fmt.Errorf("its curve, %s, is not supported", refusal.Quote(m.text("crv")))
	}
	if curve == typeEd25519 {
		// This x is a byte string, not a number: its zeros count.
		x, err := decodeLoosely(m.text("x"))
		if err != nil || len(x) != 32 {
			return nil, errors.New("its x is not 32 bytes in base64")
		}
		return viaJWX(map[string]string{"kty": "OKP", "crv": string(curve), "x": encode(x)})
	}
	canonical := map[string]string{"kty": "EC", "crv": string(curve)}
	for _, name := range []string{"x", "y"} {
		coordinate, err := m.number(name)
		if err != nil {
			return nil, err
		}
		missing := coordinateSize[curve] - len(coordinate)
		if missing < 0 {
			return nil, fmt.Errorf("its %s is too long for %s", name, curve)
		}
		canonical[name] = encode(append(make([]byte, missing), coordinate...))
	}
	return viaJWX(canonical)
}

// number returns a big-endian member without leading zeros.
func (m members) number(name string) ([]byte, error) {
	raw, err := decodeLoosely(m.text(name))
	if raw = bytes.TrimLeft(raw, "\x00"); err != nil || len(raw) == 0 {
		return nil, fmt.Errorf("its %s is not a number in base64", name)
	}
	return raw, nil
}

func viaJWX(canonical map[string]string) (crypto.PublicKey, error) {
	data, err := json.Marshal(canonical)
	if err != nil {
		return nil, err
	}
	var public any
	if err := jwk.ParseRawKey(data, &public); err != nil {
		return nil, err
	}
	return public, nil
}

var toURLAlphabet = strings.NewReplacer("+", "-", "/", "_", "=", "", " ", "", "\t", "", "\n", "", "\r", "")

// decodeLoosely reads either base64 alphabet, padded or not, wrapped or not.
func decodeLoosely(text string) ([]byte, error) {
	return base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(text))
}

func encode(raw []byte) string { return base64.RawURLEncoding.EncodeToString(raw) }
