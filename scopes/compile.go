package scopes

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/rpcward/rpcward/internal/claimset"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
)

// requirements is what a Rule and an Alternative have in common.
type requirements interface {
	proto.Message
	GetScopes() []string
	GetRoles() []string
	GetClaims() map[string]string
	GetIssuers() []string
}

func compile(name string, source *rpcwardv1.Rule) (*Rule, error) {
	if source == nil {
		return nil, errors.New("it is nil")
	}
	rule := &Rule{name: name, source: source}
	var err error
	if rule.all, err = compileDemand(source); err != nil {
		return nil, err
	}
	for i, alternative := range source.GetAnyOf() {
		d, err := compileDemand(alternative)
		if err == nil && d.empty() {
			err = errors.New("it is empty, and would admit every token")
		}
		if err != nil {
			return nil, fmt.Errorf("any_of[%d]: %w", i, err)
		}
		rule.anyOf = append(rule.anyOf, d)
	}

	needsToken := !rule.all.empty() || len(rule.anyOf) > 0 || source.GetAuthenticated()
	switch {
	case source.GetPublic():
		if needsToken || source.GetOptional() || source.GetIdToken() || source.GetOutliveToken() {
			return nil, errors.New("public reads no token, so it cannot go with any other field")
		}
	case source.GetOptional():
		if needsToken {
			return nil, errors.New("optional admits callers with no token, so it cannot go with a field that needs one")
		}
	case !needsToken && !source.GetIdToken():
		return nil, errors.New("it does not say who may call; for any valid token, write authenticated: true")
	}
	return rule, nil
}

func compileDemand(source requirements) (demand, error) {
	// A field from a later version may be one that narrows the rule.
	if len(source.ProtoReflect().GetUnknown()) > 0 {
		return demand{}, errors.New("it has a field that this version of rpcward does not know")
	}
	for _, scope := range source.GetScopes() {
		if !isScope(scope) {
			return demand{}, fmt.Errorf("%q is not one scope: list each on its own, in printable ASCII with no space, quote or backslash", scope)
		}
	}
	if slices.Contains(source.GetRoles(), "") || slices.Contains(source.GetIssuers(), "") {
		return demand{}, errors.New("a role or an issuer is empty")
	}
	claims, err := claimset.ParseCondition(source.GetClaims())
	return demand{scopes: source.GetScopes(), roles: source.GetRoles(), issuers: source.GetIssuers(), claims: claims}, err
}

// isScope follows RFC 6749 section 3.3.
func isScope(scope string) bool {
	return scope != "" && !strings.ContainsFunc(scope, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' })
}
