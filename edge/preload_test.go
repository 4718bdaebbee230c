package edge

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func (s *scene) preload(p Preload) PreloadProgress {
	s.Helper()
	progress, err := s.node.Preload(s.Context(), p, nil)
	s.must(err)
	return progress
}

func TestPreloadedTitleIsHeldForAWhile(t *testing.T) {
	for _, policy := range []string{"predictive", "s3fifo", "lru"} {
		t.Run(policy, func(t *testing.T) {
			s := newScene(t, func(c *Config) { c.Policy, c.CacheSize = policy, 1<<20 })
			s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
			s.on("*", file(noise(1, 32<<10)))
			// A name with a number would pass for a segment of a title that nobody watches, and displace nothing.
			crowd := func(name string) {
				for i := range 240 {
					s.get("/" + name + strings.Repeat("x", i/4) + ".mp4")
				}
			}
			crowd("before")
			s.equal("progress", s.preload(Preload{Title: "/v/m.mpd", Segments: 3}), PreloadProgress{Total: 4, Stored: 4, Bytes: 128 << 10, FetchedBytes: 128 << 10})
			crowd("during")
			s.equal("bytes fetched again", s.preload(Preload{Title: "/v/m.mpd", Segments: 3}).FetchedBytes, int64(0))
			s.fetched("/v/4.m4s", 0)

			s.pass(time.Hour + time.Second)
			crowd("after")
			s.equal("stored after the hold", s.node.has(s.nameOf("/v/3.m4s", whole)), false)
		})
	}
}

func TestPreloadKeepsToItsBudgetAndReportsFailures(t *testing.T) {
	s := newScene(t)
	s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", file(noise(1, 1000)))
	if p := s.preload(Preload{Title: "/v/m.mpd", MaxBytes: 5000}); !p.Truncated || p.Stored < 5 || p.Stored >= 5+preloadWorkers {
		t.Errorf("with room for 5 segments: %+v", p)
	}
	s.on("/v/15.m4s", fixed(http.StatusForbidden, ""))
	s.on("/v/20.m4s", fixed(http.StatusNotFound, "")) // a computed last segment
	p, err := s.node.Preload(t.Context(), Preload{Title: "/v/m.mpd"}, nil)
	if p.Stored != 19 || p.Failed != 1 || p.Total != 20 || !strings.Contains(fmt.Sprint(err), `403 for "/v/15.m4s"`) {
		t.Errorf("got %+v, %v", p, err)
	}
	m, err := s.node.TitleMap("/v/m.mpd")
	s.must(err)
	s.equal("map", fmt.Sprint(m.Rows[0].Spans), "[{0 28 14 stored} {28 30 1 absent} {30 38 4 stored} {38 40 1 absent}]")
}

func TestPreloadFetchesEachSliceOfAFileOnce(t *testing.T) {
	s := newScene(t)
	s.on("/v/m.mpd", file(mpd(onDemand, `<BaseURL>all.mp4</BaseURL><SegmentList duration="20"><Initialization range="0-99"/>`+
		`<SegmentURL mediaRange="100-1499999"/><SegmentURL mediaRange="1500000-2499999"/></SegmentList>`)))
	s.on("/v/all.mp4", file(noise(1, 2_500_000), `Etag: "1"`))
	s.equal("progress", s.preload(Preload{Title: "/v/m.mpd"}), PreloadProgress{Total: 3, Stored: 3, Bytes: 2_500_000, FetchedBytes: 2_500_000})
	s.get("/v/all.mp4", "Range: bytes=1500000-2499999").cache("hit")
	s.fetched("/v/all.mp4", 3)

	s.restart()
	s.on("/v/all.mp4", fixed(http.StatusOK, noise(1, 2_500_000)))
	s.equal("bytes from an origin without ranges", s.preload(Preload{Title: "/v/m.mpd"}).Bytes, int64(2_500_000))
}

func TestPreloadGoesToTheOwners(t *testing.T) {
	c := newCluster(t, 3, withMinReplicas(2))
	c.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	c.on("*", byPath())
	c.equal("stored", c.members[0].preload(Preload{Title: "/v/m.mpd"}).Stored, 21)
	for i := 1; i <= 20; i++ {
		target := fmt.Sprintf("/v/%d.m4s", i)
		for place, owner := range c.owners(target, whole) {
			c.equal(fmt.Sprint(target, " at owner ", place), owner.stores(target), place < 2)
		}
		c.fetched(target, 1)
	}
}

func TestPreloadWaitsBehindViewers(t *testing.T) {
	s := newScene(t)
	s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", byPath())
	var resumes []func()
	for range fetchSlots / 2 {
		resumes = append(resumes, s.node.prefetcher.yield())
	}
	ended := make(chan error)
	go func() {
		_, err := s.node.Preload(t.Context(), Preload{Title: "/v/m.mpd"}, nil)
		ended <- err
	}()
	s.get("/other.mp4").code(http.StatusOK)
	s.fetched("/v/m.mpd", 0)
	for _, resume := range resumes {
		resume()
	}
	s.must(<-ended)
}

func TestForecastsAreMadeBeforeTheirWindow(t *testing.T) {
	s := newScene(t)
	s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	s.on("*", byPath())
	s.get("/v/m.mpd")
	for window, viewers := range []int{2, 12} {
		for i := range viewers {
			s.get("/v/1.m4s", fmt.Sprint("User-Agent: player ", window, i))
		}
		testkit.Eventually(t, "the views", func() bool { all := s.node.Titles(1); return len(all) == 1 && int(all[0].Views) == 2*window+viewers })
		s.pass(10 * time.Minute)
		s.node.advance()
	}
	if got := s.node.Forecasts("/v/m.mpd"); len(got) != 1 || got[0].Forecast <= 0 || got[0].Forecast > 3 || got[0].Actual < 6 {
		t.Errorf("after 2 views and then 12: %+v", got)
	}
}
