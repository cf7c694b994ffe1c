package verifier_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	jose "github.com/go-jose/go-jose/v4"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// damage changes a token's text, the bytes of one part, or a whole part.
func damage(random *rand.Rand, token, donor string) string {
	at, part := random.IntN(len(token)), random.IntN(3)
	character := string(pick(random, []byte("AQgw_-09.=+/ \n\x00")...))
	bytes := decode(partOf(token, part))
	switch random.IntN(8) {
	case 0:
		return token[:at] + character + token[at+1:]
	case 1:
		return token[:at] + character + token[at:]
	case 2:
		return token[:at] + token[at+1:]
	case 3:
		return token[:len(token)-random.IntN(3)] + character
	case 4:
		return withPart(token, part, partOf(donor, part))
	case 5:
		bytes = append(bytes, pick(random, byte(0), ' '))
	case 6:
		bytes = append([]byte{pick(random, byte(0), ' ')}, bytes...)
	default:
		bytes[random.IntN(len(bytes))] ^= 1 << random.IntN(8)
	}
	return withPart(token, part, encode(bytes))
}

// agreesWithGoJose fails unless go-jose finds the token signed by the key, with
// the claims that we read.
func agreesWithGoJose(t *testing.T, s signer, token string, claims *verifier.Claims) (payload []byte) {
	t.Helper()
	parsed, err := jose.ParseSignedCompact(token, []jose.SignatureAlgorithm{jose.SignatureAlgorithm(s.alg)})
	if err == nil {
		payload, err = parsed.Verify(s.key.Public())
	}
	var ours, theirs object
	if err != nil || claims.Decode(&ours) != nil || json.Unmarshal(payload, &theirs) != nil || !reflect.DeepEqual(ours, theirs) {
		t.Fatalf("we accept %s as %v; go-jose has %v, %v", token, ours, theirs, err)
	}
	return payload
}

func TestAChangedTokenIsNeverAcceptedWithOtherClaims(t *testing.T) {
	for seed, s := range everySigner() {
		bubble(t, s.alg, func(t *testing.T) {
			random, f := rand.New(rand.NewPCG(1, uint64(seed))), trusting(t, s.jwk())
			token, donor := s.sign(idpClaims()), s.signWith(object{"typ": "JWT"}, idpClaims().with(object{"sub": "root"}))
			agreesWithGoJose(t, s, token, f.access("the original", token, passes).Claims)
			f.access("the donor", donor, passes)
			for range 150 {
				changed := damage(random, token, donor)
				claims, err := f.VerifyAccessToken(t.Context(), changed)
				if err == nil {
					equal(t, changed, string(agreesWithGoJose(t, s, changed, claims)), idpClaims().String())
					equal(t, "a second spelling passed", changed, token)
				} else if verifier.ReasonOf(err) == "" {
					t.Errorf("%s: an error with no reason: %v", changed, err)
				}
			}
		})
	}
}

// Here the damage comes before the signing, so that many odd tokens do pass.
func TestWhateverWeAcceptGoJoseAcceptsAsValidlySigned(t *testing.T) {
	bubble(t, "odd headers and payloads", func(t *testing.T) {
		random, s := rand.New(rand.NewPCG(2, 0)), edSigner("k")
		f, accepted := trusting(t, s.jwk()), 0
		for range 1500 {
			head := fmt.Sprintf(pick(random, `{"alg":%s%s}`, ` { "alg" : %s %s } `, `{"\u0061lg":%s%s}`),
				pick(random, `"EdDSA"`, `"EdDSA"`, `"\u0045dDSA"`, `"eddsa"`, `"ES256"`),
				pick(random, ``, `,"kid":"k"`, `,"kid":""`, `,"kid":null`, `,"kid":"x"`, `,"ALG":"none"`, `,"alg":"none"`, `,"typ":"JWT"`,
					`,"crit":["exp"]`, `,"crit":[]`, `,"b64":true`, `,"b64":false`, `,"zip":"DEF"`, `,"cty":"JWT"`, `,"x":{"alg":"none"}`))
			payload := plus(pick(random, `"a":1`, `"Sub":"root"`, `"sub":"root"`, `"a":"\u0000\/"`, `"a":{"sub":[null]}`, `"":1.50`, `"a":1,`))
			token := s.signText(head, payload)
			if claims, err := f.VerifyAccessToken(t.Context(), token); err == nil {
				accepted++
				agreesWithGoJose(t, s, token, claims)
			}
		}
		if accepted < 200 {
			t.Errorf("only %d tokens passed, which tests too little", accepted)
		}
	})
}

func TestTheCachedAndTheUncachedVerifierAgree(t *testing.T) {
	seen := map[verifier.Reason]int{}
	for seed := range uint64(8) {
		bubble(t, fmt.Sprint("seed ", seed), func(t *testing.T) { compareWithUncached(t, rand.New(rand.NewPCG(3, seed)), seen) })
	}
	for _, reason := range []verifier.Reason{
		passes, revoked, verifier.TokenExpired, verifier.TokenNotYetValid, verifier.TokenReplayed,
		verifier.KeyUnknown, verifier.SignatureInvalid, verifier.AudienceMismatch, verifier.IssuerUnavailable,
	} {
		if seen[reason] == 0 {
			t.Errorf("no sequence led to %q: %v", reason, seen)
		}
	}
}

func compareWithUncached(t *testing.T, random *rand.Rand, seen map[verifier.Reason]int) {
	issuer := verifiertest.New(verifiertest.WithAlgorithms("EdDSA"))
	config := issuer.Config()
	// Refreshes have jitter, so the two agree only once both have had one. The
	// stale limit is far from any multiple of the step for the same reason.
	const step = 10 * time.Second
	config.RefreshInterval, config.RefetchInterval = step/2, time.Nanosecond
	withCache := func(bytes int) *fixture {
		return start(t, config, verifier.WithRevocation(), verifier.WithLimits(verifier.Limits{CacheBytes: bytes, KeyStaleness: 2*step + step/2}))
	}
	cached, uncached := withCache(0), withCache(1)
	name := func() string { return fmt.Sprint(random.IntN(12)) }
	tokens := []string{issuer.AccessToken()}
	for n := range 60 {
		switch event := random.IntN(14); event {
		case 0, 1:
			pick(random, issuer.RotateKeys, issuer.RotateKeys, issuer.ReplaceKeys, issuer.WithdrawOldKeys, issuer.WithdrawAllKeys)()
		case 2:
			r := pick(random, verifier.Revocation{TokenID: name()}, verifier.Revocation{SessionID: name()}, verifier.Revocation{Subject: name()})
			cached.revoke(r)
			uncached.revoke(r)
		case 3, 4:
			issuer.SetDown(event == 3 && random.IntN(2) == 0)
		default:
			tokens = append(tokens, pick(random, issuer.AccessToken, issuer.AccessToken, issuer.IDToken)(
				claim("jti", name()), claim("sid", name()), claim("sub", name()),
				lifetime(step*time.Duration(1+random.IntN(20))), claim("nbf", time.Now().Add(step*time.Duration(random.IntN(9))))))
		}
		advance(step)
		for i := max(0, len(tokens)-6); i < len(tokens); i++ {
			asID := random.IntN(4) == 0
			check := func(f *fixture) (verifier.Reason, string) {
				if asID {
					claims, err := f.VerifyIDToken(t.Context(), tokens[i])
					return verifier.ReasonOf(err), claims.Subject()
				}
				claims, err := f.VerifyAccessToken(t.Context(), tokens[i])
				return verifier.ReasonOf(err), claims.Subject()
			}
			got, gotSubject := check(cached)
			want, wantSubject := check(uncached)
			if seen[want]++; got != want || gotSubject != wantSubject {
				t.Fatalf("step %d, token %d: %q for %q with the cache, and %q for %q without", n, i, got, gotSubject, want, wantSubject)
			}
		}
	}
}
