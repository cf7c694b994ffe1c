package interop

import (
	"testing"

	"google.golang.org/grpc/codes"
)

func TestGrpcurl(t *testing.T) {
	p := startOIDCProvider(t, nil)
	s := startShop(t, newAuthority(t), p.issuer(ordersAPI))
	bearer := func(scopes ...string) []string {
		return []string{"-H", "Authorization: Bearer " + tokenOf(t, clientCredentials(t, p.machine("worker", ordersAPI, scopes...)))}
	}
	reader, writer := bearer("orders.read"), bearer(readWrite...)
	// Reflection needs a token, so a call with none needs the .proto files. Without
	// reflection grpcurl cannot decode ErrorInfo, but the message names the reason.
	protos := []string{
		"-import-path", checkout(t, "proto"), "-import-path", checkout(t, "examples/proto"), "-proto", "orders/v1/orders.proto",
	}
	const orders = "orders.v1.Orders/"

	for _, c := range []struct {
		name, method, data string
		flags              []string
		code               codes.Code
		output             []string
	}{
		{"unary", orders + "Get", `{"id":"1"}`, reader, codes.OK, []string{"teapot"}},
		{"the handler sees the caller", orders + "Cancel", `{"id":"2"}`, writer, codes.OK, []string{`: "worker"`}},
		{"client stream", orders + "Import", `{"id":"3"} {"id":"4"}`, writer, codes.OK, []string{`"count": 2`}},
		{"bidirectional stream", orders + "Lookup", `{"id":"1"} {"id":"2"}`, reader, codes.OK, []string{"teapot", "kettle"}},
		{"a public method", orders + "Ping", `{}`, protos, codes.OK, []string{"Response contents"}},
		{
			"no token", orders + "Get", `{"id":"1"}`, protos, codes.Unauthenticated,
			[]string{"Code: Unauthenticated", `www-authenticate: Bearer reason="TOKEN_MISSING"`, "Message: TOKEN_MISSING"},
		},
		{"no token on a stream", orders + "Watch", `{"id":"1"}`, protos, codes.Unauthenticated, []string{"Message: TOKEN_MISSING"}},
		{
			"no scope", orders + "Cancel", `{"id":"2"}`, reader, codes.PermissionDenied,
			[]string{"Code: PermissionDenied", `error="insufficient_scope"`, `scope="orders.write"`, `"reason": "SCOPE_MISSING"`},
		},
		{"no scope on a stream", orders + "Import", `{"id":"5"}`, reader, codes.PermissionDenied, []string{`"reason": "SCOPE_MISSING"`}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := s.grpcurl(t, append([]string{"-v", "-d", c.data}, c.flags...), c.method)
			// grpcurl exits with 64 plus the code of a failed call.
			if want := 64 + int(c.code); c.code == codes.OK && r.exit != 0 || c.code != codes.OK && r.exit != want {
				t.Errorf("want %v, got %v", c.code, r)
			}
			expectText(t, r.String(), c.output...)
		})
	}

	t.Run("reflection needs a token", func(t *testing.T) {
		expectText(t, s.grpcurl(t, reader, "list").String(), "exit 0\n", "orders.v1.Orders")
		expectText(t, s.grpcurl(t, nil, "list").String(), "exit 1\n", "Unauthenticated")
	})
}

func (s shop) grpcurl(t *testing.T, flags []string, method string) result {
	t.Helper()
	args := append([]string{"-cacert", s.ca.certFile, "-connect-timeout", "60", "-max-time", "120"}, flags...)
	return command{}.run(t, installed(t, "bin/grpcurl"), append(args, s.addr, method)...)
}
