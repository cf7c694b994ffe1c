package configfile

import (
	"math"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/rpcward/rpcward/internal/refusal"
)

// raw returns a scalar as it is written, whatever type YAML would give it: 007 and
// 1e3 are not numbers here.
func (v value) raw() string {
	if !v.is(yaml.ScalarNode) {
		return ""
	}
	return v.node.Value
}

var variable = regexp.MustCompile(`\$\{\w+\}`)

// text is raw for one line, without what a careless paste leaves.
func (v value) text() string {
	s := v.raw()
	v.checkText(s)
	return s
}

func (v value) checkText(s string) {
	invisible := func(r rune) bool { return unicode.IsControl(r) || r == '\u200b' || r == '\ufeff' }
	switch {
	case strings.TrimSpace(s) != s:
		v.fail("it has a space or a line break at its start or end")
	case strings.ContainsFunc(s, invisible):
		v.fail("it has a line break or an invisible character in it; type it again")
	case strings.TrimLeft(s, "“”„‘’") != s:
		v.fail("it is in typographic quotes; use straight ones")
	case variable.MatchString(s):
		v.fail("it names a variable, and variables are not expanded; only a secret can come from the environment")
	}
}

// path returns a file's name, made absolute.
func (v value) path() string {
	name := v.text()
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(v.d.dir, name)
}

// claims reads claim names, each with the value it must have.
func (v value) claims() map[string]string {
	claims := map[string]string{}
	for _, e := range v.entries() {
		e.checkText(e.name)
		claims[e.name] = e.text()
	}
	return claims
}

func text(dst *string) func(value)    { return func(v value) { *dst = v.text() } }
func texts(dst *[]string) func(value) { return each(dst, value.text) }
func path(dst *string) func(value)    { return func(v value) { *dst = v.path() } }

func claims(dst *map[string]string) func(value) { return func(v value) { *dst = v.claims() } }

func choice(dst *string, choices ...string) func(value) {
	return func(v value) {
		if *dst = v.text(); !slices.Contains(choices, *dst) {
			v.fail("%s is not known; %s", refusal.Quote(*dst), suggest(*dst, choices))
		}
	}
}

// boolean refuses yes, no, on and off, on which versions of YAML disagree.
func boolean(dst *bool) func(value) {
	return func(v value) {
		s := v.text()
		if *dst = strings.EqualFold(s, "true"); !*dst && !strings.EqualFold(s, "false") {
			v.fail("want true or false, found %s", refusal.Quote(s))
		}
	}
}

// A leading zero is octal to some versions of YAML, and decimal to others.
var (
	wholeNumber = regexp.MustCompile(`^(0|[1-9][0-9]*)$`)
	byteCount   = regexp.MustCompile(`^([1-9][0-9]*) ?(|KiB|MiB|GiB)$`)
	unitSizes   = map[string]int{"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}
)

func number(dst *int, least int) func(value) {
	return func(v value) {
		s := v.text()
		n, err := strconv.ParseInt(s, 10, 32)
		if *dst = int(n); err != nil || *dst < least || !wholeNumber.MatchString(s) {
			v.fail("want a whole number from %d to %d, in plain digits; found %s", least, math.MaxInt32, refusal.Quote(s))
		}
	}
}

func size(dst *int) func(value) {
	return func(v value) {
		s := v.text()
		if parts := byteCount.FindStringSubmatch(s); parts != nil {
			// Half the range leaves room for the sums that a limit goes into.
			if n, err := strconv.Atoi(parts[1]); err == nil && n <= math.MaxInt/2/unitSizes[parts[2]] {
				*dst = n * unitSizes[parts[2]]
				return
			}
		}
		v.fail("want a size above zero, such as 65536, 64KiB or 1MiB; found %s", refusal.Quote(s))
	}
}

// maxDuration keeps sums of durations from overflowing.
const maxDuration = 50 * 365 * 24 * time.Hour

func (v value) duration() time.Duration {
	s := v.text()
	d, err := time.ParseDuration(s)
	if err != nil || d < 0 || d > maxDuration {
		v.fail("want a duration with its unit, such as 30s, 5m or 24h, of at most 50 years; found %s", refusal.Quote(s))
	}
	return d
}

// duration refuses zero, which the verifier would take for the default or no limit.
func duration(dst *time.Duration) func(value) {
	return func(v value) {
		if *dst = v.duration(); *dst == 0 {
			v.fail("it cannot be zero; for the default, remove the key")
		}
	}
}

func optionalDuration(dst **time.Duration) func(value) {
	return func(v value) { *dst = new(v.duration()) }
}
