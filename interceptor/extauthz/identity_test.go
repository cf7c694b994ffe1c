package extauthz_test

import (
	"math/rand/v2"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"

	"github.com/rpcward/rpcward/interceptor"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const optional = "/test.Service/Optional"

func identityGuard(t *testing.T, issuer *verifiertest.Issuer, opts ...interceptor.Option) *interceptor.Guard {
	cfg := issuer.Config()
	cfg.ID = "corp"
	rules := must(scopes.New(scopes.WithRule(optional, &rpcwardv1.Rule{Optional: true})))
	return newGuard(t, []verifier.Issuer{cfg}, append(opts, interceptor.WithRules(rules))...)
}

func TestOnlyAVerifiedIdentityArrives(t *testing.T) {
	issuer := verifiertest.New()
	enforcing, reporting := startAuthz(t, identityGuard(t, issuer)), startAuthz(t, identityGuard(t, issuer, interceptor.WithReportOnly()))
	full := bearer(issuer.AccessToken(verifiertest.Scopes("orders.read", "orders.write"),
		verifiertest.Claim("client_id", "shop"), verifiertest.Claim("roles", []string{"clerk", "night shift"})))
	fullIdentity := metadata.Pairs("rpcward-issuer", "corp", "rpcward-subject", "alice", "rpcward-client", "shop",
		"rpcward-scopes", "orders.read orders.write", "rpcward-roles", "clerk night%20shift")
	forged := metadata.MD{"other": {"kept"}, "rpcwardish": {"kept"}}
	for _, name := range []string{"-issuer", "-subject", "-client", "-scopes", "-roles", "-subject-bin", "-future", "-", "_subject"} {
		forged["rpcward"+name] = []string{"forged", "twice"}
	}
	forged["RPCWard-Capitals"] = []string{"forged"}

	for _, tt := range []struct {
		name       string
		reportOnly bool
		path       string
		token      metadata.MD
		want       metadata.MD
	}{
		{"a full token", false, get, full, fullIdentity},
		{"a bare token", false, optional, bearer(issuer.AccessToken(verifiertest.WithoutClaim("sub"), verifiertest.WithoutClaim("client_id"))), metadata.Pairs("rpcward-issuer", "corp")},
		{"a public method", false, ping, nil, nil},
		{"a public method reads no token", false, ping, full, nil},
		{"an optional method without a token", false, optional, nil, nil},
		{"an optional method with one", false, optional, full, fullIdentity},
		{"report-only, a good token", true, get, full, fullIdentity},
		{"report-only, no token", true, get, nil, nil},
		{"report-only, a forged token", true, get, bearer(issuer.AccessToken(reads, verifiertest.ForeignKey())), nil},
		{"report-only, a genuine token without the scope", true, get, bearer(issuer.AccessToken()), nil},
		{"report-only, no rule", true, "/index.html?a", full, nil},
	} {
		for _, e := range encodings {
			t.Run(tt.name+"/"+string(e), func(t *testing.T) {
				client := enforcing
				if tt.reportOnly {
					client = reporting
				}
				sent := metadata.Join(tt.token, forged)
				ok, refused := ask(t, client, e.request(tt.path, sent))
				var want map[string][]string = metadata.Join(tt.want, metadata.Pairs("other", "kept", "rpcwardish", "kept"))
				if got := arriving(sent, ok); ok == nil || !reflect.DeepEqual(got, want) {
					t.Errorf("got %v %+v\nwant %v", got, refused, want)
				}
			})
		}
	}
}

// With allowed_headers, Envoy shows only some of what it passes on.
func TestIdentityHeadersThatEnvoyDidNotShowAreRemoved(t *testing.T) {
	ok, _ := ask(t, startAuthz(t, identityGuard(t, verifiertest.New())), merged.request(ping, nil))
	hidden := metadata.Pairs("rpcward-issuer", "x", "rpcward-subject", "x", "rpcward-client", "x", "rpcward-scopes", "x", "rpcward-roles", "x")
	if got := arriving(hidden, ok); len(got) > 0 {
		t.Errorf("%v arrived", got)
	}
}

func TestEncoding(t *testing.T) {
	issuer := verifiertest.New()
	client := startAuthz(t, identityGuard(t, issuer))
	arrives := func(opts ...verifiertest.TokenOption) map[string][]string {
		ok, _ := ask(t, client, raw.request(optional, bearer(issuer.AccessToken(opts...))))
		return arriving(nil, ok)
	}
	for subject, want := range map[string]string{
		"auth0|5f7c@example.com":    "auth0|5f7c@example.com",
		"spiffe://corp/ns/a":        "spiffe://corp/ns/a",
		"a\r\nrpcward-roles: admin": "a%0D%0Arpcward-roles:%20admin",
		" admin\t":                  "%20admin%09",
		"a,b;c":                     "a%2Cb%3Bc",
		`"a\"`:                      "%22a%5C%22",
		"a+b%41":                    "a%2Bb%2541",
		"\x00\x7fé":                 "%00%7F%C3%A9",
	} {
		if got := arrives(verifiertest.Subject(subject))["rpcward-subject"]; !slices.Equal(got, []string{want}) {
			t.Errorf("the subject %q arrives as %q, want %q", subject, got, want)
		}
	}

	random, alphabet := rand.New(rand.NewPCG(1, 2)), []rune("ab ,%+2041\r\n\t\x00\"\\;é\u2028\u00a0😀")
	for range 200 {
		roles := make([]string, 1+random.IntN(4))
		for i := range roles {
			for range random.IntN(5) {
				roles[i] += string(alphabet[random.IntN(len(alphabet))])
			}
		}
		want := slices.DeleteFunc(slices.Clone(roles), func(role string) bool { return role == "" })
		for _, value := range arrives(verifiertest.Claim("roles", roles))["rpcward-roles"] {
			for _, unescape := range []func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
				var got []string
				for item := range strings.SplitSeq(value, " ") {
					got = append(got, must(unescape(item)))
				}
				if !slices.Equal(got, want) {
					t.Fatalf("the roles %q arrive as %q, which reads as %q", roles, value, got)
				}
			}
			want = nil
		}
		if len(want) > 0 {
			t.Fatalf("the roles %q did not arrive", roles)
		}
	}
}
