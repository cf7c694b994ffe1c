package textfile

import "bytes"

// Describe says what a document that should have been a JSON object seems to
// be, without repeating any of it.
func Describe(document []byte) string {
	document = bytes.TrimSpace(document)
	switch {
	case len(document) == 0:
		return "blank"
	case document[0] == '<':
		return "HTML or XML"
	case document[0] == '{' && document[len(document)-1] != '}':
		return "truncated JSON"
	case document[0] == '{':
		return "invalid JSON"
	}
	return "something other than a JSON object"
}
