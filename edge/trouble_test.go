package edge

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func TestWeakETagValidatesButTiesNoSlices(t *testing.T) {
	s := newScene(t)
	old, fresh := noise(1, 2*sliceSize), noise(2, 2*sliceSize)
	s.on("/a.mp4", file(old, `Etag: W/"1"`))
	s.get("/a.mp4", "Range: bytes=0-9").is(206, old[:10])
	s.awaitStored("/a.mp4", whole)
	s.on("/a.mp4", file(fresh, `Etag: W/"1"`))
	s.get("/a.mp4").is(200, old)
	s.pass(25 * time.Hour)
	s.get("/a.mp4").is(200, old).cache("fwd-status=304")

	s.on("/dated.mp4", file(old, `Etag: W/"1"`, "Last-Modified: "+epoch.Format(http.TimeFormat)))
	s.get("/dated.mp4", "Range: bytes=0-9").is(206, old[:10])
	s.awaitStored("/dated.mp4", 0)
}

func TestShrunkFileLosesItsOldSlices(t *testing.T) {
	s := newScene(t)
	s.on("/a.mp4", file(noise(1, 3*sliceSize), `Etag: "1"`))
	s.get("/a.mp4", "Range: bytes=0-1048575")
	s.get("/a.mp4", "Range: bytes=9999999-").code(416)
	s.get("/a.mp4", "Range: bytes=0-4").cache("hit")
	s.on("/a.mp4", file("short", `Etag: "2"`))
	s.get("/a.mp4", "Range: bytes=2097152-").code(416)
	s.get("/a.mp4", "Range: bytes=0-4").is(206, "short")
}

// An MPD that is not named .mpd is not indexed at start-up.
func TestEncoderRestartWhileTheNodeWasDown(t *testing.T) {
	s := newScene(t, withDisk(t.TempDir()))
	const dashType = "Content-Type: application/dash+xml"
	s.on("/a/live", file(mpd(liveSince(epoch.Add(-time.Minute)), numbered), dashType))
	s.on("*", file("old"))
	s.get("/a/live")
	s.get("/a/1.m4s")
	s.restart()
	s.on("/a/live", file(mpd(liveSince(epoch), numbered), dashType))
	s.on("*", file("new"))
	s.pass(5 * time.Second)
	s.get("/a/live")
	s.get("/a/1.m4s").is(200, "new")
}

func TestFollowersResumeABodyThatOutgrowsTheStore(t *testing.T) {
	s := newScene(t, func(c *Config) { c.CacheSize = 1 << 20 })
	var free func()
	for { // leaves 2 to 4 MiB of the overflow
		w, err := s.node.store.Create("hog", 2<<20)
		if err != nil {
			break
		}
		defer w.Close()
		free = w.Close
	}
	free()
	tail := noise(1, 6<<20)
	for path, again := range map[string]string{"/same.m4s": "a" + tail, "/changed.m4s": "b" + tail} {
		pieces := make(chan string, 1)
		s.on(path, drip(pieces))
		pieces <- "a"
		players := []*reply{s.stream(path).next("a"), s.stream(path).next("a"), s.stream(path).next("a")}
		s.on(path, fixed(200, again))
		pieces <- tail
		close(pieces)
		complete := 0
		for _, p := range players {
			if p.rest().err == nil {
				complete++
				p.is(200, tail)
			}
		}
		s.equal(path+": whole responses", complete, map[string]int{"/same.m4s": 3, "/changed.m4s": 1}[path])
		testkit.Eventually(t, "the overflow to be let go", func() bool { return s.node.store.Stats().Bytes == 0 })
	}
}

// after holds an answer back until gate closes.
func after(gate <-chan struct{}, handler http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		<-gate
		handler(w, r)
	}
}

func TestHungOriginYieldsToAStaleCopy(t *testing.T) {
	t.Parallel()
	s := newScene(t, withRoutes(Route{Timeout: time.Hour}))
	s.on("/1.m4s", file("old"))
	s.get("/1.m4s")
	s.pass(25 * time.Hour)
	gate := make(chan struct{})
	s.on("/1.m4s", after(gate, file("new")))
	for range 2 { // the leader, then a follower
		s.get("/1.m4s").is(200, "old").cache("detail=origin-error")
	}
	close(gate)
	testkit.Eventually(t, "the fill to end", func() bool { return s.node.fills.Len() == 0 })
	s.get("/1.m4s").is(200, "new").cache("hit")
	s.fetched("*", 2)
}

func TestFarRangeOvertakesASlowFill(t *testing.T) {
	s := newScene(t)
	body, pieces := noise(1, 3*sliceSize), make(chan string, 1)
	s.on("/a.mp4", drip(pieces, `Etag: "1"`, "Accept-Ranges: bytes", fmt.Sprint("Content-Length: ", len(body))))
	pieces <- body[:100]
	slow := s.stream("/a.mp4").next(body[:100])
	s.on("/a.mp4", file(body, `Etag: "1"`))
	s.get("/a.mp4", "Range: bytes=0-9").is(206, body[:10]).cache("collapsed")
	s.get("/a.mp4", "Range: bytes=2097152-").is(206, body[2*sliceSize:])
	pieces <- body[100:]
	close(pieces)
	slow.rest().is(200, body[100:])
	s.fetched("*", 2)
}

func TestPreflightsForPathsWithoutAnExtension(t *testing.T) {
	s := newScene(t)
	s.on("/m.mpd", file(mpd(onDemand, strings.Replace(numbered, ".m4s", "", 1))))
	s.get("/m.mpd")
	ask := func(path, fields string) *reply {
		return s.open(http.MethodOptions, path, nil, "Origin: https://a.example", "Access-Control-Request-Method: GET", "Access-Control-Request-Headers: "+fields)
	}
	ask("/3", "range,x-token").code(204)
	ask("/other", "Range").code(204).has("Access-Control-Allow-Headers", "Range")
	ask("/other", "range,x-token").code(404)
}

func TestFollowersShareAServerError(t *testing.T) {
	for field, fetches := range map[string]int{"Accept: */*": 1, "Cookie: a=b": 2} {
		s := newScene(t)
		gate, led := make(chan struct{}), make(chan struct{})
		s.on("/1.m4s", after(gate, fixed(503, "busy")))
		go func() {
			defer close(led)
			s.stream("/1.m4s", field).rest().is(503, "busy")
		}()
		testkit.Eventually(t, "the fetch to start", func() bool { return len(s.asked("*")) == 1 })
		// Nothing outside shows that a request has joined, so this one joins by hand.
		res, err := s.node.routes().resolveOwned("", "/1.m4s")
		s.must(err)
		f := s.node.fills.Follow(res.name)
		close(gate)
		_, err = new(exchange).follow(f)
		<-led
		if r := (*refusal)(nil); errors.As(err, &r) {
			s.equal("the follower's status", r.status, 503)
		} else {
			s.equal("the follower's error", err, errAgain)
			s.get("/1.m4s").code(503)
		}
		s.fetched("*", fetches)
	}
}

func TestRefusedResponseIsSharedButNotCalledStored(t *testing.T) {
	s := newScene(t, func(c *Config) { c.CacheSize = 1 << 20 })
	body, pieces := noise(1, 2<<20), make(chan string, 1)
	s.on("/1.m4s", drip(pieces, fmt.Sprint("Content-Length: ", len(body))))
	pieces <- body[:1]
	first := s.stream("/1.m4s").has("Cache-Status", "edge; fwd=uri-miss; fwd-status=200; detail=no-room")
	second := s.stream("/1.m4s").cache("collapsed")
	pieces <- body[1:]
	close(pieces)
	first.rest().is(200, body)
	second.rest().is(200, body)
	s.fetched("*", 1)
}

func TestFileReplacedInAFolderIsNoticed(t *testing.T) {
	dir := t.TempDir()
	s := newScene(t, withRoutes(Route{Origin: dir}, Route{Origin: dir, Prefix: "/kept", StripPrefix: true, DefaultLifetime: 100000 * time.Hour}))
	s.must(os.WriteFile(filepath.Join(dir, "1.m4s"), []byte("old"), 0o600))
	s.get("/1.m4s")
	s.get("/kept/1.m4s")
	s.must(os.WriteFile(filepath.Join(dir, "1.m4s"), []byte("newer"), 0o600))
	s.pass(3 * time.Second)
	s.get("/kept/1.m4s").cache("hit")
	s.get("/1.m4s").is(200, "old").cache("hit")
	testkit.Eventually(t, "the check to end", func() bool { return s.node.fills.Len() == 0 })
	s.get("/1.m4s").is(200, "newer").cache("hit")
	s.get("/kept/1.m4s").is(200, "old")
}
