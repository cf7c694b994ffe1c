package main

import (
	"context"
	"crypto/rand"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"

	"golang.org/x/oauth2"
)

// fetchIDToken runs the authorization code flow (OIDC Core section 3.1). The state
// ties the browser's return to this run, and PKCE (RFC 7636) ties the code to it.
func fetchIDToken(ctx context.Context, app *oauth2.Config, callbacks net.Listener, nonce string, out io.Writer) (string, error) {
	state, pkce := rand.Text(), oauth2.GenerateVerifier()
	fmt.Fprintf(out, "Open this in a browser:\n\n%s\n\n",
		app.AuthCodeURL(state, oauth2.S256ChallengeOption(pkce), oauth2.SetAuthURLParam("nonce", nonce)))

	answer, err := awaitBrowser(ctx, callbacks, state)
	if err != nil {
		return "", err
	}
	if answer.Has("error") {
		return "", fmt.Errorf("the domain refused the sign-in: %q: %q", answer.Get("error"), answer.Get("error_description"))
	}
	tokens, err := app.Exchange(ctx, answer.Get("code"), oauth2.VerifierOption(pkce))
	if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// Its own text may hold the whole reply.
		return "", fmt.Errorf("the domain refused the code, with status %d and error %q", refused.Response.StatusCode, refused.ErrorCode)
	}
	if err != nil {
		return "", err
	}
	idToken, _ := tokens.Extra("id_token").(string)
	if idToken == "" {
		return "", errors.New(`the domain sent no ID token; check that it grants the scope "openid"`)
	}
	return idToken, nil
}

// awaitBrowser returns the query of the first callback that has the state.
func awaitBrowser(ctx context.Context, callbacks net.Listener, state string) (url.Values, error) {
	answers := make(chan url.Values, 1)
	mux := http.NewServeMux()
	mux.HandleFunc("GET /callback", func(w http.ResponseWriter, r *http.Request) {
		answer := r.URL.Query()
		if subtle.ConstantTimeCompare([]byte(answer.Get("state")), []byte(state)) != 1 {
			http.Error(w, "This is not the sign-in that was started here.", http.StatusBadRequest)
			return
		}
		fmt.Fprintln(w, "You can close this page and return to the terminal.")
		select {
		case answers <- answer:
		default: // The page was reloaded.
		}
	})
	server := &http.Server{Handler: mux, ReadHeaderTimeout: time.Second}
	go func() { _ = server.Serve(callbacks) }()
	defer func() { _ = server.Shutdown(ctx) }()

	select {
	case answer := <-answers:
		return answer, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("waiting for the browser: %w", ctx.Err())
	}
}
