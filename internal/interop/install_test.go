package interop

import (
	"os"
	"path/filepath"
	"testing"
)

// binDir holds the installed command from its first use until the tests end.
var binDir string

// rpcward installs the command outside the checkout, and returns its path.
func rpcward(t *testing.T) string {
	t.Helper()
	if binDir == "" {
		binDir = must(os.MkdirTemp("", "rpcward-bin"))(t)
		command{dir: checkout(t, "."), env: []string{"GOBIN=" + binDir}}.succeed(t, "go", "install", "./cmd/rpcward")
	}
	return filepath.Join(binDir, "rpcward")
}
