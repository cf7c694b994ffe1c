package discovery

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/rpcward/rpcward/internal/fetch"
)

func TestSame(t *testing.T) {
	for typed, want := range map[string]bool{
		"https://idp.example/t":                                  true,
		"https://idp.example/t/":                                 true,
		"https://IDP.example:443/t":                              true,
		"https://idp.example/t?p=signin":                         true,
		"https://idp.example/t/.well-known/openid-configuration": true,
		"https://idp.example/T":                                  false,
		"https://idp.example:8443/t":                             false,
		"http://idp.example/t":                                   false,
		"https://idp.example":                                    false,
		"idp.example/t":                                          false,
	} {
		if got := Same(typed, "https://idp.example/t/"); got != want {
			t.Errorf("Same(%q) = %v", typed, got)
		}
	}
	if Same("", "") {
		t.Error("two things that are not URLs are the same issuer")
	}
}

func TestFetchFindsTheDocument(t *testing.T) {
	for _, tt := range []struct{ typed, served string }{
		{"/t/", "/t/.well-known/openid-configuration"},
		{"/t?appid=1", "/t/.well-known/openid-configuration?appid=1"},
		{"/t/.well-known/openid-configuration", "/t/.well-known/openid-configuration"},
		{"/t", "/.well-known/oauth-authorization-server/t"},
	} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.RequestURI() != tt.served {
				http.NotFound(w, r)
				return
			}
			_, _ = w.Write([]byte("\uFEFF" + `{"issuer":"i","jwks_uri":" k ","token_endpoint":7,"mtls_endpoint_aliases":{"token_endpoint":"m"}}`))
		}))
		client, err := fetch.New(fetch.Config{})
		if err != nil {
			t.Fatal(err)
		}
		doc, err := Fetch(t.Context(), client, fetch.Request{URL: server.URL + tt.typed})
		if err != nil || doc.Issuer != "i" || doc.JWKSURL != "k" || doc.TokenURL != "" || doc.MTLSTokenURL != "m" {
			t.Errorf("%s: got %+v, %v", tt.typed, doc, err)
		}
		server.Close()
	}
}

// FuzzDiscovery checks that a document has an issuer, or a cause that repeats none of it.
func FuzzDiscovery(f *testing.F) {
	for _, seed := range []string{
		`{"issuer":"https://idp.example:443/t/","jwks_uri":"k","mtls_endpoint_aliases":{"token_endpoint":"m"},"token_endpoint_auth_methods_supported":["a",1]}`,
		`{"issuer":"a","issuer":null}`, "<html>", "",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		doc, err := Parse(body)
		if err != nil && !strings.HasSuffix(err.Error(), "not a discovery document") || (err == nil) != (doc.Issuer != "") {
			t.Fatalf("got %+v, %v", doc, err)
		}
		if shown := fetch.Display(doc.JWKSURL); strings.ContainsFunc(shown, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("a URL is shown as %q", shown)
		}
		if Base(doc.Issuer) != "" && !Same(doc.Issuer, doc.Issuer) {
			t.Fatalf("%q is not itself", doc.Issuer)
		}
	})
}
