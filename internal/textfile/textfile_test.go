package textfile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestDecode(t *testing.T) {
	for name, raw := range map[string]string{
		"plain":                 "a\né\n",
		"mark and CRLF":         "\uFEFFa\r\né\r\n",
		"CR":                    "a\ré\r",
		"UTF-16LE":              "\xff\xfea\x00\r\x00\n\x00\xe9\x00\n\x00",
		"UTF-16BE":              "\xfe\xff\x00a\x00\n\x00\xe9\x00\n",
		"UTF-16LE with no mark": "a\x00\n\x00\xe9\x00\n\x00",
	} {
		if got := string(Decode([]byte(raw))); got != "a\né\n" {
			t.Errorf("%s: got %q", name, got)
		}
	}
}

func TestReadSecret(t *testing.T) {
	for raw, want := range map[string]string{" s3cret \r\n": "s3cret", "\uFEFF\n": ""} {
		path := filepath.Join(t.TempDir(), "secret")
		if err := os.WriteFile(path, []byte(raw), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadSecret(path)
		if got != want || (want == "") != (err != nil && strings.Contains(err.Error(), "is empty")) {
			t.Errorf("%q: got %q, %v", raw, got, err)
		}
	}
}
