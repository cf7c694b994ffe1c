package scopes_test

import (
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protodesc"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/dynamicpb"

	ordersv1 "github.com/rpcward/rpcward/examples/proto/orders/v1"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
)

// optionTag is field 4718203, length-delimited.
const optionTag = "\xda\xe7\xff\x11"

func option(rule string) string { return string(protowire.AppendString([]byte(optionTag), rule)) }

// storedRules pins the wire form of the options. Descriptors that users have
// compiled hold these bytes, so no entry may ever change.
var storedRules = map[string]string{
	"\x0a\x01a\x0a\x01b":         `scopes: ["a", "b"]`,
	"\x12\x01r":                  `roles: "r"`,
	"\x1a\x06\x0a\x01k\x12\x01v": `claims: {key: "k" value: "v"}`,
	"\x22\x01i":                  `issuers: "i"`,
	"\x2a\x11\x0a\x01s\x12\x01r\x1a\x06\x0a\x01k\x12\x01v\x22\x01i": `any_of: {scopes: "s" roles: "r" claims: {key: "k" value: "v"} issuers: "i"}`,
	"\x30\x01":         `authenticated: true`,
	"\x38\x01":         `optional: true`,
	"\x40\x01":         `public: true`,
	"\x48\x01":         `id_token: true`,
	"\x30\x01\x50\x01": `authenticated: true outlive_token: true`,
}

// withOptionBytes gives theMethod these bytes as its options, under a public service.
func withOptionBytes(wire string) *descriptorpb.FileDescriptorSet {
	set := describe(theService, parse(`public: true`), nil)
	set.GetFile()[0].GetService()[0].GetMethod()[0].GetOptions().ProtoReflect().SetUnknown([]byte(wire))
	return set
}

func tableOf(wire string) *scopes.Table {
	return must(scopes.New(scopes.WithDescriptors(withOptionBytes(wire))))
}

func TestTheStoredFormOfTheOptions(t *testing.T) {
	for wire, rule := range storedRules {
		expectRule(t, tableOf(option(wire)), theMethod, rule)

		service := describe(theService, parse(rule), parse(rule)).GetFile()[0].GetService()[0]
		for _, options := range []proto.Message{service.GetOptions(), service.GetMethod()[0].GetOptions()} {
			if got := string(must(proto.Marshal(options))); got != option(wire) {
				t.Errorf("{%s} is stored in %T as %q, want %q", rule, options, got, option(wire))
			}
		}
	}
	for name, extension := range map[protoreflect.FullName]protoreflect.ExtensionType{"rpcward.v1.method": rpcwardv1.E_Method, "rpcward.v1.service": rpcwardv1.E_Service} {
		if d := extension.TypeDescriptor(); d.FullName() != name || d.Number() != 4718203 || d.ParentFile().Path() != "rpcward/v1/options.proto" {
			t.Errorf("%s is field %d of %s", d.FullName(), d.Number(), d.ParentFile().Path())
		}
	}
}

var oddOptions = map[string]struct{ wire, want string }{
	"beside other options":                 {"\x88\x02\x01" + option("\x30\x01") + "\xc2\x3e\x01x", `authenticated: true`},
	"in pieces, which merge":               {option("\x0a\x01a") + option("\x12\x01r"), `scopes: "a" roles: "r"`},
	"in pieces that contradict each other": {option("\x0a\x01a") + option("\x40\x01"), ""},
	"empty":                                {option(""), ""},
	"a field of a later version":           {option("\x30\x01\x58\x01"), ""},
	"the same, in an alternative":          {option("\x2a\x05\x0a\x01s\x28\x01"), ""},
	"a known field of another type":        {option("\x30\x01\x08\x01"), ""},
	"a rule that is cut short":             {option("\x40\x01\x0a\x05a"), ""},
	"an option that is cut short":          {optionTag + "\x05\x40\x01", ""},
	"text that is not UTF-8":               {option("\x30\x01\x12\x01\xff"), ""},
	"another extension at the same number": {"\xd8\xe7\xff\x11\x01", ""},
	"the same, with a rule's bytes":        {"\xdd\xe7\xff\x11\x02\x40\x01\x00", ""},
	"junk before the option":               {"\xff", ""},
}

func TestOptionsThatAreOddOrDamaged(t *testing.T) {
	for name, c := range oddOptions {
		t.Run(name, func(t *testing.T) { expectRule(t, tableOf(c.wire), theMethod, c.want) })
	}
}

func ordersSet() []byte {
	file := protodesc.ToFileDescriptorProto(ordersv1.File_orders_v1_orders_proto)
	return must(proto.Marshal(&descriptorpb.FileDescriptorSet{File: []*descriptorpb.FileDescriptorProto{file}}))
}

func TestOptionsAreReadInEveryRepresentation(t *testing.T) {
	// A second copy of options.proto, as a program that compiles .proto files has.
	copied := must(protodesc.NewFile(protodesc.ToFileDescriptorProto(rpcwardv1.File_rpcward_v1_options_proto), protoregistry.GlobalFiles))
	dynamic := new(protoregistry.Types)
	for i := range copied.Extensions().Len() {
		if err := dynamic.RegisterExtension(dynamicpb.NewExtensionType(copied.Extensions().Get(i))); err != nil {
			t.Fatal(err)
		}
	}
	for name, types := range map[string]*protoregistry.Types{"generated": protoregistry.GlobalTypes, "dynamic": dynamic, "unknown": {}} {
		t.Run(name, func(t *testing.T) {
			set := new(descriptorpb.FileDescriptorSet)
			if err := (proto.UnmarshalOptions{Resolver: types}).Unmarshal(ordersSet(), set); err != nil {
				t.Fatal(err)
			}
			// Other names, so that the linked service cannot answer.
			file := set.GetFile()[0]
			file.Package = new("described")
			table := must(scopes.New(scopes.WithDescriptors(set)))
			expectRule(t, table, "/described.Orders/Get", `scopes: "orders.read"`)
			expectRule(t, table, "/described.Orders/Cancel", `scopes: "orders.write"`)
		})
	}
}
