package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/testkit/browser"
)

func TestBrowserPlaysOnDemand(t *testing.T) {
	t.Parallel()
	for name, mpd := range map[string]string{"template": templateMPD, "ranges": rangesMPD} {
		for _, cmcd := range []string{"query", "headers"} {
			t.Run(name+" with CMCD in "+cmcd, func(t *testing.T) {
				t.Parallel()
				node := playahead.Serve(t, "--origin", startFileOrigin(t).URL)
				p := openDashJS(t)
				p.play(node.URL+mpd, cmcd)
				p.await("secondsPlayed() > 1 && video.videoHeight == 90")

				p.Run("player.setRepresentationForTypeByIndex('video', 1, true)")
				p.await("video.videoHeight == 180")

				p.Run("player.seek(50)")
				p.await("video.currentTime > 52")
				if from := browser.Eval[float64](p.Page, "video.played.start(video.played.length - 1)"); from < 49 || from > 51 {
					t.Errorf("after a seek to 50 s, playback went on from %.1f s", from)
				}

				want := http.StatusOK
				if mpd == rangesMPD {
					want = http.StatusPartialContent
				}
				segments := p.segments(cmcd)
				for _, s := range segments {
					if s.Status != want {
						t.Errorf("got %+v, want status %d", s, want)
					}
				}
				if !slices.ContainsFunc(segments, func(s exchange) bool { return isHit(s.CacheStatus) }) {
					t.Errorf("the first viewer never found a segment ready: %+v", segments)
				}
			})
		}
	}
}

func TestBrowserPlaysLowLatencyLive(t *testing.T) {
	t.Parallel()
	live := newIngest()
	origin := startOrigin(t, live)
	node := playahead.Serve(t, "--origin", origin.URL)
	// The browser starts first, so that the encoder does not fall behind meanwhile.
	p := openDashJS(t)
	ffmpeg(t, t.TempDir(), "-re", source, "-t 180 -b:v 200k -f dash -ldash 1 -streaming 1 -use_timeline 0",
		"-seg_duration 2 -frag_type duration -frag_duration 0.2 -target_latency 1.5",
		"-utc_timing_url", node.URL+"/time", "-method PUT", origin.URL+"/live/manifest.mpd")
	testkit.Eventually(t, "the encoder's first segment", func() bool {
		return !live.finishedAt("/live/chunk-stream0-00001.m4s").IsZero()
	})

	p.play(node.URL+"/live/manifest.mpd", "query")
	p.await("secondsPlayed() > 5 && video.getVideoPlaybackQuality().totalVideoFrames > 40")

	// A cache that waits for whole segments also plays, only later. This one must not wait.
	testkit.Eventually(t, "two video segments that came in pieces before the encoder had finished them", func() bool {
		early := 0
		for _, s := range p.segments("query") {
			if strings.Contains(s.Path, "stream0") && len(s.Arrivals) >= 3 &&
				time.UnixMilli(s.Arrivals[2]).Before(live.finishedAt(s.Path)) {
				early++
			}
		}
		return early >= 2
	})
	p.await("!video.paused")
}

// player is a page with dash.js. It comes from a port of its own, so the node is another origin to it.
type player struct {
	*browser.Page
	t *testing.T
}

// exchange is a request as the page saw it; see testdata/traffic.js.
type exchange struct {
	Path        string  `json:"path"`
	CMCD        string  `json:"cmcd"`
	Status      int     `json:"status"`
	CacheStatus string  `json:"cacheStatus"`
	Arrivals    []int64 `json:"arrivals"`
}

func openDashJS(t *testing.T) player {
	t.Helper()
	files := http.NewServeMux()
	files.Handle("/", http.FileServer(http.Dir("testdata")))
	files.Handle("/dashjs/", http.StripPrefix("/dashjs", http.FileServer(http.Dir(testkit.NodeModule(t, "dashjs")))))
	site := httptest.NewServer(files)
	t.Cleanup(site.Close)

	p := player{browser.Open(t, site.URL+"/dashjs.html"), t}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(browser.Eval[string](p.Page, "`at ${video.currentTime} s, after:\n` + traffic.slice(-20).map(e => JSON.stringify(e)).join('\\n')"))
		}
	})
	return p
}

func (p player) play(url, cmcd string) {
	p.t.Helper()
	p.Run(fmt.Sprintf("play(%q, %q)", url, cmcd))
}

// await is Await, but fails at the player's first error.
func (p player) await(condition string) {
	p.t.Helper()
	p.Await("healthy() && " + condition)
}

// segments returns the segment requests that succeeded or failed by now. It checks that the
// player did send CMCD in the given mode, and that the page could read Cache-Status.
func (p player) segments(cmcd string) []exchange {
	p.t.Helper()
	all := browser.Eval[[]exchange](p.Page, `healthy() && traffic.filter(e => e.status && /\.(m4s|mp4)$/.test(e.path))`)
	if !slices.ContainsFunc(all, func(e exchange) bool { return e.CMCD == cmcd }) {
		p.t.Fatalf("the player sent no CMCD in %s", cmcd)
	}
	for _, e := range all {
		if e.Status < 300 && e.CacheStatus == "" {
			p.t.Fatalf("the page cannot read Cache-Status: %+v", e)
		}
	}
	return all
}
