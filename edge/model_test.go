package edge

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/testkit"
	"playahead/predictor"
)

const segmentBytes = 32 << 10

// audience is a scene with titles /a/m.mpd and so on, and any number of viewers.
type audience struct {
	*scene
	viewers int
}

func newAudience(t *testing.T, options ...func(*Config)) *audience {
	a := &audience{scene: newScene(t, options...)}
	a.on("*", file(noise(1, segmentBytes)))
	for _, title := range "abcdefgh" {
		a.on("/"+string(title)+"/m.mpd", file(mpd(onDemand, numbered), "Cache-Control: max-age=86400"))
	}
	return a
}

// withRoomFor sizes the memory store for some segments and a few manifests.
func withRoomFor(segments int64) func(*Config) {
	return func(c *Config) { c.CacheSize = segments*(segmentBytes*9/8+1500) + 16<<10 }
}

// step gets a target, and waits for all that follows from it.
func (s *scene) step(target string, fields ...string) *reply {
	s.Helper()
	var before int64
	for _, n := range s.node.Stats().Requests {
		before += n
	}
	r := s.get(target, fields...)
	s.settle(before + 1)
	return r
}

func (s *scene) stores(target string) bool {
	res, err := s.node.routes().resolveOwned("", target)
	s.must(err)
	return s.node.has(res.name)
}

// watch has new viewers play the first segments of a title.
func (a *audience) watch(title string, viewers, segments int) {
	for range viewers {
		a.viewers++
		a.play(title, segments, fmt.Sprint("User-Agent: player ", a.viewers))
	}
}

func (a *audience) play(title string, segments int, fields ...string) {
	a.step("/"+title+"/m.mpd", fields...)
	for i := range segments {
		a.step(fmt.Sprintf("/%s/%d.m4s", title, i+1), fields...)
		a.pass(2 * time.Second)
	}
}

func (a *audience) nextWindow() {
	a.pass(10 * time.Minute)
	a.node.advance()
	a.settle(0)
}

func (a *audience) title(name string) predictor.Title {
	for _, t := range a.node.Titles(100) {
		if t.Title == "/"+name+"/m.mpd" {
			return t
		}
	}
	return predictor.Title{}
}

// The two titles' objects have the same history in the store. Only their audiences differ.
func TestForecastDecidesWhatIsEvicted(t *testing.T) {
	for _, c := range [][2]string{{"a", "b"}, {"b", "a"}} {
		hot, cold := c[0], c[1]
		a := newAudience(t, withRoomFor(2))
		a.watch(hot, 12, 1)
		a.watch(cold, 1, 1)
		a.watch("c", 6, 1)
		a.nextWindow()
		a.node.drop(func(name string) bool { return strings.HasSuffix(name, ".m4s") })
		for _, title := range []string{"a", "b", "c"} {
			a.watch(title, 1, 1)
		}
		a.equal("the order of the forecasts", a.title(hot).Forecast > a.title(cold).Forecast, true)
		a.equal("stored of the hot, the cold and the new", fmt.Sprint(a.stores("/"+hot+"/1.m4s"), a.stores("/"+cold+"/1.m4s"), a.stores("/c/1.m4s")), "true false true")
	}
}

func TestRankDecidesHowMuchIsPreloaded(t *testing.T) {
	a := newAudience(t, withPrefetch(1))
	a.node.model.Add(epoch, predictor.Activity{Title: "/c/m.mpd", Views: 2000}) // the audience that the others rise against
	a.pass(130 * time.Minute)
	a.node.advance()
	a.watch("a", 60, 3)
	a.watch("b", 30, 3)
	a.watch("d", 1, 3)
	a.node.drop(func(name string) bool { return strings.HasSuffix(name, ".m4s") })
	a.pass(epoch.Add(140 * time.Minute).Sub(a.now()))
	a.node.advance()
	a.settle(0)
	for title, want := range map[string]string{"a": "viral 123", "b": "very popular 12", "d": "non-popular "} {
		got := a.title(title).Rank.String() + " "
		for _, number := range "1234" {
			if a.stores("/" + title + "/" + string(number) + ".m4s") {
				got += string(number)
			}
		}
		a.equal("rank and preloads of "+title, got, want)
	}
}

func TestOpeningFollowsTheRepresentationsThatViewersStartOn(t *testing.T) {
	a := newAudience(t, withPrefetch(1))
	for _, title := range []string{"a", "b"} {
		a.on("/"+title+"/m.mpd", file(strings.Replace(mpd(onDemand, numbered), "</Representation>", `</Representation>`+
			`<Representation id="hd" bandwidth="6000000"><BaseURL>hd/</BaseURL>`+numbered+`</Representation>`, 1)))
	}
	a.watch("a", 20, 1)
	a.fetched("/a/hd/1.m4s", 1)
	a.step("/b/m.mpd")
	a.fetched("/b/1.m4s", 1)
	a.fetched("/b/hd/init.mp4", 1)
	a.fetched("/b/hd/1.m4s", 0)
}

func TestPrefetchGoesDeeperForASlowOrigin(t *testing.T) {
	for fetch, want := range map[time.Duration]bool{10 * time.Millisecond: false, 3 * time.Second: true} {
		a := newAudience(t, withPrefetch(2))
		a.node.prefetcher.measure(fetch)
		a.play("a", 4)
		a.equal("the next segment is stored", a.stores("/a/5.m4s"), true)
		a.equal(fmt.Sprint("two ahead at ", fetch), a.stores("/a/6.m4s"), want)
	}
}

func TestOneClientMakesNoTitleHotAndFlushesNothing(t *testing.T) {
	for name, target := range map[string]func(int) string{
		"sessions on one title":   func(i int) string { return fmt.Sprintf("/b/%d.m4s", i+1) },
		"copies of a hot segment": func(i int) string { return fmt.Sprint("/a/1.m4s?copy=", i) },
		"files of no title":       func(i int) string { return fmt.Sprintf("/%d.mp4", i*7) },
	} {
		t.Run(name, func(t *testing.T) {
			a := newAudience(t, withRoomFor(40))
			a.watch("a", 10, 4)
			a.on("/b/m.mpd", file(mpd(`mediaPresentationDuration="PT1H"`, numbered)))
			a.step("/b/m.mpd")
			for i := range 120 {
				a.step(target(i), fmt.Sprintf(`CMCD-Session: sid="%d"`, i))
				a.pass(250 * time.Millisecond)
			}
			a.equal("the leading title", a.node.Titles(1)[0].Title, "/a/m.mpd")
			for i := range 4 {
				a.get(fmt.Sprintf("/a/%d.m4s", i+1)).cache("hit")
			}
		})
	}
}

func TestCrawlersAreServedButAreNoAudience(t *testing.T) {
	dir := t.TempDir()
	a := newAudience(t, withDisk(dir), withPrefetch(2))
	a.play("a", 2, "User-Agent: Mozilla/5.0 (compatible; Googlebot/2.1)")
	a.step("/robots.txt", "User-Agent: shy")
	a.play("b", 2, "User-Agent: shy")
	a.fetched("*", 7)
	a.watch("c", 1, 2)
	a.equal("titles with views", len(a.node.Titles(10)), 1)
	a.restart()
	a.equal("the log", story(a.scene, dir), "play /c/m.mpd, stop /c/m.mpd, ")
}

func TestShapesAreFollowedButNotListed(t *testing.T) {
	s := newScene(t, withPrefetch(1))
	s.on("*", file("x", "Content-Type: application/octet-stream", "Cache-Control: max-age=60"))
	s.step("/chunk/8")
	s.step("/chunk/9")
	s.awaitStored("/chunk/10", whole)
	s.equal("segment requests", s.node.Stats().SegmentRequests, int64(0))
	s.step("/chunk/10", `CMCD-Session: sid="a"`)
	stats := s.node.Stats()
	s.equal("segment requests, the model's titles and those listed", fmt.Sprint(stats.SegmentRequests, stats.Model.Titles, len(s.node.Titles(1))), "1 1 0")
}

func TestIntermediateKeepsWhatLeavesPrefetchMost(t *testing.T) {
	a := newAudience(t, withRoomFor(4), withPrefetch(2))
	const purpose = "Sec-Purpose: prefetch"
	a.step("/a/m.mpd", purpose)
	for i := range 16 {
		a.step("/a/20.m4s", purpose)
		a.step(fmt.Sprintf("/a/%d.m4s", i+1), purpose)
		a.pass(time.Second)
	}
	a.fetched("/a/20.m4s", 1)
	a.fetched("*", 18)
}

func TestLiveSegmentsEndWithTheirWindow(t *testing.T) {
	s := newScene(t)
	s.on("/m.mpd", file(mpd(liveSince(epoch.Add(-10*time.Second))+` timeShiftBufferDepth="PT10S"`, numbered)))
	s.on("*", file("x"))
	for _, target := range []string{"/m.mpd", "/init.mp4", "/1.m4s", "/5.m4s"} {
		s.step(target)
	}
	for _, want := range []string{"true true true", "true false true", "true false false"} {
		s.pass(6 * time.Second)
		s.node.advance()
		testkit.Eventually(t, "init, 1 and 5 to be "+want, func() bool {
			return fmt.Sprint(s.stores("/init.mp4"), s.stores("/1.m4s"), s.stores("/5.m4s")) == want
		})
	}
}

func TestShadowsRunUnderEveryPolicy(t *testing.T) {
	for _, policy := range []string{"predictive", "s3fifo", "lru"} {
		a := newAudience(t, func(c *Config) { c.Policy = policy })
		a.watch("a", 4, 2)
		a.equal(policy+": LRU's offload", a.node.Stats().LRUOffload, 0.75)
	}
}

func TestModelAndLabelsSurviveARestart(t *testing.T) {
	a := newAudience(t, withDisk(t.TempDir()), func(c *Config) { c.CacheSize = 5 * segmentBytes })
	a.watch("a", 12, 1)
	a.restart()
	a.equal("the views", a.title("a").Views, int64(12))
	<-a.node.store.Loaded()
	a.node.relearnAll()
	a.node.relabel()
	a.pass(time.Hour) // an object without a label would be worth next to nothing by now
	for _, title := range "bcdefgh" {
		a.watch(string(title), 1, 1)
	}
	a.get("/a/1.m4s").cache("hit")
}

func TestUnreadableModelCostsOneWarning(t *testing.T) {
	for _, content := range []string{"", "playahead model 1\ncut short", "playahead model 99\nof a later version"} {
		dir := t.TempDir()
		path := filepath.Join(dir, "model")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		core, warnings := observer.New(zap.WarnLevel)
		a := newAudience(t, withDisk(dir), func(c *Config) { c.Log = zap.New(core) })
		a.watch("a", 1, 1)
		a.restart()
		a.equal("the views", a.title("a").Views, int64(1))
		a.equal("warnings", warnings.Len(), 1)
		kept, err := os.ReadFile(path + ".unreadable")
		a.must(err)
		a.equal("the file that was set aside", string(kept), content)
	}
}
