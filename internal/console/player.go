package console

import (
	"cmp"
	_ "embed" // for the page
	"errors"
	"fmt"
	"net/http"
	"os"
	"regexp"
	"strings"

	"playahead/internal/console/web"
)

// defaultScript is the release of dash.js that the tests play with. The browser checks the hash.
const defaultScript = "https://cdn.jsdelivr.net/npm/dashjs@5.2.1/dist/modern/umd/dash.all.min.js" +
	"#sha384-NwbBGevMmVf2Lv50ZqQWLZ0dLH69dxVHYeS+8t54klP9odovQ2+Ms0J4SWfKzPkr"

var (
	//go:embed pages/player.html
	playerBody string
	//go:embed pages/player.js
	playerCode string

	// pinned admits nothing that has a meaning in a content security policy.
	pinned = regexp.MustCompile(`^https?://[\w.:-]+/[\w./@%+~-]+#sha(256|384|512)-[A-Za-z0-9+/]{43,86}={0,2}$`)
)

// CheckPlayerScript reports what is wrong with a source of dash.js. That is a file, or
// a URL with its hash: the script runs beside the admin token, so it must not change.
func CheckPlayerScript(source string) error {
	switch {
	case source == "" || pinned.MatchString(source):
		return nil
	case strings.Contains(source, "://"):
		return errors.New("write a URL as https://HOST/PATH#sha384-HASH, without a query; `openssl dgst -sha384 -binary FILE | base64` gives the hash")
	}
	if info, err := os.Stat(source); err != nil || !info.Mode().IsRegular() {
		return fmt.Errorf("%q is not a file: give dash.all.min.js from a release of dash.js", source)
	}
	return nil
}

// remoteScript returns the URL and hash of dash.js, or nothing if it is a file.
func (c *console) remoteScript() (url, integrity string) {
	if source := cmp.Or(c.PlayerScript, defaultScript); pinned.MatchString(source) {
		url, integrity, _ = strings.Cut(source, "#")
	}
	return url, integrity
}

func (c *console) playerPage() *web.Page {
	url, _ := c.remoteScript()
	// A script element cannot send the token, so the page fetches a file and runs it as a blob.
	// An MPD may name any host for its segments.
	return web.NewPage(web.Content{
		Title: "Playahead player", Body: playerBody, Style: dashboardStyle, Script: playerCode, Scripts: cmp.Or(url, "blob:"), Media: "http: https:",
	})
}

func (c *console) player(w http.ResponseWriter, _ *http.Request) {
	url, integrity := c.remoteScript()
	web.JSON(w, http.StatusOK, map[string]string{"url": cmp.Or(c.PlayerURL, "http://:8080"), "script": url, "integrity": integrity})
}

func (c *console) playerScript(w http.ResponseWriter, r *http.Request) {
	if url, _ := c.remoteScript(); url != "" {
		web.Text(w, http.StatusNotFound, "dash.js comes from a URL: give --player-script a file to serve it from here")
		return
	}
	w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
	http.ServeFile(w, r, c.PlayerScript)
}
