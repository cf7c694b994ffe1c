package verifier_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"

	"github.com/rpcward/rpcward/verifier"
)

const wellKnown = "/.well-known/openid-configuration"

// A web stands in for the network, so that tests can use real providers' URLs
// without contacting them. A page that it lacks is a 404.
type web struct {
	mu       sync.Mutex
	pages    map[string]http.HandlerFunc
	requests map[string][]http.Header
}

func newWeb() *web {
	return &web{pages: map[string]http.HandlerFunc{}, requests: map[string][]http.Header{}}
}

func (w *web) handle(url string, page http.HandlerFunc) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.pages[url] = page
}

// provider publishes a discovery document under base, and keys where it says.
func (w *web) provider(base, name string, keys ...object) *web {
	w.handle(base+wellKnown, document(object{"issuer": name, "jwks_uri": base + "/keys"}))
	w.handle(base+"/keys", text(keySet(keys...)))
	return w
}

// reach makes the web the issuer's only transport.
func (w *web) reach(issuer verifier.Issuer) verifier.Issuer {
	issuer.HTTPClient = &http.Client{Transport: w}
	return issuer
}

// seen returns the headers of each request for a URL.
func (w *web) seen(url string) []http.Header {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.requests[url]
}

func (w *web) RoundTrip(r *http.Request) (*http.Response, error) {
	url := strings.Replace(r.URL.String(), ":443/", "/", 1)
	w.mu.Lock()
	w.requests[url] = append(w.requests[url], r.Header.Clone())
	page, found := w.pages[url]
	w.mu.Unlock()
	if !found {
		page = http.NotFound
	}
	reply := httptest.NewRecorder()
	page(reply, r)
	if err := r.Context().Err(); err != nil {
		return nil, err
	}
	response := reply.Result()
	response.Request = r
	return response, nil
}

func text(body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, body) }
}

func document(members object) http.HandlerFunc { return text(members.String()) }

func status(code int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(code) }
}

func redirect(to string) http.HandlerFunc {
	return http.RedirectHandler(to, http.StatusTemporaryRedirect).ServeHTTP
}

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// bearerOnly serves a page to those who have the token.
func bearerOnly(token string, page http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+token {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		page(w, r)
	}
}

// An object is a JSON object.
type object map[string]any

func (o object) String() string { return string(must(json.Marshal(o))) }

// with returns a copy with the changes, in which nil removes a member.
func (o object) with(changes object) object {
	merged := object{}
	for _, members := range []object{o, changes} {
		for name, value := range members {
			if merged[name] = value; value == nil {
				delete(merged, name)
			}
		}
	}
	return merged
}

func keySet(keys ...object) string { return object{"keys": append([]object{}, keys...)}.String() }
