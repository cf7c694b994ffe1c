package verifier_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func introspecting(issuer *verifiertest.Issuer, settings verifier.Introspection) verifier.Issuer {
	settings.ClientID, settings.ClientSecret = client, verifiertest.DefaultClientSecret
	config := issuer.Config()
	config.Introspection = &settings
	return config
}

func lookUps(t *testing.T, issuer *verifiertest.Issuer, when string, want int) {
	t.Helper()
	equal(t, "look-ups "+when, issuer.Requests(verifiertest.Introspection), want)
}

func TestAnOpaqueTokenIsHeldToTheSameRules(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		config := introspecting(issuer, verifier.Introspection{})
		config.Allow = []map[string]string{{"sub": "alice"}}
		f := start(t, config, verifier.WithRevocation())
		f.revoke(verifier.Revocation{TokenID: "x"})
		f.access("genuine", issuer.OpaqueToken(claim("scope", "a b"), claim("roles", "r")), passes).grants("a,b", "r").from(issuer.URL())
		f.accessRows([]row{
			{"no iss, which is optional", issuer.OpaqueToken(without("iss")), passes},
			{"another iss", issuer.OpaqueToken(claim("iss", "other")), verifier.IssuerUntrusted},
			{"another audience", issuer.OpaqueToken(audience("other")), verifier.AudienceMismatch},
			{"no audience", issuer.OpaqueToken(without("aud")), verifier.AudienceMismatch},
			{"not yet valid", issuer.OpaqueToken(claim("nbf", time.Now().Add(time.Hour))), verifier.TokenNotYetValid},
			{"a refresh token", issuer.OpaqueToken(claim("token_type", "refresh_token")), wrongKind},
			{"not welcome", issuer.OpaqueToken(claim("sub", "bob")), verifier.ClaimMismatch},
			{"bound", issuer.OpaqueToken(claim("cnf", object{"x5t#S256": "a"})), verifier.BindingMismatch},
			{"revoked here", issuer.OpaqueToken(claim("jti", "x")), revoked},
			{"not active", "unknown", revoked},
		})
		fetches(t, issuer, "in all", 1)
	})
}

func TestWhatAnIntrospectionReplyMustSay(t *testing.T) {
	const unavailable = verifier.IssuerUnavailable
	active := func(changes object) http.HandlerFunc {
		return document(object{"active": true, "aud": api, "exp": 4e9, "tid": "a"}.with(changes))
	}
	for name, c := range map[string]struct {
		reply http.HandlerFunc
		want  verifier.Reason
	}{
		"enough":               {active(nil), passes},
		"inactive with claims": {active(object{"active": false}), revoked},
		"no active":            {active(object{"active": nil}), unavailable},
		"active 1":             {active(object{"active": 1}), unavailable},
		"no exp":               {active(object{"exp": nil}), verifier.TokenMalformed},
		"active, but expired":  {active(object{"exp": 1}), verifier.TokenExpired},
		"another tenant":       {active(object{"tid": "b"}), verifier.IssuerUntrusted},
		"the mark of its kind": {active(object{"kind": "a"}), passes},
		"another mark":         {active(object{"kind": "i"}), wrongKind},
		"active twice":         {text(`{"active":false,"active":true}`), unavailable},
		"HTML":                 {text("<html>"), unavailable},
		"a refusal":            {status(http.StatusUnauthorized), unavailable},
		"nothing":              {hang, unavailable},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			issuer.Override(verifiertest.Introspection, c.reply)
			config := introspecting(issuer, verifier.Introspection{})
			config.Tenants, config.TenantClaim, config.KindMark = []string{"a"}, "tid", verifier.KindMark{Claim: "kind", Access: "a", ID: "i", AccessType: "at+jwt"}
			start(t, config).accessRows([]row{{name, "opaque", c.want}})
		})
	}
}

func TestIntrospectionWhileDiscoveryIsDown(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.Override(verifiertest.Discovery, hang)
		f := start(t, introspecting(issuer, verifier.Introspection{}))
		for range 3 {
			f.access("with no endpoint", issuer.OpaqueToken(), verifier.IssuerUnavailable).says("timed out")
		}
		f = start(t, introspecting(issuer, verifier.Introspection{URL: issuer.EndpointURL(verifiertest.Introspection)}))
		instantly(t, "with Introspection.URL", func() {
			f.access("its name", issuer.OpaqueToken(), passes)
			f.access("a stranger's name", issuer.OpaqueToken(claim("iss", "other")), verifier.IssuerUntrusted)
		})
		f.access("a name that discovery may give", issuer.OpaqueToken(claim("iss", issuer.Name()+"/")), verifier.IssuerUnavailable)
	})
}

func TestIntrospectionFetchesOnlyWhatItNeeds(t *testing.T) {
	for name, c := range map[string]struct {
		jwts, endpoint, jwksURL bool
		discoveries, keys       int
	}{
		"the endpoint and the keys":    {false, false, false, 1, 1},
		"the endpoint, beside JWKSURL": {false, false, true, 1, 1},
		"the endpoint alone":           {true, false, false, 1, 0},
		"nothing":                      {true, true, false, 0, 0},
	} {
		bubble(t, name, func(t *testing.T) {
			issuer := verifiertest.New()
			config := introspecting(issuer, verifier.Introspection{JWTs: c.jwts})
			config.ClientID = ""
			if c.endpoint {
				config.Introspection.URL = issuer.EndpointURL(verifiertest.Introspection)
			}
			if c.jwksURL {
				config.JWKSURL = issuer.EndpointURL(verifiertest.Keys)
			}
			f := start(t, config)
			f.isReady()
			f.accessRows([]row{{"signed", issuer.AccessToken(), passes}, {"opaque", issuer.OpaqueToken(), passes}})
			equal(t, "fetches of discovery", issuer.Requests(verifiertest.Discovery), c.discoveries)
			fetches(t, issuer, "in all", c.keys)
		})
	}
}

func TestAnAnswerIsBelievedBriefly(t *testing.T) {
	for configured, ttl := range map[time.Duration]time.Duration{0: 30 * time.Second, 3 * time.Second: 3 * time.Second} {
		bubble(t, ttl.String(), func(t *testing.T) {
			issuer := verifiertest.New()
			f := start(t, introspecting(issuer, verifier.Introspection{CacheTTL: configured}))
			token, short, kept := issuer.OpaqueToken(), issuer.OpaqueToken(lifetime(time.Second)), issuer.OpaqueToken()
			f.accessRows([]row{{"at first", token, passes}, {"at first", short, passes}, {"at first", kept, passes}})
			issuer.Revoke(token)
			advance(ttl - 1)
			f.accessRows([]row{{"revoked at the issuer", token, passes}, {"expired", short, verifier.TokenExpired}})
			lookUps(t, issuer, "within that time", 3)
			advance(1)
			f.accessRows([]row{{"once it is asked again", token, revoked}})
			lookUps(t, issuer, "after it", 4)
			issuer.SetDown(true)
			f.access("an old answer, in an outage", kept, verifier.IssuerUnavailable)
			issuer.SetDown(false)
			f.access("after the outage", kept, passes)
		})
	}
}

func TestConcurrentLookUpsAreMerged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, introspecting(issuer, verifier.Introspection{})), issuer.OpaqueToken()
		issuer.SetDelay(time.Second)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := f.VerifyAccessToken(ctx, token)
		equal(t, "the first caller, who gives up", verifier.ReasonOf(err), verifier.IssuerUnavailable)
		got := together(64, func(int) (*verifier.Claims, error) { return f.VerifyAccessToken(t.Context(), token) })
		equal(t, "calls that passed", got[passes], 64)
		lookUps(t, issuer, "in all", 1)
		f.access("one that expires during its look-up", issuer.OpaqueToken(lifetime(time.Second)), revoked)
		issuer.Override(verifiertest.Introspection, document(idpClaims().with(object{"active": true, "iss": nil, "exp": time.Now().Unix() + 1})))
		f.access("one that expires as its answer travels", "opaque", verifier.TokenExpired)
	})
}

func TestJunkTokensPutABoundedLoadOnTheIssuer(t *testing.T) {
	for configured, rate := range map[int]int{0: 20, 2: 2} {
		bubble(t, fmt.Sprint(rate, " a second"), func(t *testing.T) {
			issuer := verifiertest.New()
			f, known := start(t, introspecting(issuer, verifier.Introspection{JunkPerSecond: configured})), issuer.OpaqueToken()
			genuine := 10 * rate
			for range genuine - 1 {
				f.access("genuine tokens are not limited", issuer.OpaqueToken(), passes)
			}
			f.access("a known token", known, passes)
			advance(time.Minute)
			junk := func(batch string) {
				for i := range 500 {
					_, err := f.VerifyAccessToken(t.Context(), fmt.Sprint(batch, i))
					equal(t, "junk is refused", err != nil, true)
				}
			}
			junk("a")
			lookUps(t, issuer, "in the burst", genuine+5*rate)
			advance(time.Second)
			junk("b")
			lookUps(t, issuer, "a second later", genuine+6*rate)
			f.access("a new token", issuer.OpaqueToken(), verifier.IssuerUnavailable).says("JunkPerSecond")
			f.access("the known token", known, passes)
			f.access("a signed token", issuer.AccessToken(), passes)
		})
	}
	bubble(t, "a token that was once active is junk too", func(t *testing.T) {
		issuer := verifiertest.New()
		f, token := start(t, introspecting(issuer, verifier.Introspection{JunkPerSecond: 1, CacheTTL: time.Millisecond})), issuer.OpaqueToken()
		f.access("while active", token, passes)
		issuer.Revoke(token)
		for range 100 {
			advance(time.Millisecond)
			_, _ = f.VerifyAccessToken(t.Context(), token)
		}
		lookUps(t, issuer, "for the token, its end and the burst", 1+1+5)
	})
}

func TestATokenIsOnlySentToTheIssuerThatIsConfiguredForIt(t *testing.T) {
	for _, jwts := range []bool{false, true} {
		bubble(t, fmt.Sprint("JWTs ", jwts), func(t *testing.T) {
			asked, other := verifiertest.New(), verifiertest.New()
			f := startAll(t, []verifier.Issuer{other.Config(), introspecting(asked, verifier.Introspection{JWTs: jwts})})
			theirs := other.AccessToken()
			f.accessRows([]row{
				{"the other's", theirs, passes},
				{"forged", other.AccessToken(verifiertest.UnknownKey()), verifier.KeyUnknown},
				{"a stranger's", verifiertest.New().AccessToken(), verifier.IssuerUntrusted},
				{"with a dot after", theirs + ".", verifier.TokenMalformed},
				{"with a character lost", theirs[1:], verifier.TokenMalformed},
				{"quoted", `"` + theirs + `"`, verifier.TokenMalformed},
				{"an opaque one with its scheme", "Bearer opaque", verifier.TokenMalformed},
				{"not ASCII", "opaque\u00e9", verifier.TokenMalformed},
				{"a whole reply", `{"access_token":"opaque"}`, verifier.TokenMalformed},
			})
			f.id("an opaque ID token", asked.OpaqueToken(), verifier.TokenMalformed)
			f.id("its own ID token", asked.IDToken(), passes)
			lookUps(t, asked, "so far", 0)
			f.access("its own signed token", asked.AccessToken(), passes).from(asked.URL())
			lookUps(t, asked, "for that", map[bool]int{true: 1}[jwts])
			f.access("the other's opaque token", other.OpaqueToken(), revoked)
			lookUps(t, other, "at the other issuer", 0)
		})
	}
	bubble(t, "and not where another shares its iss", func(t *testing.T) {
		asked, other := verifiertest.New(verifiertest.WithName(idp)), verifiertest.New(verifiertest.WithName(idp))
		f := startAll(t, []verifier.Issuer{introspecting(asked, verifier.Introspection{JWTs: true}), other.Config()})
		f.access("the other's", other.AccessToken(), passes).from(other.URL())
		lookUps(t, asked, "so far", 0)
		own := asked.AccessToken()
		asked.Revoke(own)
		f.access("its own, as its key shows", own, revoked)
	})
	bubble(t, "nor to another origin that discovery alone names", func(t *testing.T) {
		w := newWeb().provider(idp, idp)
		w.handle(idp+wellKnown, document(object{"issuer": idp, "introspection_endpoint": "https://other.test/"}))
		config := idpConfig(w)
		config.Introspection = &verifier.Introspection{ClientID: "id", ClientSecret: secret}
		start(t, config).access("a token", "opaque", verifier.IssuerUnavailable).says("Introspection.URL")
		equal(t, "requests elsewhere", len(w.seen("https://other.test/")), 0)
	})
	bubble(t, "nor where its name is not yet known", func(t *testing.T) {
		asked := verifiertest.New()
		asked.SetDelay(time.Second)
		config := introspecting(asked, verifier.Introspection{JWTs: true})
		config.DiscoverName = true
		start(t, config).access("a stranger's", verifiertest.New().AccessToken(), verifier.IssuerUntrusted)
		lookUps(t, asked, "in all", 0)
	})
	bubble(t, "nor along a redirect", func(t *testing.T) {
		w := newWeb().provider(idp, idp)
		w.handle(idp+"/introspect", redirect("https://other.test/"))
		config := idpConfig(w)
		config.Introspection = &verifier.Introspection{URL: idp + "/introspect", ClientID: "id", ClientSecret: secret}
		start(t, config).access("a token", "opaque", verifier.IssuerUnavailable).says("307")
		equal(t, "requests elsewhere", len(w.seen("https://other.test/")), 0)
	})
}

func TestAnAnswerDoesNotLiftWhatASignedTokenSays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		issuer := verifiertest.New()
		issuer.Override(verifiertest.Introspection, document(live(object{"active": true, "aud": api})))
		config := introspecting(issuer, verifier.Introspection{JWTs: true})
		config.KindMark = verifier.KindMark{Claim: "cid", Access: "*"}
		marked := claim("cid", client)
		start(t, config).accessRows([]row{
			{"genuine", issuer.AccessToken(marked), passes},
			{"bound", issuer.AccessToken(marked, claim("cnf", object{"jkt": "a"})), verifier.BindingMismatch},
			{"a refresh token", issuer.AccessToken(marked, claim("typ", "Refresh")), wrongKind},
			{"without the issuer's mark", issuer.AccessToken(), wrongKind},
		})
	})
}
