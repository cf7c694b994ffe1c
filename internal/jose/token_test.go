package jose

import (
	"bytes"
	"strconv"
	"strings"
	"testing"

	"github.com/rpcward/rpcward/internal/refusal"
)

func withHeader(header string) string { return encode([]byte(header)) + ".e30.c2ln" }

func TestParseRefuses(t *testing.T) {
	good := withHeader(`{"alg":"RS256"}`)
	for name, tt := range map[string]struct {
		token string
		want  refusal.Reason
	}{
		"nothing wrong":     {good, ""},
		"two parts":         {"e30.e30", refusal.TokenMalformed},
		"four parts":        {good + ".", refusal.TokenMalformed},
		"padding":           {strings.Replace(good, ".e30.", ".e30=.", 1), refusal.TokenMalformed},
		"stray low bits":    {strings.Replace(good, ".e30.", ".e31.", 1), refusal.TokenMalformed},
		"a line break":      {good + "\n", refusal.TokenMalformed},
		"four line breaks":  {good + "\r\n\r\n", refusal.TokenMalformed},
		"standard alphabet": {good + "+/+/", refusal.TokenMalformed},
		"no alg":            {withHeader(`{"ALG":"RS256"}`), refusal.TokenMalformed},
		"alg twice":         {withHeader(`{"alg":"none","alg":"RS256"}`), refusal.TokenMalformed},
		"crit":              {withHeader(`{"alg":"RS256","crit":["b64"],"b64":false}`), refusal.TokenMalformed},
		"b64 alone":         {withHeader(`{"alg":"RS256","b64":false}`), refusal.TokenMalformed},
		"another crit":      {withHeader(`{"alg":"RS256","crit":["x"],"x":1}`), refusal.TokenMalformed},
		"kid as an object":  {withHeader(`{"alg":"RS256","kid":{}}`), refusal.TokenMalformed},
		"none":              {withHeader(`{"alg":"none"}`), refusal.AlgorithmNotAllowed},
		"HMAC":              {withHeader(`{"alg":"HS256"}`), refusal.AlgorithmNotAllowed},
		"lower case":        {withHeader(`{"alg":"rs256"}`), refusal.AlgorithmNotAllowed},
	} {
		var got refusal.Reason
		if _, refused := NewParser(32).Parse(tt.token); refused != nil {
			got = refused.Reason
		}
		if got != tt.want {
			t.Errorf("%s: got %q, want %q", name, got, tt.want)
		}
	}
}

func TestReleaseWipesTheToken(t *testing.T) {
	token := signedBy(t, edKey, "")
	buffer := token.buffer
	token.Release()
	if len(buffer) == 0 || len(bytes.Trim(buffer, "\x00")) > 0 {
		t.Error("the pooled buffer still holds the token")
	}
}

func TestKeptHeadersAreNotMixedUp(t *testing.T) {
	parser := NewParser(32)
	// More headers than slots, each twice in a row.
	for i := range 1000 {
		kid := strconv.Itoa(i / 2)
		token, refused := parser.Parse(withHeader(`{"alg":"RS256","kid":"` + kid + `"}`))
		if refused != nil || token.Key.ID != kid || (token.newHeader == nil) != (i%2 == 1) {
			t.Fatalf("token %d: got %+v, %v", i, token, refused)
		}
		parser.KeepHeader(token)
		token.Release()
	}
}

func TestLooksSigned(t *testing.T) {
	good := withHeader(`{"alg":"RS256"}`)
	for text, want := range map[string]bool{
		good:                            true,
		good + "==":                     true,
		good + "..":                     true,
		withHeader(` { "alg": "none"}`): true,
		"x" + withHeader(`{}`):          false,
		"Bearer%20eyJh.eyJzdWIiOjF9.c2": true,
		withHeader(`{"alg":"dir","enc":"A256GCM"}`) + ".a.b": false,
		"ya29.a0Af.x": false,
		"2YotnFZFEjr": false,
	} {
		if got := LooksSigned(text); got != want {
			t.Errorf("LooksSigned(%q) = %v", text, got)
		}
	}
}

// FuzzToken checks that a token has exactly one spelling.
func FuzzToken(f *testing.F) {
	for _, seed := range []string{withHeader(`{"alg":"ES256","kid":"k","x":[{}]}`), withHeader(`{"alg":"none"}`), "..", "{}"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		token, refused := NewParser(32).Parse(text)
		if refused != nil {
			if strings.ContainsFunc(refused.Cause, func(r rune) bool { return r < ' ' || r > '~' }) {
				t.Fatalf("the cause %q is not plain text", refused.Cause)
			}
			return
		}
		defer token.Release()
		signed := encode([]byte(token.Members.JSON())) + "." + encode(token.Payload)
		if signed != string(token.Signed) || signed+"."+encode(token.Signature) != text {
			t.Fatalf("%q is not the canonical spelling of its parts", text)
		}
	})
}
