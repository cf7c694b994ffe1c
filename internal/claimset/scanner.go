package claimset

import (
	"bytes"
	"sync"

	"github.com/go-json-experiment/json/jsontext"
)

// A scanner walks JSON text and hands out slices of it, without allocating.
type scanner struct {
	jsontext.Decoder
	text    Value
	input   bytes.Buffer
	members []member // scratch space for Parse
}

var scanners = sync.Pool{New: func() any { return new(scanner) }}

// Bad UTF-8 in a display name must not fail a token. Value.Text refuses it in
// the claims that are read.
var lenientText = []jsontext.Options{jsontext.AllowInvalidUTF8(true)}

func open(text Value) *scanner {
	s := scanners.Get().(*scanner)
	s.text = text
	s.input.Reset()
	s.input.WriteString(string(text))
	s.Reset(&s.input, lenientText...)
	return s
}

func (s *scanner) close() {
	clear(s.members)
	s.text, s.members = "", s.members[:0]
	scanners.Put(s)
}

// each visits the members of an object or the items of a list, until visit
// returns false. Items have no name.
func (s *scanner) each(visit func(name string, value Value) bool) error {
	start, err := s.ReadToken()
	if err != nil {
		return err
	}
	isObject := start.Kind() == '{'
	for kind := s.PeekKind(); kind != '}' && kind != ']'; kind = s.PeekKind() {
		name, readable := "", true
		if isObject {
			quoted, err := s.next()
			if err != nil {
				return err
			}
			name, readable = quoted.String()
		}
		value, err := s.next()
		if err != nil {
			return err
		}
		if readable && !visit(name, value) {
			return nil
		}
	}
	_, err = s.ReadToken()
	return err
}

func (s *scanner) next() (Value, error) {
	raw, err := s.ReadValue()
	if err != nil {
		return "", err
	}
	end := int(s.InputOffset())
	return s.text[end-len(raw) : end], nil
}
