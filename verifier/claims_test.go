package verifier_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestScopesAndRoles(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := edSigner("k")
		f := trusting(t, s.jwk())
		for _, c := range []struct {
			claims        object
			scopes, roles string
		}{
			{object{}, "", ""},
			{object{"scope": " a  B "}, "a,B", ""},
			{object{"scope": []string{"a", "b"}}, "a,b", ""},
			{object{"scp": "a b"}, "a,b", ""},
			{object{"scp": []string{"a b", "c"}}, "a b,c", ""},
			{object{"scope": "a\tb"}, "a\tb", ""},
			{object{"Scope": "a", "scope": object{"a": true}, "roles": 1}, "", ""},
			{object{"roles": []string{"a", "b"}}, "", "a,b"},
			{object{"roles": "Order Clerk"}, "", "Order Clerk"},
		} {
			f.access(c.claims.String(), s.sign(idpClaims().with(c.claims)), passes).grants(c.scopes, c.roles)
		}
	})
}

func TestConfiguredClaimsReplaceTheDefaults(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.ScopeClaims, config.RoleClaims = []string{"a.b"}, []string{"/a/b"}
		token := issuer.AccessToken(claim("a.b", "literal"), claim("a", object{"b": "nested"}), claim("scope", "x"), claim("roles", "y"))
		start(t, config).access("the token", token, passes).grants("literal", "nested")
	})
}

func TestClaimsAreReadableAndImmutable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.ID = "staff"
		f := start(t, config)
		token := issuer.AccessToken(claim("scope", "read"), claim("roles", "clerk"), claim("jti", "t1"), claim("sid", "s1"),
			claim("Email", "upper"), claim("level", 3))
		claims := f.access("first", token, passes)
		equal(t, "the accessors",
			[...]string{claims.IssuerID(), claims.Subject(), claims.ClientID(), claims.TokenID(), claims.SessionID()},
			[...]string{"staff", "alice", client, "t1", "s1"})
		equal(t, "Expiry", time.Until(claims.Expiry()), time.Hour)

		type own struct {
			Email string `json:"email"`
			Level int    `json:"level"`
		}
		var decoded own
		equal(t, "Decode", claims.Decode(&decoded), nil)
		equal(t, "decoded", decoded, own{Level: 3})
		failsWith(t, "Decode into no pointer", claims.Decode(decoded), "decode")

		claims.Scopes()[0], claims.Roles()[0] = "admin", "admin"
		f.access("second", token, passes).grants("read", "clerk")
	})
}

func TestClaimsThatWereNotVerifiedAreEmpty(t *testing.T) {
	for name, claims := range map[string]*verifier.Claims{"nil": nil, "zero": {}} {
		equal(t, name, claims.Subject()+claims.IssuerID()+claims.ClientID()+claims.TokenID()+claims.SessionID(), "")
		equal(t, name, len(claims.Scopes())+len(claims.Roles()), 0)
		failsWith(t, name, claims.Decode(new(object)), "no claims")
	}
}
