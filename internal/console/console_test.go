package console

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"playahead/edge"
	"playahead/internal/console/web"
	"playahead/internal/testkit"
	"playahead/origin"
)

// port is the admin port of a real node. It holds every answer against openapi.yaml.
type port struct {
	*testing.T
	node    *edge.Node
	handler http.Handler
	spec    spec
}

func newPort(t *testing.T, c edge.Config, o Options) *port {
	t.Parallel()
	c.Name, c.Store = "alone", "memory"
	node, err := edge.New(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = node.Shutdown(t.Context()) })
	return &port{t, node, New(node, o).Handler, readSpec(t)}
}

// ask sends a request such as "GET /x", with header fields in pairs, and checks the status and a part of the body.
func (p *port) ask(line, body string, status int, part string, fields ...string) string {
	p.Helper()
	method, path, _ := strings.Cut(line, " ")
	r, w := httptest.NewRequest(method, "http://127.0.0.1"+path, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(fields); i += 2 {
		r.Header.Set(fields[i], fields[i+1])
	}
	if p.handler.ServeHTTP(w, r); w.Code != status || !strings.Contains(w.Body.String(), part) {
		p.Errorf("%s %.80s: got %d %.300q, want %d with %q", line, body, w.Code, w.Body, status, part)
	}
	p.spec.check(p.T, r, w)
	return w.Body.String()
}

func (p *port) await(line, part string) {
	p.Helper()
	testkit.Eventually(p, line+" to have "+part, func() bool { return strings.Contains(p.ask(line, "", 200, ""), part) })
}

func (p *port) play(paths ...string) {
	for _, path := range paths {
		p.node.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, path, nil))
	}
}

func TestAdminPortFollowsTheNode(t *testing.T) {
	p := newPort(t, edge.Config{Window: 100 * time.Millisecond}, Options{})
	p.ask("GET /metrics", "", 200, "\ngo_goroutines ")
	p.ask("GET /api/v1/titles", "", 200, `"titles": []`)
	p.ask("GET /api/v1/map?title="+origin.SamplePath, "", 404, "play or preload it")
	p.play(origin.SamplePath, "/sample/segment-0-1.m4s")

	p.ask("GET /metrics", "", 200, `playahead_requests_total{outcome="miss"} 2`)
	p.ask("GET /api/v1/stats", "", 200, `"segment_requests": 1`)
	p.ask("GET /api/v1/titles", "", 200, `"views": 1,`)
	p.ask("GET /api/v1/map?title="+origin.SamplePath, "", 200, `"viewers": 1`)
	p.ask("GET /api/v1/members", "", 200, `"name": "alone"`)
	p.await("GET /api/v1/titles", `"actual"`)
	p.await("GET /api/v1/history", `"time_ms"`)
	p.ask("GET /api/v1/history?after=99999999999999", "", 200, `"points": []`)
	p.ask("GET /api/v1/history?after=noon", "", 400, "time_ms")
	p.ask("GET /api/v1/titles?limit=all", "", 400, "1 to 10000")
	p.ask("GET /api/v1/map", "", 400, "?title=")
	p.ask("GET /readyz", "", 200, "ready")
	p.ask("POST /readyz", "", 405, "")
	p.ask("GET /debug/pprof/", "", 404, "")

	if err := p.node.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	p.ask("GET /readyz", "", 503, "not ready")
	p.ask("GET /healthz", "", 200, "ok")
}

func TestTokenGuardsEveryRouteButHealth(t *testing.T) {
	const token = "0123456789abcdef0123456789abcdef"
	p := newPort(t, edge.Config{}, Options{Token: token, Pprof: true})
	for _, line := range append(p.spec.operations(), "GET /debug/pprof/heap") {
		if strings.HasSuffix(line, "z") {
			p.ask(line, "", 200, "")
		} else if strings.Contains(p.ask(line, "", 401, "PLAYAHEAD_ADMIN_TOKEN"), `"alone"`) {
			t.Errorf("%s names the node without the token", line)
		}
	}
	p.ask("GET /debug/pprof/", "", 200, "goroutine", "Authorization", "Bearer "+token)
	p.ask("GET /", "", 200, "<title>Playahead", "Authorization", "Bearer "+token)
}

func TestPurge(t *testing.T) {
	p := newPort(t, edge.Config{}, Options{})
	p.play(origin.SamplePath)
	for body, problem := range map[string]string{
		``:                               "not a JSON object",
		`{}`:                             "exactly one",
		`{"url": "/a", "title": "/b"}`:   "exactly one",
		`{"prefx": "/"}`:                 `"prefx" is unknown`,
		`{"url": "/a", "url": "/b"}`:     "repeated",
		`{"prefix": ["/"]}`:              "not a JSON string",
		`{"prefix": "/"`:                 "JSON",
		`{"prefix": "/"} {}`:             "closing brace",
		`{"prefix": "sample/"}`:          "not a path",
		`{"prefix": "/sample/*"}`:        "wildcard",
		`{"prefix": "/", "host": "a/b"}`: "not a host name",
	} {
		p.ask("POST /api/v1/purge", body, 400, problem)
	}
	p.ask("POST /api/v1/purge", strings.Repeat(" ", web.MaxBody+1), 413, "64 KiB")
	p.ask("POST /api/v1/purge", `{"title": "/absent.mpd"}`, 404, "by prefix")
	p.ask("POST /api/v1/purge", `{"prefix": "/"}`, 403, "cross-origin", "Sec-Fetch-Site", "cross-site")
	p.ask("POST /api/v1/purge", "\ufeff"+`{"prefix": "/sample/"}`+"\r\n", 200, `"purged": 1`)
}

func TestPreload(t *testing.T) {
	p := newPort(t, edge.Config{}, Options{})
	p.ask("POST /api/v1/preload", `{"title": "/sample/manifest.mpd", "segments": 2, "representations": ["0"]}`, 202, `"total": 3`,
		"Content-Type", "application/x-www-form-urlencoded") // as curl -d sends it
	p.await("GET /api/v1/preload/1", `"done"`)
	p.ask("GET /api/v1/preload", "", 200, `"stored": 3`)
	p.play("/sample/segment-0-2.m4s")
	p.ask("GET /api/v1/stats", "", 200, `"hit": 1`)

	for body, problem := range map[string]string{
		`{}`:                                 "give the title",
		`{"title": "sample"}`:                "not a path",
		`{"title": "/a", "segments": -1}`:    "negative",
		`{"title": "/a", "segments": "all"}`: "whole number",
		`{"title": "/sample/init-0.mp4"}`:    "not a readable MPD",
		`{"title": "/sample/manifest.mpd", "representations": ["hd"]}`: `it has ["0" "1" "2"]`,
	} {
		p.ask("POST /api/v1/preload", body, 400, problem)
	}
	p.ask("POST /api/v1/preload", `{"title": "/absent.mpd"}`, 404, "the origin answered 404")
	p.ask("GET /api/v1/preload/99", "", 404, "lists them")
}

func TestPreloadsQueueAndCanBeCancelled(t *testing.T) {
	release := make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasSuffix(r.URL.Path, ".mpd") {
			<-release
		}
		w.Write([]byte(`<MPD mediaPresentationDuration="PT40S"><Period><AdaptationSet><Representation id="v" bandwidth="1">` +
			`<SegmentTemplate media="$Number$.m4s" duration="2"/></Representation></AdaptationSet></Period></MPD>`))
	}))
	t.Cleanup(slow.Close)
	p := newPort(t, edge.Config{Routes: []edge.Route{{Origin: slow.URL}}}, Options{})
	for i := range maxJobs {
		p.ask("POST /api/v1/preload", `{"title": "/m.mpd"}`, 202, map[bool]string{true: running, false: queued}[i < maxRunning])
	}
	p.ask("POST /api/v1/preload", `{"title": "/m.mpd"}`, 429, "try again")
	p.ask("DELETE /api/v1/preload/1", "", 200, cancelled)
	p.ask("DELETE /api/v1/preload/5", "", 200, cancelled)
	close(release)
	p.await("GET /api/v1/preload/6", done)
	p.ask("GET /api/v1/preload/5", "", 200, `"stored": 0`)
	p.ask("GET /api/v1/preload/1", "", 200, cancelled)
	p.ask("POST /api/v1/preload", `{"title": "/m.mpd"}`, 202, `"id": 1001`)
}

func TestHistoryTurnsTotalsIntoRates(t *testing.T) {
	a := sample{Stats: edge.Stats{DeliveredBytes: 100, SegmentRequests: 10}, at: time.Unix(10, 0), firstBytes: 50, buckets: []bucket{{1, 0}, {2, 50}}}
	b := sample{
		Stats: edge.Stats{DeliveredBytes: 500, SegmentRequests: 14, SegmentsReady: 3}, at: time.Unix(12, 0),
		firstBytes: 150, buckets: []bucket{{1, 80}, {2, 150}},
	}
	if p := between(&a, &b); p.Delivered != 200 || *p.Ready != 0.75 || *p.Median != 0.625 || *p.Slowest != 1.95 {
		text, _ := json.Marshal(p)
		t.Errorf("got %s", text)
	}
	h := &history{}
	for i := range 2 * maxPoints {
		b.at = time.Unix(int64(i), 0)
		h.add(b)
	}
	if p := h.points[maxPoints-1]; len(h.points) != maxPoints || p.Time != b.at.UnixMilli() || p.Ready != nil || p.Median != nil {
		t.Errorf("an idle node has %d points, the last %+v", len(h.points), p)
	}
}
