package manager

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/fleet"
	"playahead/internal/testkit"
	"playahead/internal/token"
	"playahead/internal/uplink"
)

// fleetRig is a manager with an entry, whose clock and periods the test advances.
type fleetRig struct {
	*rig
	entry   http.Handler
	elapsed atomic.Int64
	began   time.Time
}

func newFleetRig(t *testing.T, cfg FleetConfig) *fleetRig {
	r := &fleetRig{began: time.Now()}
	cfg.EntryURL, cfg.Planner.Period = "http://entry.test", time.Hour
	r.rig = newRig(t, Config{Fleet: cfg, Now: func() time.Time { return r.began.Add(time.Duration(r.elapsed.Load())) }})
	r.entry = r.EntryServer().Handler
	return r
}

// report checks a node of 100 Mbit/s in twice. Its name is its site and a digit.
func (r *fleetRig) report(name string, mbps float64) uplink.Reply {
	c := uplink.CheckIn{ID: name, Capacity: uplink.Capacity{BitsPerSecond: 100e6}, Leaf: &uplink.Leaf{
		Site: name[:len(name)-1], PublicURL: "http://" + name + ".test", Started: r.began.Add(time.Duration(name[len(name)-1])),
		BitsPerSecond: mbps * 1e6, Responses: int64(mbps),
	}}
	r.checkInAs(c)
	return r.checkInAs(c)
}

func (r *fleetRig) enter(target string, headers ...string) *httptest.ResponseRecorder {
	request, w := httptest.NewRequest(http.MethodGet, target, nil), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	r.entry.ServeHTTP(w, request)
	return w
}

func (r *fleetRig) wantRedirect(target, want string, headers ...string) {
	r.t.Helper()
	if w := r.enter(target, headers...); w.Code != http.StatusFound || w.Header().Get("Location") != want {
		r.t.Errorf("%s: %d to %q, want 302 to %s", target, w.Code, w.Header().Get("Location"), want)
	}
}

// plan ends a period. The manager's own loop samples now and then, so it is stopped first.
func (r *fleetRig) plan() fleetReport {
	r.stop()
	r.elapsed.Add(1)
	r.must(r.sizer.step(r.t.Context()))
	return call[fleetReport](r.rig, "GET /api/v1/fleet", "")
}

func TestEntryChecksLinksAndKeepsTheToken(t *testing.T) {
	keys, err := token.Open(token.Config{Secret: strings.Repeat("k", 32)})
	if err != nil {
		t.Fatal(err)
	}
	r := newFleetRig(t, FleetConfig{Links: keys})
	text, err := keys.Sign(token.Grant{Prefix: "/v/a/", Expires: time.Now().Add(time.Hour)})
	r.must(err)
	link := token.Attach("/v/a/m.mpd", text, token.InPath)
	if w := r.enter(link); w.Code != http.StatusServiceUnavailable || w.Header().Get("Retry-After") == "" {
		t.Errorf("without a node: %d %v", w.Code, w.Header())
	}
	r.report("east1", 0)
	r.wantRedirect(link+"?CMCD=su", "http://east1.test"+link+"?CMCD=su")
	r.wantRedirect("/v/a/m.mpd", "http://east1.test"+link, "Cookie", token.Name+"="+text)
	for _, target := range []string{"/v/a/m.mpd", strings.Replace(link, "/v/a/", "/v/b/", 1), strings.Replace(link, "/v/a/", "/v/a/../b/", 1), "/api/v1/fleet"} {
		if w := r.enter(target); w.Code != http.StatusForbidden || w.Header().Get("Access-Control-Allow-Origin") != "*" {
			t.Errorf("%s: %d %v, want a 403 that a page can read", target, w.Code, w.Header())
		}
	}
}

func TestEntryFollowsThePlanThenLoad(t *testing.T) {
	r := newFleetRig(t, FleetConfig{
		TrustedProxies: []netip.Prefix{netip.MustParsePrefix("192.0.2.1/32")}, // httptest's client
		Topology: Topology{Ranges: map[netip.Prefix]string{netip.MustParsePrefix("198.51.100.0/24"): "hills"}, Topology: fleet.Topology{
			Areas: []string{"hills"}, Sites: []fleet.Site{{Name: "east"}, {Name: "west"}},
			Links: []fleet.Link{{From: "east", To: "hills", Cost: 50}, {From: "west", To: "hills", Cost: 1}},
		}},
	})
	hills := []string{"X-Forwarded-For", "203.0.113.9, 198.51.100.7"}
	r.report("east1", 5)
	r.report("west1", 20)
	r.report("north1", 0)
	r.wantRedirect("/m.mpd", "http://east1.test/m.mpd", hills...)
	if got := r.plan().Assignments; len(got) != 1 || got[0].Area != "hills" || got[0].Site != "west" {
		t.Fatalf("assignments %+v, want the hills on the cheap link", got)
	}
	r.wantRedirect("/m.mpd", "http://west1.test/m.mpd", hills...)
	west := r.report("west1", 20).Steering.Pathways[0].ID
	var m manifest
	r.must(json.Unmarshal(r.enter(r.report("east1", 5).Steering.URL, hills...).Body.Bytes(), &m))
	if m.Priority[0] != west {
		t.Errorf("a session in the east is told %v, want %s first", m.Priority, west)
	}
	r.wantRedirect("//other.test/m.mpd", "http://east1.test//other.test/m.mpd")
	r.report("west1", 95)
	r.wantRedirect("/m.mpd", "http://east1.test/m.mpd", hills...)
}

func TestASessionStaysUnlessItHasCauseToMove(t *testing.T) {
	r := newFleetRig(t, FleetConfig{})
	first := r.report("east1", 50).Steering
	one, two := first.Pathways[0].ID, r.report("east2", 0).Steering.Pathways[0].ID
	address, on := first.URL, one
	poll := func(when, want string) (m manifest) {
		t.Helper()
		r.must(json.Unmarshal(r.enter(address+"&_DASH_pathway="+url.QueryEscape(`"`+on+`"`)).Body.Bytes(), &m))
		if address, on = m.Reload, m.Priority[0]; on != want {
			t.Fatalf("%s: on %s, want %s", when, on, want)
		}
		return m
	}
	poll("beside an idle node", one)
	r.report("east1", 95)
	if m := poll("overloaded", two); len(m.Clones) != 1 || m.Clones[0].Base != one || m.Clones[0].Replacement["HOST"] != "east2.test" {
		t.Errorf("clones %+v, want one for the node that the MPD lacks", m.Clones)
	}
	r.report("east1", 0)
	poll("after the overload", two)
	call[any](r.rig, "POST /api/v1/nodes/east2/drain", "")
	poll("drained", one)
	call[any](r.rig, "DELETE /api/v1/nodes/east2/drain", "")
	r.elapsed.Add(int64(time.Minute))
	r.report("east2", 0)
	poll("on a dead node", two)
	if w := r.enter(steeringPath + "?has=nonsense"); w.Code != http.StatusBadRequest {
		t.Errorf("a made-up steering URL got %d", w.Code)
	}
}

func TestOnlyAnEmptyNodeIsSafeToStop(t *testing.T) {
	var calls atomic.Int64
	var last atomic.Value
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); calls.Add(1) == 1 || r.Header.Get("Authorization") != "Bearer secret" {
			w.WriteHeader(http.StatusBadGateway)
		} else {
			last.Store(string(body))
		}
	}))
	t.Cleanup(hook.Close)
	r := newFleetRig(t, FleetConfig{Webhook: hook.URL, WebhookToken: "secret", SteeringTTL: 10 * time.Millisecond})
	var got fleetReport
	for range 5 {
		r.report("east1", 1)
		r.report("east2", 1)
		got = r.plan()
	}
	if o := got.order().Sites[0]; o.Desired != 1 || got.Nodes[1].State != leafDraining || len(o.Stop) != 0 {
		t.Fatalf("order %+v for %+v, want the newer node draining and none to stop", o, got.Nodes)
	}
	r.elapsed.Add(int64(minQuiet))
	r.report("east2", 0)
	go r.sizer.notify(t.Context())
	testkit.Eventually(t, "a second call, with the empty node", func() bool {
		body, _ := last.Load().(string)
		return strings.Contains(body, `"safe_to_stop":[{"id":"east2"`)
	})
}

func TestPlansAndDrainsSurviveARestart(t *testing.T) {
	r := newFleetRig(t, FleetConfig{})
	sample, err := os.ReadFile("testdata/fleet-v1.json")
	r.must(err)
	r.must(r.bus.PutBlob(t.Context(), fleetBlob, sample))
	r.restart()
	if got := call[fleetReport](r.rig, "GET /api/v1/fleet", ""); got.Sites[0].Desired != 3 || got.Decisions[0].Action != fleet.ActionGrow {
		t.Errorf("the stored sample reads as %+v", got)
	}
	r.report("east1", 90)
	r.report("east2", 90)
	call[any](r.rig, "POST /api/v1/nodes/east1/drain", "")
	before := r.plan()
	r.restart()
	r.report("east1", 90)
	after := call[fleetReport](r.rig, "GET /api/v1/fleet", "")
	if after.Sites[0].Desired != before.Sites[0].Desired || after.Nodes[0].State != leafDraining || !r.sizer.resumed {
		t.Errorf("before the restart %+v\nafter it %+v", before, after)
	}
}
