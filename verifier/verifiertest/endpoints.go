package verifiertest

import (
	"encoding/json"
	"net/http"
	"strings"
)

// An Endpoint is one of the things that an issuer serves.
type Endpoint int

// The endpoints.
const (
	Discovery     Endpoint = iota // OpenID Connect Discovery 1.0
	Keys                          // RFC 7517
	Authorization                 // the code flow with PKCE, which signs [DefaultSubject] or the login_hint in at once
	Token                         // client credentials, authorization codes and RFC 8693 exchange
	Introspection                 // RFC 7662
	endpointCount
)

const discoveryPath = "/.well-known/openid-configuration"

var routes = [endpointCount]struct {
	method, path, oraclePath string
}{
	Discovery:     {http.MethodGet, discoveryPath, discoveryPath},
	Keys:          {http.MethodGet, "/keys", "/admin/v1/SigningCert/jwk"},
	Authorization: {http.MethodGet, "/authorize", "/oauth2/v1/authorize"},
	Token:         {http.MethodPost, "/token", "/oauth2/v1/token"},
	Introspection: {http.MethodPost, "/introspect", "/oauth2/v1/introspect"},
}

func (i *Issuer) path(e Endpoint) string {
	if i.oracle {
		return routes[e].oraclePath
	}
	return routes[e].path
}

// EndpointURL returns an endpoint's URL, as discovery gives it.
func (i *Issuer) EndpointURL(e Endpoint) string {
	if i.oracle && i.server == nil {
		return i.url + ":443" + i.path(e) // Oracle spells the default port out.
	}
	return i.url + i.path(e)
}

func (i *Issuer) serve(w http.ResponseWriter, r *http.Request) {
	handlers := [endpointCount]http.HandlerFunc{
		Discovery:     i.serveDiscovery,
		Keys:          i.serveKeys,
		Authorization: i.serveAuthorization,
		Token:         i.serveToken,
		Introspection: i.serveIntrospection,
	}
	for e := range endpointCount {
		switch {
		case r.URL.Path != i.path(e):
			continue
		case r.Method != routes[e].method:
			w.Header().Set("Allow", routes[e].method)
			http.Error(w, "want "+routes[e].method, http.StatusMethodNotAllowed)
		default:
			i.faults.serve(e, handlers[e], w, r)
		}
		return
	}
	http.NotFound(w, r)
}

func (i *Issuer) serveDiscovery(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, claims{
		"issuer":                                i.name,
		"jwks_uri":                              i.EndpointURL(Keys),
		"authorization_endpoint":                i.EndpointURL(Authorization),
		"token_endpoint":                        i.EndpointURL(Token),
		"introspection_endpoint":                i.EndpointURL(Introspection),
		"response_types_supported":              []string{"code"},
		"subject_types_supported":               []string{"public"},
		"code_challenge_methods_supported":      []string{"S256"},
		"grant_types_supported":                 []string{grantClient, grantCode, grantExchange},
		"id_token_signing_alg_values_supported": i.algorithms,
		"token_endpoint_auth_methods_supported": []string{"client_secret_basic", "private_key_jwt", "client_secret_post"},
	})
}

func (i *Issuer) serveKeys(w http.ResponseWriter, r *http.Request) {
	i.mu.Lock()
	private := i.keysPrivate
	i.mu.Unlock()
	if private {
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		granted := i.activeClaims(token)
		// An Oracle domain wants a token for its own API, not for an application's.
		if !strings.EqualFold(scheme, "Bearer") || granted == nil || i.oracle && !granted.hasAudience(i.url+"/") {
			w.Header().Set("WWW-Authenticate", "Bearer")
			writeJSON(w, http.StatusUnauthorized, &oauthError{"invalid_token", "the keys need an access token"})
			return
		}
	}
	writeJSON(w, http.StatusOK, json.RawMessage(i.KeySet()))
}

// An oauthError is a refusal in the form of RFC 6749 section 5.2.
type oauthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (e *oauthError) write(w http.ResponseWriter) {
	status := http.StatusBadRequest
	if e.Code == "invalid_client" {
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Basic realm="verifiertest"`)
	}
	writeJSON(w, status, e)
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(must(json.Marshal(body)))
}
