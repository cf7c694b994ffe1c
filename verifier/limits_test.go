package verifier_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rpcward/rpcward/verifier"
)

// Each probe builds an input of a given size, and returns what becomes of it.
func TestEachLimitAdmitsItsValueAndNoMore(t *testing.T) {
	s := edSigner("k")
	publish := func(t *testing.T, limits verifier.Limits, keys string) *fixture {
		w := newWeb().provider(idp, idp)
		w.handle(idp+"/keys", text(keys))
		return start(t, idpConfig(w), verifier.WithLimits(limits))
	}
	behind := func(n int, kid func(int) string) string {
		keys := []object{s.jwk()}
		for i := range n - 1 {
			keys = slices.Insert(keys, 0, edSigner(kid(i)).jwk())
		}
		return keySet(keys...)
	}
	genuine := func(int) string { return s.sign(idpClaims()) }
	oneKey := func(int) string { return keySet(s.jwk()) }
	nested := func(depth int) string { return `"x":` + strings.Repeat("[", depth-1) + strings.Repeat("]", depth-1) }

	for name, c := range map[string]struct {
		byDefault, configured int
		field                 func(*verifier.Limits) *int
		keys, token           func(size int) string
		over                  verifier.Reason
	}{
		"TokenBytes": {64 << 10, 1000, func(l *verifier.Limits) *int { return &l.TokenBytes },
			oneKey, func(size int) string { return tokenOfSize(s, size) }, verifier.TokenTooLarge},
		"JSONDepth": {32, 3, func(l *verifier.Limits) *int { return &l.JSONDepth },
			oneKey, func(depth int) string { return s.signText(edHeader, plus(nested(depth))) }, verifier.TokenMalformed},
		"JSONDepth in the header": {32, 3, func(l *verifier.Limits) *int { return &l.JSONDepth },
			oneKey, func(depth int) string { return s.signText(`{"alg":"EdDSA",`+nested(depth)+"}", idpClaims().String()) }, verifier.TokenMalformed},
		"DocumentBytes": {1 << 20, 1000, func(l *verifier.Limits) *int { return &l.DocumentBytes },
			func(size int) string { return oneKey(0) + strings.Repeat(" ", size-len(oneKey(0))) }, genuine, verifier.IssuerUnavailable},
		"KeysPerSet": {256, 2, func(l *verifier.Limits) *int { return &l.KeysPerSet },
			func(n int) string { return behind(n, func(i int) string { return fmt.Sprint(i) }) }, genuine, verifier.IssuerUnavailable},
		"KeysPerToken": {16, 2, func(l *verifier.Limits) *int { return &l.KeysPerToken },
			func(n int) string { return behind(n, func(int) string { return "k" }) }, genuine, verifier.SignatureInvalid},
	} {
		for _, configured := range []int{0, c.configured} {
			limit := cmp.Or(configured, c.byDefault)
			bubble(t, fmt.Sprint(name, " ", limit), func(t *testing.T) {
				var limits verifier.Limits
				*c.field(&limits) = configured
				publish(t, limits, c.keys(limit)).access("at the limit", c.token(limit), passes)
				publish(t, limits, c.keys(limit+1)).access("over it", c.token(limit+1), c.over)
			})
		}
	}
}

// tokenOfSize pads both parts, since no one part can have every length.
func tokenOfSize(s signer, size int) string {
	for spaces := ""; ; spaces += " " {
		bare := len(s.signText(edHeader+spaces, plus(`"x":""`)))
		for padding := (size-bare)*3/4 - 1; padding <= (size-bare)*3/4+1; padding++ {
			if token := s.signText(edHeader+spaces, plus(`"x":"`+strings.Repeat("x", padding)+`"`)); len(token) == size {
				return token
			}
		}
	}
}

func TestTheFetchTimeout(t *testing.T) {
	for configured, timeout := range map[time.Duration]time.Duration{0: 5 * time.Second, time.Second: time.Second} {
		bubble(t, timeout.String(), func(t *testing.T) {
			w := newWeb()
			w.handle(idp+wellKnown, hang)
			f := start(t, idpConfig(w), verifier.WithLimits(verifier.Limits{FetchTimeout: configured}))
			advance(timeout - 1)
			equal(t, "the log before it", f.log.String(), "")
			advance(1)
			f.logged("timed out")
		})
	}
}
