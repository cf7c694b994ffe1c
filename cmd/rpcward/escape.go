package main

import (
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// printable writes whatever could steer a terminal or hide text (C0 and C1 controls,
// bidirectional overrides, invalid UTF-8) as JSON escapes, so JSON stays JSON.
func printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if unicode.IsPrint(r) && r != utf8.RuneError {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// printableLines is printable for text whose line breaks and tabs are our own.
func printableLines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		content := strings.TrimLeft(line, "\t")
		lines[i] = line[:len(line)-len(content)] + printable(content)
	}
	return strings.Join(lines, "\n")
}

// writeJSON writes indented JSON that is safe for a terminal.
func writeJSON[T any](w io.Writer, value T) error {
	text, err := json.Marshal(value, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	if err == nil {
		_, err = fmt.Fprintln(w, printableLines(string(text)))
	}
	if err != nil {
		return failed(err)
	}
	return nil
}

var signedToken = regexp.MustCompile(`ey[\w-]{8,}\.[\w-]+\.[\w.-]*`)

// withoutTokens is for an error that repeats an argument, if a token was typed there.
func withoutTokens(message string) string { return signedToken.ReplaceAllString(message, "(a token)") }
