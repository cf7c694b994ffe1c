package configfile

import (
	"errors"
	"io/fs"
	"os"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/rpcward/rpcward/internal/textfile"
)

// A secret says where one is. The zero secret is the absence of one.
type secret struct {
	key       string
	env, file string
}

// read repeats nothing of v, which may be the secret itself.
func (s *secret) read(v value) {
	n := v.node
	if n.Kind != yaml.MappingNode || len(n.Content) != 2 || n.Content[0].Value != "env" && n.Content[0].Value != "file" {
		v.fail("a secret is never written here; want either {env: VARIABLE} or {file: PATH}")
		return
	}
	s.key = v.key
	v.read(fields{"env": text(&s.env), "file": path(&s.file)})
}

// usualVariable is a name that is safe to show: a template that expands the variable
// by mistake puts the secret where its name belongs.
var usualVariable = regexp.MustCompile(`^[A-Z][A-Z0-9]{0,15}(_[A-Z0-9]{1,16})+$`)

// reveal returns the secret without the space around it, or "" for the zero secret.
func (s source) reveal(where secret) (string, error) {
	switch {
	case where.file != "":
		content, err := textfile.ReadSecret(where.file)
		if err == nil {
			return content, nil
		}
		// The path is left out for the same reason.
		if cause, ok := errors.AsType[*fs.PathError](err); ok {
			return "", s.errorAt(where.key+".file", "cannot read the file: %v", cause.Err)
		}
		return "", s.errorAt(where.key+".file", "%v", err)
	case where.env != "":
		if content := strings.TrimSpace(os.Getenv(where.env)); content != "" {
			return content, nil
		}
		name := "that it names"
		if usualVariable.MatchString(where.env) {
			name = where.env
		}
		return "", s.errorAt(where.key+".env", "the environment variable %s is unset or empty", name)
	}
	return "", nil
}
