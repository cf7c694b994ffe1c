package verifier_test

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rpcward/rpcward/verifier"
)

// savedDocuments returns real providers' documents, by the provider's name.
func savedDocuments(t *testing.T, suffix string) map[string][]byte {
	t.Helper()
	folder := os.Getenv("RPCWARD_VECTORS")
	if folder == "" {
		t.Skip("RPCWARD_VECTORS does not name the folder of outside test data")
	}
	documents := map[string][]byte{}
	for _, path := range must(filepath.Glob(filepath.Join(folder, "providers", "*"+suffix))) {
		documents[strings.TrimSuffix(filepath.Base(path), suffix)] = must(os.ReadFile(path))
	}
	if len(documents) == 0 {
		t.Fatalf("%s has no providers/*%s", folder, suffix)
	}
	return documents
}

// No one has these keys' private parts. A key shows that it is in use by getting
// as far as refusing a signature.
func TestEverySavedKeySetLoads(t *testing.T) {
	skipped := map[string][]string{
		"yahoo":  {"6ff94cdad11e7c3ac08dc9ec3c44844b87e364f7", "0", "4"}, // 1024 bits
		"paypal": {"753778214125442a472d4b6150645367"},                   // X25519
	}
	for name, saved := range savedDocuments(t, ".jwks.json") {
		bubble(t, name, func(t *testing.T) {
			var set struct {
				Keys []struct{ Kty, Kid, Alg string }
			}
			equal(t, "reading it", json.Unmarshal(saved, &set), nil)
			w := newWeb().provider(idp, idp)
			w.handle(idp+"/keys", text(string(saved)))
			f := start(t, idpConfig(w))
			f.isReady()
			equal(t, "keys skipped", strings.Count(f.log.String(), "skipped"), len(skipped[name]))
			for _, key := range set.Keys {
				alg, want := key.Alg, verifier.SignatureInvalid
				if alg == "" {
					alg = map[string]string{"RSA": "RS256", "EC": "ES256", "OKP": "EdDSA"}[key.Kty]
				}
				if slices.Contains(skipped[name], key.Kid) {
					want = verifier.KeyUnknown
				}
				f.access(key.Kid, edSigner("").signText(object{"alg": alg, "kid": key.Kid}.String(), idpClaims().String()), want)
			}
		})
	}
}

// Each is served in process, with a key of the test's own at its jwks_uri.
func TestEverySavedDiscoveryDocumentLoads(t *testing.T) {
	presets := map[string]verifier.Issuer{
		"oracle":       verifier.OCI("https://idcs-00000000000000000000000000000000.identity.oraclecloud.com:443", api),
		"entra-common": verifier.EntraMultiTenant([]string{tenantA}, api),
		"google":       verifier.Google(verifier.GoogleCallers{Subjects: []string{"alice"}}, api),
		"docker":       verifier.Auth0("login.docker.com", api),
	}
	for name, saved := range savedDocuments(t, ".discovery.json") {
		bubble(t, name, func(t *testing.T) {
			var published struct {
				Issuer string
				Keys   string `json:"jwks_uri"`
			}
			equal(t, "reading it", json.Unmarshal(saved, &published), nil)
			config, found := presets[name]
			if !found {
				config = verifier.Issuer{URL: published.Issuer, Audiences: []string{api}}
			}
			s, w := edSigner("k"), newWeb()
			w.handle(strings.TrimSuffix(config.URL, "/")+wellKnown, text(string(saved)))
			w.handle(strings.Replace(published.Keys, ":443/", "/", 1), text(keySet(s.jwk())))
			iss := strings.Replace(published.Issuer, "{tenantid}", tenantA, 1)
			claims := idpClaims().with(object{"iss": iss, "tid": tenantA, "azp": client, "tok_type": "AT"})
			start(t, w.reach(config)).accessRows([]row{
				{"its issuer", s.sign(claims), passes},
				{"another", s.sign(claims.with(object{"iss": iss + "x"})), verifier.IssuerUntrusted},
			})
		})
	}
}
