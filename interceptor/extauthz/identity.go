package extauthz

import (
	"strings"

	"github.com/rpcward/rpcward/verifier"
)

// A header is one part of the identity. An empty value means that it is absent.
type header struct{ name, value string }

// identity returns every header that the upstream may rely on. The names and the
// encoding are part of the API. With nil claims, all are empty.
//
// The claims as a whole are left out: a token may have 64 KiB of them, which is
// beyond what Envoy and most gRPC servers accept in headers by default.
func identity(claims *verifier.Claims) []header {
	return []header{
		{"rpcward-issuer", encode(claims.IssuerID())},
		{"rpcward-subject", encode(claims.Subject())},
		{"rpcward-client", encode(claims.ClientID())},
		{"rpcward-scopes", encode(claims.Scopes()...)},
		{"rpcward-roles", encode(claims.Roles()...)},
	}
}

// isReserved reports whether a lower-case name could be taken for one of ours, now
// or in a later version. Servers in the CGI tradition read "_" and "-" alike.
func isReserved(name string) bool {
	return strings.HasPrefix(name, "rpcward-") || strings.HasPrefix(name, "rpcward_")
}

// encode percent-encodes items (RFC 3986 section 2.1) and joins them with spaces.
// An empty item names nothing, and is left out.
func encode(items ...string) string {
	const hex = "0123456789ABCDEF"
	var b strings.Builder
	for _, item := range items {
		if item != "" && b.Len() > 0 {
			b.WriteByte(' ')
		}
		for _, c := range []byte(item) {
			if isPlain(c) {
				b.WriteByte(c)
			} else {
				b.Write([]byte{'%', hex[c>>4], hex[c&0xf]})
			}
		}
	}
	return b.String()
}

// isPlain is true of visible ASCII, but for the escape itself, what delimits and
// quotes in headers, and "+", which the decoders of forms take for a space.
func isPlain(c byte) bool { return c > ' ' && c <= '~' && strings.IndexByte(`%,;"\+`, c) < 0 }
