package verifiertest_test

import (
	"crypto/ed25519"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"golang.org/x/oauth2"

	vt "github.com/rpcward/rpcward/verifier/verifiertest"
)

const (
	asDefault   = "client_id=" + vt.DefaultClientID + "&client_secret=" + vt.DefaultClientSecret
	credentials = "&grant_type=client_credentials"
	exchange    = "&grant_type=urn:ietf:params:oauth:grant-type:token-exchange" +
		"&subject_token_type=urn:ietf:params:oauth:token-type:access_token&subject_token="
)

func post(t *testing.T, issuer *vt.Issuer, e vt.Endpoint, form string) (reply map[string]any) {
	t.Helper()
	resp, err := issuer.HTTPClient().Post(issuer.EndpointURL(e), "application/x-www-form-urlencoded", strings.NewReader(form))
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		t.Fatal(err)
	}
	if _, failed := reply["error"]; failed == (resp.StatusCode == http.StatusOK) {
		t.Errorf("status %d with the reply %v", resp.StatusCode, reply)
	}
	return reply
}

// granted returns the error of a token request, or its token's sub, aud and scope.
func granted(t *testing.T, issuer *vt.Issuer, form string) string {
	t.Helper()
	reply := post(t, issuer, vt.Token, form)
	if code, failed := reply["error"].(string); failed {
		return code
	}
	claims := post(t, issuer, vt.Introspection, asDefault+"&token="+reply["access_token"].(string))
	scope, _ := claims["scope"].(string)
	return strings.TrimSpace(fmt.Sprintln(claims["sub"], claims["aud"], scope))
}

func TestTokenEndpoint(t *testing.T) {
	issuer := vt.New(vt.WithAudience("api"))
	issuer.AddClient(vt.Client{ID: "narrow", Secret: "s", Scopes: []string{"a", "b"}, Opaque: true})
	issuer.AddClient(vt.Client{ID: "odd", Secret: "s", TokenOptions: []vt.TokenOption{vt.Subject("robot")}})
	issuer.AddClient(vt.Client{ID: "public"})
	revoked := issuer.AccessToken()
	issuer.Revoke(revoked)
	for _, tt := range []struct{ name, form, want string }{
		{"scopes", asDefault + credentials + "&scope=x+y", "test-client api x y"},
		{"audience and resource", asDefault + credentials + "&audience=p&resource=q", "test-client [p q]"},
		{"a client's own scopes", "client_id=narrow&client_secret=s" + credentials, "narrow api a b"},
		{"a scope beyond them", "client_id=narrow&client_secret=s&scope=c" + credentials, "invalid_scope"},
		{"a client's token options", "client_id=odd&client_secret=s" + credentials, "robot api"},
		{"a wrong secret", "client_id=narrow&client_secret=x" + credentials, "invalid_client"},
		{"no secret", "client_id=narrow" + credentials, "invalid_client"},
		{"an unknown client", "client_id=nobody" + credentials, "invalid_client"},
		{"a public client", "client_id=public" + credentials, "unauthorized_client"},
		{"two ways to authenticate", asDefault + "&client_assertion=x" + credentials, "invalid_request"},
		{"another grant", asDefault + "&grant_type=password", "unsupported_grant_type"},
		{"exchange", asDefault + "&audience=next&scope=x" + exchange + issuer.AccessToken(vt.Subject("bob")), "bob next x"},
		{"exchange of an opaque token", asDefault + exchange + issuer.OpaqueToken(), "alice api"},
		{"exchange of an expired token", asDefault + exchange + issuer.AccessToken(vt.Expired()), "invalid_request"},
		{"exchange of a forged token", asDefault + exchange + issuer.AccessToken(vt.ForeignKey()), "invalid_request"},
		{"exchange of a revoked token", asDefault + exchange + revoked, "invalid_request"},
		{"exchange of an ID token", asDefault + exchange + issuer.IDToken(), "invalid_request"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			if got := granted(t, issuer, tt.form); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
}

func TestIntrospectionRevealsNothingOfInactiveTokensOrToStrangers(t *testing.T) {
	issuer := vt.New()
	issuer.AddClient(vt.Client{ID: "public"})
	for _, token := range []string{"", "junk", issuer.OpaqueToken(vt.Expired()), vt.New().OpaqueToken()} {
		if got := post(t, issuer, vt.Introspection, asDefault+"&token="+token); len(got) != 1 || got["active"] != false {
			t.Errorf("got %v, want only active: false", got)
		}
	}
	for _, client := range []string{"client_id=public", "client_id=" + vt.DefaultClientID} {
		if got := post(t, issuer, vt.Introspection, client+"&token="+issuer.OpaqueToken()); got["error"] != "invalid_client" {
			t.Errorf("%s got %v, want invalid_client", client, got)
		}
	}
}

func TestPrivateKeyJWT(t *testing.T) {
	public, private, _ := ed25519.GenerateKey(nil)
	_, stranger, _ := ed25519.GenerateKey(nil)
	issuer := vt.New(vt.WithAudience("api"))
	issuer.AddClient(vt.Client{ID: "c", PublicKey: public})
	type changes = map[string]any
	for _, tt := range []struct {
		name    string
		key     ed25519.PrivateKey
		changes changes
		want    string
	}{
		{"for the token endpoint", private, changes{"jti": "once"}, "c api"},
		{"a second time", private, changes{"jti": "once"}, "invalid_client"},
		{"for the issuer", private, changes{"aud": []string{issuer.Name()}}, "c api"},
		{"for another", private, changes{"aud": "other"}, "invalid_client"},
		{"by a stranger", stranger, nil, "invalid_client"},
		{"from another iss", private, changes{"iss": "other"}, "invalid_client"},
		{"for a client with no key", private, changes{"iss": vt.DefaultClientID, "sub": vt.DefaultClientID}, "invalid_client"},
		{"expired", private, changes{"exp": 1}, "invalid_client"},
	} {
		t.Run(tt.name, func(t *testing.T) {
			claims := changes{"iss": "c", "sub": "c", "aud": issuer.EndpointURL(vt.Token), "jti": tt.name, "exp": time.Now().Unix() + 60}
			maps.Copy(claims, tt.changes)
			signer, _ := gojose.NewSigner(gojose.SigningKey{Algorithm: gojose.EdDSA, Key: tt.key}, nil)
			assertion, err := jwt.Signed(signer).Claims(claims).Serialize()
			if err != nil {
				t.Fatal(err)
			}
			form := "client_assertion_type=urn:ietf:params:oauth:client-assertion-type:jwt-bearer&client_assertion=" + assertion
			if got := granted(t, issuer, form+credentials); got != tt.want {
				t.Errorf("got %q, want %q", got, tt.want)
			}
		})
	}
	if got := granted(t, issuer, "client_id=c"+credentials); got != "invalid_client" {
		t.Errorf("with no assertion got %q, want invalid_client", got)
	}
}

func TestCodeFlow(t *testing.T) {
	const back = "https://app.test/back"
	issuer := vt.New(vt.WithAudience("api"))
	issuer.AddClient(vt.Client{ID: "app", RedirectURIs: []string{back}})
	app := oauth2.Config{ClientID: "app", RedirectURL: back, Scopes: []string{"openid"}, Endpoint: oauth2.Endpoint{AuthURL: issuer.EndpointURL(vt.Authorization)}}
	browser := issuer.HTTPClient()
	browser.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	authorize := func(opts ...oauth2.AuthCodeOption) url.Values {
		resp, err := browser.Get(app.AuthCodeURL("st", opts...))
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		location, _ := url.Parse(resp.Header.Get("Location"))
		return location.Query()
	}
	pkce := oauth2.S256ChallengeOption("v")
	redeem := func(answer url.Values) string { return "&grant_type=authorization_code&code=" + answer.Get("code") }
	const asApp = "client_id=app&code_verifier=v&redirect_uri=" + back

	answer := authorize(pkce, oauth2.SetAuthURLParam("nonce", "n"), oauth2.SetAuthURLParam("login_hint", "bob"))
	idToken, _ := post(t, issuer, vt.Token, asApp+redeem(answer))["id_token"].(string)
	claims := part(t, idToken, 1)
	if got := fmt.Sprintln(answer.Get("state"), claims["sub"], claims["aud"], claims["nonce"]); got != "st bob app n\n" {
		t.Errorf("state, sub, aud and nonce = %s", got)
	}
	for name, form := range map[string]string{
		"a used code":      asApp + redeem(answer),
		"a wrong verifier": "client_id=app&code_verifier=x&redirect_uri=" + back + redeem(authorize(pkce)),
		"another redirect": asApp + "2" + redeem(authorize(pkce)),
		"another client":   asDefault + "&code_verifier=v&redirect_uri=" + back + redeem(authorize(pkce)),
	} {
		if got := granted(t, issuer, form); got != "invalid_grant" {
			t.Errorf("%s: got %q, want invalid_grant", name, got)
		}
	}
	if got := authorize(); got.Has("code") || got.Get("error") != "invalid_request" {
		t.Errorf("without PKCE got %v", got)
	}
	if got := authorize(pkce, oauth2.SetAuthURLParam("redirect_uri", back+"2")); len(got) != 0 {
		t.Errorf("an unregistered redirect_uri got %v", got)
	}
}
