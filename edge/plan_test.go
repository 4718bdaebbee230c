package edge

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/uplink"
	"playahead/internal/viewlog"
	"playahead/internal/wait"
)

// adviser stands in for the manager.
type adviser struct {
	*httptest.Server
	plan        atomic.Pointer[uplink.Plan]
	last, stops atomic.Uint64
}

func newAdviser(t *testing.T) *adviser {
	a := &adviser{}
	a.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path != uplink.CheckInPath {
			for line := range bytes.Lines(body) {
				e, _ := viewlog.Decode(line)
				if a.last.Store(e.Seq); e.Type == viewlog.Stop {
					a.stops.Add(1)
				}
			}
			_ = json.NewEncoder(w).Encode(uplink.Receipt{Last: a.last.Load()})
			return
		}
		var in uplink.CheckIn
		var reply uplink.Reply
		_ = json.Unmarshal(body, &in)
		if p := a.plan.Load(); p != nil {
			if reply.Expires = p.Expires; p.Version != in.PlanVersion {
				reply.Plan = p
			}
		}
		_ = json.NewEncoder(w).Encode(reply)
	}))
	t.Cleanup(a.Close)
	return a
}

func (a *adviser) option(c *Config) { c.Manager.URL, c.Window = a.URL, 50*time.Millisecond }

// advise gives the nodes a plan for a day.
func (a *adviser) advise(p uplink.Plan, nodes ...*scene) {
	p.Version, p.Expires = 1, nodes[0].now().Add(24*time.Hour)
	if old := a.plan.Load(); old != nil {
		p.Version += old.Version
	}
	a.plan.Store(&p)
	for _, s := range nodes {
		testkit.Eventually(s, "the plan to arrive", func() bool { return s.node.managed.stats().PlanVersion == p.Version })
		s.awaitCheckIns(1)
	}
}

func (s *scene) awaitCheckIns(more int64) {
	want := s.node.managed.stats().CheckIns + more
	testkit.Eventually(s, "check-ins", func() bool { return s.node.managed.stats().CheckIns >= want })
}

func awaitPreloads(want int64, nodes ...*scene) {
	nodes[0].Helper()
	testkit.Eventually(nodes[0], fmt.Sprint(want, " preloads"), func() bool {
		var done int64
		for _, s := range nodes {
			done += s.node.Stats().Manager.Preloads
		}
		return done == want
	})
}

func (s *scene) publishTitles(size int, names ...string) {
	s.on("*", file(noise(1, size), "Cache-Control: max-age=1000000"))
	for _, name := range names {
		s.on("/"+name+"/m.mpd", file(mpd(onDemand, numbered)))
	}
}

func (c *cluster) scenes() (all []*scene) {
	for _, m := range c.members {
		all = append(all, m.scene)
	}
	return all
}

func TestPlannedOpeningIsFetchedOffPeakAndHeldUntilThePlanExpires(t *testing.T) {
	t.Parallel()
	a := newAdviser(t)
	s := newScene(t, a.option, func(c *Config) { c.Policy, c.CacheSize = "lru", 1<<20 })
	s.publishTitles(32<<10, "v")
	crowd := func(name string) {
		for i := range 40 {
			s.get(fmt.Sprintf("/%s%x-x.mp4", name, i))
		}
	}
	a.advise(uplink.Plan{
		Preloads: []uplink.Preload{{Title: "/v/..%2Fsecret.mpd"}, {Title: "v.mpd"}, {Title: "/v/\r\nm.mpd"}, {Title: "/v/m.mpd"}},
		OffPeak:  uplink.Period{From: 13 * 60, To: 14 * 60}, BudgetBytes: 1 << 30,
	}, s)
	s.awaitCheckIns(2)
	s.fetched("*", 0)

	s.pass(time.Hour)
	awaitPreloads(1, s)
	s.awaitCheckIns(2)
	awaitPreloads(1, s)
	s.fetched("*", 2+openingSegments)

	s.pass(8 * time.Hour)
	crowd("evening")
	s.equal("stored at peak time", s.node.has(s.nameOf("/v/4.m4s", whole)), true)
	s.pass(16 * time.Hour)
	crowd("next")
	crowd("day")
	s.equal("stored after the plan", s.node.has(s.nameOf("/v/4.m4s", whole)), false)
}

func TestPlansShareOneBudgetADay(t *testing.T) {
	t.Parallel()
	a := newAdviser(t)
	s := newScene(t, a.option)
	s.publishTitles(1000, "a", "b")
	plan := uplink.Plan{Preloads: []uplink.Preload{{Title: "/a/m.mpd", Whole: true}, {Title: "/b/m.mpd"}}, BudgetBytes: 14_000}
	a.advise(plan, s)
	testkit.Eventually(t, "the budget to be spent", func() bool { return s.node.Stats().Manager.PreloadBytes > 0 })
	a.advise(plan, s)
	if got := s.node.Stats().Manager.PreloadBytes; got < 14_000 || got > 14_000+preloadWorkers*1000 {
		t.Errorf("%d bytes were fetched", got)
	}
	s.fetched("/b/m.mpd", 0)
	s.pass(13 * time.Hour)
	awaitPreloads(2, s)
	s.fetched("/a/1.m4s", 1)
	s.fetched("/a/20.m4s", 1)
}

func TestATitleIsPreloadedOnceItIsPublished(t *testing.T) {
	t.Parallel()
	a := newAdviser(t)
	s := newScene(t, a.option, withRoutes(Route{Host: "tv.example"}))
	a.advise(uplink.Plan{Preloads: []uplink.Preload{{Title: "/v/m.mpd"}}, BudgetBytes: 1 << 30}, s)
	testkit.Eventually(t, "a failure", func() bool { return s.node.Stats().Manager.PreloadFailures == 1 })
	s.publishTitles(1000, "v")
	s.pass(time.Second)
	awaitPreloads(1, s)
	s.get("/v/1.m4s", "Host: tv.example").cache("hit")
}

func TestPriorsRaiseTheForecastUntilTheyExpire(t *testing.T) {
	t.Parallel()
	a := newAdviser(t)
	s := newScene(t, a.option)
	forecast := func() float64 {
		s.node.advance()
		title, _ := s.node.model.Title("/v/m.mpd")
		return title.Forecast
	}
	// Two spellings of one title do not add up.
	a.advise(uplink.Plan{Priors: map[string]float64{"/v/m.mpd": 200, "tv.example/v/m.mpd": 100}}, s)
	if got := forecast(); got < 9 || got > 11 {
		t.Errorf("200 views a second give %g in a window of 50 ms", got)
	}
	if s.pass(25 * time.Hour); forecast() > 1 {
		t.Errorf("the forecast is %g after the plan", forecast())
	}
}

func TestADomainPreloadsOnce(t *testing.T) {
	a := newAdviser(t)
	c := newCluster(t, 0)
	for range 3 {
		c.add(a.option)
	}
	c.publishTitles(1000, "a", "b")
	a.advise(uplink.Plan{Preloads: []uplink.Preload{{Title: "/a/m.mpd"}, {Title: "/b/m.mpd"}}, BudgetBytes: 1 << 30}, c.scenes()...)
	awaitPreloads(2, c.scenes()...)
	for i := 1; i <= openingSegments; i++ {
		path := fmt.Sprintf("/a/%d.m4s", i)
		c.fetched(path, 1)
		c.equal(path+" at its owner", c.owners(path, whole)[0].stores(path), true)
		c.equal("holders", c.holders(path), 1)
	}
}

func TestAPlacedTitleIsFoundWhereItWasPut(t *testing.T) {
	a := newAdviser(t)
	c := newCluster(t, 0)
	for range 3 {
		c.add(a.option)
	}
	c.publishTitles(1000, "v")
	ids := []string{"gone", c.members[1].node.managed.id(), c.members[2].node.managed.id()}
	firstOwners := func(folder string) (positions []int) {
		for i := 1; i <= 20; i++ {
			positions = append(positions, c.members[0].node.domain.position(c.nameOf(fmt.Sprintf("/%s/%d.m4s", folder, i), whole)))
		}
		return positions
	}
	before, others := firstOwners("v"), firstOwners("w")
	plan := uplink.Plan{Placements: map[string][]string{"/v/m.mpd": ids}}
	a.advise(plan, c.scenes()...)
	for _, m := range c.members {
		testkit.Eventually(t, "the title to be placed", func() bool { return m.node.Stats().Manager.PlacedTitles == 1 })
	}
	c.fetched("/v/9.m4s", 0) // there is no budget
	plan.BudgetBytes = 1 << 30
	a.advise(plan, c.scenes()...)
	awaitPreloads(1, c.scenes()...)
	for i := 1; i <= 20; i++ {
		path := fmt.Sprintf("/v/%d.m4s", i)
		c.equal(path+" is stored", fmt.Sprint(c.members[0].stores(path), c.members[1].stores(path), c.members[2].stores(path)), "false true true")
		if status := c.members[0].get(path).Header.Get("Cache-Status"); !strings.Contains(status, "hit") {
			t.Errorf("%s: %s", path, status)
		}
		c.fetched(path, 1)
	}
	c.equal("another title's owners stay", slices.Equal(firstOwners("w"), others), true)
	c.pass(25 * time.Hour)
	c.equal("the owners are back after the plan", slices.Equal(firstOwners("v"), before), true)
}

func TestShutdownShipsTheLastEvents(t *testing.T) {
	t.Parallel()
	a := newAdviser(t)
	s := newScene(t, a.option, withDisk(t.TempDir()))
	s.publishTitles(1000, "v")
	s.preload(Preload{Title: "/v/m.mpd", Segments: 1})
	s.get("/v/1.m4s")
	s.get("/v/2.m4s")
	id := s.node.managed.id()
	s.shutDown()
	s.equal("stop events", a.stops.Load(), uint64(1))
	s.start()
	s.equal("the ID after a restart", s.node.managed.id(), id)
}

func TestAManagerThatHangsHoldsUpNothing(t *testing.T) {
	t.Parallel()
	asked := make(chan struct{}, 1)
	silent := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		wait.Wake(asked)
		<-r.Context().Done()
	}))
	t.Cleanup(silent.Close)
	s := newScene(t, func(c *Config) { c.Manager.URL = silent.URL })
	s.publishTitles(1000)
	<-asked
	s.get("/a.mp4").is(http.StatusOK, noise(1, 1000))
	s.equal("connected", s.node.Stats().Manager.Connected, false)
}
