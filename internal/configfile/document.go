package configfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// document returns the root of the one YAML document in text.
func document(name string, text []byte) (*yaml.Node, error) {
	lines := strings.Split(string(text), "\n")
	for i, line := range lines {
		if problem := unreadable(line); problem != "" {
			return nil, &Error{File: name, Line: i + 1, Problem: problem}
		}
	}
	var first, second yaml.Node
	stream := yaml.NewDecoder(bytes.NewReader(text))
	err := stream.Decode(&first)
	if errors.Is(err, io.EOF) || err == nil && len(first.Content) == 0 {
		return nil, &Error{File: name, Line: 1, Problem: "the file is empty; it needs at least the key issuers"}
	}
	if err == nil {
		err = stream.Decode(&second)
	}
	switch {
	case err == nil:
		return nil, &Error{File: name, Line: second.Line, Problem: `a second document starts here; remove the "---", and give each key once`}
	case !errors.Is(err, io.EOF):
		return nil, syntaxError(name, lines, err)
	}
	return first.Content[0], nil
}

// unreadable finds what the YAML parser would refuse without naming the line.
func unreadable(line string) string {
	if !utf8.ValidString(line) {
		return "the line is not UTF-8; save the file as UTF-8"
	}
	for _, r := range line {
		// To the parser U+2028 and U+2029 end a line, so a key could hide in a comment.
		if unicode.IsControl(r) && r != '\t' || r == '\u2028' || r == '\u2029' {
			return fmt.Sprintf("the line has the control character %U; remove it, and save the file as UTF-8", r)
		}
	}
	if indent := line[:len(line)-len(strings.TrimLeftFunc(line, unicode.IsSpace))]; strings.Trim(indent, " \t") != "" {
		return "the line is indented with a no-break or other special space; indent with plain spaces"
	}
	return ""
}

var (
	parserMessage = regexp.MustCompile(`(?s)^yaml: (?:line (\d+): )?(.*)$`)
	unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
)

// slips are the causes of syntax errors that the parser's own words do not reveal.
var slips = []struct {
	line *regexp.Regexp
	what string
}{
	{regexp.MustCompile(`^ *\t`), "is indented with a tab, and YAML needs spaces"},
	{regexp.MustCompile(`[:-][^\P{Zs} ]`), "has a no-break space where YAML needs a plain one"},
	{regexp.MustCompile("^ *```"), "is a Markdown fence; remove it"},
}

func syntaxError(name string, lines []string, err error) *Error {
	e := &Error{File: name, Line: 1, Problem: "invalid YAML"}
	parts := parserMessage.FindStringSubmatch(err.Error())
	if parts == nil {
		return e
	}
	if line, err := strconv.Atoi(parts[1]); err == nil {
		e.Line = line
	}
	// The one message that repeats text from the file, which could be a secret.
	if anchor := unknownAnchor.FindStringSubmatch(parts[2]); anchor != nil {
		e.Line = max(1, findLine(lines, func(line string) bool { return strings.Contains(line, "*"+anchor[1]) }))
		e.Problem += `: an alias has no anchor; put a value that starts with "*" in quotes`
		return e
	}
	e.Problem += ": " + parts[2]
	for _, slip := range slips {
		if line := findLine(lines, slip.line.MatchString); line > 0 {
			e.Problem += fmt.Sprintf("; line %d %s", line, slip.what)
		}
	}
	return e
}

// findLine returns the number of the first line that matches, or 0.
func findLine(lines []string, matches func(string) bool) int {
	return slices.IndexFunc(lines, matches) + 1
}
