// Package testkit gives tests their outside programs and data, and runs real
// playahead processes on loopback.
package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because only a failing test uses it
// up, and a busy machine must not fail a sound one.
const Patience = 45 * time.Second

// Program returns the path of an outside program. Without it the test is
// skipped, or fails when CI is set.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		missing(t, name+" is not on PATH; install it")
	}
	return path
}

// NodeModule returns the folder of an npm package. It looks in the node_modules
// folder named by PLAYAHEAD_TEST_NODE_MODULES, or else in the one that .ci/run
// fills. Without the package the test is skipped, or fails when CI is set.
func NodeModule(t testing.TB, name string) string {
	t.Helper()
	modules := os.Getenv("PLAYAHEAD_TEST_NODE_MODULES")
	if modules == "" {
		cache, err := os.UserCacheDir()
		if err != nil {
			missing(t, "PLAYAHEAD_TEST_NODE_MODULES is not set, and "+err.Error())
		}
		modules = filepath.Join(cache, "playahead-ci", "npm", "node_modules")
	}
	dir, err := filepath.Abs(filepath.Join(modules, name))
	if err == nil {
		_, err = os.Stat(filepath.Join(dir, "package.json"))
	}
	if err != nil {
		missing(t, "npm package "+name+" is not in "+modules+"; run `bash .ci/run install` or set PLAYAHEAD_TEST_NODE_MODULES")
	}
	return dir
}

// Data returns the folder of outside data sets named by PLAYAHEAD_TEST_DATA.
// They are no part of the repository, so without them the test is skipped, in CI too.
func Data(t testing.TB) string {
	t.Helper()
	dir := os.Getenv("PLAYAHEAD_TEST_DATA")
	if dir == "" {
		t.Skip("PLAYAHEAD_TEST_DATA is not set")
	}
	if _, err := os.Stat(dir); err != nil {
		t.Fatalf("PLAYAHEAD_TEST_DATA: %v", err)
	}
	return dir
}

// Eventually polls until done reports true, and fails the test after Patience.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting for: %s", Patience, what)
		}
		time.Sleep(pause)
	}
}

func missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}
