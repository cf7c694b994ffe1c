package interop

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/oauth2"
)

// callback is registered with the providers. The browser stops before it, so nothing listens there.
const callback = "http://127.0.0.1/callback"

var (
	formAction  = regexp.MustCompile(`<form[^>]* action="([^"]+)"`)
	hiddenInput = regexp.MustCompile(`<input type="hidden" name="([^"]+)" value="([^"]*)"`)
)

// session is what a relying party holds after a sign-in.
type session struct {
	idToken, accessToken, refreshToken, code, nonce string
}

// signIn walks the authorization code flow of the client "web" as a browser
// would, typing the same fields into each form that the provider shows.
func signIn(t *testing.T, client *http.Client, issuer string, fields url.Values, scopes []string, opts ...oauth2.AuthCodeOption) session {
	t.Helper()
	var discovery struct {
		Auth  string `json:"authorization_endpoint"`
		Token string `json:"token_endpoint"`
	}
	check(t, getJSON(client, issuer+"/.well-known/openid-configuration", &discovery))
	config := oauth2.Config{
		ClientID: "web", ClientSecret: "web-secret", RedirectURL: callback, Scopes: append(scopes, "openid"),
		Endpoint: oauth2.Endpoint{AuthURL: discovery.Auth, TokenURL: discovery.Token},
	}

	s := session{nonce: rand.Text()}
	browser := *client
	browser.Jar = must(cookiejar.New(nil))(t)
	browser.CheckRedirect = func(next *http.Request, _ []*http.Request) error {
		if strings.HasPrefix(next.URL.String(), callback) {
			s.code = next.URL.Query().Get("code")
			return http.ErrUseLastResponse
		}
		return nil
	}
	pkce := oauth2.GenerateVerifier()
	start := config.AuthCodeURL("state", append(opts, oauth2.S256ChallengeOption(pkce), oauth2.SetAuthURLParam("nonce", s.nonce))...)
	request := must(http.NewRequest(http.MethodGet, start, nil))(t)
	for forms := 0; ; forms++ {
		response, err := browser.Do(request)
		check(t, err)
		page := string(must(io.ReadAll(response.Body))(t))
		check(t, response.Body.Close())
		if s.code != "" {
			break
		}
		action := formAction.FindStringSubmatch(page)
		if action == nil || forms == 3 {
			t.Fatalf("the sign-in stopped at %s %s:\n%s", response.Status, response.Header.Get("Location"), page)
		}
		form := must(url.ParseQuery(fields.Encode()))(t)
		for _, input := range hiddenInput.FindAllStringSubmatch(page, -1) {
			form.Set(input[1], html.UnescapeString(input[2]))
		}
		target := must(response.Request.URL.Parse(html.UnescapeString(action[1])))(t)
		request = must(http.NewRequest(http.MethodPost, target.String(), strings.NewReader(form.Encode())))(t)
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}

	ctx := context.WithValue(t.Context(), oauth2.HTTPClient, client)
	token := must(config.Exchange(ctx, s.code, append(opts, oauth2.VerifierOption(pkce))...))(t)
	s.accessToken, s.refreshToken = token.AccessToken, token.RefreshToken
	s.idToken, _ = token.Extra("id_token").(string)
	return s
}

func getJSON(client *http.Client, url string, dst any) error {
	response, err := client.Get(url)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("GET %s: %s", url, response.Status)
	}
	return json.NewDecoder(response.Body).Decode(dst)
}
