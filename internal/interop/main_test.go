package interop

import (
	"fmt"
	"os"
	"testing"
)

// TestMain also lets the test binary be started again as a replica.
func TestMain(m *testing.M) {
	if settings := os.Getenv(replicaVariable); settings != "" {
		fmt.Fprintln(os.Stderr, runReplica(settings))
		os.Exit(1)
	}
	m.Run()
	if binDir != "" {
		os.RemoveAll(binDir)
	}
}
