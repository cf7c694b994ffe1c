package verifier_test

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestTheIssuerMatchesExactly(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, name := start(t, issuer.Config()), issuer.Name()
		f.access("the name", issuer.AccessToken(), passes).from(issuer.URL())
		for _, iss := range []any{
			name + "/", name + ":443", name + "/a", name + ".other.test", name[:len(name)-1], " " + name, strings.ToUpper(name),
			strings.Replace(name, "https", "http", 1), strings.TrimPrefix(name, "https://"), "", nil, 1, []string{name},
		} {
			f.access(object{"iss": iss}.String(), issuer.AccessToken(claim("iss", iss)), verifier.IssuerUntrusted).says(name)
		}
		f.access("no iss", issuer.AccessToken(without("iss")), verifier.IssuerUntrusted)
		equal(t, "fetches", issuer.Requests(verifiertest.Keys), 1)
	})
}

func TestOneKnownAudienceIsEnough(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.Audiences = append(config.Audiences, "second")
		f := start(t, config)
		const mismatch = verifier.AudienceMismatch
		f.accessRows([]row{
			{"a string", issuer.AccessToken(audience(api)), passes},
			{"the second configured", issuer.AccessToken(audience("second")), passes},
			{"a list", issuer.AccessToken(audience("other", api)), passes},
			{"a long list", issuer.AccessToken(audience("a", "b", "c", "d", "e", api)), passes},
			{"none", issuer.AccessToken(without("aud")), mismatch},
			{"an empty list", issuer.AccessToken(audience()), mismatch},
			{"an empty string", issuer.AccessToken(audience("")), mismatch},
			{"a longer one", issuer.AccessToken(audience(api + "/")), mismatch},
			{"another case", issuer.AccessToken(audience("SECOND")), mismatch},
			{"two in one string", issuer.AccessToken(audience("second " + api)), mismatch},
			{"a nested list", issuer.AccessToken(claim("aud", [][]string{{api}})), mismatch},
			{"the client of ID tokens", issuer.AccessToken(audience(client)), mismatch},
			{"in client_id alone", issuer.AccessToken(without("aud"), claim("client_id", api)), mismatch},
		})
		f.access("another", issuer.AccessToken(audience("other")), mismatch).says(`"other"`, api, `"second"`)
	})
}

func TestLifetime(t *testing.T) {
	for name, c := range map[string]struct {
		opts        []verifier.Option
		skew, grace time.Duration
	}{
		"by default":   {nil, time.Minute, 0},
		"no skew":      {[]verifier.Option{verifier.WithClockSkew(0)}, 0, 0},
		"more skew":    {[]verifier.Option{verifier.WithClockSkew(time.Hour)}, time.Hour, 0},
		"with a grace": {[]verifier.Option{verifier.WithExpiryGrace(10 * time.Second)}, time.Minute, 10 * time.Second},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			f := start(t, issuer.Config(), c.opts...)
			edge, beyond := time.Now().Add(c.skew), time.Now().Add(c.skew+time.Second)
			long := lifetime(2 * time.Hour)
			early := issuer.AccessToken(long, claim("nbf", beyond))
			f.accessRows([]row{
				{"nbf at the skew", issuer.AccessToken(long, claim("nbf", edge)), passes},
				{"iat at the skew", issuer.AccessToken(long, claim("iat", edge)), passes},
				{"nbf beyond it", early, verifier.TokenNotYetValid},
				{"iat beyond it", issuer.AccessToken(long, claim("nbf", time.Now()), claim("iat", beyond)), verifier.TokenNotYetValid},
			})
			token := issuer.AccessToken(lifetime(time.Minute))
			f.access("new", token, passes)
			advance(time.Minute + c.grace - 1)
			f.access("at its last instant", token, passes)
			f.access("once nbf is near", early, passes)
			advance(1)
			f.access("at its end", token, verifier.TokenExpired)
		})
	}
}

func TestTheFirstStepThatFailsGivesTheReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.Allow = []map[string]string{{"sub": "alice"}}
		f := start(t, config, verifier.WithRevocation())
		f.revoke(verifier.Revocation{TokenID: "revoked"})
		var faults []verifiertest.TokenOption
		for _, step := range []struct {
			fault verifiertest.TokenOption
			want  verifier.Reason
		}{
			{claim("jti", "revoked"), verifier.TokenRevoked},
			{claim("cnf", object{"jkt": "a"}), verifier.BindingMismatch},
			{claim("sub", "bob"), verifier.ClaimMismatch},
			{claim("token_use", "id"), verifier.TokenKindMismatch},
			{verifiertest.Expired(), verifier.TokenExpired},
			{audience("other"), verifier.AudienceMismatch},
			{verifiertest.ForeignKey(), verifier.SignatureInvalid},
			{verifiertest.UnknownKey(), verifier.KeyUnknown},
			{claim("iss", "other"), verifier.IssuerUntrusted},
			{header("crit", []string{"x"}), verifier.TokenMalformed},
		} {
			faults = append(faults, step.fault)
			f.accessRows([]row{{"up to " + string(step.want), issuer.AccessToken(faults...), step.want}})
		}
	})
}

func TestAllowNeedsOneConditionWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.Allow = []map[string]string{{"sub": "bob"}, {"team": "red", "/org/staff": "true"}}
		f, staff := start(t, config), claim("org", object{"staff": true})
		f.accessRows([]row{
			{"the first", issuer.AccessToken(claim("sub", "bob")), passes},
			{"the second", issuer.AccessToken(claim("team", []string{"blue", "red"}), staff), passes},
			{"half of the second", issuer.AccessToken(staff), verifier.ClaimMismatch},
			{"its other half", issuer.AccessToken(claim("team", "red")), verifier.ClaimMismatch},
		})
		f.idRows([]row{
			{"an ID token that is welcome", issuer.IDToken(claim("sub", "bob")), passes},
			{"one that is not", issuer.IDToken(), verifier.ClaimMismatch},
		})
	})
}

// Outside a call there is no connection to check a binding against.
func TestABoundTokenIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f := start(t, issuer.Config())
		for _, cnf := range []any{object{"x5t#S256": encode(make([]byte, 32))}, object{"jkt": "a"}, object{}, "text", false} {
			name := object{"cnf": cnf}.String()
			f.accessRows([]row{{name, issuer.AccessToken(claim("cnf", cnf)), verifier.BindingMismatch}})
			f.idRows([]row{{name, issuer.IDToken(claim("cnf", cnf)), verifier.BindingMismatch}})
		}
		for _, cnf := range []object{{"jkt": "a"}, {"jkt": "a", "x5t#S256": "b"}} {
			f.access(cnf.String(), issuer.AccessToken(claim("cnf", cnf)), verifier.BindingMismatch).says("DPoP")
		}
	})
}
