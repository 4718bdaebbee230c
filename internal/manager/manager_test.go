package manager

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/bus"
	"playahead/internal/testkit/browser"
	"playahead/internal/uplink"
	"playahead/internal/viewlog"
)

const apps = "/api/v1/applications"

func nodeOf(id, domain string, cache int64) uplink.CheckIn {
	return uplink.CheckIn{ID: id, Name: id, Domain: domain, Capacity: uplink.Capacity{CacheBytes: cache}}
}

func TestACatalogueAloneGetsAReleasePreloaded(t *testing.T) {
	var late atomic.Int64
	night := uplink.Period{From: 60, To: 300}
	r := newRig(t, Config{Workers: 1, OffPeak: night, BudgetBytes: 77, Now: func() time.Time { return time.Now().Add(time.Duration(late.Load())) }})
	a := nodeOf("a", "east", 1<<30)
	date := func(days int) string { return time.Now().AddDate(0, 0, days).Format(time.RFC3339) }
	call[catalogue](r, "PUT /api/v1/catalogue", "title,release_date\n/old.mpd,\n/far.mpd,"+date(60)+"\n/new.mpd,"+date(2)+"\n")
	p := r.awaitPlan(a, "preloads", func(p uplink.Plan) bool { return len(p.Preloads) > 0 })
	if !slices.Equal(p.Preloads, []uplink.Preload{{Title: "/new.mpd"}, {Title: "/old.mpd"}}) || p.OffPeak != night || p.BudgetBytes != 77 || p.Priors["/old.mpd"] <= 0 {
		t.Errorf("plan %+v", p)
	}
	call[result](r, "GET "+apps+"/"+catalogueApp+"/result", "")

	r.restart()
	held := a
	held.PlanVersion = p.Version
	if reply := r.checkInAs(held); reply.Plan != nil || reply.Next() != 5*time.Second || !reply.Expires.After(time.Now()) {
		t.Errorf("after a restart: %+v", reply)
	}
	call[catalogue](r, "PUT /api/v1/catalogue", `[{"title": "/other.mpd"}]`)
	r.awaitPlan(a, "the new catalogue", func(p uplink.Plan) bool { return slices.Equal(p.Preloads, []uplink.Preload{{Title: "/other.mpd"}}) })
	if c := call[catalogue](r, "GET /api/v1/catalogue", ""); c.Count != 1 || c.Titles[0].Title != "/other.mpd" {
		t.Errorf("catalogue %+v", c)
	}
	late.Store(int64(4 * time.Hour))
	if p := call[uplink.Plan](r, "GET /api/v1/plan?domain=east", ""); len(p.Preloads) > 0 {
		t.Errorf("an expired result is in the plan: %+v", p)
	}
	call[any](r, "DELETE /api/v1/catalogue", "")
	r.awaitApp(catalogueApp, "a note", func(a report) bool { return strings.Contains(a.Note, "no catalogue") })
}

func TestForecastReplacesOnlyWithinItsWindow(t *testing.T) {
	var outlooks []analytics.Outlook
	for i, title := range []string{"a", "b", "c", "d"} {
		outlooks = append(outlooks, analytics.Outlook{Title: title, Views: [7]float64{float64(9 - i)}})
	}
	in := forecastInput{Now: time.Now(), Held: preloads([]string{"c", "d"}, 0), Titles: 2, Replace: 1}
	if got := in.choose(outlooks); !slices.Equal(got, []string{"a", "c"}) {
		t.Errorf("chose %v", got)
	}
	all := viewlog.NewSummary(time.Hour)
	for _, hours := range []int{1, 3, 50} {
		all.Add(&viewlog.Event{Type: viewlog.Play, Title: "a", Time: in.Now.Add(-time.Duration(hours) * time.Hour)}, "")
	}
	if got := dailyViews(all, in.Now)["a"]; !slices.Equal(got, []float64{1, 0, 2}) {
		t.Errorf("days %v", got)
	}
}

func TestCataloguesAreUploadedOneAtATime(t *testing.T) {
	r, first := newRig(t, Config{}), httptest.NewRecorder()
	body, more := io.Pipe()
	var uploading sync.WaitGroup
	uploading.Go(func() {
		r.handler.ServeHTTP(first, httptest.NewRequest(http.MethodPut, "http://127.0.0.1/api/v1/catalogue", body))
	})
	_, err := io.WriteString(more, "title\n/a.mpd\n")
	r.must(err)
	second := r.send("PUT /api/v1/catalogue", "title\n/b.mpd\n")
	r.must(more.Close())
	if uploading.Wait(); first.Code != http.StatusOK || second.Code != http.StatusConflict {
		t.Errorf("got %d and %d", first.Code, second.Code)
	}
	call[catalogue](r, "PUT /api/v1/catalogue", "title\n/b.mpd\n")
}

func TestForecastJoinsTheCatalogueWithViewsOnAnyHost(t *testing.T) {
	now, all := time.Now(), viewlog.NewSummary(time.Hour)
	for _, title := range []string{"a.example/v/m.mpd", "b.example/v/m.mpd", "/v/m.mpd"} {
		all.Add(&viewlog.Event{Type: viewlog.Play, Title: title, Time: now}, "")
	}
	if got := dailyViews(all, now); !slices.Equal(got["/v/m.mpd"], []float64{3}) {
		t.Errorf("views %v", got)
	}
}

func TestAReleaseIsPreloadedBeforeBetterForecasts(t *testing.T) {
	in := forecastInput{Now: time.Now(), Titles: 2, Replace: 1}
	got := in.choose([]analytics.Outlook{
		{Title: "hit", Views: [7]float64{900}}, {Title: "runner-up", Views: [7]float64{800}},
		{Title: "new", Release: in.Now.Add(time.Hour), Views: [7]float64{1}},
	})
	if !slices.Equal(got, []string{"new", "hit"}) {
		t.Errorf("chose %v", got)
	}
}

func TestPopularityTellsOneDomainOfAnothersHit(t *testing.T) {
	r := newRig(t, Config{Workers: 1})
	east, west := nodeOf("a", "east", 1<<30), nodeOf("b", "west", 1<<30)
	r.checkInAs(east)
	r.ship("a", "east", plays(60, "/hit.mpd")...)
	r.ship("b", "west", plays(5, "/quiet.mpd")...)
	call[report](r, "POST "+apps+"/popularity/restart", "")
	p := r.awaitPlan(west, "priors", func(p uplink.Plan) bool { return len(p.Priors) == 2 })
	if home := r.checkInAs(east).Plan; p.Priors["/hit.mpd"] <= p.Priors["/quiet.mpd"] || home.Priors["/hit.mpd"] <= p.Priors["/hit.mpd"] {
		t.Errorf("west %v, east %v", p.Priors, home.Priors)
	}
	if hit := call[struct{ Titles []popularity }](r, "GET /api/v1/titles?limit=1", "").Titles; len(hit) != 1 || hit[0].Forecast <= 0 {
		t.Errorf("titles %+v", hit)
	}
	call[result](r, "GET "+apps+"/popularity/result", "")
	call[report](r, "POST "+apps+"/popularity/stop", "")
	if p := r.checkInAs(west).Plan; len(p.Priors) > 0 {
		t.Errorf("a stopped application is in the plan: %v", p.Priors)
	}
}

func TestAWorkerRecommendsWhatSimilarViewersWatched(t *testing.T) {
	r := newRig(t, Config{})
	r.ship("a", "east", play("1", "/x.mpd", 1), play("1", "/y.mpd", 1), play("2", "/x.mpd", 1), play("2", "/y.mpd", 1))
	r.ship("b", "west", play("3", "/x.mpd", 1))
	call[report](r, "POST "+apps, `{"kind": "recommend", "schedule": "once", "parameters": {"whole_titles": 1}}`)
	r.awaitApp("recommend", "tasks that wait", func(a report) bool { return a.State == "running" && a.Job != nil && a.Job.Tasks == 4 })
	r.restart() // in the middle of a run

	b, err := bus.Open(t.Context(), bus.Config{URL: r.bus.URL(), Attach: true})
	r.must(err)
	defer b.Close()
	ctx, cancel := context.WithCancel(t.Context())
	var worker sync.WaitGroup
	worker.Go(func() { _ = Work(ctx, b, 2) })
	defer worker.Wait()
	defer cancel()
	r.awaitApp("recommend", "the run", func(a report) bool { return a.State == "done" })
	if got := r.checkInAs(nodeOf("b", "west", 1)).Plan.Preloads; !slices.Equal(got, []uplink.Preload{{Title: "/y.mpd", Whole: true}}) {
		t.Errorf("preloads %v", got)
	}
	call[result](r, "GET "+apps+"/recommend/result", "")
}

func TestPlacementKeepsToStorageAndNamesAShortage(t *testing.T) {
	r := newRig(t, Config{Workers: 1})
	// A title counts as 40 MiB, and half a cache is used: room for one and for two.
	a, b, thin := nodeOf("a", "east", 80<<20), nodeOf("b", "east", 160<<20), nodeOf("c", "west", 1<<30)
	thin.Capacity.BitsPerSecond = 1000
	for _, n := range []uplink.CheckIn{a, b, thin} {
		r.checkInAs(n)
	}
	r.ship("a", "east", slices.Concat(plays(9, "/1.mpd"), plays(6, "/2.mpd"), plays(3, "/3.mpd"), plays(1, "/4.mpd"))...)
	r.ship("c", "west", plays(5, "/1.mpd")...)
	call[report](r, "POST "+apps, `{"kind": "placement"}`)
	p := r.awaitPlan(a, "placements", func(p uplink.Plan) bool { return len(p.Placements) > 0 })
	held := slices.Concat(p.Placements["/1.mpd"], p.Placements["/2.mpd"], p.Placements["/3.mpd"])
	if slices.Sort(held); len(p.Placements) != 3 || !slices.Equal(held, []string{"a", "b", "b"}) {
		t.Errorf("placements %v", p.Placements)
	}
	if other := r.checkInAs(b).Plan; !reflect.DeepEqual(other.Placements, p.Placements) {
		t.Errorf("the domain disagrees: %v and %v", other.Placements, p.Placements)
	}
	if note := call[result](r, "GET "+apps+"/placement/result", "").Note; !strings.Contains(note, "west: infeasible, short of streams") {
		t.Errorf("note %q", note)
	}
	r.restart()
	if nodes := call[struct{ Nodes []node }](r, "GET /api/v1/nodes", "").Nodes; len(nodes) != 3 || !nodes[0].Online {
		t.Errorf("after a restart: %+v", nodes)
	}
	r.roster.sweep(time.Now().Add(time.Minute))
	for title, nodes := range r.checkInAs(b).Plan.Placements {
		if !slices.Equal(nodes, []string{"b"}) {
			t.Errorf("%s is on %v, with only b online", title, nodes)
		}
	}
}

func TestApplicationsAndBadInput(t *testing.T) {
	r := newRig(t, Config{})
	for _, step := range [][3]string{
		{"POST " + apps, `{"kind": "forecast", "started": false}`, `201 "id": "forecast"`},
		{"POST " + apps, `{"kind": "forecast"}`, `201 "id": "forecast-2"`},
		{"POST " + apps, `{"kind": "forecast", "id": "forecast"}`, "409 exists"},
		{"POST " + apps, `{}`, "400 forecast, placement, popularity, recommend"},
		{"POST " + apps, `{"kind": "forecast", "id": "a.b"}`, "400 letters"},
		{"POST " + apps, `{"kind": "forecast", "schedule": "daily"}`, "400 30m"},
		{"POST " + apps, `{"kind": "forecast", "parameters": {"tree": 1}}`, "400 only replace"},
		{"POST " + apps, `{"kind": "forecast", "parameters": {"trees": 0}}`, "400 1 to 200"},
		{"POST " + apps, `{"kind": "forecast", "parameters": {"trees": 1.5}}`, "400 whole"},
		{"PUT " + apps + "/forecast", `{"kind": "recommend"}`, "400 keeps"},
		{"PUT " + apps + "/forecast", `{"parameters": {"trees": 7}, "state": "x"}`, `200 "state": "stopped"`},
		{"GET " + apps + "/forecast/result", "", "404 no run"},
		{"POST " + apps + "/forecast/start", "", `200 "started": true`},
		{"DELETE " + apps + "/forecast-2", "", "204"},
		{"DELETE " + apps + "/popularity", "", "204"},
		{"POST " + apps + "/popularity/stop", "", "404 no application"},
		{"PUT /api/v1/catalogue", "genre\ndrama\n", "400 catalogue"},
		{"GET /api/v1/titles?limit=0", "", "400 limit"},
		{"GET /api/v1/titles", "", `200 "titles": []`},
		{"GET /api/v1/title?title=/x", "", "404 nothing"},
		{"POST " + uplink.CheckInPath, `{"name": "a"}`, "400 needs an id"},
		{"POST " + uplink.CheckInPath, `{"id": "a", "added_later": 1}`, "200 plan"},
		{"POST " + uplink.LogPath + "a.b", "", "400 log id"},
		{"POST " + uplink.LogPath + "a", strings.Repeat("x", uplink.MaxBatch+1), "413 limit"},
		{"GET /metrics", "", "200 playahead_manager_nodes_online 1"},
		{"GET /readyz", "", "200 ready"},
	} {
		status, text, _ := strings.Cut(step[2], " ")
		if w := r.send(step[0], step[1]); fmt.Sprint(w.Code) != status || !strings.Contains(w.Body.String(), text) {
			t.Errorf("%s %.80s: %d %.300s", step[0], step[1], w.Code, w.Body)
		}
	}
	r.restart()
	if all := call[struct{ Applications []report }](r, "GET "+apps, "").Applications; len(all) != 1 || !all[0].Started || all[0].count("trees") != 7 {
		t.Errorf("after a restart: %+v", all)
	}
}

func TestTheNodeTokenOpensOnlyTheNodesRoutes(t *testing.T) {
	r := newRig(t, Config{AdminToken: "admin", NodeToken: "node"})
	for call, want := range map[string][3]int{
		"GET /healthz":                {200, 200, 200},
		"GET " + uplink.LogPath + "a": {401, 200, 200},
		"GET /api/v1/titles":          {401, 401, 200},
		"GET /":                       {401, 401, 200},
	} {
		for i, token := range []string{"wrong", "node", "admin"} {
			if w := r.send(call, "", "Authorization", "Bearer "+token); w.Code != want[i] {
				t.Errorf("%s as %s: %d", call, token, w.Code)
			}
		}
	}
	if w := r.send("POST "+uplink.CheckInPath, "{}", "Authorization", "Bearer node", "Origin", "https://site.example"); w.Code != 403 {
		t.Errorf("from another site: %d", w.Code)
	}
}

func FuzzParsePeriod(f *testing.F) {
	for text, want := range map[string]string{
		"always": "{0 0} true", "22:30-6:00": "{1350 360} true", "01:00 - 24:00": "{60 0} true", "1:00-1:00": "{0 0} false", "25:00-1:00": "{0 0} false",
	} {
		if p, err := ParsePeriod(text); fmt.Sprint(p, err == nil) != want {
			f.Errorf("%s: %v, %v", text, p, err)
		}
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := ParsePeriod(text); err == nil && (max(p.From, p.To) >= 24*60 || !p.Contains(p.Start(time.Now()))) {
			t.Errorf("%q: %v", text, p)
		}
	})
}

func TestBrowserDashboardKeepsTextAsText(t *testing.T) {
	const odd = "/<img src=x>&.mpd"
	r := newRig(t, Config{Workers: 1})
	r.checkInAs(nodeOf("<b>edge</b>", "east", 1<<30))
	events := plays(4, "/v/a/m.mpd")
	for i := range 20 {
		events = append(events, play(fmt.Sprint(i), odd, 1+i*i/19))
	}
	r.ship("a", "east", events...)
	call[report](r, "POST "+apps+"/popularity/restart", "")
	call[report](r, "POST "+apps, `{"kind": "forecast"}`)
	server := httptest.NewServer(r.handler)
	t.Cleanup(server.Close)
	page := browser.Open(t, server.URL)
	page.Await(fmt.Sprintf("document.querySelector('#chosen').textContent == %q && document.querySelector('#curve .trace')", odd))
	page.Await("document.querySelector('#nodes td')?.textContent == '<b>edge</b>' && !document.querySelector('img')")
	page.Await("document.querySelector('#applications').textContent.includes('1 of 1 task')")
	page.Run("document.querySelector('#applications button:last-child').click()")
	page.Await("document.querySelector('#applications .tag').textContent == 'stopped'")
}
