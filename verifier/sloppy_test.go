package verifier_test

import (
	"crypto/elliptic"
	"encoding/base64"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
)

// What honest but careless providers send. Most are from public bug reports.

func TestSloppyKeySets(t *testing.T) {
	s, ec := rsaSigner("k"), ecSigner("ES256", "k", elliptic.P256())
	key, other := s.jwk(), ecSigner("ES256", "k", elliptic.P256()).jwk()
	modulus, noKID := rsaKey().N.Bytes(), object{"kid": nil}
	for name, c := range map[string]struct {
		keys   string
		signer signer
	}{
		"beside a secp256k1 key": {keySet(other.with(object{"crv": "secp256k1"}), key), s},
		"beside an Ed448 key":    {keySet(object{"kty": "OKP", "crv": "Ed448", "x": encode(make([]byte, 57))}, key), s},
		"beside an enc key":      {keySet(otherRSASigner("k").jwk().with(object{"use": "enc"}), key), s},
		"beside what is no key":  {`{"keys":[null,7,"k",{},{"kty":"AKP"},` + key.String() + `]}`, s},
		"a leading zero":         {keySet(key.with(object{"n": encode(append([]byte{0}, modulus...))})), s},
		"padded standard base64": {keySet(key.with(object{"n": base64.StdEncoding.EncodeToString(modulus)})), s},
		"a zero before e":        {keySet(key.with(object{"e": "AAEAAQ=="})), s},
		"a zero before x":        {keySet(ec.jwk().with(object{"x": encode(append([]byte{0}, decode(ec.jwk()["x"].(string))...))})), ec},
		"odd other members":      {keySet(key.with(object{"x5c": "junk", "x5t": 1, "key_ops": "verify", "use": "Sig", "alg": "RSA"})), s},
		"no kid anywhere":        {keySet(other.with(noKID), ec.jwk().with(noKID)), signer{"ES256", "", ec.key}},
		"no kid on the key":      {keySet(key.with(noKID)), s},
		"no kid on the token":    {keySet(other, ec.jwk()), signer{"ES256", "", ec.key}},
		"a number as kid":        {keySet(key.with(object{"kid": 7})), rsaSigner("7")},
		"one kid twice":          {keySet(other, ec.jwk()), ec},
		"one kid, two types":     {keySet(other, key), s},
		"a byte-order mark":      {"\ufeff" + keySet(key), s},
		"a lone key":             {key.String(), s},
	} {
		bubble(t, name, func(t *testing.T) {
			w := newWeb()
			w.handle(idp+wellKnown, text("\ufeff"+object{"issuer": idp, "jwks_uri": idp + "/keys", "token_endpoint": false}.String()))
			w.handle(idp+"/keys", text(c.keys))
			forger := otherRSASigner(c.signer.kid)
			if c.signer.alg == "ES256" {
				forger = ecSigner("ES256", c.signer.kid, elliptic.P256())
			}
			start(t, idpConfig(w)).accessRows([]row{
				{"genuine", c.signer.sign(idpClaims()), passes},
				{"forged", forger.sign(idpClaims()), verifier.SignatureInvalid},
			})
		})
	}
}

func TestSloppyTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		f, now := trusting(t, s.jwk()), float64(time.Now().Unix())
		mint := func(changes object) string { return s.sign(idpClaims().with(changes)) }
		fraction := mint(object{"exp": now + 1.5})
		large := mint(object{"groups": slices.Repeat([]string{tenantA}, 600)})
		equal(t, "the large token has 30 KiB", len(large) >= 30<<10, true)
		f.accessRows([]row{
			{"exp with a fraction", fraction, passes},
			{"iat a few seconds ahead", mint(object{"iat": now + 5.25}), passes},
			{"nbf 0", mint(object{"nbf": 0}), passes},
			{"null for what is absent", s.signText(edHeader, plus(`"nbf":null,"cnf":null,"scope":null`)), passes},
			{"escaped slashes", s.signText(edHeader, fmt.Sprintf(`{"iss":"https:\/\/idp.test", "aud":"https:\/\/api.example",`+"\n"+`"exp":%v}`, now+60)), passes},
			{"many groups", large, passes},
		})
		equal(t, "a number as sub", f.access("the token", mint(object{"sub": 42}), passes).Subject(), "42")
		advance(1500*time.Millisecond - 1)
		f.access("within the fraction", fraction, passes)
		advance(1)
		f.access("after it", fraction, verifier.TokenExpired)
	})
}
