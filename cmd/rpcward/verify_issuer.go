package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"github.com/rpcward/rpcward/internal/configfile"
)

// issuerFlags describe one issuer. They become a configuration, so that they mean
// what its keys mean. The tags are those keys.
type issuerFlags struct {
	Provider    string              `yaml:"provider,omitempty"`
	URL         string              `yaml:"url,omitempty"`
	Audiences   []string            `yaml:"audiences,omitempty"`
	ClientID    string              `yaml:"client_id,omitempty"`
	Tenants     []string            `yaml:"tenants,omitempty"`
	Callers     map[string][]string `yaml:"callers,omitempty"`
	JWKSURL     string              `yaml:"jwks_url,omitempty"`
	KeysFile    string              `yaml:"keys_file,omitempty"`
	CAFile      string              `yaml:"ca_file,omitempty"`
	AllowHTTP   bool                `yaml:"allow_http,omitempty"`
	Credentials struct {
		ClientID string `yaml:"client_id,omitempty"`
		Secret   struct {
			Env  string `yaml:"env,omitempty"`
			File string `yaml:"file,omitempty"`
		} `yaml:"client_secret,omitempty"`
	} `yaml:"credentials,omitempty"`

	callers []string
}

// flagsAsFile is the name, in errors, of the configuration that flags make.
const flagsAsFile = "\x00flags"

// keyFlags gives the flag for each key, or for the start of one.
var keyFlags = []struct{ key, flag string }{
	{"url", "issuer"},
	{"audiences", "audience"},
	{"client_id", "audience"},
	{"provider", "provider"},
	{"tenant_id", "issuer"},
	{"user_pool_id", "issuer"},
	{"trust_domain", "issuer"},
	{"tenant", "tenant"},
	{"callers", "caller"},
	{"jwks_url", "jwks-url"},
	{"keys_file", "keys-file"},
	{"ca_file", "ca-file"},
	{"allow_http", "allow-http"},
	{"credentials.client_secret.file", "client-secret-file"},
	{"credentials", "keys-client-id"},
}

func (f *issuerFlags) declare(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.URL, "issuer", "", "the issuer's `URL`")
	flags.StringArrayVar(&f.Audiences, "audience", nil, "accept this `audience` (repeatable)")
	flags.StringVar(&f.Provider, "provider", "", "use this `preset`: "+strings.Join(configfile.Providers(), ", "))
	flags.StringArrayVar(&f.Tenants, "tenant", nil, "accept this tenant `ID`, for a multi-tenant provider (repeatable)")
	flags.StringArrayVar(&f.callers, "caller", nil, "accept this caller, for google and github_actions: `KIND=VALUE`, such as emails=a@example.com or owners=acme (repeatable)")
	flags.StringVar(&f.JWKSURL, "jwks-url", "", "fetch the keys from this `URL`, without discovery")
	flags.StringVar(&f.KeysFile, "keys-file", "", "read the keys from this JWK Set or PEM `file`, without discovery")
	flags.StringVar(&f.Credentials.ClientID, "keys-client-id", "", "fetch the keys as this `client`, as Oracle requires; its secret is in $"+secretVariable)
	flags.StringVar(&f.Credentials.Secret.File, "client-secret-file", "", "read that secret from this `file` instead")
	flags.StringVar(&f.CAFile, "ca-file", "", "trust the roots in this PEM `file` for the issuer")
	flags.BoolVar(&f.AllowHTTP, "allow-http", false, "permit plain HTTP beyond loopback")
	completeWith(cmd, "provider", configfile.Providers()...)
}

// firstGiven returns the name of one of these flags that was given, or "".
func (f *issuerFlags) firstGiven(cmd *cobra.Command) string {
	for _, pair := range keyFlags {
		if cmd.Flags().Changed(pair.flag) {
			return pair.flag
		}
	}
	return ""
}

// file has a value receiver because it completes its copy.
func (f issuerFlags) file(cmd *cobra.Command, idToken bool) (*configfile.File, error) {
	for _, pair := range keyFlags {
		if err := noEmptyFlags(cmd, pair.flag); err != nil {
			return nil, err
		}
	}
	switch {
	case f.URL == "" && f.Provider == "":
		return nil, errors.New(`give --issuer and --audience, or --config; see "rpcward verify --help"`)
	case len(f.Audiences) == 0:
		return nil, errors.New("--audience is missing: give the API's audience or, with --id-token, the client ID")
	case idToken && len(f.Audiences) > 1:
		return nil, errors.New("with --id-token, --audience is the client ID, so give one")
	case idToken:
		f.ClientID, f.Audiences = f.Audiences[0], nil
	}
	if c := &f.Credentials; c.ClientID != "" && c.Secret.File == "" {
		c.Secret.Env = secretVariable
	}
	f.Callers = map[string][]string{}
	for _, caller := range f.callers {
		kind, value, ok := strings.Cut(caller, "=")
		if !ok {
			return nil, errors.New("--caller: want KIND=VALUE, such as emails=a@example.com or owners=acme")
		}
		f.Callers[kind] = append(f.Callers[kind], value)
	}
	text, err := yaml.Marshal(map[string][]issuerFlags{"issuers": {f}})
	if err != nil {
		return nil, err
	}
	return configfile.Parse(flagsAsFile, ".", text)
}

// inFlags names the flag in an error about the configuration that flags made.
func inFlags(err error) error {
	fault, ok := errors.AsType[*configfile.Error](err)
	if !ok || fault.File != flagsAsFile {
		return err
	}
	for _, pair := range keyFlags {
		if strings.HasPrefix(fault.Key, "issuers[0]."+pair.key) {
			return fmt.Errorf("--%s: %s", pair.flag, fault.Problem)
		}
	}
	return fmt.Errorf("%s: %s; for settings that have no flag, use --config", fault.Key, fault.Problem)
}
