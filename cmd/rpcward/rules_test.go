package main

import (
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
)

// setOf returns a descriptor set of the package shop, given its services as text.
func setOf(services string) string {
	set := new(descriptorpb.FileDescriptorSet)
	if err := prototext.Unmarshal([]byte(`file {name: "shop.proto" package: "shop" `+services+`}`), set); err != nil {
		panic(err)
	}
	return string(must(proto.Marshal(set)))
}

const cartService = `service {name: "Cart" options {[rpcward.v1.service] {scopes: "read"}}
	method {name: "Get"}
	method {name: "Browse" options {[rpcward.v1.method] {optional: true}}}
	method {name: "SignIn" options {[rpcward.v1.method] {id_token: true}}}
	method {name: "Ping" options {[rpcward.v1.method] {public: true}}}
	method {name: "Watch" options {[rpcward.v1.method] {
		issuers: ["a", "b"] claims [{key: "z" value: "\033"}, {key: "a" value: "1"}] any_of [{scopes: "s"}, {roles: ["q", "r"]}] outlive_token: true}}}}`

func TestRulesTable(t *testing.T) {
	const want = `METHOD             WHO MAY CALL
/shop.Cart/Browse  anyone; an access token that is sent must be valid
/shop.Cart/Get     access token with scope "read"
/shop.Cart/Ping    anyone (public)
/shop.Cart/SignIn  any valid ID token
/shop.Cart/Watch   access token with claim "a" = "1" and claim "z" = "\x1b" and issuer in ["a", "b"] and any of (scope "s" | role "q" and role "r"); a stream outlives it
`
	set := setOf(cartService)
	for _, r := range []result{rpcward(t, "", "rules", writeFile(t, "set.binpb", set)), rpcward(t, set, "rules", "-")} {
		if r != (result{stdout: want}) {
			t.Errorf("got %+v, want\n%s", r, want)
		}
	}
}

func TestRulesThatAreMissingOrInvalid(t *testing.T) {
	set := setOf(cartService + `service {name: "Bare" method {name: "None"} method {name: "Empty" options {[rpcward.v1.method] {}}}}`)
	rpcward(t, set, "rules", "-").want(t, exitFailed,
		"NO ONE: /shop.Bare/None has no rule", "NO ONE: the rule of /shop.Bare/Empty is invalid", "/shop.Cart/Get", "2 of 7 methods")
	rpcward(t, set, "rules", "-", "--json").want(t, exitFailed, `"error": "/shop.Bare/None has no rule`)
}

func TestRulesWithOverridesNeedNoSecret(t *testing.T) {
	set := writeFile(t, "set.binpb", setOf(`service {name: "Cart" options {[rpcward.v1.service] {scopes: "read"}} method {name: "Get"} method {name: "Put"}}`))
	file := writeFile(t, "rpcward.yaml", `
issuers: {url: "http://127.0.0.1:1", audiences: a, credentials: {client_id: a, client_secret: {env: NOT_SET}}}
descriptor_sets: `+set+`
rules:
  /shop.Cart/Put: {claims: {b: 2, a: 1}}
  legacy.Admin: {roles: admin}
`)
	rpcward(t, "", "rules", "--config", file).want(t, exitOK,
		`role "admin"  [from the configuration]`, `[from the configuration, in place of: access token with scope "read"]`)

	const want = `[{"method":"/legacy.Admin/*","rule":{"roles":["admin"]},"from_config":true},` +
		`{"method":"/shop.Cart/Get","rule":{"scopes":["read"]}},` +
		`{"method":"/shop.Cart/Put","rule":{"claims":{"a":"1","b":"2"}},"from_config":true,"replaces":{"scopes":["read"]}}]`
	got := rpcward(t, "", "rules", set, "--config", file, "--json").want(t, exitOK, "\n      \"roles\": [\n        \"admin\"\n").stdout
	if strings.Join(strings.Fields(got), "") != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestRulesUsage(t *testing.T) {
	rpcward(t, "", "rules").want(t, exitUsage, "give a descriptor set")
	rpcward(t, "", "rules", "absent.binpb").want(t, exitUsage, "absent.binpb")
	rpcward(t, "", "rules", "--config", writeFile(t, "f.yaml", "issuers: {url: u}")).want(t, exitUsage, "no method to list")
	rpcward(t, setOf(""), "rules", "-").want(t, exitUsage, "describes no service")
	rpcward(t, setOf(`service {name: "Cart"}`), "rules", "-", writeFile(t, "b", setOf(cartService))).want(t, exitUsage, "described twice")
	for _, input := range []string{"", `syntax = "proto3";`, `{"file": []}`, setOf(cartService)[:40]} {
		rpcward(t, input, "rules", "-").want(t, exitUsage, "not a binary FileDescriptorSet")
	}
}
