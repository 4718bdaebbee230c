package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"playahead/internal/testkit"
)

// TestHTTPCacheConformance holds the score in http-cache-tests; -v lists every miss.
// It does not run beside the players, because the suite counts on lifetimes of a few seconds.
func TestHTTPCacheConformance(t *testing.T) {
	verdicts := runCacheTests(t)
	for _, want := range []struct {
		kind        string
		least, from int
	}{
		{"required", 145, 157},
		{"optimal", 70, 86},
	} {
		passed, total := 0, 0
		for _, v := range verdicts {
			if v.Kind != want.kind {
				continue
			}
			total++
			if v.Passed {
				passed++
			} else {
				t.Logf("%s miss %s (%s): %s", v.Kind, v.ID, v.Name, v.Reason)
			}
		}
		t.Logf("%s: %d of %d passed", want.kind, passed, total)
		if passed < want.least || total != want.from {
			t.Errorf("%s: want at least %d of %d", want.kind, want.least, want.from)
		}
	}
}

type verdict struct {
	ID, Name, Kind, Reason string
	Passed                 bool
}

// runCacheTests puts a node with default settings between the suite's client and its server.
func runCacheTests(t *testing.T) []verdict {
	nodeJS, suite := testkit.Program(t, "node"), testkit.NodeModule(t, "http-cache-tests")
	preload, err := filepath.Abs("testdata/loopback.cjs")
	must(t, err)

	server := exec.Command(nodeJS, "-r", preload, filepath.Join(suite, "server", "server.mjs"))
	server.Dir = t.TempDir()
	server.Env = append(os.Environ(), "npm_config_protocol=http", "npm_config_port=0", "npm_config_pidfile=server.pid")
	origin := testkit.Start(t, server).Await(`Listening on (http://127\.0\.0\.1:\d+)/`)
	node := playahead.Serve(t, "--origin", origin)

	client := exec.Command(nodeJS, "--no-warnings", "testdata/cachetests.mjs", suite, node.URL)
	var verdicts []verdict
	must(t, json.Unmarshal([]byte(testkit.Start(t, client).Output()), &verdicts))
	return verdicts
}
