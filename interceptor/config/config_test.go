package config_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/types/descriptorpb"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	"github.com/rpcward/rpcward/interceptor"
	"github.com/rpcward/rpcward/interceptor/config"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

const (
	get    = ordersv1.Orders_Get_FullMethodName
	cancel = ordersv1.Orders_Cancel_FullMethodName
	signIn = ordersv1.Orders_SignIn_FullMethodName
)

var (
	reads = verifiertest.Scopes("orders.read")
	quiet = config.WithVerifierOptions(verifier.WithLogger(slog.New(slog.DiscardHandler)))
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// files are the contents of a directory. The configuration is rpcward.yaml.
type files map[string]string

func (f files) load(t *testing.T, opts ...config.Option) (*config.Setup, error) {
	t.Helper()
	dir := t.TempDir()
	for name, content := range f {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	setup, err := config.Load(filepath.Join(dir, "rpcward.yaml"), append(opts, quiet)...)
	t.Cleanup(func() { setup.Close() })
	return setup, err
}

func (f files) mustLoad(t *testing.T, opts ...config.Option) *config.Setup {
	t.Helper()
	setup, err := f.load(t, opts...)
	if err != nil {
		t.Fatal(err)
	}
	return setup
}

// trusting has four lines, and the rest starts on line 5.
func trusting(issuer *verifiertest.Issuer, rest string) files {
	return files{"rpcward.yaml": fmt.Sprintf("issuers:\n  - url: %s\n    audiences: [%s]\n    client_id: %s\n%s",
		issuer.URL(), verifiertest.DefaultAudience, verifiertest.DefaultClientID, rest)}
}

func (f files) with(name, content string) files {
	f[name] = content
	return f
}

// wantCall checks the reason for which a call is refused, or "" if it passes.
func wantCall(t *testing.T, setup *config.Setup, method, token string, want verifier.Reason) {
	t.Helper()
	ctx := metadata.NewIncomingContext(t.Context(), metadata.Pairs("authorization", "Bearer "+token))
	_, err := setup.Guard().Unary()(ctx, nil, &grpc.UnaryServerInfo{FullMethod: method}, func(context.Context, any) (any, error) { return nil, nil })
	if interceptor.ReasonOf(err) != want || want == "" && err != nil {
		t.Errorf("%s: got %v, want %q", method, err, want)
	}
}

// shopSet describes the Orders service in a package that is not linked in.
func shopSet() string {
	file := protodesc.ToFileDescriptorProto(ordersv1.File_orders_v1_orders_proto)
	file.Package = new("shop")
	return string(must(proto.Marshal(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{file}})))
}

func TestKeysTakeEffect(t *testing.T) {
	issuer := verifiertest.Start(t)
	reader, soon := issuer.AccessToken(reads), issuer.AccessToken(reads, verifiertest.Claim("nbf", time.Now().Add(50*time.Second)))
	for _, c := range []struct {
		rest, method, token string
		want                verifier.Reason
	}{
		{"", get, reader, ""},
		{"", cancel, reader, verifier.ScopeMissing},
		{"", get, soon, ""},
		{"clock_skew: 0", get, soon, verifier.TokenNotYetValid},
		{"", get, issuer.AccessToken(reads, verifiertest.Expired()), verifier.TokenExpired},
		{"expiry_grace: 10m", get, issuer.AccessToken(reads, verifiertest.Expired()), ""},
		{"limits: {token_bytes: 100}", get, reader, verifier.TokenTooLarge},
		{"    allow: {agent: 007}", get, issuer.AccessToken(reads, verifiertest.Claim("agent", "007")), ""},
		{"    allow: {agent: 007}", get, issuer.AccessToken(reads, verifiertest.Claim("agent", 7)), verifier.ClaimMismatch},
		{"report_only: true", cancel, reader, ""},
		{"report_only: false", cancel, reader, verifier.ScopeMissing},
		{"rules: {" + get + ": {roles: staff}}", get, reader, verifier.RuleUnmet},
		{"", "/shop.Orders/Get", reader, verifier.RuleMissing},
		{"descriptor_sets: shop.binpb", "/shop.Orders/Get", reader, ""},
		{"descriptor_sets: shop.binpb", "/shop.Orders/Cancel", reader, verifier.ScopeMissing},
		{"    introspection: {client_id: test-client, client_secret: {file: secret}}", get, issuer.OpaqueToken(reads), ""},
	} {
		t.Run(c.rest, func(t *testing.T) {
			setup := trusting(issuer, c.rest).with("shop.binpb", shopSet()).with("secret", verifiertest.DefaultClientSecret+"\r\n").mustLoad(t)
			wantCall(t, setup, c.method, c.token, c.want)
		})
	}
}

func TestOracleWithASecretFromTheEnvironment(t *testing.T) {
	domain := verifiertest.Start(t, verifiertest.AsOracle())
	t.Setenv("OCI_SECRET", verifiertest.DefaultClientSecret)
	setup := trusting(domain, "    provider: oci\n    credentials: {client_id: test-client, client_secret: {env: OCI_SECRET}}").mustLoad(t)
	wantCall(t, setup, get, domain.AccessToken(reads), "")
}

func TestFaultsFoundWhileBuildingHaveTheLineAndTheKey(t *testing.T) {
	issuer := verifiertest.Start(t)
	const redis = "stores:\n  replay: redis\n  redis:\n    addresses: 127.0.0.1:1\n" // Never dialled: loading fails first.
	for rest, want := range map[string]string{
		"  - url: " + issuer.URL() + "/b":                    "5: issuers[1].audiences: it is empty; set audiences for access tokens, client_id for ID tokens",
		"  - audiences: b\n    url: " + issuer.URL():         "6: issuers[1].url: it is a duplicate of issuers[0]",
		"    jwks_url: http://keys.invalid":                  "5: issuers[0].jwks_url: http://keys.invalid is not HTTPS; plain HTTP is for loopback, unless allow_http",
		"    jwks_url: https://a:hunter2@keys.invalid":       "5: issuers[0].jwks_url: it holds a user name or password",
		"    keys_file: absent.pem":                          "5: issuers[0].keys_file: open ",
		"    ca_file: empty":                                 "5: issuers[0].ca_file: ",
		"    tenants: a":                                     "2: issuers[0].tenant_claim: it is empty, and tenants needs it",
		"    kind_mark: {access: a}":                         "5: issuers[0].kind_mark: access and id need claim",
		"    token_id_claim: /a~b":                           "5: issuers[0].token_id_claim: ",
		"    credentials:\n      client_id: a":               "5: issuers[0].credentials.client_secret: it is empty",
		"    introspection: {client_secret: {env: NOT_SET}}": "5: issuers[0].introspection.client_secret.env: the environment variable NOT_SET is unset or empty",
		redis + "    password: {file: empty}":                "9: stores.redis.password.file: ",
		redis + "    tls: {ca_file: empty}":                  "9: stores.redis.tls.ca_file: ",
		redis + "    tls: {cert_file: empty, key_file: a}":   "9: stores.redis.tls.cert_file: ",
		"descriptor_sets:\n- shop.binpb\n- rpcward.yaml":     "7: descriptor_sets[1]: ",
		"descriptor_sets: empty":                             "5: descriptor_sets[0]: ",
		"descriptor_sets: shop.binpb\nrules:\n  /shop.Orders/Gte: {public: true}\n  a.B: {public: true}": `7: rules["/shop.Orders/Gte"]: the service shop.Orders has no method Gte`,
	} {
		_, err := trusting(issuer, rest).with("empty", "").with("shop.binpb", shopSet()).load(t)
		if err == nil || !strings.Contains(err.Error(), "rpcward.yaml:"+want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngot  %v\nwant rpcward.yaml:%s...", rest, err, want)
		}
	}
	if n := issuer.Requests(verifiertest.Discovery); n != 0 {
		t.Errorf("bad files caused %d requests", n)
	}
}

func TestOptionsInCode(t *testing.T) {
	issuer := verifiertest.Start(t)
	expired := issuer.AccessToken(reads, verifiertest.Expired())
	grace := config.WithVerifierOptions(verifier.WithExpiryGrace(time.Hour))
	wantCall(t, trusting(issuer, "").mustLoad(t, grace), get, expired, "")
	wantCall(t, trusting(issuer, "expiry_grace: 0").mustLoad(t, grace), get, expired, verifier.TokenExpired)
	wantCall(t, trusting(issuer, "report_only: false").mustLoad(t, config.WithGuardOptions(interceptor.WithReportOnly())), get, expired, "")

	staffOnly := config.WithGuardOptions(interceptor.WithRules(must(scopes.New(scopes.WithRule(get, &rpcwardv1.Rule{Roles: []string{"staff"}})))))
	wantCall(t, trusting(issuer, "").mustLoad(t, staffOnly), get, issuer.AccessToken(reads), verifier.RuleUnmet)

	for want, opt := range map[string]config.Option{
		"keep the rules in one place":   staffOnly,
		"config: an option is nil":      nil,
		"verifier: an option is nil":    config.WithVerifierOptions(nil),
		"interceptor: an option is nil": config.WithGuardOptions(nil),
	} {
		if _, err := trusting(issuer, "rules: {a.B: {public: true}}").load(t, opt); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPathsAreRelativeToTheFile(t *testing.T) {
	issuer := verifiertest.New()
	dir := t.TempDir()
	for name, content := range trusting(issuer, "    keys_file: keys.json").with("keys.json", string(issuer.KeySet())) {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	t.Chdir(filepath.Dir(dir))
	setup := must(config.Load(filepath.Join(filepath.Base(dir), "rpcward.yaml"), quiet))
	defer setup.Close()
	wantCall(t, setup, get, issuer.AccessToken(reads), "")

	// The file is found again after the process has moved.
	t.Chdir(t.TempDir())
	issuer.RotateKeys()
	if err := os.WriteFile(filepath.Join(dir, "keys.json"), issuer.KeySet(), 0o600); err != nil {
		t.Fatal(err)
	}
	wantCall(t, setup, get, issuer.AccessToken(reads), "")
}

func TestClose(t *testing.T) {
	issuer := verifiertest.New()
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	local := trusting(issuer, "    keys_file: keys.json").with("keys.json", string(issuer.KeySet()))
	if _, err := local.load(t, config.WithGuardOptions(nil)); err == nil {
		t.Error("a nil option was accepted")
	}
	setup := local.mustLoad(t)
	for _, s := range []*config.Setup{setup, setup, nil, new(config.Setup)} {
		if err := s.Close(); err != nil {
			t.Error(err)
		}
	}
	wantCall(t, setup, get, issuer.AccessToken(reads), verifier.IssuerUnavailable)
	wantCall(t, nil, get, issuer.AccessToken(reads), verifier.RuleMissing)
}
