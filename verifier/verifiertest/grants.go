package verifiertest

import (
	"cmp"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

const (
	grantClient   = "client_credentials"
	grantCode     = "authorization_code"
	grantExchange = "urn:ietf:params:oauth:grant-type:token-exchange"

	typeAccessToken = "urn:ietf:params:oauth:token-type:access_token"
	typeJWT         = "urn:ietf:params:oauth:token-type:jwt"
)

func (i *Issuer) serveToken(w http.ResponseWriter, r *http.Request) {
	reply, fault := i.grant(r)
	if fault != nil {
		fault.write(w)
		return
	}
	writeJSON(w, http.StatusOK, reply)
}

func (i *Issuer) grant(r *http.Request) (claims, *oauthError) {
	c, fault := i.authenticate(r)
	switch grant := r.PostForm.Get("grant_type"); {
	case fault != nil:
		return nil, fault
	case grant == grantCode:
		return i.redeemCode(c, r.PostForm)
	case c.public():
		return nil, &oauthError{"unauthorized_client", "a public client can only redeem a code"}
	case grant == grantExchange:
		return i.exchange(c, r.PostForm)
	case grant != grantClient:
		return nil, &oauthError{"unsupported_grant_type", "see grant_types_supported in discovery"}
	case i.oracle:
		return i.issue(c, r.PostForm, Subject(c.ID), Claim("sub_type", "client"))
	}
	return i.issue(c, r.PostForm, Subject(c.ID))
}

// exchange follows RFC 8693 section 2. As with real issuers, the new token may
// outlive the one it was exchanged for.
func (i *Issuer) exchange(c Client, form url.Values) (claims, *oauthError) {
	subject := i.activeClaims(form.Get("subject_token"))
	if kind := form.Get("subject_token_type"); subject == nil || kind != typeAccessToken && kind != typeJWT {
		return nil, &oauthError{"invalid_request", "subject_token must be an active access token of this issuer"}
	}
	reply, fault := i.issue(c, form, Subject(subject.text("sub")), Claim("act", claims{"sub": c.ID}))
	if fault == nil {
		reply["issued_token_type"] = typeAccessToken
	}
	return reply, fault
}

// issue answers with an access token for the scope, audience and resource that a
// client asked for (RFC 6749 section 5.1).
func (i *Issuer) issue(c Client, asked url.Values, opts ...TokenOption) (claims, *oauthError) {
	scopes, audiences := strings.Fields(asked.Get("scope")), slices.Concat(asked["audience"], asked["resource"])
	if i.oracle {
		audience, short, ok := i.oracleScopes(scopes)
		if !ok {
			return nil, &oauthError{"invalid_scope", "want the audience and a scope joined, as in " + i.audience + "orders.read"}
		}
		scopes, audiences = short, []string{audience}
	} else if len(scopes) == 0 {
		scopes = c.Scopes
	}
	for _, scope := range scopes {
		if c.Scopes != nil && !slices.Contains(c.Scopes, scope) && !slices.Contains(signInScopes, scope) {
			return nil, &oauthError{"invalid_scope", "the client may ask only for: " + strings.Join(c.Scopes, " ")}
		}
	}
	if len(audiences) == 0 {
		audiences = []string{i.audience}
	}

	mint, lifetime := i.AccessToken, cmp.Or(c.Lifetime, defaultLifetime)
	if c.Opaque {
		mint = i.OpaqueToken
	}
	opts = append(opts, Claim("client_id", c.ID), Audience(audiences...), Scopes(scopes...), Lifetime(lifetime))
	return claims{
		"access_token": mint(append(opts, c.TokenOptions...)...),
		"token_type":   "Bearer",
		"expires_in":   math.Ceil(lifetime.Seconds()),
		"scope":        strings.Join(scopes, " "),
	}, nil
}
