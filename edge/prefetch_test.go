package edge

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/testkit"
)

// settle waits until the watcher has dealt with the given number of responses, and what it planned is fetched.
func (s *scene) settle(responses int64) {
	s.Helper()
	testkit.Eventually(s, "the responses to end", func() bool {
		var ended int64
		for _, n := range s.node.Stats().Requests {
			ended += n
		}
		return ended >= responses
	})
	// The watcher takes events in order, and claims the key of this one.
	p := s.node.prefetcher
	p.expect(1)
	s.node.watcher.push(&event{key: 1, stored: true})
	testkit.Eventually(s, "the prefetches to end", func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		_, pending := p.unclaimed[1]
		return !pending && p.running == 0
	})
}

func TestPrefetchFollowsTheManifest(t *testing.T) {
	for name, c := range map[string]struct {
		addressing string
		segments   [5]string
	}{
		"template": {numbered, [5]string{"1", "2", "3", "4", "5"}},
		"timeline": {
			`<SegmentTemplate initialization="init.mp4" media="$Time$.m4s"><SegmentTimeline><S t="0" d="3" r="1"/><S d="4" r="3"/></SegmentTimeline></SegmentTemplate>`,
			[5]string{"0", "3", "6", "10", "14"},
		},
		"list": {
			`<SegmentList duration="2"><Initialization sourceURL="init.mp4"/><SegmentURL media="q.m4s"/><SegmentURL media="w.m4s"/>` +
				`<SegmentURL media="e.m4s"/><SegmentURL media="r.m4s"/><SegmentURL media="t.m4s"/></SegmentList>`,
			[5]string{"q", "w", "e", "r", "t"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t, withPrefetch(2))
			path := func(i int) string { return "/v/" + c.segments[i] + ".m4s" }
			s.on("/v/m.mpd", file(mpd(onDemand, c.addressing)))
			s.on("*", file("x"))
			s.get("/v/m.mpd")
			s.settle(1)
			s.fetched("/v/init.mp4", 1)
			s.get(path(0)).cache("hit")
			s.settle(2)
			s.get(path(1)).cache("hit")
			s.settle(3)
			s.fetched(path(3), 1)
			s.fetched(path(4), 0)
			s.equal("the purpose", s.last().Header.Get("Sec-Purpose"), "prefetch")
		})
	}
}

// indexedFile is 100 bytes of init, a sidx of 80, and four segments of one slice each.
func indexedFile() string {
	b := append(make([]byte, 100), "\x00\x00\x00\x50sidx"...)
	for _, n := range []uint32{0, 1, 1, 0, 0, 4} {
		b = binary.BigEndian.AppendUint32(b, n)
	}
	for range 4 {
		for _, n := range []uint32{sliceSize, 10, 0x90000000} {
			b = binary.BigEndian.AppendUint32(b, n)
		}
	}
	return string(b) + noise(1, 4*sliceSize)
}

const indexed = `<BaseURL>v.mp4</BaseURL><SegmentBase indexRange="100-179"><Initialization range="0-99"/></SegmentBase>`

func segmentRange(i int) string {
	return fmt.Sprintf("Range: bytes=%d-%d", 180+i*sliceSize, 179+(i+1)*sliceSize)
}

func TestPrefetchFollowsTheSidx(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	s.on("/m.mpd", file(mpd(onDemand, indexed)))
	s.on("/v.mp4", file(indexedFile(), `Etag: "1"`))
	s.get("/m.mpd")
	s.awaitStored("/v.mp4", 0)
	s.get("/v.mp4", "Range: bytes=0-99").cache("hit")
	s.get("/v.mp4", "Range: bytes=100-179").cache("hit")
	testkit.Eventually(t, "the sidx to be read", func() bool {
		here, _ := s.node.catalog.Locate("/v.mp4", 180, 0)
		return here.Index == 0
	})
	s.get("/v.mp4", segmentRange(0)).mentions("CMSD-Static", "d=10000")
	s.awaitStored("/v.mp4", 2)
	s.settle(4)
	s.fetched("/v.mp4", 3)
}

func TestBadSidxIsNamedInAWarning(t *testing.T) {
	core, warnings := observer.New(zap.WarnLevel)
	s := newScene(t, func(c *Config) { c.Log = zap.New(core) })
	s.on("/m.mpd", file(mpd(onDemand, indexed)))
	s.on("/v.mp4", file(noise(1, 1000), `Etag: "1"`))
	s.get("/m.mpd")
	testkit.Eventually(t, "the warning", func() bool {
		s.get("/v.mp4", "Range: bytes=180-279").code(206)
		return warnings.FilterMessageSnippet("sidx").FilterField(zap.String("path", "/v.mp4")).Len() == 1
	})
}

func TestUnlistedBytesDoNotHideListedOnes(t *testing.T) {
	s := newScene(t)
	s.on("/m.mpd", file(mpd(onDemand, `<BaseURL>v.mp4</BaseURL><SegmentList duration="20"><SegmentURL mediaRange="10-19"/><SegmentURL mediaRange="20-29"/></SegmentList>`)))
	s.on("/v.mp4", file(noise(1, 40)))
	s.get("/m.mpd")
	s.get("/v.mp4")
	s.get("/v.mp4")
	s.get("/v.mp4", "Range: bytes=35-39")
	s.get("/v.mp4", "Range: bytes=10-19").mentions("CMSD-Static", `nrr="20-29"`)
}

func TestPrefetchFollowsHints(t *testing.T) {
	s := newScene(t, withPrefetch(2))
	s.on("*", file(noise(1, sliceSize+10), `Etag: "1"`))
	s.get("/v/a.m4s?t=1&CMCD=nor%3D%22b.m4s%22")
	s.awaitStored("/v/b.m4s?t=1", whole)
	s.get("/v/c.m4s", `CMCD-Request: nor=("d.m4s")`, "CMCD-Session: v=2")
	s.awaitStored("/v/d.m4s", whole)
	s.get("/v/e.mp4", "Range: bytes=0-9", `CMCD-Request: nrr="1048576-1048580"`)
	s.awaitStored("/v/e.mp4", 1)
}

func TestOnlyConfiguredOriginsAreContacted(t *testing.T) {
	var calls atomic.Int64
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { calls.Add(1) }))
	defer other.Close()
	s := newScene(t, withPrefetch(2), withRoutes(Route{Prefix: "/v"}, Route{Prefix: "/staff"}))
	s.on("*", file("x"))
	s.on("/v/m.mpd", file(mpd(onDemand, "<BaseURL>"+other.URL+"/v/</BaseURL>"+numbered)))
	s.get("/v/m.mpd")
	for _, hint := range []string{other.URL + "/v/b.m4s", "../staff/b.m4s", "delete.php"} {
		s.get("/v/a.m4s", `CMCD-Request: nor="`+hint+`"`)
	}
	s.get("/v/z.m4s", "Host: "+other.Listener.Addr().String()).is(200, "x")
	s.settle(5)
	s.fetched("*", 3)
	s.equal("calls to the other host", calls.Load(), int64(0))
}

func TestHintsAreRateLimited(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	s.on("*", file("x"))
	for i := range 2 * hintsPerSecond {
		s.get("/a.m4s", fmt.Sprintf(`CMCD-Request: nor="h%d.m4s"`, i))
	}
	s.settle(2 * hintsPerSecond)
	s.fetched("*", 1+hintsPerSecond)
}

func TestPrefetchFollowsTheShapeOfRequests(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	s.on("*", file("x"))
	s.on("/v.mp4", file(noise(1, 2*sliceSize), `Etag: "1"`))
	s.get("/720p/seg-008.m4s")
	s.get("/720p/seg-009.m4s")
	s.awaitStored("/720p/seg-010.m4s", whole)
	s.get("/v.mp4", "Range: bytes=0-499999")
	s.get("/v.mp4", "Range: bytes=500000-999999")
	s.awaitStored("/v.mp4", 1)
}

func TestLiveSegmentIsFetchedWhenItIsDue(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	const due = 150 * time.Millisecond
	s.on("/m.mpd", file(mpd(liveSince(epoch.Add(due-4*time.Second)), numbered)))
	s.on("*", file("x"))
	s.get("/m.mpd")
	asked := time.Now()
	s.get("/1.m4s")
	s.awaitStored("/2.m4s", whole)
	s.equal("it waited for the availability time", time.Since(asked) >= due, true)
	s.settle(2)
	s.fetched("/3.m4s", 0)
}

func TestPrefetchZeroFetchesNothingAhead(t *testing.T) {
	s := newScene(t)
	s.on("/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", file("x"))
	for _, path := range []string{"/m.mpd", "/1.m4s", "/x/1.m4s", "/x/2.m4s"} {
		s.get(path, `CMCD-Request: nor="9.m4s"`)
	}
	s.settle(4)
	s.fetched("*", 4)
}

func TestPrefetchYieldsToMisses(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	const viewers = fetchSlots / 2
	release := make(chan struct{})
	s.on("*", func(http.ResponseWriter, *http.Request) { <-release })
	s.on("/m.mpd", file(mpd(onDemand, numbered)))
	for i := range viewers {
		go func() {
			if resp, err := s.client.Get(s.url + "/" + strings.Repeat("x", i+1)); err == nil {
				resp.Body.Close()
			}
		}()
	}
	testkit.Eventually(t, "the misses to wait", func() bool { return len(s.asked("*")) == viewers })
	s.get("/m.mpd")
	s.settle(1)
	s.fetched("/1.m4s", 0)
	close(release)
	s.awaitStored("/1.m4s", whole)
}

// The viewer plays each segment for long enough that what is under way can arrive.
func TestLoneViewerOfAColdTitleRarelyWaits(t *testing.T) {
	t.Parallel()
	s := newScene(t, withPrefetch(2))
	s.on("/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", func(w http.ResponseWriter, r *http.Request) {
		time.Sleep(80 * time.Millisecond)
		file("x")(w, r)
	})
	s.get("/m.mpd")
	waits := 0
	for i := range int64(20) {
		if !strings.Contains(s.get(fmt.Sprintf("/%d.m4s", i+1)).Header.Get("Cache-Status"), "hit") {
			waits++
		}
		s.settle(i + 2)
	}
	s.equal(fmt.Sprint(waits, " waits are at most 2"), waits <= 2, true)
	s.fetched("*", 22)
}
