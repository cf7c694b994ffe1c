package configfile

import (
	"regexp"
	"strings"
)

// keyNames gives the key for each name that the verifier's messages use and that
// cannot be mistaken for a word. Longer phrases come before their parts.
var keyNames = [][2]string{
	{"Access and ID need Claim", "access and id need claim"},
	{"JWKSURL, KeysFile and Keys", "jwks_url, keys_file and keys"},
	{"Introspection with JWTs", "introspection with jwts"},
	{"Guard.Check", `"rpcward rules"`},
	{"Limits.TokenBytes", "limits.token_bytes"},
	{"Limits.JSONDepth", "limits.json_depth"},
	{"Limits.DocumentBytes", "limits.document_bytes"},
	{"Limits.KeysPerSet", "limits.keys_per_set"},
	{"Limits.KeysPerToken", "limits.keys_per_token"},
	{"Limits.KeyStaleness", "limits.key_staleness"},
	{"WithClient, or Credentials", "the key credentials"},
	{"WithClockSkew", "clock_skew"},
	{"WithExpiryGrace", "expiry_grace"},
	{"AllowHTTP", "allow_http"},
	{"Audiences", "audiences"},
	{"CAFile", "ca_file"},
	{"ClientID", "client_id"},
	{"Credentials", "credentials"},
	{"Introspection", "introspection"},
	{"JWKSURL", "jwks_url"},
	{"KindMark", "kind_mark"},
	{"MaxTokenLifetime", "max_token_lifetime"},
	{"Names", "names"},
	{"Tenants", "tenants"},
	{"TokenFile", "token_file"},
	{"TokenURL", "token_url"},
	{"TrustedAudiences", "trusted_audiences"},
}

// goName matches a quoted value or a path first, so that those stay as they are.
var goName, keyOf = func() (*regexp.Regexp, map[string]string) {
	var names []string
	keys := map[string]string{}
	for _, pair := range keyNames {
		names, keys[pair[0]] = append(names, regexp.QuoteMeta(pair[0])), pair[1]
	}
	return regexp.MustCompile(`"(?:[^"\\]|\\.)*"|\S*[/\\]\S*|\b(?:Issuer\.)?(` + strings.Join(names, "|") + `)\b`), keys
}()

// InKeys rewrites a message of the verifier for someone who writes no Go: the
// names of fields become those of keys.
func InKeys(message string) string {
	return goName.ReplaceAllStringFunc(message, func(match string) string {
		if key := keyOf[goName.FindStringSubmatch(match)[1]]; key != "" {
			return key
		}
		return match
	})
}

var (
	issuerFault = regexp.MustCompile(`(?s)^verifier: (issuers\[\d+\])\.([\w.]+): (.*)$`)
	wordStart   = regexp.MustCompile(`([a-z])([A-Z])|(CA|ID|JWKS)([A-Z][a-z]|URL)`)
)

// placed gives an error of verifier.New its key and line. One that is not about an
// issuer comes from an option in code, since the other keys were checked when read.
func (f *File) placed(err error) error {
	parts := issuerFault.FindStringSubmatch(err.Error())
	if parts == nil {
		return err
	}
	return f.errorAt(parts[1]+"."+snakeCase(parts[2]), "%s", InKeys(parts[3]))
}

func snakeCase(field string) string {
	// Twice, since the two kinds of boundary overlap in TokenIDClaim.
	for range 2 {
		field = wordStart.ReplaceAllString(field, "${1}${3}_${2}${4}")
	}
	return strings.ToLower(field)
}
