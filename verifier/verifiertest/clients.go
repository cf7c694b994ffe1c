package verifiertest

import (
	"crypto"
	"crypto/subtle"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"github.com/rpcward/rpcward/internal/jose"
)

const assertionType = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"

// A Client is an application that is registered with the issuer. With neither
// Secret nor PublicKey it is a public client, which can only sign users in.
type Client struct {
	ID string

	// Secret is accepted by HTTP Basic and in the form.
	Secret string

	// PublicKey checks private_key_jwt assertions (RFC 7523), each of which works
	// once.
	PublicKey crypto.PublicKey

	// Scopes are what the client may ask for, and gets if it asks for none. Nil
	// lets it ask for any.
	Scopes []string

	// RedirectURIs are where a sign-in may return to.
	RedirectURIs []string

	// Opaque gives the client opaque access tokens.
	Opaque bool

	// Lifetime is that of the client's tokens. The default is an hour.
	Lifetime time.Duration

	// TokenOptions are applied last to each of the client's access tokens.
	TokenOptions []TokenOption
}

func (c Client) public() bool { return c.Secret == "" && c.PublicKey == nil }

// AddClient registers a client, in place of any that has its ID.
func (i *Issuer) AddClient(c Client) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.clients[c.ID] = c
}

func (i *Issuer) client(id string) (Client, bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	c, ok := i.clients[id]
	return c, ok
}

// authenticate reads a request's form and returns the client that sent it.
func (i *Issuer) authenticate(r *http.Request) (Client, *oauthError) {
	if r.ParseForm() != nil {
		return Client{}, &oauthError{"invalid_request", "the body is not a form"}
	}
	form := r.PostForm
	id, secret, basic := r.BasicAuth()
	inForm, asserted := form.Has("client_secret"), form.Has("client_assertion")
	switch {
	case basic && (inForm || asserted) || inForm && asserted:
		return Client{}, &oauthError{"invalid_request", "a client authenticates in one way only"} // RFC 6749 section 2.3
	case asserted:
		return i.authenticateAssertion(form)
	case basic:
		// RFC 6749 section 2.3.1. What cannot be decoded is empty, and matches nothing.
		id, _ = url.QueryUnescape(id)
		secret, _ = url.QueryUnescape(secret)
	default:
		id, secret = form.Get("client_id"), form.Get("client_secret")
	}
	c, known := i.client(id)
	if !known || subtle.ConstantTimeCompare([]byte(secret), []byte(c.Secret)) != 1 || secret == "" && !c.public() {
		return Client{}, &oauthError{"invalid_client", "unknown client or wrong secret"}
	}
	return c, nil
}

// authenticateAssertion follows RFC 7523 section 3.
func (i *Issuer) authenticateAssertion(form url.Values) (Client, *oauthError) {
	var c Client
	asserted := signedClaims(form.Get("client_assertion"), func(unverified claims) []byte {
		c, _ = i.client(unverified.text("sub"))
		members, _, _ := jose.PublicJWK(c.PublicKey) // With no key, nothing verifies.
		return must(json.Marshal(members))
	})
	fault := ""
	switch {
	case form.Get("client_assertion_type") != assertionType:
		fault = "want client_assertion_type " + assertionType
	case asserted == nil:
		fault = "the assertion is not signed by the key of the client in its sub"
	case asserted.text("iss") != c.ID || form.Has("client_id") && form.Get("client_id") != c.ID:
		fault = "the assertion's iss and sub, and any client_id, must be the same"
	case !asserted.hasAudience(i.name, i.EndpointURL(Token), i.url+i.path(Token)):
		fault = "the assertion's aud must be the issuer or its token endpoint"
	case !asserted.live():
		fault = "the assertion has expired, or has no exp"
	case !i.useAssertion(asserted.text("jti")):
		fault = "the assertion needs a jti that was not used before"
	default:
		return c, nil
	}
	return Client{}, &oauthError{"invalid_client", fault}
}

func (i *Issuer) useAssertion(jti string) (fresh bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	fresh = jti != "" && !i.assertions[jti]
	i.assertions[jti] = true
	return fresh
}
