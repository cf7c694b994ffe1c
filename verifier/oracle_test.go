package verifier_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// These tests follow Oracle's documentation; no real domain is contacted.

const oracleISS = "https://identity.oraclecloud.com/"

// newDomain uses ES256, since the kind of key is beside the point and RSA is slow.
func newDomain(opts ...verifiertest.Option) *verifiertest.Issuer {
	return verifiertest.New(append(opts, verifiertest.AsOracle(), verifiertest.WithAlgorithms("ES256"))...)
}

func TestOracleNames(t *testing.T) {
	bubble(t, "the shared one and the domain's own, however the URL is typed", func(t *testing.T) {
		domain := verifiertest.New(verifiertest.AsOracle())
		for _, ending := range []string{"", "/", ":443", ":443/"} {
			config := verifier.OCI(domain.URL()+ending, api).WithClient(client, verifiertest.DefaultClientSecret)
			config.HTTPClient = domain.HTTPClient()
			f := launch(t, []verifier.Issuer{config})
			f.access("the shared name", domain.AccessToken(claim("iss", oracleISS)), passes).from(domain.URL())
			f.accessRows([]row{
				{"the guide's name", domain.AccessToken(claim("iss", domain.URL()+"/")), passes},
				{"that without its slash", domain.AccessToken(claim("iss", domain.URL())), verifier.IssuerUntrusted},
				{"that with its port", domain.AccessToken(claim("iss", domain.URL()+":443/")), verifier.IssuerUntrusted},
				{"the shared name without its slash", domain.AccessToken(claim("iss", strings.TrimSuffix(oracleISS, "/"))), verifier.IssuerUntrusted},
			})
		}
	})
	bubble(t, "one that an administrator chose", func(t *testing.T) {
		domain := newDomain(verifiertest.WithName("https://login.example/"))
		start(t, domain.Config()).accessRows([]row{
			{"the chosen name", domain.AccessToken(), passes},
			{"the shared name", domain.AccessToken(claim("iss", oracleISS)), verifier.IssuerUntrusted},
		})
	})
	bubble(t, "without the preset, the message names it", func(t *testing.T) {
		domain := newDomain()
		f := start(t, verifier.Issuer{URL: domain.URL(), Audiences: []string{api}, HTTPClient: domain.HTTPClient()})
		f.isNotReady(oracleISS, "OCI")
		f.access("a token", domain.AccessToken(), verifier.IssuerUntrusted).says("OCI")
	})
}

func TestOnlyTheKeyTellsOracleDomainsApart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		staff, partners, stranger := newDomain(), newDomain(), newDomain()
		f := startAll(t, []verifier.Issuer{staff.Config(), partners.Config()})
		staffTenant := claim("tenant", strings.TrimSuffix(strings.TrimPrefix(staff.URL(), "https://"), ".test"))
		f.access("staff", staff.AccessToken(), passes).from(staff.URL())
		f.access("a partner", partners.AccessToken(), passes).from(partners.URL())
		f.access("a partner who names the staff's tenant", partners.AccessToken(staffTenant), passes).from(partners.URL())

		old := partners.AccessToken()
		partners.ReplaceKeys()
		f.access("a new key under the same kid", partners.AccessToken(), passes).from(partners.URL())
		f.access("the old key", old, verifier.SignatureInvalid)
		f.access("a partner under the staff's URL", partners.AccessToken(claim("iss", staff.URL()+"/")), verifier.SignatureInvalid)
		f.access("another customer", stranger.AccessToken(staffTenant), verifier.SignatureInvalid).says("another domain")
		f.id("another customer's ID token", stranger.IDToken(), verifier.SignatureInvalid)
	})
}

func TestOracleIsRefetchedAtMostOnceAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		domain := newDomain()
		config := domain.Config()
		config.RefreshInterval = 3 * time.Hour
		f := start(t, config)
		for range 60 {
			f.forge(domain)
			advance(time.Minute)
		}
		fetches(t, domain, "within the hour", 2)
		f.forge(domain)
		fetches(t, domain, "after it", 3)
	})
}

func TestOracleKeysNeedAToken(t *testing.T) {
	remedies := []string{"Access signing certificate", "client credentials"}
	bubble(t, "with no client", func(t *testing.T) {
		domain := newDomain()
		config := domain.Config().WithClient("", "")
		f := start(t, config)
		f.isNotReady(append(remedies, "401", "/admin/v1/SigningCert/jwk")...)
		f.access("a token", domain.AccessToken(), verifier.IssuerUnavailable).says(remedies...)
		domain.SetKeysPrivate(false)
		start(t, config).access("once the keys are public", domain.AccessToken(), passes)
	})
	bubble(t, "with a client that may not read them", func(t *testing.T) {
		domain := newDomain()
		domain.Override(verifiertest.Keys, status(http.StatusForbidden))
		start(t, domain.Config()).isNotReady(append(remedies, "403")...)
	})
	bubble(t, "with a wrong secret", func(t *testing.T) {
		start(t, newDomain().Config().WithClient(client, secret)).isNotReady("/oauth2/v1/token", "ID and secret")
	})
}

func TestOracleKeyOps(t *testing.T) {
	for ops, want := range map[string]verifier.Reason{
		"verify encrypt": passes, "sign encrypt": passes, "encrypt sig": passes, "encrypt": verifier.KeyUnknown,
	} {
		bubble(t, ops, func(t *testing.T) {
			s := rsaSigner("SIGNING_KEY")
			w := newWeb().provider(idp, oracleISS, s.jwk().with(object{"key_ops": strings.Fields(ops), "x5t": "a", "x5t#S256": "b", "x5c": []string{"c"}}))
			start(t, w.reach(verifier.OCI(idp, api))).access("a token", s.sign(idpClaims().with(object{"iss": oracleISS, "tok_type": "AT"})), want)
		})
	}
}

func TestOracleTokens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		domain := newDomain()
		config := introspecting(domain, verifier.Introspection{})
		config.Audiences = []string{api, "secondary"}
		config.Allow = []map[string]string{{"user.tenant.name": strings.TrimSuffix(strings.TrimPrefix(domain.URL(), "https://"), ".test")}}
		f := start(t, config)
		const account = "urn:opc:resource:scope:account"
		f.accessRows([]row{
			{"a secondary audience", domain.AccessToken(audience("secondary")), passes},
			{"the API beside the account", domain.AccessToken(audience(account, api)), passes},
			{"an ID token for the API", domain.IDToken(audience(api)), wrongKind},
			{"no tok_type", domain.AccessToken(without("tok_type")), wrongKind},
			{"a dotted name, nested", domain.AccessToken(without("user.tenant.name"),
				claim("user", object{"tenant": object{"name": config.Allow[0]["user.tenant.name"]}})), verifier.ClaimMismatch},
			{"introspected, with token_type JWT", domain.OpaqueToken(), passes},
			{"introspected, for another API", domain.OpaqueToken(audience("other")), verifier.AudienceMismatch},
		})
		f.access("the account alone", domain.AccessToken(audience(account)), verifier.AudienceMismatch).says("names no API")
		f.access("an ID token", domain.IDToken(), verifier.AudienceMismatch).says("this is an ID token")

		user := f.access("a user", domain.AccessToken(claim("sub", "Ann Lee"), claim("scope", "orders.read"),
			claim("userAppRoles", []string{"Order Clerk"}), claim("clientAppRoles", []string{"Me"})), passes)
		equal(t, "the subject", user.grants("orders.read", "Order Clerk,Me").Subject(), "Ann Lee")

		f.idRows([]row{
			{"aud holds the issuer and the client", domain.IDToken(), passes},
			{"a third audience", domain.IDToken(audience(oracleISS, client, "other")), verifier.AudienceMismatch},
			{"the issuer alone", domain.IDToken(audience(oracleISS)), verifier.AudienceMismatch},
			{"another azp", domain.IDToken(claim("azp", "other")), verifier.ClaimMismatch},
			{"an access token for the client", domain.AccessToken(audience(client)), wrongKind},
		})
	})
}
