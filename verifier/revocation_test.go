package verifier_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const revoked = verifier.TokenRevoked

func (f *fixture) revoke(r verifier.Revocation) {
	f.t.Helper()
	if err := f.Revoke(f.t.Context(), r); err != nil {
		f.t.Fatal(err)
	}
}

func TestARevocationEndsWhatItNamesWithinOneIssuer(t *testing.T) {
	for name, r := range map[string]verifier.Revocation{"jti": {TokenID: "x"}, "sid": {SessionID: "x"}, "sub": {Subject: "x"}} {
		bubble(t, name, func(t *testing.T) {
			issuer, other := verifiertest.New(), verifiertest.New()
			f := startAll(t, []verifier.Issuer{other.Config(), issuer.Config()}, verifier.WithRevocation())
			named := claim(name, "x")
			cached, unseen := issuer.AccessToken(named), issuer.AccessToken(named, claim("scope", "a"))
			f.accessRows([]row{{"before", cached, passes}})
			r.IssuerID = issuer.URL()
			f.revoke(r)
			f.accessRows([]row{
				{"cached", cached, revoked},
				{"not seen before", unseen, revoked},
				{"in its signature's other spelling", respell(cached), revoked},
				{"another issuer's", other.AccessToken(named), passes},
				{"the value in the other two claims", issuer.AccessToken(claim("jti", "x"), claim("sid", "x"), claim("sub", "x"), claim(name, "y")), passes},
				{"none of the claims", issuer.AccessToken(without("jti"), without("sub")), passes},
			})
			f.idRows([]row{{"an ID token", issuer.IDToken(named), revoked}})
		})
	}
}

func TestASubjectIsRevokedUpToATime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config(), verifier.WithRevocation())
		first := issuer.AccessToken()
		advance(time.Minute)
		second := issuer.AccessToken()
		f.revoke(verifier.Revocation{Subject: "alice", IssuedBefore: time.Now().Add(-time.Second)})
		f.accessRows([]row{{"before the time", first, revoked}, {"after it", second, passes}})

		f.revoke(verifier.Revocation{Subject: "alice"})
		f.revoke(verifier.Revocation{Subject: "alice", IssuedBefore: time.Now().Add(-time.Hour)})
		advance(time.Second)
		f.accessRows([]row{
			{"issued as it was revoked, despite an earlier time since", second, revoked},
			{"a new token", issuer.AccessToken(), passes},
			{"a new token with no iat", issuer.AccessToken(without("iat")), revoked},
			{"another subject's with no iat", issuer.AccessToken(without("iat"), claim("sub", "bob")), passes},
		})
	})
}

func TestAFastClockDoesNotSaveATokenThatWasAlreadyInUse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, issuer.Config(), verifier.WithRevocation()), issuer.AccessToken(claim("iat", time.Now().Add(30*time.Second)))
		f.access("before", token, passes)
		f.revoke(verifier.Revocation{Subject: "alice"})
		advance(time.Minute)
		f.access("after", token, revoked)
	})
}

func TestRevocationLimitsTheLifetime(t *testing.T) {
	for name, c := range map[string]struct {
		configured, limit time.Duration
		opts              []verifier.Option
	}{
		"to 24 hours by default":   {0, 24 * time.Hour, []verifier.Option{verifier.WithRevocation()}},
		"to what is configured":    {time.Hour, time.Hour, []verifier.Option{verifier.WithRevocation()}},
		"as the field alone would": {time.Hour, time.Hour, nil},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			config := issuer.Config()
			config.MaxTokenLifetime = c.configured
			longAgo := time.Now().Add(-c.limit)
			f := start(t, config, c.opts...)
			f.access("beyond it", issuer.AccessToken(lifetime(c.limit+time.Second)), verifier.ClaimMismatch).says("MaxTokenLifetime")
			f.accessRows([]row{
				{"at the limit", issuer.AccessToken(lifetime(c.limit)), passes},
				{"beyond it, and nearly over", issuer.AccessToken(lifetime(time.Minute), claim("iat", longAgo)), verifier.ClaimMismatch},
				{"no iat, at the limit", issuer.AccessToken(lifetime(c.limit), without("iat")), passes},
				{"no iat, beyond it", issuer.AccessToken(lifetime(c.limit+2*time.Minute), without("iat")), verifier.ClaimMismatch},
				{"no iat, beyond it by nbf", issuer.AccessToken(lifetime(2*time.Minute), without("iat"), claim("nbf", longAgo)), verifier.ClaimMismatch},
			})
		})
	}
	bubble(t, "and nothing else does", func(t *testing.T) {
		issuer := verifiertest.New()
		start(t, issuer.Config()).accessRows([]row{{"a century", issuer.AccessToken(lifetime(100 * 365 * 24 * time.Hour)), passes}})
	})
}

func TestARevocationOutlivesEveryTokenThatItNames(t *testing.T) {
	for name, c := range map[string]struct {
		revocation verifier.Revocation
		issuedIn   time.Duration
	}{
		"from a clock that is ahead": {verifier.Revocation{TokenID: "x"}, 5 * time.Minute},
		"up to a time still to come": {verifier.Revocation{Subject: "alice"}, 30 * time.Minute},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			config := issuer.Config()
			config.MaxTokenLifetime = 10 * time.Minute
			f := start(t, config, verifier.WithRevocation(), verifier.WithClockSkew(5*time.Minute), verifier.WithExpiryGrace(5*time.Minute))
			issued := time.Now().Add(c.issuedIn)
			token := issuer.AccessToken(claim("jti", "x"), claim("iat", issued), claim("exp", issued.Add(10*time.Minute)))
			if c.revocation.Subject != "" {
				c.revocation.IssuedBefore = issued
			}
			f.revoke(c.revocation)
			advance(c.issuedIn + 15*time.Minute - 1)
			f.access("at its last instant", token, revoked)
			advance(2 * time.Minute)
			f.access("once the entry may go", issuer.AccessToken(claim("jti", "x"), without("iat"), lifetime(time.Minute)), passes)
		})
	}
}

func TestRevokeRefusesWhatItCannotDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, id := startAll(t, []verifier.Issuer{issuer.Config(), verifiertest.New().Config()}, verifier.WithRevocation()), issuer.URL()
		for _, c := range []struct {
			revocation verifier.Revocation
			field      string
		}{
			{verifier.Revocation{IssuerID: id}, "exactly one"},
			{verifier.Revocation{IssuerID: id, TokenID: "x", Subject: "alice"}, "exactly one"},
			{verifier.Revocation{IssuerID: id, TokenID: "x", IssuedBefore: time.Now()}, "IssuedBefore"},
			{verifier.Revocation{Subject: "alice"}, "IssuerID"},
			{verifier.Revocation{IssuerID: "unknown", Subject: "alice"}, "IssuerID"},
		} {
			failsWith(t, "Revoke", f.Revoke(t.Context(), c.revocation), c.field)
		}
		f.access("alice's token", issuer.AccessToken(), passes)
		failsWith(t, "at a lone issuer", start(t, issuer.Config(), verifier.WithRevocation()).
			Revoke(t.Context(), verifier.Revocation{IssuerID: "unknown", Subject: "alice"}), "IssuerID")
		failsWith(t, "with revocation off", start(t, issuer.Config()).Revoke(t.Context(), verifier.Revocation{Subject: "alice"}), "WithRevocation")
	})
}
