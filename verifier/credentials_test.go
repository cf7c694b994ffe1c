package verifier_test

import (
	"encoding/base64"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const secret = "the-secret-of-the-client"

func grant(token string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		document(object{"access_token": token, "token_type": "Bearer", "expires_in": 3600})(w, r)
	}
}

func TestWhereCredentialsMayGo(t *testing.T) {
	const own, other = idp + "/private", "https://other.test/private"
	for name, c := range map[string]struct {
		discovered, configured, redirectTo string
		sent                               bool
	}{
		"to the issuer's origin":           {discovered: own, sent: true},
		"to a URL that is configured":      {configured: other, sent: true},
		"along a redirect in the origin":   {discovered: idp + "/moved", redirectTo: own, sent: true},
		"not where discovery alone points": {discovered: other},
		"not to another port":              {discovered: idp + ":8443/private"},
		"not along a redirect elsewhere":   {discovered: idp + "/moved", redirectTo: other},
		"nor along one to a subdomain":     {discovered: idp + "/moved", redirectTo: "https://sub.idp.test/private"},
		"nor along one to another port":    {discovered: idp + "/moved", redirectTo: idp + ":8443/private"},
	} {
		for kind, credentials := range map[string]verifier.Credentials{
			"a client": {ClientID: "id", ClientSecret: secret},
			"a file":   {TokenFile: writeFile(t, "pass\n")},
		} {
			bubble(t, name+", from "+kind, func(t *testing.T) {
				s, w := edSigner("k"), newWeb()
				last := c.discovered + c.configured
				if c.redirectTo != "" {
					w.handle(last, redirect(c.redirectTo))
					last = c.redirectTo
				}
				w.handle(idp+wellKnown, document(object{"issuer": idp, "jwks_uri": c.discovered, "token_endpoint": idp + "/token"}))
				w.handle(idp+"/token", grant("pass"))
				w.handle(last, text(keySet(s.jwk())))
				config := idpConfig(w)
				config.JWKSURL, config.Credentials = c.configured, credentials
				start(t, config).access("a token", s.sign(idpClaims()), passes)
				equal(t, "the credentials arrived", w.seen(last)[0].Get("Authorization") != "", c.sent)
			})
		}
	}
}

func TestTheSecretGoesToNoOtherTokenEndpoint(t *testing.T) {
	const elsewhere = "https://other.test/token"
	for name, c := range map[string]struct {
		discovered, configured string
		want                   verifier.Reason
		requests               int
	}{
		"that discovery names":    {elsewhere, "", verifier.IssuerUnavailable, 0},
		"after a redirect":        {idp + "/token", "", verifier.IssuerUnavailable, 0},
		"unless it is configured": {"", elsewhere, passes, 1},
	} {
		bubble(t, name, func(t *testing.T) {
			s, w := edSigner("k"), newWeb()
			w.handle(idp+wellKnown, document(object{"issuer": idp, "jwks_uri": idp + "/keys", "token_endpoint": c.discovered}))
			w.handle(idp+"/token", redirect(elsewhere))
			w.handle(elsewhere, grant("pass"))
			w.handle(idp+"/keys", bearerOnly("pass", text(keySet(s.jwk()))))
			config := idpConfig(w).WithClient("id", secret)
			config.Credentials.TokenURL = c.configured
			start(t, config).access("a token", s.sign(idpClaims()), c.want)
			equal(t, "requests elsewhere", len(w.seen(elsewhere)), c.requests)
		})
	}
}

func TestTheTokenForKeysIsKeptUntilItIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, w := edSigner("k"), newWeb()
		accept := func(token string) {
			w.handle(idp+"/token", grant(token))
			w.handle(idp+"/keys", bearerOnly(token, text(keySet(s.jwk()))))
		}
		accept("first")
		config := idpConfig(w).WithClient("id", secret)
		config.JWKSURL, config.Credentials.TokenURL = idp+"/keys", idp+"/token"
		f := start(t, config)
		advance(10 * time.Minute)
		equal(t, "token requests", len(w.seen(idp+"/token")), 1)
		s = edSigner("new")
		accept("second")
		f.access("a new key", s.sign(idpClaims()), passes)
	})
}

func TestNoSecretReachesAnErrorOrTheLog(t *testing.T) {
	// An unwise issuer repeats all that it was sent.
	echo := func(code int) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			_, password, _ := r.BasicAuth()
			sent := password + r.Header.Get("Authorization") + r.FormValue("token") + r.URL.RawQuery
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(code)
			document(object{"error": sent, "error_description": sent, "expires_in": sent})(w, r)
		}
	}
	for _, page := range []string{"/token", "/keys?key=" + secret, "/introspect"} {
		for _, code := range []int{http.StatusOK, http.StatusBadRequest, http.StatusUnauthorized} {
			bubble(t, fmt.Sprint(page, " ", code), func(t *testing.T) {
				w := newWeb()
				w.handle(idp+"/token", grant(secret))
				w.handle(idp+page, echo(code))
				config := idpConfig(w).WithClient("id", secret)
				config.JWKSURL, config.Credentials.TokenURL = idp+"/keys?key="+secret, idp+"/token"
				config.Introspection = &verifier.Introspection{URL: idp + "/introspect", ClientID: "id", ClientSecret: secret}
				f := start(t, config)
				told := f.access("signed", edSigner("k").sign(idpClaims()), verifier.IssuerUnavailable).message +
					f.access("opaque", "an-opaque-token-of-some-length", verifier.IssuerUnavailable).message +
					fmt.Sprint(f.ready()) + f.log.String()
				equal(t, "the page was asked", len(w.seen(idp+page)) > 0, true)
				if strings.Contains(told, secret) || strings.Contains(told, base64.RawStdEncoding.EncodeToString([]byte("id:"+secret))) {
					t.Errorf("the secret is in: %s", told)
				}
			})
		}
	}
}

func TestPrintingRevealsNoSecretAndNoClaim(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := verifier.OCI(idp, api).WithClient("id", secret)
		config.Introspection = &verifier.Introspection{ClientID: "id", ClientSecret: secret}
		issuer := verifiertest.New()
		claims := start(t, issuer.Config()).access("a token", issuer.AccessToken(claim("sub", secret)), passes).Claims
		for _, value := range []any{config, &config, []verifier.Issuer{config}, config.Credentials, config.Introspection, claims} {
			var out strings.Builder
			fmt.Fprintf(&out, "%v %+v %#v\n", value, value, value)
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
			slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
			equal(t, fmt.Sprintf("a %T shows its secret", value), strings.Contains(out.String(), secret), false)
		}
	})
}

func TestTextFromATokenStaysText(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, nasty := start(t, issuer.Config()), "a\r\nb\x1b[2J\u202e"+strings.Repeat("c", 10_000)
		for _, r := range []row{
			{"alg", issuer.AccessToken(header("alg", nasty)), verifier.AlgorithmNotAllowed},
			{"kid", issuer.AccessToken(header("kid", nasty)), verifier.KeyUnknown},
			{"iss", issuer.AccessToken(claim("iss", nasty)), verifier.IssuerUntrusted},
			{"aud", issuer.AccessToken(audience(nasty)), verifier.AudienceMismatch},
			{"typ", issuer.AccessToken(header("typ", nasty+"+jwt")), wrongKind},
			{"a name twice", issuer.Sign(strings.Replace(object{nasty: 1}.String(), "}", ",", 1) + object{nasty: 2}.String()[1:]), verifier.TokenMalformed},
		} {
			if told := f.access(r.name, r.token, r.want).message; strings.ContainsAny(told, "\r\n\x1b\u202e") || len(told) > 2000 {
				t.Errorf("%s: the message is raw or unbounded: %.300q", r.name, told)
			}
		}
	})
}
