package e2e

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/testkit/browser"
)

// liveRoute returns a route whose ffmpeg can be told from all others by mark, the name of a filter in its graph.
func liveRoute(prefix, mark, more string) string {
	return fmt.Sprintf(`
  - prefix: %s
    live:
      source: "lavfi:testsrc2@%s=size=160x90:rate=10[out0];sine[out1]"
      ladder: [90p@100k, 36p@40k]
      preset: ultrafast
      %s`, prefix, mark, more)
}

func newMark(t *testing.T, name string) string {
	testkit.Program(t, "ffmpeg")
	return fmt.Sprintf("%s_%s_%d", t.Name(), name, os.Getpid())
}

func writeRoutes(t *testing.T, file string, routes ...string) string {
	must(t, os.WriteFile(file, []byte("routes:"+strings.Join(routes, "")), 0o600))
	return file
}

// encoders lists the running processes that have mark in their arguments.
func encoders(mark string) (pids []int) {
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		if args, _ := os.ReadFile(file); strings.Contains(string(args), "@"+mark+"=") {
			pid, _ := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			pids = append(pids, pid)
		}
	}
	return pids
}

func onlyEncoder(t *testing.T, mark string) int {
	t.Helper()
	pids := encoders(mark)
	if len(pids) != 1 {
		t.Fatalf("ffmpeg runs as %v, want one process", pids)
	}
	return pids[0]
}

func TestBrowserPlaysAPackagedChannelAcrossACrash(t *testing.T) {
	t.Parallel()
	mark := newMark(t, "tv")
	node := playahead.Serve(t, "--config", writeRoutes(t, filepath.Join(t.TempDir(), "c.yaml"), liveRoute("/tv/", mark, "")))
	viewers := []player{openDashJS(t), openDashJS(t)}
	if pids := encoders(mark); len(pids) > 0 {
		t.Errorf("ffmpeg runs as %v before any viewer has asked", pids)
	}
	for _, p := range viewers {
		p.play(node.URL+"/tv/manifest.mpd", "query")
	}
	for _, p := range viewers {
		p.await("secondsPlayed() > 4 && video.getVideoPlaybackQuality().totalVideoFrames > 30 && video.webkitAudioDecodedByteCount > 0")
		if !browser.Eval[bool](p.Page, "traffic.some(e => e.path == '/tv/time' && e.status == 200)") {
			t.Error("the player did not set its clock by the node")
		}
	}
	testkit.Eventually(t, "a segment that came chunk by chunk", func() bool {
		return slices.ContainsFunc(viewers[0].segments("query"), func(s exchange) bool {
			return len(s.Arrivals) >= 3 && s.Arrivals[len(s.Arrivals)-1]-s.Arrivals[0] > 300
		})
	})
	onlyEncoder(t, mark)
	if metrics, _ := get(t, node.Admin+"/metrics"); !strings.Contains(string(metrics), "playahead_live_starts_total 1\n") {
		t.Error("two viewers did not share one start of ffmpeg")
	}

	must(t, syscall.Kill(onlyEncoder(t, mark), syscall.SIGKILL))
	for _, p := range viewers {
		p.Run("window.firstPeriod = player.getActiveStream().getId()")
	}
	for _, p := range viewers {
		p.await("player.getActiveStream()?.getId() != firstPeriod && !video.seeking")
		p.Run("window.before = [secondsPlayed(), video.getVideoPlaybackQuality().totalVideoFrames]")
	}
	for _, p := range viewers {
		p.await("secondsPlayed() > before[0] + 2 && video.getVideoPlaybackQuality().totalVideoFrames > before[1] + 10")
		p.Run("player.reset()")
	}
	node.Stop()
	if pids := encoders(mark); len(pids) > 0 {
		t.Errorf("ffmpeg still runs as %v", pids)
	}
}

func TestFFmpegFollowsCrashesAndReloads(t *testing.T) {
	t.Parallel()
	kept, removed := newMark(t, "kept"), newMark(t, "removed")
	file := filepath.Join(t.TempDir(), "c.yaml")
	stays := liveRoute("/a/", kept, "idle: 5m")
	node := playahead.Serve(t, "--config", writeRoutes(t, file, stays, liveRoute("/b/", removed, "idle: 5m")))
	tuneIn := func(prefix string) (start, segment string) {
		mpd, _ := get(t, node.URL+prefix+"manifest.mpd")
		return submatches(`availabilityStartTime="(.*?)"`, string(mpd))[0], node.URL + prefix + submatches(`media="(\w+)-`, string(mpd))[0] + "-0-1.m4s"
	}
	start, segment := tuneIn("/a/")
	tuneIn("/b/")
	testkit.Eventually(t, "a hit", func() bool { _, h := get(t, segment); return isHit(h.Get("Cache-Status")) })

	must(t, syscall.Kill(onlyEncoder(t, kept), syscall.SIGKILL))
	node.Await("(ffmpeg ended)")
	testkit.Eventually(t, "a Period for the second run", func() bool {
		mpd, _ := get(t, node.URL+"/a/manifest.mpd")
		return strings.Count(string(mpd), "<Period ") == 2
	})
	if restart, _ := tuneIn("/a/"); restart != start {
		t.Errorf("availabilityStartTime went from %s to %s", start, restart)
	}
	if body, _ := get(t, segment+"?not-stored"); !strings.Contains(string(body), "moof") {
		t.Error("the dead run's segment is gone, though its Period is listed")
	}

	pid := onlyEncoder(t, kept)
	writeRoutes(t, file, stays)
	node.Signal(syscall.SIGHUP)
	node.Await("(reloaded the config)")
	if onlyEncoder(t, kept) != pid || len(encoders(removed)) > 0 {
		t.Error("a reload must keep the ffmpeg of an unchanged route, and end that of a removed one")
	}
}

// This ffmpeg waits for its source, so it cannot end by finding its uploads refused.
func TestFFmpegDiesWithAKilledNode(t *testing.T) {
	t.Parallel()
	mark := newMark(t, "tv")
	source := startOrigin(t, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		select {
		case <-r.Context().Done():
		case <-t.Context().Done():
		}
	}))
	route := fmt.Sprintf("\n  - live: {source: %q}", source.URL+"/@"+mark+"=")
	node := playahead.Serve(t, "--config", writeRoutes(t, filepath.Join(t.TempDir(), "c.yaml"), route))
	go func() {
		if resp, err := http.Get(node.URL + "/manifest.mpd"); err == nil {
			resp.Body.Close()
		}
	}()
	testkit.Eventually(t, "ffmpeg to ask its source", func() bool { return source.requests.Load() > 0 })
	onlyEncoder(t, mark)
	node.Kill()
	testkit.Eventually(t, "ffmpeg to die with the node", func() bool { return len(encoders(mark)) == 0 })
}

func TestCacheHitsKeepAChannelOn(t *testing.T) {
	t.Parallel()
	mark := newMark(t, "tv")
	node := playahead.Serve(t, "--config", writeRoutes(t, filepath.Join(t.TempDir(), "c.yaml"), liveRoute("/", mark, "idle: 4s")))
	mpd, _ := get(t, node.URL+"/manifest.mpd")
	run := node.URL + "/" + submatches(`media="(\w+)-`, string(mpd))[0]
	since := time.Now()
	testkit.Eventually(t, "the channel to outlast its idle time on hits alone", func() bool {
		get(t, run+"-0-init.m4s")
		return time.Since(since) > 6*time.Second
	})
	testkit.Eventually(t, "the idle channel to stop", func() bool { return len(encoders(mark)) == 0 })
	if again, _ := get(t, node.URL+"/manifest.mpd"); strings.Contains(string(again), filepath.Base(run)) {
		t.Error("the MPD of the stopped run is still served")
	}
	resp, err := http.Get(run + "-0-init.m4s")
	must(t, err)
	if resp.Body.Close(); resp.StatusCode != http.StatusNotFound {
		t.Errorf("a stored segment of the stopped run got status %d", resp.StatusCode)
	}
}

func TestMissingFFmpegStopsStartUp(t *testing.T) {
	t.Parallel()
	file := writeRoutes(t, filepath.Join(t.TempDir(), "c.yaml"), liveRoute("/tv/", "x", ""))
	for _, flags := range [][]string{{"--config", file}, {"--config", file, "--check"}} {
		cmd := playahead.ServeCommand(t, flags...)
		cmd.Env = append(cmd.Env, "PATH="+t.TempDir())
		if p := testkit.Start(t, cmd); p.Wait() == 0 || !strings.Contains(p.Stderr(), "c.yaml:3: routes[0].live: a live source needs ffmpeg") {
			t.Errorf("%v printed %q", flags, p.Stderr())
		}
	}
}
