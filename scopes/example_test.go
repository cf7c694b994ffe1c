package scopes_test

import (
	"fmt"
	"log"

	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
	"github.com/rpcward/rpcward/verifier"
)

// Rules in code are for services whose .proto files are not yours.
func ExampleWithRule() {
	table, err := scopes.New(
		scopes.WithRule("vendor.v1.Search", &rpcwardv1.Rule{Scopes: []string{"search.read"}}),
		scopes.WithRule("/vendor.v1.Search/Version", &rpcwardv1.Rule{Public: true}),
	)
	if err != nil {
		log.Fatal(err)
	}

	// Pass the table to interceptor.WithRules. A caller with no token then gets:
	for _, method := range []string{"/vendor.v1.Search/Query", "/vendor.v1.Search/Version", "/vendor.v1.Admin/Drop"} {
		fmt.Printf("%s %q\n", method, verifier.ReasonOf(table.Lookup(method).Check(nil)))
	}
	// Output:
	// /vendor.v1.Search/Query "TOKEN_MISSING"
	// /vendor.v1.Search/Version ""
	// /vendor.v1.Admin/Drop "RULE_MISSING"
}
