// Package claimset reads a JSON object strictly, but decodes a member only when
// it is asked for, so that an odd claim that no check needs cannot fail a token.
package claimset

import (
	"errors"
	"strings"
	"unsafe"

	"github.com/go-json-experiment/json/jsontext"
)

// The ways in which Parse fails. They hold nothing of the input.
var (
	ErrSyntax    = errors.New("is not a JSON object")
	ErrDuplicate = errors.New("has a member name twice")
	ErrDepth     = errors.New("is nested too deeply")
)

// A Set is an immutable JSON object. The zero Set has no members.
type Set struct {
	text    Value
	members []member
}

type member struct {
	name  string
	value Value
}

// Parse reads one JSON object of at most maxDepth levels, with no name twice at
// any level (RFC 7519 section 4). It keeps no reference to data.
func Parse(data []byte, maxDepth int) (Set, error) {
	text := Value(data)
	s := open(text)
	defer s.close()

	if s.PeekKind() != '{' {
		return Set{}, ErrSyntax
	}
	found := s.members[:0]
	err := s.each(func(name string, value Value) bool {
		found = append(found, member{name, value})
		return true
	})
	s.members = found
	switch {
	case errors.Is(err, jsontext.ErrDuplicateName):
		return Set{}, ErrDuplicate
	case err != nil, strings.TrimLeft(string(text[s.InputOffset():]), " \t\r\n") != "":
		return Set{}, ErrSyntax
	}
	for _, m := range found {
		if m.value.deeperThan(maxDepth - 1) {
			return Set{}, ErrDepth
		}
	}
	return Set{text: text, members: append([]member(nil), found...)}, nil
}

// JSON returns the object as it was written.
func (s Set) JSON() string { return string(s.text) }

// Size returns roughly how many bytes s keeps alive.
func (s Set) Size() int {
	// Names with escapes are copies, which the text's length bounds.
	size := len(s.text) + cap(s.members)*int(unsafe.Sizeof(member{}))
	if strings.IndexByte(string(s.text), '\\') >= 0 {
		size += len(s.text)
	}
	return size
}

// Get returns the member with exactly that name.
func (s Set) Get(name string) Value {
	for i := range s.members {
		if s.members[i].name == name {
			return s.members[i].value
		}
	}
	return ""
}

// At returns the value that the path leads to.
func (s Set) At(path Path) Value {
	if len(path.steps) == 0 {
		return ""
	}
	value := s.Get(path.steps[0])
	for _, step := range path.steps[1:] {
		value = value.Child(step)
	}
	return value
}
