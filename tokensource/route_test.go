package tokensource_test

import (
	"cmp"
	"net/http"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/rpcward/rpcward/tokensource"
)

func TestHowTheSecretIsSent(t *testing.T) {
	const (
		basic, post    = `"client_secret_basic"`, `"client_secret_post"`
		plain, special = "abc", "a+b/c="
	)
	for _, test := range []struct {
		name, listed, secret string
		otherwise            answer   // for each but the last request
		want                 []string // the issuer takes only the last
	}{
		{"Basic is the default", "", plain, nil, []string{"basic orders:abc"}},
		{"both are listed", post + "," + basic, plain, nil, []string{"basic orders:abc"}},
		{"only the form is listed", post, plain, nil, []string{"form abc"}},
		{"the client is registered for the form", basic + "," + post, plain, nil, []string{"basic orders:abc", "form abc"}},
		{"the issuer overlooks the header", "", plain, reply(400, `{"error":"invalid_request"}`), []string{"basic orders:abc", "form abc"}},
		{"special characters prefer the form", basic + "," + post, special, nil, []string{"form a+b/c="}},
		{"Basic is form-encoded", basic, special, nil, []string{"basic orders:a%2Bb%2Fc%3D"}},
		{"the issuer does not decode Basic", basic, special, nil, []string{"basic orders:a%2Bb%2Fc%3D", "basic orders:a+b/c="}},
	} {
		t.Run(test.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				taken := test.want[len(test.want)-1]
				issuer := newIssuer()
				issuer.document = document(issuerURL, `,"token_endpoint_auth_methods_supported":[`+test.listed+`]`)
				issuer.set(func(w http.ResponseWriter, r tokenRequest) {
					switch {
					case secretIn(r) == taken:
						issue(w, r)
					case test.otherwise != nil:
						test.otherwise(w, r)
					default:
						rejected(w, r)
					}
				}, 0)
				c := issuer.client()
				c.Secret = test.secret
				src := must(tokensource.ClientCredentials(c))(t)
				must(src.Token(t.Context()))(t)
				time.Sleep(2 * time.Hour)
				must(src.Token(t.Context()))(t) // goes straight to what worked

				var got []string
				for _, r := range issuer.seen() {
					got = append(got, secretIn(r))
				}
				if want := append(test.want, taken); !slices.Equal(got, want) {
					t.Errorf("sent %q, want %q", got, want)
				}
			})
		})
	}
}

func secretIn(r tokenRequest) string {
	switch form := r.form.Get("client_secret"); {
	case form != "" && r.basic != "":
		return "both"
	case form != "":
		return "form " + form
	}
	return "basic " + r.basic
}

func TestOnlyARejectedClientIsTriedInAnotherWay(t *testing.T) {
	for name, test := range map[string]struct {
		answer answer
		code   codes.Code
		want   int
	}{
		"an outage":         {outage, codes.Unavailable, 1},
		"a rate limit":      {reply(429, ""), codes.Unavailable, 1},
		"a 403 with a wait": {reply(403, "", "Retry-After", "9"), codes.Unauthenticated, 1},
		"a garbled reply":   {reply(200, "{"), codes.Unavailable, 1},
		"a bad scope":       {reply(400, `{"error":"invalid_scope"}`), codes.Unauthenticated, 1},
		"a bad secret":      {rejected, codes.Unauthenticated, 2},
	} {
		t.Run(name, func(t *testing.T) {
			issuer := newIssuer()
			issuer.set(test.answer, 0)
			wantNoToken(t.Context(), t, issuer.source(t), test.code, "")
			issuer.wantRequests(t, test.want)
		})
	}
}

func TestDocumentsThatGetNoSecret(t *testing.T) {
	for _, test := range []struct {
		document, text string
		code           codes.Code
	}{
		{"<html>", "HTML", 0},
		{`{"issuer":"x"}`, "no token_endpoint", 0},
		{`{"issuer":"x","token_endpoint":"http://idp.example/token"}`, "not HTTPS", 0},
		{`{"issuer":"x","token_endpoint":"http://localhost/token"}`, "not HTTPS, though the issuer is", 0},
		{document(issuerURL, `,"token_endpoint_auth_methods_supported":["private_key_jwt"]`), `only ["private_key_jwt"]`, codes.Unauthenticated},
	} {
		t.Run(test.text, func(t *testing.T) {
			issuer := newIssuer()
			issuer.document = test.document
			wantNoToken(t.Context(), t, issuer.source(t), cmp.Or(test.code, codes.Unavailable), test.text)
			issuer.wantRequests(t, 0)
		})
	}
}

func TestDiscoveryIsKeptAndRefreshed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const moved = `{"issuer":"https://identity.oraclecloud.com/","token_endpoint":"https://idp.example/moved"}`
		issuer := newIssuer()
		src := issuer.source(t)
		for i, step := range []struct {
			after       time.Duration
			document    string
			answer      answer
			url         string
			discoveries int
		}{
			{0, document(issuerURL, ""), issue, tokenURL, 1},
			{10 * time.Minute, moved, issue, tokenURL, 1},
			{time.Hour, "<html>", issue, tokenURL, 2}, // the last good document serves
			{10 * time.Minute, moved, reply(404, ""), issuerURL + "/moved", 3},
			{time.Minute, document(issuerURL, ""), issue, tokenURL, 4}, // a 404 ends a document's life
		} {
			time.Sleep(step.after)
			issuer.document = step.document
			issuer.set(step.answer, 0)
			_, _ = src.Token(t.Context())
			issuer.wantRequests(t, i+1)
			if got := issuer.seen()[i].url; got != step.url || issuer.discoveries != step.discoveries {
				t.Fatalf("step %d went to %s after %d discoveries, want %s after %d", i, got, issuer.discoveries, step.url, step.discoveries)
			}
		}
	})
}

func TestTokenURLSkipsDiscovery(t *testing.T) {
	issuer := newIssuer()
	c := issuer.client()
	c.IssuerURL, c.TokenURL = "", issuerURL+"/given?p=policy"
	wantToken(t.Context(), t, must(tokensource.ClientCredentials(c))(t), "token-1")
	if got := issuer.seen()[0].url; got != c.TokenURL || issuer.discoveries != 0 {
		t.Errorf("went to %s after %d discoveries", got, issuer.discoveries)
	}
}
