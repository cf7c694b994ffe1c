package scopes_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/rpcward/rpcward/internal/refusal"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const theMethod = "/test.v1.Service/Method"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// parse reads a rule as a .proto file writes it.
func parse(text string) *rpcwardv1.Rule {
	rule := new(rpcwardv1.Rule)
	if err := prototext.Unmarshal([]byte(text), rule); err != nil {
		panic(err)
	}
	return rule
}

func compiled(text string) *scopes.Rule {
	return must(scopes.New(scopes.WithRule(theMethod, parse(text)))).Lookup(theMethod)
}

// A mint makes verified claims, from an issuer whose ID is "main".
type mint struct {
	testing.TB
	issuer   *verifiertest.Issuer
	verifier *verifier.Verifier
}

func newMint(t testing.TB, opts ...verifiertest.Option) mint {
	issuer := verifiertest.New(opts...)
	config := issuer.Config()
	config.ID = "main"
	v := must(verifier.New([]verifier.Issuer{config}))
	t.Cleanup(func() { _ = v.Close() })
	return mint{t, issuer, v}
}

// claims adds the members of a JSON object, as they are written, to an access token.
func (m mint) claims(object string) *verifier.Claims {
	var members map[string]json.RawMessage
	if err := json.Unmarshal([]byte(object), &members); err != nil {
		panic(err)
	}
	var opts []verifiertest.TokenOption
	for name, value := range members {
		opts = append(opts, verifiertest.Claim(name, value))
	}
	return must(m.verifier.VerifyAccessToken(m.Context(), m.issuer.AccessToken(opts...)))
}

const (
	allowed = verifier.Reason("")
	noScope = verifier.ScopeMissing
	unmet   = verifier.RuleUnmet
)

type verdicts map[string]verifier.Reason

func TestARuleJudgesClaims(t *testing.T) {
	m := newMint(t)
	for rule, cases := range map[string]verdicts{
		`scopes: ["a", "b"]`: {
			`{"scope": "b c a"}`: allowed, `{"scp": ["a", "b"]}`: allowed, `{"scope": "a", "scp": "b"}`: allowed,
			`{}`: noScope, `{"scope": "a"}`: noScope, `{"scope": "b"}`: noScope, `{"scope": "a B"}`: noScope, `{"scope": "a bb"}`: noScope,
			`{"scope": "a,b"}`: noScope, `{"scope": "a\tb"}`: noScope, `{"scp": ["a b"]}`: noScope, `{"scope": "*"}`: noScope,
			`{"roles": ["a", "b"]}`: noScope, `{"Scope": "a b"}`: noScope, `{"scope": {"a": 1, "b": 1}}`: noScope,
		},
		`scopes: "orders.*"`: {`{"scope": "orders.read"}`: noScope, `{"scope": "orders.*"}`: allowed},
		`roles: ["Help Desk", "b"]`: {
			`{"roles": ["b", "Help Desk"]}`: allowed,
			`{"roles": ["Help Desk"]}`:      unmet, `{"roles": ["b", "help desk"]}`: unmet, `{"scp": ["b", "Help Desk"]}`: unmet, `{}`: unmet,
		},
		`claims: [{key: "org" value: "acme"}, {key: "tier" value: "gold"}]`: {
			`{"org": "acme", "tier": "gold"}`: allowed, `{"org": ["x", 1, "acme"], "tier": "\u0067old"}`: allowed,
			`{"org": "acme"}`: unmet, `{"tier": "gold"}`: unmet, `{"org": "Acme", "tier": "gold"}`: unmet, `{"org": "x acme", "tier": "gold"}`: unmet,
			`{"org": [["acme"]], "tier": "gold"}`: unmet, `{"org": {"acme": true}, "tier": "gold"}`: unmet, `{"ORG": "acme", "tier": "gold"}`: unmet,
		},
		`claims: {key: "c" value: "true"}`: {
			`{"c": true}`: allowed, `{"c": "true"}`: allowed, `{"c": [true]}`: allowed, `{"c": false}`: unmet, `{"c": 1}`: unmet,
		},
		`claims: {key: "c" value: "false"}`: {`{"c": false}`: allowed, `{}`: unmet, `{"c": null}`: unmet},
		`claims: {key: "c" value: "10"}`: {
			`{"c": 10}`: allowed, `{"c": [9, 10]}`: allowed, `{"c": 10.0}`: unmet, `{"c": 1e1}`: unmet, `{"c": 100}`: unmet,
		},
		`claims: {key: "c" value: "9007199254740993"}`: {`{"c": 9007199254740993}`: allowed, `{"c": 9007199254740992}`: unmet},
		`claims: {key: "c" value: ""}`:                 {`{"c": ""}`: allowed, `{}`: unmet, `{"c": null}`: unmet, `{"c": []}`: unmet, `{"c": {}}`: unmet},
		`claims: {key: "c" value: "null"}`:             {`{"c": null}`: unmet, `{}`: unmet},
		`claims: {key: "c" value: "{}"}`:               {`{"c": {}}`: unmet},
		`claims: {key: "user.tenant" value: "t"}`:      {`{"user.tenant": "t"}`: allowed, `{"user": {"tenant": "t"}}`: unmet},
		`claims: {key: "https://x/a" value: "t"}`:      {`{"https://x/a": "t"}`: allowed},
		`claims: {key: "/kubernetes.io/namespace" value: "t"}`: {
			`{"kubernetes.io": {"namespace": "t"}}`: allowed, `{"kubernetes.io": {"namespace": ["t"]}}`: allowed,
			`{"/kubernetes.io/namespace": "t"}`: unmet, `{"kubernetes.io": "t"}`: unmet, `{"namespace": "t"}`: unmet,
		},
		`claims: {key: "/a~1b/~0c/1" value: "t"}`: {`{"a/b": {"~c": ["s", "t"]}}`: allowed, `{"a/b": {"~c": ["t", "s"]}}`: unmet},
		`issuers: ["other", "main"]`:              {`{}`: allowed},
		`issuers: "other" scopes: "a"`:            {`{"scope": "a"}`: unmet, `{}`: unmet},
		`issuers: "` + m.issuer.Name() + `"`:      {`{}`: unmet}, // An issuer is named by its ID, not its iss.
		`authenticated: true`:                     {`{}`: allowed},
		`authenticated: true scopes: "a"`:         {`{}`: noScope},
		`scopes: "a" roles: "r" claims: {key: "c" value: "1"} issuers: "main"`: {
			`{"scope": "a", "roles": ["r"], "c": 1}`: allowed,
			`{"roles": ["r"], "c": 1}`:               noScope, `{"scope": "a", "c": 1}`: unmet, `{"scope": "a", "roles": ["r"]}`: unmet,
		},
		`any_of: [{roles: "r" claims: {key: "c" value: "1"}}, {issuers: "other"}, {roles: "admin"}]`: {
			`{"roles": ["r"], "c": 1}`: allowed, `{"roles": ["admin"]}`: allowed, `{"roles": ["r"]}`: unmet, `{"c": 1}`: unmet,
		},
		`any_of: [{scopes: ["a", "b"]}, {scopes: ["c", "d"]}]`: {`{"scope": "c d"}`: allowed, `{"scope": "a d"}`: noScope},
		`roles: "r" any_of: [{scopes: "a"}]`: {
			`{"roles": ["r"], "scope": "a"}`: allowed, `{"scope": "a"}`: unmet, `{"roles": ["r"]}`: noScope,
		},
	} {
		for object, want := range cases {
			if err := compiled(rule).Check(m.claims(object)); verifier.ReasonOf(err) != want || (err == nil) != (want == allowed) {
				t.Errorf("{%s} and %s give %v, want %q", rule, object, err, want)
			}
		}
	}
}

func TestARuleJudgesTheKindOfCaller(t *testing.T) {
	m := newMint(t)
	callers := []*verifier.Claims{nil, new(verifier.Claims), m.claims(`{}`), must(m.verifier.VerifyIDToken(t.Context(), m.issuer.IDToken()))}
	const none, kind = verifier.TokenMissing, verifier.TokenKindMismatch
	// No token, zero claims, an access token, an ID token.
	for rule, want := range map[string][]verifier.Reason{
		`public: true`:                   {allowed, allowed, allowed, allowed},
		`optional: true`:                 {allowed, none, allowed, kind},
		`authenticated: true`:            {none, none, allowed, kind},
		`id_token: true`:                 {none, none, kind, allowed},
		`id_token: true optional: true`:  {allowed, none, kind, allowed},
		`id_token: true roles: "member"`: {none, none, kind, unmet},
	} {
		for i, claims := range callers {
			if err := compiled(rule).Check(claims); verifier.ReasonOf(err) != want[i] {
				t.Errorf("{%s} and caller %d give %v, want %q", rule, i, err, want[i])
			}
		}
	}
}

func TestNilAndZeroRefuseEveryone(t *testing.T) {
	claims := newMint(t).claims(`{}`)
	for i, rule := range []*scopes.Rule{nil, {}, (*scopes.Table)(nil).Lookup(theMethod), new(scopes.Table).Lookup(theMethod)} {
		if verifier.ReasonOf(rule.Check(claims)) != verifier.RuleMissing || rule.Check(nil) == nil || rule.Err() == nil || rule.Proto() != nil || rule.Name() != "" {
			t.Errorf("rule %d does not refuse", i)
		}
	}
}

func TestTheScopesThatAreNeeded(t *testing.T) {
	claims := newMint(t).claims(`{"scope": "a"}`)
	for rule, want := range map[string][]string{
		`scopes: ["a", "b"]`: {"a", "b"},
		`roles: "r"`:         nil,
		// Only an alternative that more scopes alone would meet is worth asking for.
		`scopes: "a" any_of: [{scopes: "b" roles: "r"}, {scopes: "c"}, {scopes: "d"}]`: {"a", "c"},
		`any_of: [{scopes: "b" roles: "r"}]`:                                           nil,
	} {
		if got := refusal.From(compiled(rule).Check(claims)); !slices.Equal(got.Scopes, want) || (got.Reason == refusal.ScopeMissing) != (want != nil) {
			t.Errorf("{%s} gives %s with %q, want %q", rule, got.Reason, got.Scopes, want)
		}
	}
}

func TestHintsForAScopeThatIsNearlyThere(t *testing.T) {
	for _, c := range []struct{ audience, scope, claims, hint string }{
		{"https://orders.example/", "https://orders.example/read", `{"scope": "read"}`, "short part"},
		{"orders", "ordersread", `{"scope": "read"}`, "short part"},
		{"orders", "orders.write", `{"scope": "orders.read"}`, "grant the client the scope"},
		{"api", "Read", `{"scope": "read"}`, "another case"},
		{"api", "read", `{"roles": ["read"]}`, "as a role"},
	} {
		err := compiled(`scopes: "` + c.scope + `"`).Check(newMint(t, verifiertest.WithAudience(c.audience)).claims(c.claims))
		if verifier.ReasonOf(err) != noScope || !strings.Contains(err.Error(), c.hint) {
			t.Errorf("%s against %s gives %v, want a hint with %q", c.scope, c.claims, err, c.hint)
		}
	}
}

func TestTextFromATokenStaysTextInAnError(t *testing.T) {
	hostile := `"line\nbreak\u001b[2J` + strings.Repeat("x", 5000) + `"`
	claims := newMint(t).claims(`{"scope": ` + hostile + `, "roles": [` + hostile + `], "c": ` + hostile + `}`)
	for _, rule := range []string{`scopes: "a"`, `roles: "a"`, `claims: {key: "c" value: "a"}`} {
		if text := compiled(rule).Check(claims).Error(); strings.ContainsAny(text, "\n\x1b") || len(text) > 500 {
			t.Errorf("{%s} gives %q", rule, text)
		}
	}
}

func TestARuleCannotBeChangedFromOutside(t *testing.T) {
	claims := newMint(t).claims(`{"scope": "weak"}`)
	source := parse(`scopes: "strong"`)
	table := must(scopes.New(scopes.WithRule(theMethod, source)))
	source.Scopes[0] = "weak"
	rule := table.Lookup(theMethod)
	rule.Proto().Scopes[0] = "weak"
	if refused := refusal.From(rule.Check(claims)); refused != nil {
		refused.Scopes[0] = "weak"
	}
	if rule.Check(claims) == nil {
		t.Error("the rule was weakened")
	}
}
