package verifier_test

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// build returns the error of New, for issuers that can reach nothing.
func build(issuers []verifier.Issuer, opts ...verifier.Option) error {
	for n := range issuers {
		issuers[n] = newWeb().reach(issuers[n])
	}
	v, err := verifier.New(issuers, append(opts, verifier.WithLogger(slog.New(slog.DiscardHandler)))...)
	if err != nil {
		return err
	}
	return v.Close()
}

func TestNewNamesTheFieldThatIsWrong(t *testing.T) {
	type issuer = verifier.Issuer
	keys := []byte(keySet(edSigner("k").jwk()))
	asks := func(i *issuer) *verifier.Introspection {
		i.Introspection = &verifier.Introspection{ClientID: "id", ClientSecret: "secret"}
		return i.Introspection
	}
	marked := func(claim, access, id string) func(*issuer) {
		return func(i *issuer) { i.KindMark = verifier.KindMark{Claim: claim, Access: access, ID: id} }
	}
	for _, c := range []struct {
		field, fault string
		spoil        func(*issuer)
	}{
		{"URL", "empty", func(i *issuer) { i.URL = "" }},
		{"URL", "no scheme", func(i *issuer) { i.URL = "idp.test" }},
		{"URL", "plain HTTP", func(i *issuer) { i.URL = "http://idp.test" }},
		{"URL", "a host that only starts as loopback does", func(i *issuer) { i.URL = "http://127.0.0.1.idp.test" }},
		{"URL", "a password", func(i *issuer) { i.URL = "https://user:password@idp.test" }},
		{"URL", "a stray space", func(i *issuer) { i.URL = idp + "/a " }},
		{"URL", "a stray space in a mere name", func(i *issuer) { i.URL, i.Keys = "name ", keys }},
		{"JWKSURL", "plain HTTP", func(i *issuer) { i.JWKSURL = "http://idp.test/keys" }},
		{"JWKSURL", "a file", func(i *issuer) { i.JWKSURL = "file:///keys.json" }},
		{"Audiences", "neither it nor ClientID", func(i *issuer) { i.Audiences = nil }},
		{"Audiences", "an empty value", func(i *issuer) { i.Audiences = []string{api, ""} }},
		{"Audiences", "a stray space", func(i *issuer) { i.Audiences = []string{" " + api} }},
		{"Audiences", "the client, with no mark", func(i *issuer) { i.ClientID = api }},
		{"Audiences", "a trusted one, with no mark", func(i *issuer) { i.ClientID, i.TrustedAudiences = client, []string{api} }},
		{"Audiences", "the trusted issuer, with no mark", func(i *issuer) {
			i.ClientID, i.TrustedAudiences, i.Audiences = client, []string{"{issuer}"}, []string{idp}
		}},
		{"Audiences", "a trusted name of the issuer, with no mark", func(i *issuer) {
			i.ClientID, i.TrustedAudiences, i.Names = client, []string{"{issuer}"}, []string{api}
		}},
		{"Audiences", "the client, where ID tokens are bearer tokens", func(i *issuer) {
			i.ClientID, i.BearerIDTokens, i.KindMark.AccessType = api, true, "at+jwt"
		}},
		{"Audiences", "none to introspect for", func(i *issuer) { asks(i); i.Audiences, i.ClientID = nil, client }},
		{"ClientID", "a line break", func(i *issuer) { i.ClientID = "app\n" }},
		{"Names", "an empty value", func(i *issuer) { i.Names = []string{""} }},
		{"TrustedAudiences", "an empty value", func(i *issuer) { i.TrustedAudiences = []string{""} }},
		{"RefreshInterval", "negative", func(i *issuer) { i.RefreshInterval = -1 }},
		{"RefetchInterval", "negative", func(i *issuer) { i.RefetchInterval = -1 }},
		{"MaxTokenLifetime", "negative", func(i *issuer) { i.MaxTokenLifetime = -1 }},
		{"Keys", "not a key set", func(i *issuer) { i.Keys = []byte("<html>") }},
		{"Keys", "no key", func(i *issuer) { i.Keys = []byte(keySet()) }},
		{"Keys", "beside JWKSURL", func(i *issuer) { i.Keys, i.JWKSURL = keys, idp+"/keys" }},
		{"KeysFile", "missing", func(i *issuer) { i.KeysFile = t.TempDir() + "/missing" }},
		{"KeysFile", "beside Keys", func(i *issuer) { i.Keys, i.KeysFile = keys, writeFile(t, string(keys)) }},
		{"CAFile", "beside HTTPClient", func(i *issuer) { i.CAFile, i.Keys = writeFile(t, "text"), keys }},
		{"Credentials.ClientID", "a secret alone", func(i *issuer) { *i = i.WithClient("", "secret") }},
		{"Credentials.ClientSecret", "an ID alone", func(i *issuer) { *i = i.WithClient("id", "") }},
		{"Credentials.TokenFile", "beside a client", func(i *issuer) { *i = i.WithClient("id", "secret"); i.Credentials.TokenFile = "f" }},
		{"Credentials.TokenURL", "plain HTTP", func(i *issuer) { *i = i.WithClient("id", "secret"); i.Credentials.TokenURL = "http://idp.test" }},
		{"Credentials.Scopes", "an empty value", func(i *issuer) { i.Credentials.Scopes = []string{""} }},
		{"AudienceClaim", "a bad pointer", func(i *issuer) { i.AudienceClaim = "/a~2" }},
		{"ScopeClaims", "an empty value", func(i *issuer) { i.ScopeClaims = []string{""} }},
		{"RoleClaims", "a bad pointer", func(i *issuer) { i.RoleClaims = []string{"/a~"} }},
		{"Hints", "a bad pointer", func(i *issuer) { i.Hints = map[string]string{"/a~": "b"} }},
		{"KindMark", "values with no claim", marked("", "AT", "IT")},
		{"KindMark", "an ID value with no claim", marked("", "", "IT")},
		{"KindMark", "an access value with no claim", marked("", "AT", "")},
		{"KindMark", "equal values", marked("kind", "T", "T")},
		{"KindMark", "any value for access", marked("kind", "*", "IT")},
		{"KindMark", "any value for ID", marked("kind", "AT", "*")},
		{"Allow", "no caller", func(i *issuer) { i.Allow = []map[string]string{} }},
		{"Allow", "an empty condition", func(i *issuer) { i.Allow = []map[string]string{{"sub": "a"}, {}} }},
		{"Allow", "an empty value", func(i *issuer) { i.Allow = []map[string]string{{"sub": ""}} }},
		{"Allow", "a bad pointer", func(i *issuer) { i.Allow = []map[string]string{{"/a~": "b"}} }},
		{"Tenants", "none for the placeholder", func(i *issuer) { i.Names = []string{idp + "/{tenantid}"} }},
		{"Tenants", "none for the claim", func(i *issuer) { i.TenantClaim = "tid" }},
		{"Tenants", "an empty value", func(i *issuer) { i.TenantClaim, i.Tenants = "tid", []string{""} }},
		{"TenantClaim", "empty", func(i *issuer) { i.Tenants = []string{"a"} }},
		{"Introspection.ClientID", "empty", func(i *issuer) { asks(i).ClientID = "" }},
		{"Introspection.ClientSecret", "empty", func(i *issuer) { asks(i).ClientSecret = "" }},
		{"Introspection.URL", "plain HTTP", func(i *issuer) { asks(i).URL = "http://idp.test" }},
		{"Introspection.CacheTTL", "negative", func(i *issuer) { asks(i).CacheTTL = -1 }},
		{"Introspection.JunkPerSecond", "negative", func(i *issuer) { asks(i).JunkPerSecond = -1 }},
	} {
		spoiled := issuer{URL: idp, Audiences: []string{api}}
		c.spoil(&spoiled)
		err := build([]issuer{{URL: "https://first.test", ClientID: client}, spoiled})
		failsWith(t, c.field+": "+c.fault, err, "issuers[1]."+c.field+": ")
		if err != nil && strings.Contains(err.Error(), ":password") {
			t.Errorf("the error repeats a password: %v", err)
		}
	}
}

func TestNewRefusesIssuersThatClash(t *testing.T) {
	asks := &verifier.Introspection{ClientID: "id", ClientSecret: "secret"}
	first := verifier.Issuer{URL: idp, ID: "first", ClientID: client, Audiences: []string{api}, Introspection: asks}
	for name, c := range map[string]struct {
		second verifier.Issuer
		field  string
	}{
		"the same URL":         {verifier.Issuer{URL: idp}, "URL"},
		"but for a slash":      {verifier.Issuer{URL: idp + "/"}, "URL"},
		"but for a port":       {verifier.Issuer{URL: idp + ":443"}, "URL"},
		"the same ID":          {verifier.Issuer{URL: "https://second.test", ID: "first"}, "ID"},
		"both that introspect": {verifier.Issuer{URL: "https://second.test", Introspection: asks}, "Introspection"},
	} {
		c.second.Audiences = []string{"other"}
		failsWith(t, name, build([]verifier.Issuer{first, c.second}), "issuers[1]."+c.field, "issuers[0]")
	}
	named := verifier.Issuer{URL: "joe", JWKSURL: idp + "/keys", ClientID: client}
	again := named
	again.ID = "again"
	failsWith(t, "the same mere name", build([]verifier.Issuer{named, again}), "issuers[1].URL")
	failsWith(t, "no issuer", build(nil), "issuers")
}

func TestNewAcceptsWhatIsSafe(t *testing.T) {
	for name, issuers := range map[string][]verifier.Issuer{
		"ID tokens alone":                {{URL: idp, ClientID: client}},
		"plain HTTP on loopback":         {{URL: "http://127.0.0.1:1", ClientID: client}, {URL: "http://[::1]:1", ClientID: client}, {URL: "http://localhost:1", ClientID: client}},
		"plain HTTP by choice":           {{URL: "http://idp.test", ClientID: client, AllowHTTP: true}},
		"a name that is not a URL":       {{URL: "joe", JWKSURL: idp + "/keys", ClientID: client}},
		"one audience, marked kinds":     {{URL: idp, ClientID: api, Audiences: []string{api}, KindMark: verifier.KindMark{AccessType: "at+jwt"}}},
		"ID tokens alone are marked":     {{URL: idp, ClientID: api, Audiences: []string{api}, KindMark: verifier.KindMark{Claim: "nonce", ID: "*"}}},
		"the issuer as an audience":      {{URL: idp, ClientID: client, Audiences: []string{idp}}},
		"the issuer trusted, and an API": {{URL: idp, ClientID: client, Audiences: []string{api}, TrustedAudiences: []string{"{issuer}"}}},
		"two policies of one URL":        {{URL: idp + "?p=a", ClientID: client}, {URL: idp + "?p=b", ClientID: client}},
		"one name, two key sets":         {{URL: idp, ID: "a", JWKSURL: idp + "/a", ClientID: client}, {URL: idp, ID: "b", JWKSURL: idp + "/b", ClientID: client}},
	} {
		if err := build(issuers); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestNewNamesTheOptionThatIsWrong(t *testing.T) {
	for name, opt := range map[string]verifier.Option{
		"nil":                   nil,
		"WithClockSkew":         verifier.WithClockSkew(-1),
		"WithExpiryGrace":       verifier.WithExpiryGrace(-1),
		"WithReplayStore":       verifier.WithReplayStore(nil),
		"WithRevocationStore":   verifier.WithRevocationStore(nil),
		"AllowStaleRevocations": verifier.AllowStaleRevocations(),
		"Limits.TokenBytes":     verifier.WithLimits(verifier.Limits{TokenBytes: -1}),
		"Limits.FetchTimeout":   verifier.WithLimits(verifier.Limits{FetchTimeout: -1}),
	} {
		failsWith(t, name, build([]verifier.Issuer{{URL: idp, ClientID: client}}, opt), name)
	}
}

func TestNewRefusesPresetsThatLackAValue(t *testing.T) {
	for name, c := range map[string]struct {
		issuer verifier.Issuer
		field  string
	}{
		"OCI, no domain":         {verifier.OCI("", api), "URL"},
		"OCI, no audience":       {verifier.OCI(idp), "Audiences"},
		"OCI, a password":        {verifier.OCI("https://a:b@idp.test", api), "URL"},
		"Okta":                   {verifier.Okta("", api), "URL"},
		"Auth0":                  {verifier.Auth0("", api), "URL"},
		"Keycloak":               {verifier.Keycloak("", api), "URL"},
		"Cognito, no region":     {verifier.Cognito("AbCdEf123", client), "URL"},
		"Cognito, another host":  {verifier.Cognito("idp.test/_a", client), "URL"},
		"Entra":                  {verifier.Entra("", api), "URL"},
		"EntraV1":                {verifier.EntraV1("", api), "URL"},
		"SPIFFE, no domain":      {verifier.SPIFFE("", idp+"/bundle", api), "URL"},
		"SPIFFE, no bundle":      {verifier.SPIFFE("example.test", "", api), "URL"},
		"Entra, common":          {verifier.Entra("common", api), "Tenants"},
		"EntraV1, organizations": {verifier.EntraV1("organizations", api), "Tenants"},
		"Entra, any tenant":      {verifier.EntraMultiTenant(nil, api), "Tenants"},
		"EntraV1, any tenant":    {verifier.EntraV1MultiTenant([]string{}, api), "Tenants"},
		"Google, any account":    {verifier.Google(verifier.GoogleCallers{}, api), "Allow"},
		"Google, an empty email": {verifier.Google(verifier.GoogleCallers{Emails: []string{""}}, api), "Allow"},
		"GitHub, any workflow":   {verifier.GitHubActions(verifier.GitHubCallers{}, api), "Allow"},
	} {
		failsWith(t, name, build([]verifier.Issuer{c.issuer}), "issuers[0]."+c.field)
	}
}

func TestLaterChangesToTheConfigurationHaveNoEffect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := issuer.Config()
		config.Names, config.Allow = []string{issuer.Name()}, []map[string]string{{"sub": "alice"}}
		f := start(t, config)
		config.Audiences[0], config.Names[0], config.Allow[0]["sub"] = "other", "other", "bob"
		advance(defaultRefresh)
		f.accessRows([]row{
			{"as configured", issuer.AccessToken(), passes},
			{"the new audience", issuer.AccessToken(audience("other")), verifier.AudienceMismatch},
			{"the new name", issuer.AccessToken(claim("iss", "other")), verifier.IssuerUntrusted},
			{"the new caller", issuer.AccessToken(claim("sub", "bob")), verifier.ClaimMismatch},
		})
	})
}
