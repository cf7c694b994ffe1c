package configfile

import (
	"fmt"
	"strings"
)

// An Error is a fault at one place in a file. It never holds a secret.
type Error struct {
	File    string
	Line    int
	Key     string // as "issuers[0].url"; empty if the fault is not in a key's value
	Problem string
}

func (e *Error) Error() string {
	if e.Key == "" {
		return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Problem)
	}
	return fmt.Sprintf("%s:%d: %s: %s", e.File, e.Line, e.Key, e.Problem)
}

// A source remembers where each key stands, for faults that are found later.
type source struct {
	name  string
	lines map[string]int
}

func (s source) has(key string) bool { return s.lines[key] != 0 }

// errorAt gives a key that is absent the line of what should hold it.
func (s source) errorAt(key, format string, args ...any) *Error {
	holder := key
	for holder != "" && !s.has(holder) {
		holder = holder[:max(0, strings.LastIndexAny(holder, ".["))]
	}
	return &Error{File: s.name, Line: s.lines[holder], Key: key, Problem: fmt.Sprintf(format, args...)}
}
