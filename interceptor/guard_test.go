package interceptor_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"strings"
	"testing"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rpcward/rpcward/interceptor"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
	"github.com/rpcward/rpcward/verifier/verifiertest"
)

// The tests here call the interceptors directly, for what a connection cannot show.
// The rest are at the module's root.

const (
	private = "/test.Service/Private"
	lasting = "/test.Service/Lasting"
	public  = "/test.Service/Public"
	signIn  = "/test.Service/SignIn"
)

type fixture struct {
	issuer   *verifiertest.Issuer
	verifier *verifier.Verifier
	guard    *interceptor.Guard
	log      bytes.Buffer
}

func newFixture(t *testing.T, opts ...interceptor.Option) *fixture {
	t.Helper()
	f := &fixture{issuer: verifiertest.New()}
	rules, err := scopes.New(
		scopes.WithRule(private, &rpcwardv1.Rule{Authenticated: true}),
		scopes.WithRule(lasting, &rpcwardv1.Rule{Authenticated: true, OutliveToken: true}),
		scopes.WithRule(public, &rpcwardv1.Rule{Public: true}),
		scopes.WithRule(signIn, &rpcwardv1.Rule{IdToken: true}))
	if err != nil {
		t.Fatal(err)
	}
	if f.verifier, err = verifier.New([]verifier.Issuer{f.issuer.Config()}, verifier.WithLogger(slog.New(slog.NewTextHandler(&f.log, nil)))); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = f.verifier.Close() })
	if err := f.verifier.Ready(t.Context()); err != nil {
		t.Fatal(err)
	}
	if f.guard, err = interceptor.New(f.verifier, append([]interceptor.Option{interceptor.WithRules(rules)}, opts...)...); err != nil {
		t.Fatal(err)
	}
	return f
}

func withToken(ctx context.Context, token string) context.Context {
	return metadata.NewIncomingContext(ctx, metadata.Pairs("authorization", "Bearer "+token))
}

// call returns the context that the handler got, or nil if it did not run.
func (f *fixture) call(ctx context.Context, method string, request any) (inner context.Context, err error) {
	_, err = f.guard.Unary()(ctx, request, &grpc.UnaryServerInfo{FullMethod: method}, func(ctx context.Context, _ any) (any, error) {
		inner = ctx
		return nil, nil
	})
	return inner, err
}

func allowAll(context.Context, interceptor.Call) error { return nil }

func noChecks(context.Context, interceptor.Call) ([]verifier.IDTokenOption, error) { return nil, nil }

func TestNewRefusesABadConfiguration(t *testing.T) {
	good, closed := newFixture(t).verifier, newFixture(t).verifier
	_ = closed.Close()
	type options = []interceptor.Option
	for name, c := range map[string]struct {
		verifier *verifier.Verifier
		opts     options
		want     string
	}{
		"nil verifier":    {nil, nil, "verifier"},
		"zero verifier":   {new(verifier.Verifier), nil, "verifier"},
		"closed verifier": {closed, nil, "closed"},
		"nil option":      {good, options{nil}, "option"},
		"nil table":       {good, options{interceptor.WithRules(nil)}, "WithRules"},
		"nil hook":        {good, options{interceptor.WithCheck(nil)}, "WithCheck"},
		"nil ID checks":   {good, options{interceptor.WithIDTokenChecks(nil)}, "WithIDTokenChecks"},
		"ID checks twice": {good, options{interceptor.WithIDTokenChecks(noChecks), interceptor.WithIDTokenChecks(noChecks)}, "twice"},
	} {
		if guard, err := interceptor.New(c.verifier, c.opts...); guard != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want an error that says %q", name, err, c.want)
		}
	}
}

func TestAuthFuncIsRefusedWhereItWouldSkipAHook(t *testing.T) {
	for _, hook := range []interceptor.Option{interceptor.WithCheck(allowAll), interceptor.WithIDTokenChecks(noChecks)} {
		if decide, err := newFixture(t, hook).guard.AuthFunc(); decide != nil || err == nil {
			t.Error("got an AuthFunc, which cannot show the hook the request")
		}
	}
}

type services map[string]grpc.ServiceInfo

func (s services) GetServiceInfo() map[string]grpc.ServiceInfo { return s }

func TestCheckNamesAnInvalidRuleAndItsMethodIsRefused(t *testing.T) {
	options := new(descriptorpb.MethodOptions)
	proto.SetExtension(options, rpcwardv1.E_Method, &rpcwardv1.Rule{Public: true, Scopes: []string{"a"}})
	rules, err := scopes.New(scopes.WithDescriptors(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{{
		Package: new("test"),
		Service: []*descriptorpb.ServiceDescriptorProto{{Name: new("Service"), Method: []*descriptorpb.MethodDescriptorProto{{Name: new("Public"), Options: options}}}},
	}}}))
	if err != nil {
		t.Fatal(err)
	}
	f := newFixture(t, interceptor.WithRules(rules))

	err = f.guard.Check(services{"test.Service": {Methods: []grpc.MethodInfo{{Name: "Public"}}}})
	if err == nil || !strings.Contains(err.Error(), public+" is invalid: public") {
		t.Errorf("Check gave %v, want the method and what is wrong", err)
	}
	// With or without a token: nothing that a caller can send would help.
	for _, ctx := range []context.Context{t.Context(), withToken(t.Context(), f.issuer.AccessToken(verifiertest.Scopes("a")))} {
		if inner, err := f.call(ctx, public, nil); inner != nil || interceptor.ReasonOf(err) != verifier.RuleMissing {
			t.Errorf("the call gave %v", err)
		}
	}
}

func TestCheckNeedsAServerAndAGuard(t *testing.T) {
	guard := newFixture(t).guard
	if guard.Check(nil) == nil || guard.Check((*grpc.Server)(nil)) == nil {
		t.Error("a nil server passed the check")
	}
	if new(interceptor.Guard).Check(services{}) == nil {
		t.Error("a zero guard passed the check")
	}
}

// oldMessage is as github.com/golang/protobuf once generated them.
type oldMessage struct {
	ID string `protobuf:"bytes,1,opt,name=id,proto3"`
}

func (*oldMessage) Reset()         {}
func (*oldMessage) String() string { return "" }
func (*oldMessage) ProtoMessage()  {}

func TestAHookIsNeverShownARequestAsAbsent(t *testing.T) {
	var shown proto.Message
	show := func(_ context.Context, call interceptor.Call) error { shown = call.Request; return nil }
	f := newFixture(t, interceptor.WithCheck(show))
	ctx := withToken(t.Context(), f.issuer.AccessToken())

	if _, err := f.call(ctx, private, &oldMessage{ID: "7"}); err != nil || proto.Size(shown) != 3 {
		t.Errorf("an old-style message gave %v, and the hook saw %v", err, shown)
	}
	if _, err := f.call(ctx, private, []byte("from another codec")); interceptor.ReasonOf(err) != verifier.RuleUnmet {
		t.Errorf("a request that the hook cannot see gave %v", err)
	}
	f = newFixture(t, interceptor.WithIDTokenChecks(noChecks))
	if _, err := f.call(withToken(t.Context(), f.issuer.IDToken()), signIn, []byte{}); interceptor.ReasonOf(err) != verifier.RuleUnmet {
		t.Errorf("a request that the ID token's checks cannot see gave %v", err)
	}
	if _, err := f.call(withToken(t.Context(), f.issuer.AccessToken()), private, []byte{}); err != nil {
		t.Errorf("with no hook to ask, another codec's request gave %v", err)
	}
}

func TestReasonOfAnotherError(t *testing.T) {
	foreign, err := status.New(codes.Unauthenticated, "").WithDetails(&errdetails.ErrorInfo{Domain: "other.example", Reason: "TOKEN_EXPIRED"})
	if err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{nil, errors.New("TOKEN_EXPIRED"), status.Error(codes.Unauthenticated, "TOKEN_EXPIRED: in words"), foreign.Err()} {
		if reason := interceptor.ReasonOf(err); reason != "" {
			t.Errorf("ReasonOf(%v) is %s", err, reason)
		}
	}
}
