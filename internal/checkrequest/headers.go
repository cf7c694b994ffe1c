// Package checkrequest reads the question that Envoy asks an authorization server.
package checkrequest

import (
	"cmp"
	"iter"
	"strings"

	authv3 "github.com/envoyproxy/go-control-plane/envoy/service/auth/v3"
)

// Headers yields the caller's headers, with their names in lower case. Envoy sends
// them as a map or, with encode_raw_headers, as a list. Should both come, both are
// read, so that neither can hide a header.
func Headers(req *authv3.CheckRequest) iter.Seq2[string, string] {
	sent := req.GetAttributes().GetRequest().GetHttp()
	return func(yield func(name, value string) bool) {
		for name, value := range sent.GetHeaders() {
			if !yield(strings.ToLower(name), value) {
				return
			}
		}
		for _, header := range sent.GetHeaderMap().GetHeaders() {
			if !yield(strings.ToLower(header.GetKey()), cmp.Or(string(header.GetRawValue()), header.GetValue())) {
				return
			}
		}
	}
}
