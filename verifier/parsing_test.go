package verifier_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/rpcward/rpcward/verifier"
)

const edHeader = `{"alg":"EdDSA","kid":"k"}`

// plus returns valid claims, followed by members that are taken as written.
func plus(members string) string {
	return strings.TrimSuffix(idpClaims().String(), "}") + "," + members + "}"
}

// Each of these tokens is validly signed, where it has a signature at all.
func TestTokensAreParsedStrictly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		f := trusting(t, s.jwk())
		claims := idpClaims().String()
		good := s.signText(edHeader, claims)
		// The last character of 64 encoded bytes has four bits to spare.
		spareBits := good[:len(good)-1] + string(good[len(good)-1]+1)
		standard := base64.RawStdEncoding.EncodeToString([]byte(plus(`"x":"???????"`)))
		const malformed = verifier.TokenMalformed
		f.accessRows([]row{
			{"the original", good, passes},
			{"empty", "", verifier.TokenMissing},
			{"one part", "opaque", malformed},
			{"two parts", good[:strings.LastIndex(good, ".")], malformed},
			{"four parts", good + ".", malformed},
			{"five parts", good + ".AA.AA", malformed},
			{"dots alone", "..", malformed},
			{"a padded signature", good + "==", malformed},
			{"a padded header", s.signParts(encode(edHeader) + "==." + encode(claims)), malformed},
			{"spare bits that are set", spareBits, malformed},
			{"the standard alphabet", s.signParts(encode(edHeader) + "." + standard), malformed},
			{"a line break inside", good[:len(good)-8] + "\r\n" + good[len(good)-8:], malformed},
			{"a line break after", good + "\n", malformed},
			{"a space before", " " + good, malformed},
			{"no signature", withPart(good, 2, ""), verifier.SignatureInvalid},
			{"a detached payload", withPart(good, 1, ""), malformed},

			{"a header that is a list", s.signText(`[]`, claims), malformed},
			{"no alg", s.signText(`{"kid":"k"}`, claims), malformed},
			{"ALG", s.signText(`{"ALG":"EdDSA"}`, claims), malformed},
			{"alg twice", s.signText(`{"alg":"none","alg":"EdDSA"}`, claims), malformed},
			{"a kid that is an object", s.signText(`{"alg":"EdDSA","kid":{}}`, claims), malformed},
			{"an unknown crit", s.signText(`{"alg":"EdDSA","crit":["x"],"x":1}`, claims), malformed},
			{"an unencoded payload", s.signText(`{"alg":"EdDSA","crit":["b64"],"b64":false}`, claims), malformed},
			{"one that is not marked critical", s.signText(`{"alg":"EdDSA","b64":false}`, claims), malformed},
			{"an unknown header that is not critical", s.signText(`{"alg":"EdDSA","x":[1]}`, claims), passes},

			{"a payload that is prose", s.signText(edHeader, "hello"), malformed},
			{"a payload that is null", s.signText(edHeader, "null"), malformed},
			{"a payload that is a list", s.signText(edHeader, "["+claims+"]"), malformed},
			{"text after the payload", s.signText(edHeader, claims+"{}"), malformed},
			{"sub twice", s.signText(edHeader, plus(`"sub":"root"`)), malformed},
			{"sub twice, once escaped", s.signText(edHeader, plus(`"\u0073ub":"root"`)), malformed},
			{"a nested name twice", s.signText(edHeader, plus(`"a":{"b":1,"b":2}`)), malformed},
			{"AUD for aud", s.sign(idpClaims().with(object{"aud": nil, "AUD": api})), verifier.AudienceMismatch},
			{"Iss for iss", s.sign(idpClaims().with(object{"iss": nil, "Iss": idp})), verifier.IssuerUntrusted},
			{"EXP for exp", s.sign(idpClaims().with(object{"exp": nil, "EXP": 4e9})), malformed},
			{"odd claims that no check needs", s.signText(edHeader, plus(`"n":1e999,"email":[{}],"name":"\ud800","jti":{},"auth_time":"x"`)), passes},
		})
	})
}

// jwx's jwt.Parse checks the inner signature of such a token, and then returns
// the outer members as its claims.
func TestAJSONSerialisedTokenWithUnsignedClaimsIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		good := s.sign(idpClaims())
		signature := object{"protected": partOf(good, 0), "signature": partOf(good, 2)}
		outer := idpClaims().with(object{"sub": "root", "payload": partOf(good, 1)})
		trusting(t, s.jwk()).accessRows([]row{
			{"compact", good, passes},
			{"flattened", outer.with(signature).String(), verifier.TokenMalformed},
			{"general", outer.with(object{"signatures": []object{signature}}).String(), verifier.TokenMalformed},
			{"with just the two dots of the compact form", object{"payload": partOf(good, 1), "sub": "a.b.c"}.with(signature).String(), verifier.TokenMalformed},
		})
	})
}

func TestAnUnreadableTimeNeverMeansNoLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		f := trusting(t, s.jwk())
		mint := func(times string) string {
			return s.signText(edHeader, fmt.Sprintf(`{"iss":%q,"aud":%q,%s}`, idp, api, times))
		}
		for _, value := range []string{`"4000000000"`, `"never"`, `true`, `[4000000000]`, `{}`, `1e999`, `4000000000000`} {
			f.accessRows([]row{
				{"exp " + value, mint(`"exp":` + value), verifier.TokenMalformed},
				{"nbf " + value, mint(`"exp":4000000000,"nbf":` + value), verifier.TokenMalformed},
				{"iat " + value, mint(`"exp":4000000000,"iat":` + value), verifier.TokenMalformed},
			})
		}
		f.accessRows([]row{
			{"exp alone", mint(`"exp":4e9`), passes},
			{"no exp", mint(`"sub":"alice"`), verifier.TokenMalformed},
			{"exp null", mint(`"exp":null`), verifier.TokenMalformed},
			{"exp 0", mint(`"exp":0`), verifier.TokenExpired},
			{"exp -1", mint(`"exp":-1`), verifier.TokenExpired},
			{"exp far in the past", mint(`"exp":-1e30`), verifier.TokenExpired},
		})
	})
}
