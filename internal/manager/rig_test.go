package manager

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/bus"
	"playahead/internal/testkit"
	"playahead/internal/uplink"
	"playahead/internal/viewlog"
)

// rig is a manager on a real bus. Every answer is held against openapi.yaml.
type rig struct {
	*Manager
	t       *testing.T
	spec    spec
	handler http.Handler
	stop    func()
	seq     map[string]uint64
}

func newRig(t *testing.T, cfg Config) *rig {
	t.Parallel()
	b, err := bus.Open(t.Context(), bus.Config{Listen: "127.0.0.1:0", Dir: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(b.Close)
	r := &rig{t: t, spec: readSpec(t), seq: map[string]uint64{}}
	r.start(b, cfg)
	return r
}

func (r *rig) start(b *bus.Bus, cfg Config) {
	m, err := Open(r.t.Context(), b, cfg)
	r.must(err)
	ctx, cancel := context.WithCancel(r.t.Context())
	done := make(chan error)
	go func() { done <- m.Run(ctx) }()
	r.Manager, r.handler = m, m.Server().Handler
	r.stop = sync.OnceFunc(func() { cancel(); r.must(<-done) })
	r.t.Cleanup(r.stop)
}

func (r *rig) restart() {
	r.stop()
	r.start(r.bus, r.cfg)
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

// send takes a call such as "GET /healthz", and headers as pairs.
func (r *rig) send(call, body string, headers ...string) *httptest.ResponseRecorder {
	r.t.Helper()
	method, path, _ := strings.Cut(call, " ")
	request, w := httptest.NewRequest(method, "http://127.0.0.1"+path, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	r.handler.ServeHTTP(w, request)
	_, pattern := newMux(r.routes(), r.nodeRoutes()).Handler(request)
	r.spec.check(r.t, pattern, w)
	return w
}

func call[T any](r *rig, call, body string) (answer T) {
	r.t.Helper()
	w := r.send(call, body)
	if w.Code >= 300 {
		r.t.Fatalf("%s: %d %s", call, w.Code, w.Body)
	} else if w.Code != http.StatusNoContent {
		r.must(json.Unmarshal(w.Body.Bytes(), &answer))
	}
	return answer
}

// play is a session's first event, which reports so many of a title's 20 segments.
func play(session, title string, segments int) viewlog.Event {
	const second = viewlog.Seconds(time.Second)
	e := viewlog.Event{
		Time: time.Now(), Type: viewlog.Play, Session: session, Viewer: session, Title: title,
		Index: segments - 1, Count: 20, Position: viewlog.Seconds(segments-1) * second, Duration: second,
	}
	e.Watched, e.Bytes, e.Hits = viewlog.Seconds(segments)*second, int64(segments)<<20, segments
	return e
}

func plays(n int, title string) (events []viewlog.Event) {
	for i := range n {
		events = append(events, play(fmt.Sprint(title, i), title, 20))
	}
	return events
}

// ship sends events twice, as a node may, and waits until they are counted.
func (r *rig) ship(node, domain string, events ...viewlog.Event) {
	r.t.Helper()
	var lines strings.Builder
	for _, e := range events {
		r.seq[node]++
		e.Version, e.Log, e.Seq, e.Node = viewlog.Version, node, r.seq[node], node
		r.must(json.NewEncoder(&lines).Encode(e))
	}
	for range 2 {
		if got := call[uplink.Receipt](r, "POST "+uplink.LogPath+node+"?node="+node+"&domain="+domain, lines.String()); got != (uplink.Receipt{Last: r.seq[node]}) {
			r.t.Fatalf("receipt %+v after seq %d", got, r.seq[node])
		}
	}
	testkit.Eventually(r.t, "the log is counted", func() bool { return call[stats](r, "GET /api/v1/stats", "").Behind == 0 })
}

func (r *rig) views() map[string]int64 {
	views := map[string]int64{}
	for _, t := range call[struct {
		Titles []struct {
			Title string
			Views int64
		}
	}](r, "GET /api/v1/titles", "").Titles {
		views[t.Title] = t.Views
	}
	return views
}

func (r *rig) checkInAs(c uplink.CheckIn) uplink.Reply {
	body, err := json.Marshal(c)
	r.must(err)
	return call[uplink.Reply](r, "POST "+uplink.CheckInPath, string(body))
}

func (r *rig) awaitPlan(c uplink.CheckIn, what string, good func(uplink.Plan) bool) (p uplink.Plan) {
	r.t.Helper()
	testkit.Eventually(r.t, what, func() bool { p = *r.checkInAs(c).Plan; return good(p) })
	return p
}

func (r *rig) awaitApp(id, what string, good func(report) bool) (a report) {
	r.t.Helper()
	testkit.Eventually(r.t, what, func() bool { a = call[report](r, "GET /api/v1/applications/"+id, ""); return good(a) })
	return a
}
