package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"playahead/internal/testkit"
	"playahead/internal/testkit/browser"
)

const adminToken = "an-admin-token-of-32-characters-or-more"

// screen is a page of the admin port, with helpers for its scripts.
type screen struct{ *browser.Page }

func openScreen(t *testing.T, url string) screen { return screen{browser.Open(t, url)} }

func (s screen) awaitText(selector, pattern string) {
	s.Await(fmt.Sprintf("new RegExp(%q).test(document.querySelector(%q)?.textContent ?? '')", pattern, selector))
}

func (s screen) click(selector string) {
	s.Run(fmt.Sprintf("document.querySelector(%q).click()", selector))
}

// submit fills in a field and sends its form.
func (s screen) submit(selector, value string) {
	s.Run(fmt.Sprintf("{ const field = document.querySelector(%q); field.value = %q; field.form.requestSubmit() }", selector, value))
}

func localDashJS(t *testing.T) string {
	return "--player-script=" + filepath.Join(testkit.NodeModule(t, "dashjs"), "dist/modern/umd/dash.all.min.js")
}

func TestBrowserDashboardShowsTheDemo(t *testing.T) {
	demo := testkit.Start(t, playahead.Command(t, "demo", "--admin=127.0.0.1:0", localDashJS(t)))
	admin := demo.Await(`Dashboard +(http://\S+)\n`)
	s := openScreen(t, admin)
	s.awaitText("#offload", `\d%`)
	s.awaitText("#saved", `\d.*B`)
	s.Await("[...document.querySelectorAll('.chart')].filter(chart => chart.querySelector('.trace')).length == 4")
	s.Await("document.querySelectorAll('#members tr').length == 3")
	s.Await("document.querySelector('#titles .spark rect') && document.querySelector('#map .stored')")
	s.Await("(window.marker = document.querySelector('#map .head')) && (window.was = marker.style.left)")
	s.Await("!marker.isConnected || marker.style.left != was")
	s.Await("(window.row = document.querySelector('#titles tr:nth-child(5) button')) && (row.click(), true)")
	s.Await("document.querySelector('#map-title').textContent == row.textContent")

	s.submit("#preload [name=title]", "/sample/manifest.mpd")
	s.awaitText("#jobs", "done · 39 of 39 segments")
	s.submit("#purge [name=path]", "/sample/manifest.mpd")
	s.click("#confirm-yes")
	s.awaitText("#purge-result", `Purged [1-9]`)
	s.submit("#preload [name=title]", "/sample/absent.mpd")
	s.awaitText("#preload-result", "404")

	s.Do(chromedp.EmulateViewport(360, 740))
	s.Await("document.documentElement.scrollWidth <= 360")
	demo.Kill()
	s.awaitText("#trouble", "does not answer")
}

func TestBrowserDashboardAsksForTheTokenAndKeepsTitlesAsText(t *testing.T) {
	const name = `<script>document.title='taken'</script><img src=x>`
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<MPD mediaPresentationDuration="PT40S"><Period><AdaptationSet mimeType="video/mp4"><Representation id="&lt;img src=x>" bandwidth="1">`+
			`<SegmentTemplate media="$Number$.m4s" duration="2"/></Representation></AdaptationSet></Period></MPD>`)
	}))
	t.Cleanup(origin.Close)
	cmd := playahead.ServeCommand(t, "--origin", origin.URL, "--node", "<img src=x>")
	cmd.Env = append(cmd.Env, "PLAYAHEAD_ADMIN_TOKEN="+adminToken)
	node := testkit.StartNode(t, cmd)

	s := openScreen(t, node.Admin)
	s.Await("document.querySelector('#login').open")
	s.submit("#token", "wrong")
	s.awaitText("#login-error", "not accepted")
	s.awaitText("#node", "^$")
	s.submit("#token", adminToken)
	s.awaitText("#node", "<img src=x>")
	s.Await("document.querySelector('#no-titles').checkVisibility()")

	folder := node.URL + (&url.URL{Path: "/" + name + "/"}).EscapedPath()
	get(t, folder+"m.mpd")
	get(t, folder+"1.m4s")
	s.awaitText("#titles", name)
	s.awaitText("#map-title", name)
	s.awaitText("#map", "<img src=x>")
	s.submit("#preload [name=title]", strings.TrimPrefix(folder, node.URL)+"m.mpd")
	s.awaitText("#jobs", name)
	s.Await("document.title == 'Playahead' && document.scripts.length == 1 && !document.images.length")
}

func TestBrowserPlayerPagePlaysBehindTheToken(t *testing.T) {
	cmd := playahead.ServeCommand(t, localDashJS(t))
	cmd.Env = append(cmd.Env, "PLAYAHEAD_ADMIN_TOKEN="+adminToken)
	s := openScreen(t, testkit.StartNode(t, cmd).Admin+"/player?path=/sample/manifest.mpd")
	s.Await("document.querySelector('#login').open")
	s.submit("#token", adminToken)
	s.Await("document.querySelector('video').currentTime > 1")
	s.awaitText("#hits", `^[1-9]\d* of`)
	s.submit("#path", "sample/absent.mpd")
	s.awaitText("#trouble", "cannot be played")
}

func TestBrowserPlayerPageRefusesAChangedScript(t *testing.T) {
	mirror := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		w.Header().Set("Content-Type", "text/javascript")
		fmt.Fprint(w, "window.ran = true")
	}))
	t.Cleanup(mirror.Close)
	node := playahead.Serve(t, "--player-script="+mirror.URL+"/dash.js#sha384-"+strings.Repeat("A", 64))
	s := openScreen(t, node.Admin+"/player?path="+url.QueryEscape("/it's/$(id);.mpd"))
	s.awaitText("#trouble", "dash.js could not be loaded")
	s.Await("!window.ran")
	if got, want := browser.Eval[string](s.Page, "document.querySelector('#command').textContent"), `ffplay '`+node.URL+`/it'\''s/$(id);.mpd'`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAdminPortOffLoopbackNeedsAToken(t *testing.T) {
	cmd := playahead.Command(t, "serve", "--listen=127.0.0.1:0", "--admin=:0", "--store=memory", "--data-dir="+t.TempDir())
	if p := testkit.Start(t, cmd); p.Wait() == 0 || !strings.Contains(p.Stderr(), "set PLAYAHEAD_ADMIN_TOKEN") {
		t.Errorf("it said: %s", p.Stderr())
	}
}
