package tokensource_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/rpcward/rpcward/tokensource"
)

// utf16LE encodes ASCII as Windows PowerShell saves it.
func utf16LE(text string) string {
	return "\xff\xfe" + strings.Join(strings.Split(text, ""), "\x00") + "\x00"
}

func TestFileForms(t *testing.T) {
	for _, content := range []string{"abc", "abc\n", "abc\r\n", " \tabc \n\n", "\uFEFFabc", utf16LE("abc\r\n"), "\xfe\xff\x00a\x00b\x00c"} {
		wantToken(t.Context(), t, must(tokensource.File(writeFile(t, content)))(t), "abc")
	}
}

func TestBadFilesAndTokensFailInTheConstructor(t *testing.T) {
	for _, test := range []struct {
		open        func(string) (*tokensource.Source, error)
		input, want string
	}{
		{tokensource.File, filepath.Join(t.TempDir(), "absent"), "absent"},
		{tokensource.File, t.TempDir(), "not a regular file"},
		{tokensource.File, writeFile(t, "\n"), "is empty"},
		{tokensource.File, writeFile(t, secret+"\n"+secret), "byte 11"},
		{tokensource.File, jwtUntil(time.Hour) + secret, "not a token"},
		{tokensource.Static, " ", "is empty"},
		{tokensource.Static, "Bearer " + secret, `without "Bearer"`},
		{tokensource.Static, secret + "\x7f", "cannot go in a header"},
	} {
		src, err := test.open(test.input)
		if text := fmt.Sprint(err); src != nil || !strings.Contains(text, test.want) || strings.Contains(text, secret) {
			t.Errorf("%q gives %v, %v; want an error with %q and no token", test.input, src, err, test.want)
		}
	}
}

func TestFileIsReadAgainWhenItChanges(t *testing.T) {
	longAgo := time.Now().Add(-time.Hour)
	write := func(t *testing.T, path, token string, at time.Time) {
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(token), 0o600))
		check(t, os.Chtimes(path, at, at))
	}
	now := time.Now()
	for name, put := range map[string]func(t *testing.T, path, token string){
		"in place": func(t *testing.T, path, token string) {
			write(t, path, token, longAgo.Add(time.Duration(token[0])*time.Second))
		},
		"in place, within one tick of the file system's clock": func(t *testing.T, path, token string) {
			write(t, path, token, now.Add(time.Hour))
		},
		"by renaming": func(t *testing.T, path, token string) {
			write(t, path+".new", token, longAgo)
			check(t, os.Rename(path+".new", path))
		},
		"as the kubelet does": func(t *testing.T, path, token string) {
			dir := filepath.Dir(path)
			write(t, filepath.Join(dir, token, "token"), token, longAgo)
			if err := os.Symlink(token, filepath.Join(dir, "..data_tmp")); err != nil {
				t.Skip("no symbolic links here:", err)
			}
			check(t, os.Rename(filepath.Join(dir, "..data_tmp"), filepath.Join(dir, "..data")))
			_ = os.Symlink(filepath.Join("..data", "token"), path) // there after the first time
		},
	} {
		t.Run(name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "token")
			put(t, path, "one")
			src := must(tokensource.File(path))(t)
			wantToken(t.Context(), t, src, "one")
			put(t, path, "two")
			wantToken(t.Context(), t, src, "two")
		})
	}
}

func TestFileThatIsBrieflyUnreadable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := writeFile(t, "one")
		src := must(tokensource.File(path))(t)
		time.Sleep(time.Hour)
		check(t, os.Truncate(path, 0))
		wantToken(t.Context(), t, src, "one")
		time.Sleep(10 * time.Second)
		wantNoToken(t.Context(), t, src, codes.Unavailable, "is empty")
		check(t, os.WriteFile(path, []byte("two"), 0o600))
		wantToken(t.Context(), t, src, "two")
	})
}

func TestAnExpiredJWTIsSentOnlyIfItIsFixed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		token := jwtUntil(time.Minute)
		file := must(tokensource.File(writeFile(t, token)))(t)
		wantToken(t.Context(), t, file, token)
		time.Sleep(time.Minute)
		wantNoToken(t.Context(), t, file, codes.Unauthenticated, "expired at 2000-01-01T00:01:00Z")
		wantToken(t.Context(), t, must(tokensource.Static(token+"\n"))(t), token)
	})
}
