package interop

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"maps"
	"net/http"
	"testing"

	"github.com/go-jose/go-jose/v4"
)

// The APIs that oidc-provider issues tokens for.
const (
	ordersAPI       = "https://orders.example"
	otherAPI        = "https://other.example"
	opaqueOrdersAPI = "https://opaque.orders.example"
	opaqueOtherAPI  = "https://opaque.other.example"
)

// awkwardSecret only arrives intact if it is form-encoded first (RFC 6749 section 2.3.1).
const awkwardSecret = "a b+c/d:e%f&g=h"

// oidcProvider is a running npm oidc-provider.
type oidcProvider struct {
	url, caFile   string
	client        *http.Client
	rsaKey, ecKey crypto.Signer // of the client "signer"
}

// startOIDCProvider serves HTTPS under ca, or plain HTTP if ca is nil.
func startOIDCProvider(t *testing.T, ca *authority) oidcProvider {
	t.Helper()
	port := freePort(t)
	p := oidcProvider{
		url:    "http://" + loopback(port),
		client: &http.Client{Timeout: patience},
		rsaKey: must(rsa.GenerateKey(rand.Reader, 2048))(t),
		ecKey:  must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))(t),
	}
	settings := object{
		"port":      port,
		"key":       jose.JSONWebKey{Key: must(rsa.GenerateKey(rand.Reader, 2048))(t)},
		"scope":     "orders.read orders.write",
		"resources": object{ordersAPI: "jwt", otherAPI: "jwt", opaqueOrdersAPI: "opaque", opaqueOtherAPI: "opaque"},
		"clients": []object{
			{"client_id": "web", "client_secret": "web-secret", "redirect_uris": []string{callback}},
			machineClient("worker", nil),
			machineClient("brief", nil),
			machineClient("orders", nil),
			machineClient("awkward", object{"client_secret": awkwardSecret}),
			machineClient("poster", object{"token_endpoint_auth_method": "client_secret_post"}),
			machineClient("signer", object{
				"token_endpoint_auth_method": "private_key_jwt",
				"jwks": jose.JSONWebKeySet{Keys: []jose.JSONWebKey{
					{KeyID: "rsa", Key: p.rsaKey.Public()}, {KeyID: "ec", Key: p.ecKey.Public()},
				}},
			}),
			machineClient("bound", object{"tls_client_certificate_bound_access_tokens": true}),
			machineClient("certified", object{
				"token_endpoint_auth_method":                 "tls_client_auth",
				"tls_client_auth_subject_dn":                 "CN=holder",
				"tls_client_certificate_bound_access_tokens": true,
			}),
		},
	}
	if ca != nil {
		cert := ca.issue(t, "oidc-provider")
		settings["tls"] = object{"cert": cert.certFile, "key": cert.keyFile, "ca": ca.certFile}
		p.url, p.caFile, p.client = "https://"+loopback(port), ca.certFile, ca.httpClient()
	}
	start(t, []string{"NODE_PATH=" + installed(t, "node/node_modules")},
		"node", testdata(t, "oidc-provider/provider.mjs"), writeFile(t, t.TempDir(), "settings.json", toJSON(t, settings)),
	).await(t, listening(loopback(port)))
	return p
}

// machineClient is the metadata of a client-credentials client whose secret is "<id>-secret".
func machineClient(id string, overrides object) object {
	client := object{
		"client_id": id, "client_secret": id + "-secret",
		"grant_types": []string{"client_credentials"}, "response_types": []string{}, "redirect_uris": []string{},
	}
	maps.Copy(client, overrides)
	return client
}
