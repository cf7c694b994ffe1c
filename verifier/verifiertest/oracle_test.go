package verifiertest_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/rpcward/rpcward/verifier"
	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestOracleDomain(t *testing.T) {
	domain, other := vt.New(vt.AsOracle(), vt.WithAudience("api/")), vt.New(vt.AsOracle(), vt.WithAudience("api/"))
	access, id, key := domain.AccessToken(), domain.IDToken(), keysOf(t, domain)[0]
	keysWith := func(scope string) int {
		req, _ := http.NewRequest(http.MethodGet, domain.EndpointURL(vt.Keys), nil)
		if scope != "" {
			req.Header.Set("Authorization", fmt.Sprint("Bearer ", post(t, domain, vt.Token, asDefault+credentials+"&scope="+scope)["access_token"]))
		}
		resp, err := domain.HTTPClient().Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		return resp.StatusCode
	}
	for _, tt := range []struct {
		name      string
		got, want any
	}{
		{"iss", part(t, access, 1)["iss"], "https://identity.oraclecloud.com/"},
		{"kid", part(t, access, 0)["kid"], "SIGNING_KEY"},
		{"alg", part(t, access, 0)["alg"], "RS256"},
		{"typ", part(t, access, 0)["typ"], nil},
		{"an access token's kind", part(t, access, 1)["tok_type"], "AT"},
		{"an ID token's kind", part(t, id, 1)["tok_type"], "IT"},
		{"an ID token's aud", part(t, id, 1)["aud"], "[https://identity.oraclecloud.com/ test-client]"},
		{"an ID token's azp", part(t, id, 1)["azp"], "test-client"},
		{"the key's use", key.Use, ""},
		{"the key's operations", strings.Contains(string(domain.KeySet()), `"key_ops":["verify","encrypt"]`), true},
		// go-jose has checked that they match the key.
		{"x5c, x5t and x5t#S256", []int{len(key.Certificates), len(key.CertificateThumbprintSHA1), len(key.CertificateThumbprintSHA256)}, "[1 20 32]"},
		{"the keys' URL", domain.EndpointURL(vt.Keys), domain.URL() + ":443/admin/v1/SigningCert/jwk"},
		{"the keys with no token", keysWith(""), 401},
		{"the keys with an application's token", keysWith("api/read"), 401},
		{"the keys with the domain's token", keysWith("urn:opc:idm:__myscopes__"), 200},
		{"a joined scope", granted(t, domain, asDefault+credentials+"&scope=api/read"), "test-client api/ read"},
		{"a short scope", granted(t, domain, asDefault+credentials+"&scope=read"), "invalid_scope"},
		{"introspection's token_type", post(t, domain, vt.Introspection, asDefault+"&token="+access)["token_type"], "JWT"},
	} {
		if fmt.Sprint(tt.got) != fmt.Sprint(tt.want) {
			t.Errorf("%s = %v, want %v", tt.name, tt.got, tt.want)
		}
	}

	v := newVerifier(t, domain.Config())
	wantReason(t, v, access, "")
	wantReason(t, v, other.AccessToken(), verifier.SignatureInvalid)
}
