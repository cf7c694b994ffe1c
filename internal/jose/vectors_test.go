package jose

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rpcward/rpcward/internal/claimset"
	"github.com/rpcward/rpcward/internal/refusal"
)

func vector(t *testing.T, name string) []byte {
	t.Helper()
	dir := os.Getenv("RPCWARD_VECTORS")
	if dir == "" {
		t.Skip("RPCWARD_VECTORS does not name the folder of outside test data")
	}
	data, err := os.ReadFile(filepath.Join(dir, name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// signedVector returns a vector's key and compact token, from either layout.
func signedVector(t *testing.T, name string) (key []byte, compact string) {
	t.Helper()
	if !strings.HasSuffix(name, ".json") {
		return vector(t, "jose/"+name+".jwk"), string(vector(t, "jose/"+name+".jwsc"))
	}
	var example struct {
		Input  struct{ Key json.RawMessage }
		Output struct{ Compact string }
	}
	if err := json.Unmarshal(vector(t, "jose/"+name), &example); err != nil {
		t.Fatal(err)
	}
	return example.Input.Key, example.Output.Compact
}

func TestVectorsVerify(t *testing.T) {
	for name, hasClaims := range map[string]bool{
		"rfc7520_4_1.rsa_v15_signature.json": false,
		"rfc7520_4_2.rsa-pss_signature.json": false,
		"rfc7520_4_3.ecdsa_signature.json":   false,
		"rfc8037_jws.json":                   false,
		"rfc7515_A.2":                        true,
		"rfc7515_A.3":                        true,
		"rfc7515_A.4":                        false,
	} {
		t.Run(name, func(t *testing.T) {
			document, compact := signedVector(t, name)
			key := onlyKey(t, document)
			token, refused := NewParser(32).Parse(compact)
			if refused != nil {
				t.Fatal(refused)
			}
			if !key.Verifies(token) {
				t.Error("the signature does not verify")
			}
			if hasClaims {
				claims, err := claimset.Parse(token.Payload, 32)
				exp, _ := claims.Get("exp").Time()
				if err != nil || !claims.Get("iss").Holds("joe") || exp.Unix() != 1300819380 || token.Key.ID != "" {
					t.Errorf("got claims %s, kid %q, error %v", claims.JSON(), token.Key.ID, err)
				}
			}
			token.Signed[len(token.Signed)-2] ^= 1
			if key.Verifies(token) {
				t.Error("the signature verifies for a changed payload")
			}
		})
	}
}

func TestVectorsRefused(t *testing.T) {
	secret, hmac := signedVector(t, "rfc7520_4_4.hmac-sha2_integrity_protection.json")
	for _, compact := range []string{hmac, string(vector(t, "jose/rfc7515_A.1.jwsc")), string(vector(t, "jose/rfc7515_A.5.jwsc"))} {
		if _, refused := NewParser(32).Parse(compact); refused == nil || refused.Reason != refusal.AlgorithmNotAllowed {
			t.Errorf("got %v, want ALGORITHM_NOT_ALLOWED", refused)
		}
	}
	if set, err := ParseKeySet(secret, 256); err != nil || len(set.Keys) != 0 {
		t.Errorf("the HMAC key gives %+v, %v", set, err)
	}
}

func TestVectorKeySets(t *testing.T) {
	for name, want := range map[string]struct {
		usable, skipped int
		cause           string
	}{
		"jose/rfc7517_A.1.jwkset":          {1, 1, `"enc"`},
		"providers/yahoo.jwks.json":        {1, 3, "1024 bits"},
		"providers/paypal.jwks.json":       {14, 1, "X25519"},
		"providers/battle-net.jwks.json":   {2, 0, ""},
		"providers/docker.jwks.json":       {2, 0, ""},
		"providers/google.jwks.json":       {2, 0, ""},
		"providers/entra-common.jwks.json": {7, 0, ""},
	} {
		set, err := ParseKeySet(vector(t, name), 256)
		if err != nil || len(set.Keys) != want.usable || len(set.Skipped) != want.skipped || !strings.Contains(strings.Join(set.Skipped, ""), want.cause) {
			t.Errorf("%s: got %d keys, skipped %q, error %v; want %+v", name, len(set.Keys), set.Skipped, err, want)
		}
	}
}
