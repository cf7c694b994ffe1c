package scopes_test

import (
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	_ "github.com/rpcward/rpcward/examples/proto/orders/v1" // a service that is linked in
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
)

const theService = "test.v1.Service"

// describe returns a set with one service of one method, named Method. A nil rule is no option.
func describe(service string, serviceRule, methodRule *rpcwardv1.Rule) *descriptorpb.FileDescriptorSet {
	dot := strings.LastIndexByte(service, '.')
	method := &descriptorpb.MethodDescriptorProto{Name: new("Method"), Options: new(descriptorpb.MethodOptions)}
	descriptor := &descriptorpb.ServiceDescriptorProto{Name: new(service[dot+1:]), Method: []*descriptorpb.MethodDescriptorProto{method}}
	if methodRule != nil {
		proto.SetExtension(method.GetOptions(), rpcwardv1.E_Method, methodRule)
	}
	if serviceRule != nil {
		descriptor.Options = new(descriptorpb.ServiceOptions)
		proto.SetExtension(descriptor.GetOptions(), rpcwardv1.E_Service, serviceRule)
	}
	return &descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{{
		Package: new(service[:max(dot, 0)]), Service: []*descriptorpb.ServiceDescriptorProto{descriptor},
	}}}
}

// expectRule checks a method's rule. An empty want is a refusal.
func expectRule(t *testing.T, table *scopes.Table, method, want string) {
	t.Helper()
	rule := table.Lookup(method)
	if want == "" {
		if verifier.ReasonOf(rule.Err()) != verifier.RuleMissing || verifier.ReasonOf(rule.Check(nil)) != verifier.RuleMissing || rule.Proto() != nil {
			t.Errorf("%q has the rule {%v}, want it refused", method, rule.Proto())
		}
	} else if rule.Err() != nil || !proto.Equal(rule.Proto(), parse(want)) {
		t.Errorf("%q has the rule {%v} and the error %v, want {%s}", method, rule.Proto(), rule.Err(), want)
	}
}

func TestPrecedence(t *testing.T) {
	// Strongest first. Each replaces those after it whole.
	sources := []string{`scopes: "method.in.code"`, `roles: "method.option"`, `issuers: "service.in.code"`, `optional: true`}
	for service, fallback := range map[string]string{theService: "", "grpc.health.v1.Health": `public: true`, "NoPackage": ""} {
		method := "/" + service + "/Method"
		for present := range 1 << len(sources) {
			rules, want := make([]*rpcwardv1.Rule, len(sources)), fallback
			for i, source := range slices.Backward(sources) {
				if present&(1<<i) != 0 {
					rules[i], want = parse(source), source
				}
			}
			opts := []scopes.Option{scopes.WithDescriptors(describe(service, rules[3], rules[1]))}
			for name, rule := range map[string]*rpcwardv1.Rule{method: rules[0], service: rules[2]} {
				if rule != nil {
					opts = append(opts, scopes.WithRule(name, rule))
				}
			}
			expectRule(t, must(scopes.New(opts...)), method, want)
		}
	}
}

func TestLinkedDescriptorsAndBuiltInRules(t *testing.T) {
	table := must(scopes.New())
	for method, want := range map[string]string{
		"/orders.v1.Orders/Get":                                          `scopes: "orders.read"`,
		"/orders.v1.Orders/Cancel":                                       `scopes: "orders.write"`,
		"/orders.v1.Orders/Ping":                                         `public: true`,
		"/grpc.health.v1.Health/Check":                                   `public: true`,
		"/grpc.reflection.v1.ServerReflection/ServerReflectionInfo":      `authenticated: true`,
		"/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo": `authenticated: true`,
		"/grpc.channelz.v1.Channelz/GetServers":                          "",
	} {
		expectRule(t, table, method, want)
	}

	// A descriptor set takes the place of the whole linked service.
	table = must(scopes.New(scopes.WithDescriptors(describe("orders.v1.Orders", parse(`roles: "r"`), nil))))
	expectRule(t, table, "/orders.v1.Orders/Method", `roles: "r"`)
	expectRule(t, table, "/orders.v1.Orders/Ping", "")
}

func TestNamesThatACallerMadeUp(t *testing.T) {
	table := must(scopes.New(scopes.WithRule("open.Service", parse(`public: true`))))
	for _, name := range []string{
		"", "/", "//", "/orders.v1.Orders", "/orders.v1.Orders/", "/orders.v1.Orders/*", "/orders.v1.Orders/Other", "/orders.v1.Orders/ping",
		"orders.v1.Orders/Ping", "//orders.v1.Orders/Ping", "/orders.v1.Orders/Ping/", "/orders.v1.Orders/Ping?x", "/orders.v1.Orders/Pin%67",
		"/orders.v1.Order/id", "/made.Up/Method", "/made.Up/*", "open.Service", "open.Service/Method", "/open.Service/", "/open.Service/a/b",
		"/open.Service/../orders.v1.Orders/Cancel", "/open.Service/%2e%2e", "/open.Service/A\n", "/open.Service/" + strings.Repeat("-", 500),
		"/open.Service/" + strings.Repeat("A", 1024), "/" + strings.Repeat("a.", 4000) + "B/C", // Over 1,024 bytes, none is looked for.
	} {
		expectRule(t, table, name, "")
		if rule := table.Lookup(name); rule.Name() != "" || rule == table.Lookup(name) {
			t.Errorf("%q is kept, or has the name %q", name, rule.Name())
		}
		if err := table.Lookup(name).Err(); err != nil && (strings.Contains(err.Error(), "\n") || len(err.Error()) > 500) {
			t.Errorf("the error is not fit for a log: %q", err)
		}
	}
	if one, other := table.Lookup("/open.Service/One"), table.Lookup("/open.Service/Other"); one != other || one.Name() != "/open.Service/*" {
		t.Errorf("a service with no descriptor has the rules %q and %q, want one for all its methods", one.Name(), other.Name())
	}
}

func TestInvalidRules(t *testing.T) {
	for rule, why := range map[string]string{
		``:                                        "authenticated: true",
		`public: false`:                           "authenticated: true",
		`outlive_token: true`:                     "authenticated: true",
		`public: true scopes: "a"`:                "public",
		`public: true roles: "a"`:                 "public",
		`public: true claims: {key: "a"}`:         "public",
		`public: true issuers: "a"`:               "public",
		`public: true any_of: {scopes: "a"}`:      "public",
		`public: true authenticated: true`:        "public",
		`public: true optional: true`:             "public",
		`public: true id_token: true`:             "public",
		`public: true outlive_token: true`:        "public",
		`optional: true scopes: "a"`:              "optional",
		`optional: true any_of: {roles: "a"}`:     "optional",
		`optional: true authenticated: true`:      "optional",
		`any_of: [{scopes: "a"}, {}]`:             "any_of[1]",
		`any_of: {scopes: ""}`:                    "any_of[0]",
		`scopes: ""`:                              "not one scope",
		`scopes: "a b"`:                           "not one scope",
		`scopes: "a\r\nb"`:                        "not one scope",
		`scopes: "a\"b"`:                          "not one scope",
		`scopes: "a\\b"`:                          "not one scope",
		`scopes: "é"`:                             "not one scope",
		`roles: ["a", ""]`:                        "empty",
		`issuers: ""`:                             "empty",
		`scopes: "a" claims: {value: "a"}`:        "empty",
		`scopes: "a" claims: {key: "/a~2b"}`:      "JSON Pointer",
		`any_of: {claims: {key: "/a~"}}`:          "JSON Pointer",
		`scopes: "a" any_of: {issuers: ["", ""]}`: "empty",
	} {
		if _, err := scopes.New(scopes.WithRule(theMethod, parse(rule))); err == nil || !strings.Contains(err.Error(), why) || !strings.Contains(err.Error(), theMethod) {
			t.Errorf("{%s} in code gives %v, want an error with the method and %q", rule, err, why)
		}
		// An invalid option never falls back on a weaker source.
		for _, set := range []*descriptorpb.FileDescriptorSet{
			describe("grpc.health.v1.Health", parse(`public: true`), parse(rule)), describe("grpc.health.v1.Health", parse(rule), nil),
		} {
			table := must(scopes.New(scopes.WithDescriptors(set)))
			expectRule(t, table, "/grpc.health.v1.Health/Method", "")
			if err := table.Lookup("/grpc.health.v1.Health/Method").Err(); err == nil || !strings.Contains(err.Error(), why) {
				t.Errorf("{%s} as an option gives %v, want %q", rule, err, why)
			}
		}
	}
}

func TestNewRefusesABadSource(t *testing.T) {
	open, closed := parse(`public: true`), parse(`authenticated: true`)
	type options = []scopes.Option
	described := func(serviceRule, methodRule *rpcwardv1.Rule) scopes.Option {
		return scopes.WithDescriptors(describe(theService, serviceRule, methodRule))
	}
	for _, c := range []struct {
		opts options
		want string
	}{
		{options{nil}, "nil"},
		{options{scopes.WithRule(theMethod, nil)}, "nil"},
		{options{scopes.WithRule("", open)}, "neither"},
		{options{scopes.WithRule("/test.v1.Service/*", open)}, "neither"},
		{options{scopes.WithRule("/a/b/c", open)}, "neither"},
		{options{scopes.WithRule(theMethod, open), scopes.WithRule(theMethod[1:], closed)}, "two rules"},
		{options{scopes.WithRule("/orders.v1.Orders/Pign", closed)}, "no method Pign"},
		{options{scopes.WithRule("/test.v1.Service/Other", closed), described(open, nil)}, "no method Other"},
		{options{scopes.WithRule("orders.v1.Orders.Ping", closed)}, `"/orders.v1.Orders/Ping"`},
		{options{scopes.WithDescriptors(nil)}, "no files"},
		{options{described(closed, nil), described(open, nil)}, "described twice"},
		{options{described(nil, closed), described(nil, open)}, "described twice"},
		{options{scopes.WithDescriptors(withOptionBytes("\xff")), described(open, nil)}, "described twice"},
	} {
		if table, err := scopes.New(c.opts...); table != nil || err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want an error with %q", err, c.want)
		}
	}
	if _, err := scopes.New(described(open, closed), described(open, closed)); err != nil {
		t.Errorf("two sets that agree give %v", err)
	}
}

func TestMethods(t *testing.T) {
	rule := parse(`authenticated: true`)
	table := must(scopes.New(scopes.WithDescriptors(describe(theService, nil, nil)),
		scopes.WithRule(theService, rule), scopes.WithRule("bare.Service", rule), scopes.WithRule("/orders.v1.Orders/Ping", rule)))
	want := []string{"/bare.Service/*", "/orders.v1.Orders/Ping", theMethod}
	if got := table.Methods(); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	for _, method := range want {
		expectRule(t, table, method, `authenticated: true`)
	}
}
