package verifier_test

import (
	"compress/gzip"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestABadDocumentLeavesTheLastGoodKeys(t *testing.T) {
	for name, c := range map[string]struct {
		page  http.HandlerFunc
		cause string
	}{
		"HTML":       {text("<!DOCTYPE html><title>Sign in</title>"), "HTML"},
		"truncated":  {text(`{"keys":[{"kty":"RSA","n":"AQ`), "truncated"},
		"blank":      {text(" \n"), "blank"},
		"oversized":  {text(`{"keys":[]}` + strings.Repeat(" ", 1<<20)), "larger than"},
		"slow":       {hang, "timed out"},
		"an error":   {status(http.StatusInternalServerError), "500"},
		"not found":  {status(http.StatusNotFound), "404"},
		"no content": {status(http.StatusNoContent), "204"},
		"other JSON": {text(`{"error":"try later"}`), "it is JSON with no"},
		"null keys":  {text(`{"keys":null}`), "it is JSON with no"},
		"a list":     {text(`[]`), "other than a JSON object"},
	} {
		for which, endpoint := range map[string]verifiertest.Endpoint{"keys": verifiertest.Keys, "discovery": verifiertest.Discovery} {
			bubble(t, name+" for "+which, func(t *testing.T) {
				issuer := verifiertest.New()
				f := start(t, issuer.Config())
				issuer.Override(endpoint, c.page)
				advance(5*time.Minute + 5*time.Second)
				f.access("a new token", issuer.AccessToken(), passes)
				f.logged(issuer.EndpointURL(endpoint), c.cause)
				start(t, issuer.Config()).access("with no good keys yet", issuer.AccessToken(), verifier.IssuerUnavailable).
					says(issuer.EndpointURL(endpoint), c.cause)
			})
		}
	}
}

func TestKeysTravelOverHTTPS(t *testing.T) {
	const plain, loopback = "http://cdn.test/keys", "http://127.0.0.1:1/keys"
	for name, c := range map[string]struct {
		jwksURI, redirectTo string
		allowHTTP           bool
		want                verifier.Reason
	}{
		"from another host":           {"https://cdn.test/keys", "", false, passes},
		"after a redirect":            {idp + "/moved", "https://cdn.test/keys", false, passes},
		"not plain HTTP":              {plain, "", false, verifier.IssuerUnavailable},
		"nor after a redirect":        {idp + "/moved", plain, false, verifier.IssuerUnavailable},
		"nor a redirect to loopback":  {idp + "/moved", loopback, false, verifier.IssuerUnavailable},
		"nor away from loopback":      {"http://localhost/moved", plain, false, verifier.IssuerUnavailable},
		"nor redirects without end":   {idp + "/moved", idp + "/moved", false, verifier.IssuerUnavailable},
		"nor from a file":             {"file:///keys", "", true, verifier.IssuerUnavailable},
		"unless plain HTTP is chosen": {idp + "/moved", plain, true, passes},
	} {
		bubble(t, name, func(t *testing.T) {
			s, w := edSigner("k"), newWeb()
			w.handle(idp+wellKnown, document(object{"issuer": idp, "jwks_uri": c.jwksURI}))
			for _, url := range []string{"https://cdn.test/keys", plain, loopback, "file:///keys"} {
				w.handle(url, text(keySet(s.jwk())))
			}
			if c.redirectTo != "" {
				w.handle(c.jwksURI, redirect(c.redirectTo))
			}
			config := idpConfig(w)
			config.AllowHTTP = c.allowHTTP
			start(t, config).access("a token", s.sign(idpClaims()), c.want)
		})
	}
}

func TestWhatIsAskedForAndWhatIsBelieved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, w := edSigner("k"), newWeb()
		w.handle(idp+wellKnown, document(object{
			"issuer": idp, "jwks_uri": idp + "/keys", "id_token_signing_alg_values_supported": []string{"none", "HS256"},
		}))
		w.handle(idp+"/keys", func(reply http.ResponseWriter, r *http.Request) {
			reply.Header().Set("Content-Type", "text/html")
			text(keySet(s.jwk()))(reply, r)
		})
		start(t, idpConfig(w)).accessRows([]row{
			{"an algorithm that is not advertised", s.sign(idpClaims()), passes},
			{"none, which is", encode(`{"alg":"none"}`) + "." + encode(idpClaims().String()) + ".", verifier.AlgorithmNotAllowed},
			{"HS256, which is", s.signText(`{"alg":"HS256"}`, idpClaims().String()), verifier.AlgorithmNotAllowed},
		})
		for _, url := range []string{idp + wellKnown, idp + "/keys"} {
			equal(t, "Cache-Control for "+url, w.seen(url)[0].Get("Cache-Control"), "no-cache")
		}
		mentions(t, "Accept", w.seen(idp + "/keys")[0].Get("Accept"), "application/json", "application/jwk-set+json")
	})
}

func TestKeysWithoutDiscovery(t *testing.T) {
	s, next := edSigner("k"), edSigner("next")
	for name, set := range map[string]func(*verifier.Issuer){
		"JWKSURL":  func(i *verifier.Issuer) { i.JWKSURL = idp + "/keys" },
		"Keys":     func(i *verifier.Issuer) { i.Keys = []byte(keySet(s.jwk())) },
		"KeysFile": func(i *verifier.Issuer) { i.KeysFile = writeFile(t, keySet(s.jwk())) },
		"PEM":      func(i *verifier.Issuer) { i.Keys = s.pem() },
	} {
		bubble(t, name, func(t *testing.T) {
			w := newWeb().provider(idp, idp, s.jwk())
			config := idpConfig(w)
			set(&config)
			f := start(t, config)
			clear(config.Keys)
			advance(defaultRefresh)
			f.accessRows([]row{
				{"genuine", s.sign(idpClaims()), passes},
				{"forged", edSigner("k").sign(idpClaims()), verifier.SignatureInvalid},
				{"another name", s.sign(idpClaims().with(object{"iss": idp + "/"})), verifier.IssuerUntrusted},
			})
			equal(t, "fetches of discovery", len(w.seen(idp+wellKnown)), 0)
			equal(t, "the log", f.log.String(), "")
		})
	}
	t.Run("New says what is wrong with them", func(t *testing.T) {
		failsWith(t, "HTML", build([]verifier.Issuer{{URL: idp, ClientID: client, Keys: []byte("<html>")}}), "HTML")
	})
	bubble(t, "a file is read again", func(t *testing.T) {
		config := idpConfig(newWeb())
		config.KeysFile = writeFile(t, keySet(s.jwk()))
		f, old := start(t, config), s.sign(idpClaims())
		rewriteFile(t, config.KeysFile, `{"keys":[`)
		advance(defaultRefresh)
		f.access("while it is half written", old, passes)
		f.logged(config.KeysFile, "truncated")
		rewriteFile(t, config.KeysFile, keySet(next.jwk()))
		f.accessRows([]row{{"the new key", next.sign(idpClaims()), passes}, {"the old", old, verifier.KeyUnknown}})
	})
}

// These need net/http's own transport, and so a socket on loopback.
func TestOverARealConnection(t *testing.T) {
	s := edSigner("k")
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		zipped := gzip.NewWriter(w)
		defer zipped.Close()
		padding := map[string]int{"/bomb": 2 << 20}[r.URL.Path]
		_, _ = fmt.Fprint(zipped, keySet(s.jwk()), strings.Repeat(" ", padding))
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	ca := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))

	for name, c := range map[string]struct {
		path, ca string
		want     verifier.Reason
		cause    string
	}{
		"with its private CA":       {"/keys", ca, passes, ""},
		"without it":                {"/keys", "", verifier.IssuerUnavailable, "certificate"},
		"too large after inflating": {"/bomb", ca, verifier.IssuerUnavailable, "larger than"},
	} {
		config := verifier.Issuer{URL: server.URL, Names: []string{idp}, JWKSURL: server.URL + c.path, CAFile: c.ca, Audiences: []string{api}}
		launch(t, []verifier.Issuer{config}).access(name, s.sign(idpClaims()), c.want).says(c.cause)
	}
	_, err := verifier.New([]verifier.Issuer{{URL: server.URL, ClientID: client, CAFile: writeFile(t, "text")}})
	failsWith(t, "a CA file with no certificate", err, "issuers[0].CAFile")
}
