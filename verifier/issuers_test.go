package verifier_test

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

func TestKeysAndAudiencesBelongToOneIssuer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := verifiertest.New(verifiertest.WithAudience("for-a")), verifiertest.New(verifiertest.WithAudience("for-b"))
		f := startAll(t, []verifier.Issuer{a.Config(), b.Config()})
		f.access("a's", a.AccessToken(), passes).from(a.URL())
		f.access("b's", b.AccessToken(), passes).from(b.URL())
		f.accessRows([]row{
			{"b's key under a's name", b.AccessToken(claim("iss", a.Name()), audience("for-a")), verifier.KeyUnknown},
			{"b's token for a's audience", b.AccessToken(audience("for-a")), verifier.AudienceMismatch},
		})
		fetches(t, b, "of the issuer that was not named", 1)
	})
}

func TestOneIssuersOutageDoesNotTouchAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down, up := verifiertest.New(), verifiertest.New()
		down.SetDelay(time.Hour)
		// Until it is reached, it could turn out to have any name.
		unknown := down.Config()
		unknown.DiscoverName = true
		for _, issuers := range [][]verifier.Issuer{{unknown, up.Config()}, {up.Config(), unknown}} {
			f := startAll(t, issuers)
			instantly(t, "the other issuer's tokens", func() {
				f.access("genuine", up.AccessToken(), passes)
				up.RotateKeys()
				f.access("a new key", up.AccessToken(), passes)
				f.forge(up)
			})
			f.access("its own", down.AccessToken(), verifier.IssuerUnavailable)
		}
	})
}

func TestAnIssuerThatWasNeverReachedExplainsOnlyTokensThatMayBeItsOwn(t *testing.T) {
	const realm = idp + "/realm"
	synctest.Test(t, func(t *testing.T) {
		of := func(iss any) string { return edSigner("k").sign(idpClaims().with(object{"iss": iss})) }
		config := newWeb().reach(verifier.Issuer{URL: realm, Audiences: []string{api}})
		start(t, config).accessRows([]row{
			{"its URL", of(realm + "/"), verifier.IssuerUnavailable},
			{"a path below it", of(realm + "/services/trust"), verifier.IssuerUnavailable},
			{"a path beside it", of(realm + "2"), verifier.IssuerUntrusted},
			{"another host", of("https://other.test/realm/a"), verifier.IssuerUntrusted},
		})
		named, direct, anyName := config, config, config
		named.Names, direct.JWKSURL, anyName.DiscoverName = []string{"name"}, realm+"/keys", true
		start(t, named).access("its URL, where Names are given", of(realm), verifier.IssuerUntrusted)
		start(t, direct).access("another spelling, with no discovery", of(realm+"/"), verifier.IssuerUntrusted)
		start(t, anyName).accessRows([]row{
			{"any name, with DiscoverName", of("name"), verifier.IssuerUnavailable},
			{"but not none", of(nil), verifier.IssuerUntrusted},
		})
	})
}

// twins are two issuers that share both iss and kid.
type twins struct {
	*web
	a, b signer
}

func newTwins() *twins {
	tw := &twins{web: newWeb(), a: edSigner("k"), b: edSigner("k")}
	tw.provider("https://a.test", idp, tw.a.jwk()).provider("https://b.test", idp, tw.b.jwk())
	return tw
}

func (tw *twins) configs() []verifier.Issuer {
	return []verifier.Issuer{
		tw.reach(verifier.Issuer{URL: "https://a.test", ID: "a", Names: []string{idp}, Audiences: []string{api, "for-a"}}),
		tw.reach(verifier.Issuer{URL: "https://b.test", ID: "b", Names: []string{idp}, Audiences: []string{api}}),
	}
}

func TestIssuersThatShareISSAndKID(t *testing.T) {
	bubble(t, "a token belongs to the one whose key verifies it, with no refetch", func(t *testing.T) {
		tw := newTwins()
		configs := tw.configs()
		configs[0].Hints = map[string]string{"tenant": "a"}
		f := startAll(t, configs)
		f.access("a's", tw.a.sign(idpClaims()), passes).from("a")
		f.access("b's", tw.b.sign(idpClaims()), passes).from("b")
		f.access("b's, hinting at a", tw.b.sign(idpClaims().with(object{"tenant": "a"})), passes).from("b")
		f.access("b's, for a's audience", tw.b.sign(idpClaims().with(object{"aud": "for-a"})), verifier.AudienceMismatch)
		equal(t, "fetches", len(tw.seen("https://a.test/keys"))+len(tw.seen("https://b.test/keys")), 2)
		f.access("a stranger's", edSigner("k").sign(idpClaims()), verifier.SignatureInvalid)
	})
	bubble(t, "hints order those whose keys both verify it", func(t *testing.T) {
		tw := newTwins()
		tw.provider("https://b.test", idp, tw.a.jwk().with(object{"x5t": "b", "x5t#S256": "bb"}))
		configs := tw.configs()
		configs[1].Hints = map[string]string{"tenant": "b"}
		f := startAll(t, configs)
		f.access("no hint", tw.a.sign(idpClaims()), passes).from("a")
		f.access("a claim", tw.a.sign(idpClaims().with(object{"tenant": "b"})), passes).from("b")
		f.access("another claim", tw.a.sign(idpClaims().with(object{"tenant": "c"})), passes).from("a")
		f.access("another thumbprint", tw.a.signWith(object{"x5t#S256": "cc"}, idpClaims()), passes).from("a")
		f.access("a long thumbprint", tw.a.signWith(object{"x5t#S256": "bb"}, idpClaims()), passes).from("b")
		f.access("a thumbprint", tw.a.signWith(object{"x5t": "b"}, idpClaims()), passes).from("b")
	})
	bubble(t, "so does the audience", func(t *testing.T) {
		tw := newTwins()
		tw.provider("https://b.test", idp, tw.a.jwk())
		configs := tw.configs()
		configs[1].Audiences, configs[1].ClientID = []string{"for-b"}, client
		f := startAll(t, configs)
		f.access("for b", tw.a.sign(idpClaims().with(object{"aud": "for-b"})), passes).from("b")
		f.id("for b's client", tw.a.sign(idpClaims().with(object{"aud": client})), passes).from("b")
	})
	bubble(t, "one's rotation or outage leaves the other its refetch", func(t *testing.T) {
		tw := newTwins()
		f, forA, next := startAll(t, tw.configs()), idpClaims().with(object{"aud": "for-a"}), edSigner("next")
		tw.provider("https://a.test", idp, next.jwk())
		f.access("a's new key", next.sign(forA), passes)
		advance(time.Minute)
		tw.handle("https://a.test/keys", hang)
		f.access("a's next, in an outage", edSigner("third").sign(forA), verifier.IssuerUnavailable)
		equal(t, "fetches of b's keys", len(tw.seen("https://b.test/keys")), 1)
	})
	bubble(t, "nor does one's first fetch spend the other's refetch", func(t *testing.T) {
		tw := newTwins()
		tw.handle("https://a.test/keys", func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(100 * time.Millisecond)
			text(keySet(tw.a.jwk()))(w, r)
		})
		startAll(t, tw.configs()).access("a's", tw.a.sign(idpClaims()), passes)
		equal(t, "fetches of b's keys", len(tw.seen("https://b.test/keys")), 1)
	})
	bubble(t, "a key that one gets while the other is asked is tried", func(t *testing.T) {
		tw, next := newTwins(), edSigner("next")
		configs := tw.configs()
		configs[0].Hints, configs[0].RefetchInterval, configs[1].RefreshInterval = map[string]string{"sub": "alice"}, 1, 2*time.Second
		f := startAll(t, configs)
		f.access("a token that spends b's refetch", next.sign(idpClaims()), verifier.KeyUnknown)
		advance(1)
		tw.provider("https://b.test", idp, next.jwk()).handle("https://a.test/keys", func(w http.ResponseWriter, r *http.Request) {
			time.Sleep(3 * time.Second)
			text(keySet(tw.a.jwk()))(w, r)
		})
		f.access("b's, hinting at a", next.sign(idpClaims()), passes).from("b")
	})
	bubble(t, "one that cannot be tried leaves a token undecided, and refuses none of the other's", func(t *testing.T) {
		tw := newTwins()
		tw.handle("https://a.test/keys", hang)
		f := startAll(t, tw.configs())
		instantly(t, "b's token", func() { f.access("b's", tw.b.sign(idpClaims()), passes).from("b") })
		rotated, began := edSigner("k"), time.Now()
		tw.provider("https://b.test", idp, rotated.jwk())
		f.access("b's, after a rotation", rotated.sign(idpClaims()), passes).from("b")
		equal(t, "the head start of a's first fetch", time.Since(began), 250*time.Millisecond)
		f.access("a's", tw.a.sign(idpClaims()), verifier.IssuerUnavailable).says(`"a"`)
	})
}

func TestATypedURLMeansThePublishedOne(t *testing.T) {
	spellings := []string{idp, idp + "/", idp + ":443", idp + ":443/"}
	for _, typed := range spellings {
		for _, published := range spellings {
			bubble(t, typed+" for "+published, func(t *testing.T) {
				s := edSigner("k")
				config := idpConfig(newWeb().provider(idp, published, s.jwk()))
				config.URL = typed
				f := launch(t, []verifier.Issuer{config})
				// The published name goes first, and so arrives before discovery has ended.
				for _, iss := range append([]string{published}, spellings...) {
					token := s.sign(idpClaims().with(object{"iss": iss}))
					if iss == published {
						f.access(iss, token, passes)
					} else {
						f.access(iss, token, verifier.IssuerUntrusted).says("Names")
					}
				}
			})
		}
	}
}

func TestAnyOtherDifferenceNeedsNames(t *testing.T) {
	for _, published := range []string{"https://other.test", idp + "/tenant", idp + ":8443", "http://idp.test"} {
		bubble(t, published, func(t *testing.T) {
			s := edSigner("k")
			config := idpConfig(newWeb().provider(idp, published, s.jwk()))
			theirs, typed := s.sign(idpClaims().with(object{"iss": published})), s.sign(idpClaims())
			f := start(t, config)
			f.isNotReady(idp, published, "Names")
			f.access("the typed name", typed, verifier.IssuerUnavailable).says(published, "Names")

			config.Names = []string{published}
			start(t, config).accessRows([]row{{"the published name", theirs, passes}, {"the typed name", typed, verifier.IssuerUntrusted}})
			config.Names = []string{"a third"}
			start(t, config).access("the published name, not in Names", theirs, verifier.IssuerUntrusted)
		})
	}
}

func TestACachedTokenDoesNotOutliveItsIssuersName(t *testing.T) {
	for _, member := range []string{"issuer", "access_token_issuer"} {
		bubble(t, member, func(t *testing.T) {
			s, w := edSigner("k"), newWeb()
			published := object{"issuer": idp, "jwks_uri": idp + "/keys"}
			w.provider(idp, idp, s.jwk()).handle(idp+wellKnown, document(published.with(object{member: "old"})))
			config := idpConfig(w)
			config.DiscoverName = true
			f, token := start(t, config), s.sign(idpClaims().with(object{"iss": "old"}))
			f.access("before", token, passes)
			w.handle(idp+wellKnown, document(published.with(object{member: "new"})))
			advance(defaultRefresh)
			f.access("after", token, verifier.IssuerUntrusted)
		})
	}
}
