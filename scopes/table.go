// Package scopes compiles the rpcward.v1 options of gRPC methods into rules, and
// judges claims by them.
//
// A guard reads the descriptors that are linked into the program by itself. Use
// this package for services that you cannot annotate, and pass the [Table] to
// interceptor.WithRules.
package scopes

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/rpcward/rpcward/internal/refusal"
	rpcwardv1 "github.com/rpcward/rpcward/proto/rpcward/v1"
)

// builtIn are the rules of gRPC's own services, unless something overrides them.
// Probes carry no token.
var builtIn = map[string]*rpcwardv1.Rule{
	"grpc.health.v1.Health":                    {Public: true},
	"grpc.reflection.v1.ServerReflection":      {Authenticated: true},
	"grpc.reflection.v1alpha.ServerReflection": {Authenticated: true},
}

// A Table gives each method its rule: the first there is of one given in code for
// the method, the method's option, one given in code for its service, and the
// service's option. It is safe for concurrent use.
type Table struct {
	sources
	linked   sync.Map // full name to *service, for those of the program that have been asked for
	compiled sync.Map // Rule.Name to *Rule
}

// sources do not change after New.
type sources struct {
	inCode    map[string]*rpcwardv1.Rule // by "pkg.Service" or "/pkg.Service/Method"
	described map[string]*service        // from descriptor sets, by full name
}

// An Option adds a source of rules to [New].
type Option func(*sources) error

// WithDescriptors reads the services of a descriptor set, in preference to those
// of the same name that are linked into the program. Imports need not be in it.
func WithDescriptors(set *descriptorpb.FileDescriptorSet) Option {
	return func(t *sources) error {
		if len(set.GetFile()) == 0 {
			return errors.New("WithDescriptors: the set has no files")
		}
		for name, s := range servicesIn(set) {
			if earlier := t.described[name]; earlier != nil && !earlier.equal(s) {
				return fmt.Errorf("WithDescriptors: the service %s is described twice, with different methods or rules", name)
			}
			t.described[name] = s
		}
		return nil
	}
}

// WithRule gives a rule to a method, named as "/pkg.Service/Method", or a default
// to the methods of a service, named as "pkg.Service". It takes the place of the
// option at that level. The service needs no descriptor.
func WithRule(name string, rule *rpcwardv1.Rule) Option {
	return func(t *sources) error {
		key := strings.TrimPrefix(name, "/")
		valid := protoreflect.FullName(key).IsValid()
		if !valid {
			key = "/" + key
			_, _, valid = splitMethod(key)
		}
		if !valid {
			return fmt.Errorf(`WithRule: %q is neither "/pkg.Service/Method" nor "pkg.Service"`, name)
		}
		if t.inCode[key] != nil {
			return fmt.Errorf("WithRule: %s has two rules", name)
		}
		if _, err := compile(key, rule); err != nil {
			return fmt.Errorf("WithRule: the rule of %s is invalid: %w", name, err)
		}
		t.inCode[key] = proto.CloneOf(rule)
		return nil
	}
}

// New returns a table. An invalid rule given in code is an error here; one in a
// descriptor refuses its method, and [Rule.Err] says why.
func New(opts ...Option) (*Table, error) {
	t := &Table{sources: sources{inCode: map[string]*rpcwardv1.Rule{}, described: map[string]*service{}}}
	for _, opt := range opts {
		if opt == nil {
			return nil, errors.New("scopes: an option is nil")
		}
		if err := opt(&t.sources); err != nil {
			return nil, fmt.Errorf("scopes: %w", err)
		}
	}
	// A misspelt override would leave the method under the rule it was to replace.
	for _, name := range slices.Sorted(maps.Keys(t.inCode)) {
		if serviceName, method, ok := splitMethod(name); ok {
			if s := t.service(serviceName); s != nil && !s.has(method) {
				return nil, fmt.Errorf("scopes: WithRule: the service %s has no method %s", serviceName, method)
			}
		} else if i := strings.LastIndexByte(name, '.'); i > 0 && t.service(name[:i]) != nil {
			return nil, fmt.Errorf("scopes: WithRule: %s is not a service; name a method as %q", name, "/"+name[:i]+"/"+name[i+1:])
		}
	}
	return t, nil
}

// Methods returns, in order, the methods of the descriptor sets, and the methods
// that were given a rule in code. A service that has a rule in code and no
// descriptor is listed as "/pkg.Service/*". Each can be passed to [Table.Lookup].
func (t *Table) Methods() []string {
	var names []string
	add := func(serviceName string, s *service) {
		for method := range s.methods {
			names = append(names, "/"+serviceName+"/"+method)
		}
	}
	for name, s := range t.described {
		add(name, s)
	}
	for name := range t.inCode {
		if strings.HasPrefix(name, "/") {
			names = append(names, name)
		} else if s := t.service(name); s != nil {
			add(name, s)
		} else {
			names = append(names, "/"+name+"/"+anyMethod)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// anyMethod stands for the methods of a service that has no descriptor.
const anyMethod = "*"

// Lookup returns the rule of a method, named as "/pkg.Service/Method". It never
// returns nil: a method with no valid rule gets one that refuses everyone.
func (t *Table) Lookup(method string) *Rule {
	if t == nil {
		return new(Rule)
	}
	if rule, ok := t.compiled.Load(method); ok {
		return rule.(*Rule)
	}
	name, source := t.find(method)
	if name == "" {
		// The caller may have made the name up, so nothing is kept.
		return &Rule{err: fmt.Errorf("no descriptor or rule is known for the method %s", refusal.Quote(method))}
	}
	rule, ok := t.compiled.Load(name)
	if !ok {
		rule, _ = t.compiled.LoadOrStore(name, source.compile(name))
	}
	return rule.(*Rule)
}

// find returns the source of a method's rule, and the name to keep it under, or
// "" if the method is not known.
func (t *Table) find(fullName string) (name string, source option) {
	serviceName, method, ok := splitMethod(fullName)
	if !ok && method != anyMethod {
		return "", option{}
	}
	if rule := t.inCode[fullName]; rule != nil {
		return fullName, option{rule: rule}
	}
	s := t.service(serviceName)
	switch {
	case s == nil:
		s, name = new(service), "/"+serviceName+"/"+anyMethod
	case s.has(method):
		name = fullName
	default:
		return "", option{}
	}
	for _, source := range []option{s.methods[method], {rule: t.inCode[serviceName]}, s.option, {rule: builtIn[serviceName]}} {
		if source.present() {
			return name, source
		}
	}
	if !s.has(method) {
		name = ""
	}
	return name, option{}
}

func (t *Table) service(name string) *service {
	if s := t.described[name]; s != nil {
		return s
	}
	s, ok := t.linked.Load(name)
	if !ok {
		found := linkedService(name)
		if found == nil {
			return nil
		}
		s, _ = t.linked.LoadOrStore(name, found)
	}
	return s.(*service)
}

// splitMethod accepts only identifiers, so that no path which a proxy or an
// upstream would read differently, such as one with "..", can have a rule.
func splitMethod(fullName string) (service, method string, ok bool) {
	// The registry's search takes time that grows with the square of a name's dots.
	const longest = 1024
	rest, rooted := strings.CutPrefix(fullName, "/")
	service, method, _ = strings.Cut(rest, "/")
	if !rooted || len(fullName) > longest || !protoreflect.FullName(service).IsValid() {
		return "", "", false
	}
	return service, method, protoreflect.Name(method).IsValid()
}
