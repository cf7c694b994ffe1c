package configfile

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/rpcward/rpcward/internal/refusal"
)

// Aliases can multiply a small file, so what they expand to is bounded.
const (
	maxValues = 1 << 18
	maxText   = 32 << 20
)

// A decoder walks a document. It keeps the first error, and after one every value
// reads as nothing, so that callers need not check.
type decoder struct {
	source
	dir          string
	values, text int
	err          *Error
}

func (d *decoder) failAt(key, format string, args ...any) {
	if d.err == nil {
		d.err = d.errorAt(key, format, args...)
	}
}

// A value is a node and the key that leads to it.
type value struct {
	d    *decoder
	key  string
	node *yaml.Node
}

func (d *decoder) value(key string, line int, node *yaml.Node) value {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	d.lines[key] = line
	v := value{d, key, node}
	if d.values, d.text = d.values+1, d.text+len(key)+len(node.Value); d.values > maxValues || d.text > maxText {
		v.fail("the file is too large, once its aliases are expanded")
	}
	return v
}

func (v value) fail(format string, args ...any) { v.d.failAt(v.key, format, args...) }

func (v value) child(name string) string { return strings.TrimPrefix(v.key+"."+name, ".") }

// has reports whether a mapping that has been read has the key.
func (v value) has(name string) bool { return v.d.has(v.child(name)) }

func (v value) need(name, why string) {
	v.refuseIf(!v.has(name), name, "it is missing; %s", why)
}

// refuseIf records a problem, if it is there, against a key of the mapping.
func (v value) refuseIf(present bool, name, format string, args ...any) {
	if present {
		v.d.failAt(v.child(name), format, args...)
	}
}

var (
	kindNames = map[yaml.Kind]string{yaml.ScalarNode: "a single value", yaml.SequenceNode: "a list", yaml.MappingNode: "keys with values"}
	coreTags  = []string{"!!str", "!!int", "!!float", "!!bool", "!!timestamp", "!!seq", "!!map"}
)

// is reports whether v is of the kind, and holds something. Nothing may be empty:
// an unset variable in a template would turn a restriction into its default.
func (v value) is(kind yaml.Kind) bool {
	n := v.node
	switch {
	case v.d.err != nil:
	case n.Style&yaml.TaggedStyle != 0 && !slices.Contains(coreTags, n.ShortTag()):
		v.fail(`YAML tags are not supported; put a value that starts with "!" in quotes`)
	case v.isEmpty():
		v.fail("it is empty; give it a value, or remove it")
	case n.Kind != kind:
		v.fail("want %s, found %s", kindNames[kind], kindNames[n.Kind])
	}
	return v.d.err == nil
}

func (v value) isEmpty() bool {
	return v.node.ShortTag() == "!!null" || len(v.node.Content) == 0 && strings.TrimSpace(v.node.Value) == ""
}

// An entry is one key of a mapping.
type entry struct {
	name string
	value
}

var plainKey = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// entries returns a mapping's keys in the order of the file.
func (v value) entries() []entry {
	if !v.is(yaml.MappingNode) {
		return nil
	}
	var entries []entry
	seen := map[string]int{}
	for pair := range slices.Chunk(v.node.Content, 2) {
		name, line := pair[0].Value, pair[0].Line
		key := v.child(name)
		if !plainKey.MatchString(name) {
			key = v.key + "[" + refusal.Quote(withoutValue(name)) + "]"
		}
		e := entry{name, v.d.value(key, line, pair[1])}
		v.d.text += len(name)
		switch {
		case pair[0].Kind != yaml.ScalarNode || name == "":
			e.fail("a key must be plain text")
		case pair[0].ShortTag() == "!!merge":
			e.fail("merge keys are not supported; write the keys out, with an alias for each value if you like")
		case seen[name] != 0:
			e.fail("the key is given twice, first on line %d", seen[name])
		}
		if v.d.err != nil {
			return nil
		}
		seen[name] = line
		entries = append(entries, e)
	}
	return entries
}

var secretInKey = regexp.MustCompile(`(?is)(secret|password)[:= ].*`)

// withoutValue is for a slip such as "password:hunter2", which YAML reads as a key.
func withoutValue(key string) string { return secretInKey.ReplaceAllString(key, "$1...") }

// fields says how to read each key of a mapping.
type fields map[string]func(value)

func (v value) read(known fields) {
	for _, e := range v.entries() {
		if read := known[e.name]; read != nil {
			read(e.value)
		} else {
			e.fail("unknown key; %s", suggest(withoutValue(e.name), slices.Sorted(maps.Keys(known))))
		}
	}
}

// items returns the elements of a list. Anything else is a list of one.
func (v value) items() []value {
	if v.node.Kind != yaml.SequenceNode {
		return []value{v.d.value(v.key+"[0]", v.d.lines[v.key], v.node)}
	}
	if !v.is(yaml.SequenceNode) {
		return nil
	}
	items := make([]value, len(v.node.Content))
	for i, node := range v.node.Content {
		items[i] = v.d.value(fmt.Sprintf("%s[%d]", v.key, i), node.Line, node)
	}
	return items
}

// each reads a list into dst, in place of what dst held.
func each[T any](dst *[]T, read func(value) T) func(value) {
	return func(v value) {
		*dst = nil
		if v.isEmpty() {
			v.is(yaml.SequenceNode) // Names the key itself, and not an element.
			return
		}
		for _, item := range v.items() {
			if v.d.err == nil {
				*dst = append(*dst, read(item))
			}
		}
	}
}
