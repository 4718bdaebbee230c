package console

import (
	"crypto/sha512"
	"encoding/base64"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"playahead/edge"
	"playahead/internal/testkit"
)

func TestDefaultScriptIsPinnedToTheTestedRelease(t *testing.T) {
	script, err := os.ReadFile(filepath.Join(testkit.NodeModule(t, "dashjs"), "dist/modern/umd/dash.all.min.js"))
	if sum := sha512.Sum384(script); err != nil || !strings.HasSuffix(defaultScript, "#sha384-"+base64.StdEncoding.EncodeToString(sum[:])) {
		t.Errorf("the hash is not that of the installed dash.js (%v)", err)
	}
}

func TestPlayerScriptIsAFileOrAPinnedURL(t *testing.T) {
	p := newPort(t, edge.Config{}, Options{})
	p.ask("GET /api/v1/player", "", 200, `"integrity": "sha384-`)
	p.ask("GET /api/v1/player/dash.js", "", 404, "--player-script")
	for source, good := range map[string]bool{
		defaultScript: true, "player.go": true, "absent.js": false, "pages": false, "https://cdn.example/dash.js": false,
		strings.Replace(defaultScript, "/npm", "/a;b c", 1): false,
	} {
		if err := CheckPlayerScript(source); (err == nil) != good {
			t.Errorf("%s: %v", source, err)
		}
	}
}
