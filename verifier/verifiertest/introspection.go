package verifiertest

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/rpcward/rpcward/internal/jose"
)

// Limits for reading tokens and key sets, far beyond what a test needs.
const (
	maxDepth = 64
	maxKeys  = 1 << 16
)

// Revoke makes a token inactive for introspection and exchange. Its signature
// still holds, so a verifier that does not ask the issuer still accepts it.
func (i *Issuer) Revoke(token string) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.revoked[token] = true
}

func (i *Issuer) serveIntrospection(w http.ResponseWriter, r *http.Request) {
	c, fault := i.authenticate(r)
	if fault == nil && c.public() {
		fault = &oauthError{"invalid_client", "a public client cannot introspect"}
	}
	if fault != nil {
		fault.write(w)
		return
	}
	reply := claims{"active": false}
	if granted := i.activeClaims(r.PostForm.Get("token")); granted != nil {
		reply = claims{"active": true, "token_type": "Bearer"}
		if i.oracle {
			reply["token_type"] = "JWT"
		}
		maps.Copy(reply, granted)
	}
	writeJSON(w, http.StatusOK, reply)
}

// activeClaims returns the claims of one of the issuer's live access tokens, or nil.
func (i *Issuer) activeClaims(token string) claims {
	i.mu.Lock()
	granted, revoked := i.opaque[token], i.revoked[token]
	i.mu.Unlock()
	if granted == nil {
		granted = signedClaims(token, func(claims) []byte { return i.KeySet() })
		// Of the tokens minted here, only ID tokens have auth_time and no client_id.
		if granted["auth_time"] != nil && granted["client_id"] == nil {
			return nil
		}
	}
	if revoked || !granted.live() {
		return nil
	}
	return granted
}

// signedClaims returns a token's claims if a key in the set that keysFor picks has
// signed it, or nil.
func signedClaims(compact string, keysFor func(unverified claims) []byte) claims {
	token, refused := jose.Parse(compact, maxDepth)
	if refused != nil {
		return nil
	}
	defer token.Release()
	var c claims
	if json.Unmarshal(token.Payload, &c) != nil {
		return nil
	}
	set, err := jose.ParseKeySet(keysFor(c), maxKeys)
	if err != nil || !slices.ContainsFunc(set.Keys, func(k *jose.Key) bool { return k.Verifies(token) }) {
		return nil
	}
	return c
}

func (c claims) text(name string) string {
	text, _ := c[name].(string)
	return text
}

func (c claims) live() bool {
	expiry, _ := c["exp"].(float64)
	return float64(time.Now().UnixMilli())/1000 < expiry
}

// hasAudience reports whether aud holds one of those wanted.
func (c claims) hasAudience(wanted ...string) bool {
	list, _ := c["aud"].([]any)
	return slices.ContainsFunc(wanted, func(w string) bool { return c.text("aud") == w || slices.Contains(list, any(w)) })
}
