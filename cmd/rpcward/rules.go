package main

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/spf13/cobra"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rpcward/rpcward/internal/configfile"
	"github.com/rpcward/rpcward/internal/refusal"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
	"github.com/rpcward/rpcward/scopes"
)

func newRulesCommand() *cobra.Command {
	var config string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "rules [SET.binpb...] [--config FILE]",
		Short: "List who may call each method",
		Long: `List who may call each method of the descriptor sets ("-" is standard input), in a
stable order, so that the list can be committed and reviewed. With --config, the
file's descriptor sets are added and its rules applied; no secret or network is needed.

Exit codes: 0 every method has a valid rule, 1 a rule is missing or invalid, 2 wrong
usage or configuration.`,
		Example: `  buf build -o orders.binpb && rpcward rules orders.binpb
  buf build -o - | rpcward rules - --json > rules.json
  rpcward rules --config rpcward.yaml`,
		RunE: func(cmd *cobra.Command, sets []string) error {
			if err := noEmptyFlags(cmd, "config"); err != nil {
				return err
			}
			methods, err := listRules(sets, config, cmd.InOrStdin())
			if err != nil {
				return err
			}
			return writeRules(cmd.OutOrStdout(), methods, asJSON)
		},
	}
	addConfigFlag(cmd, &config, "add the descriptor sets and rules of this `file`")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

// A methodRule is one line of the list. Scripts rely on its JSON names.
type methodRule struct {
	Method     string         `json:"method"`
	Rule       jsontext.Value `json:"rule,omitzero"`
	Error      string         `json:"error,omitempty"`
	FromConfig bool           `json:"from_config,omitzero"`
	Replaces   jsontext.Value `json:"replaces,omitzero"`

	words string
}

func listRules(sets []string, config string, stdin io.Reader) ([]methodRule, error) {
	if len(sets) == 0 && config == "" {
		return nil, errors.New(`give a descriptor set or --config; see "rpcward rules --help"`)
	}
	var described []scopes.Option
	for _, name := range sets {
		set, err := readSet(name, stdin)
		if err != nil {
			return nil, err
		}
		described = append(described, scopes.WithDescriptors(set))
	}
	file := new(configfile.File)
	if config != "" {
		var err error
		if file, err = configfile.Read(config); err != nil {
			return nil, err
		}
	}
	table, err := file.Rules(described...)
	if err != nil {
		return nil, err
	}
	before, err := file.DescribedRules(described...)
	if err != nil {
		return nil, err
	}
	var methods []methodRule
	for _, name := range table.Methods() {
		m, err := newMethodRule(name, table.Lookup(name), before.Lookup(name).Proto())
		if err != nil {
			return nil, err
		}
		methods = append(methods, m)
	}
	if len(methods) == 0 {
		return nil, errors.New("there is no method to list; give a descriptor set, as an argument or under descriptor_sets")
	}
	return methods, nil
}

func readSet(name string, stdin io.Reader) (*descriptorpb.FileDescriptorSet, error) {
	if name == "-" {
		return configfile.DecodeDescriptorSet("standard input", stdin)
	}
	return configfile.ReadDescriptorSet(name)
}

func newMethodRule(name string, rule *scopes.Rule, described *rpcwardv1.Rule) (m methodRule, err error) {
	if refused := refusal.From(rule.Err()); refused != nil {
		return methodRule{Method: name, Error: refused.Cause, words: "NO ONE: " + refused.Cause}, nil
	}
	source := rule.Proto()
	m = methodRule{Method: name, FromConfig: !proto.Equal(source, described), words: describeRule(source)}
	asJSON := protojson.MarshalOptions{UseProtoNames: true}
	if m.Rule, err = asJSON.Marshal(source); err != nil || !m.FromConfig {
		return m, err
	}
	if described == nil {
		m.words += "  [from the configuration]"
		return m, nil
	}
	m.words += "  [from the configuration, in place of: " + describeRule(described) + "]"
	m.Replaces, err = asJSON.Marshal(described)
	return m, err
}

func writeRules(w io.Writer, methods []methodRule, asJSON bool) error {
	write := writeRuleTable
	if asJSON {
		write = writeJSON[[]methodRule]
	}
	if err := write(w, methods); err != nil {
		return err
	}
	faulty := 0
	for _, m := range methods {
		if m.Error != "" {
			faulty++
		}
	}
	if faulty > 0 {
		return failed(fmt.Errorf("%d of %d methods will refuse every call, for want of a valid rule", faulty, len(methods)))
	}
	return nil
}

func writeRuleTable(w io.Writer, methods []methodRule) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "METHOD\tWHO MAY CALL")
	for _, m := range methods {
		fmt.Fprintf(table, "%s\t%s\n", printable(m.Method), printable(m.words))
	}
	if err := table.Flush(); err != nil {
		return failed(err)
	}
	return nil
}

// describeRule says in words who may call, or "" for no rule.
func describeRule(rule *rpcwardv1.Rule) string {
	switch {
	case rule == nil:
		return ""
	case rule.GetPublic():
		return "anyone (public)"
	}
	demands := describeDemands(&rpcwardv1.Alternative{Scopes: rule.GetScopes(), Roles: rule.GetRoles(), Claims: rule.GetClaims(), Issuers: rule.GetIssuers()})
	var alternatives []string
	for _, alternative := range rule.GetAnyOf() {
		alternatives = append(alternatives, strings.Join(describeDemands(alternative), " and "))
	}
	if len(alternatives) > 0 {
		demands = append(demands, "any of ("+strings.Join(alternatives, " | ")+")")
	}
	kind := "access token"
	if rule.GetIdToken() {
		kind = "ID token"
	}
	words := "any valid " + kind
	switch {
	case rule.GetOptional():
		words = "anyone; an " + kind + " that is sent must be valid"
	case len(demands) > 0:
		words = kind + " with " + strings.Join(demands, " and ")
	}
	if rule.GetOutliveToken() {
		words += "; a stream outlives it"
	}
	return words
}

// describeDemands quotes every value, so that none can pass for part of the sentence.
func describeDemands(a *rpcwardv1.Alternative) []string {
	var demands, issuers []string
	for _, scope := range a.GetScopes() {
		demands = append(demands, "scope "+strconv.Quote(scope))
	}
	for _, role := range a.GetRoles() {
		demands = append(demands, "role "+strconv.Quote(role))
	}
	for _, name := range slices.Sorted(maps.Keys(a.GetClaims())) {
		demands = append(demands, fmt.Sprintf("claim %q = %q", name, a.GetClaims()[name]))
	}
	for _, id := range a.GetIssuers() {
		issuers = append(issuers, strconv.Quote(id))
	}
	if len(issuers) > 0 {
		demands = append(demands, "issuer in ["+strings.Join(issuers, ", ")+"]")
	}
	return demands
}
