//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"playahead/internal/load"
	"playahead/internal/testkit"
	"playahead/internal/testkit/browser"
)

// steeredFleet is a manager with an entry, and the nodes of its one site.
type steeredFleet struct {
	*testing.T
	manager            *testkit.Process
	api, entry, routes string
	nodes              map[string]*testkit.Node
}

func startSteered(t *testing.T, origin string, flags ...string) *steeredFleet {
	f := &steeredFleet{T: t, routes: filepath.Join(t.TempDir(), "node.yaml"), nodes: map[string]*testkit.Node{}}
	must(t, os.WriteFile(f.routes, fmt.Appendf(nil, "routes:\n  - {prefix: /, origin: %q, steering: true}\n", origin), 0o600))
	f.manager = testkit.Start(t, playahead.Command(t, append([]string{
		"manager", "--listen=127.0.0.1:0", "--bus=127.0.0.1:0", "--entry=127.0.0.1:0", "--steering-ttl=1s", "--plan-period=1s", "--data-dir", t.TempDir(),
	}, flags...)...))
	f.api, f.entry = "http://"+f.manager.Await(`listen +(\S+)\n`), f.manager.Await(`entry +(\S+)\n`)
	return f
}

func (f *steeredFleet) start(name string) {
	f.nodes[name] = playahead.Serve(f.T, "--config", f.routes, "--manager", f.api, "--node", name, "--site=east", "--capacity-mbps=10")
}

func (f *steeredFleet) state(name string) string {
	var fleet struct {
		Nodes []struct{ Name, State string }
	}
	body, _ := get(f.T, f.api+"/api/v1/fleet")
	must(f.T, json.Unmarshal(body, &fleet))
	for _, n := range fleet.Nodes {
		if n.Name == name {
			return n.State
		}
	}
	return ""
}

func (f *steeredFleet) await(name, state string) {
	f.Helper()
	testkit.Eventually(f, name+" is "+state, func() bool { return f.state(name) == state })
}

// audience plays 400 kbit/s a player until it is told to leave.
func (f *steeredFleet) audience(players int) (leave func()) {
	p := testkit.Start(f, playahead.Command(f, "load", "--json", fmt.Sprint("--players=", players), "--duration=3m", "--ramp=2s",
		"--buffer=2s", "--link=0", "--bounce=0", "--finish=1", "--seek=0", f.entry+titlePath(1)+"m.mpd"))
	return func() {
		f.Helper()
		p.Signal(syscall.SIGINT)
		p.Wait()
		var report load.Report
		must(f.T, json.Unmarshal([]byte(p.Stdout()), &report))
		if len(report.Failures) > 0 || report.Segments < int64(players) {
			f.Errorf("%d players got %d segments, with the failures %+v", players, report.Segments, report.Failures)
		}
	}
}

type siteOrder struct {
	Desired int                     `json:"desired_servers"`
	Stop    []struct{ Name string } `json:"safe_to_stop"`
}

func TestAWebhookGrowsAndShrinksASiteWithTheLoad(t *testing.T) {
	t.Parallel()
	orders := make(chan siteOrder, 1)
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var order struct{ Sites []siteOrder }
		if err := json.NewDecoder(r.Body).Decode(&order); err != nil || len(order.Sites) != 1 {
			t.Errorf("the webhook got %+v and error %v", order, err)
			return
		}
		select {
		case orders <- order.Sites[0]:
		default: // the test is busy, and the next period brings another
		}
	}))
	t.Cleanup(hook.Close)
	topology := filepath.Join(t.TempDir(), "manager.yaml")
	must(t, os.WriteFile(topology, []byte("topology:\n  sites:\n    - {name: east, max-servers: 2}\n"), 0o600))
	f := startSteered(t, startOrigin(t, &catalogue{}).URL, "--config", topology, "--webhook", hook.URL)

	started := 0
	obeyUntil := func(what string, done func() bool) {
		t.Helper()
		testkit.Eventually(t, what, func() bool {
			select {
			case order := <-orders:
				for _, spare := range order.Stop {
					if node := f.nodes[spare.Name]; node != nil {
						node.Kill() // so a viewer that is still there fails
						delete(f.nodes, spare.Name)
					}
				}
				for ; len(f.nodes) < order.Desired; started++ {
					f.start(fmt.Sprint("east-", started))
				}
			default:
			}
			return done()
		})
	}
	obeyUntil("the site's first node", func() bool { return f.state("east-0") == "serving" })
	few, crowd := f.audience(3), f.audience(30)
	obeyUntil("a second node", func() bool { return len(f.nodes) == 2 && f.state(fmt.Sprint("east-", started-1)) == "serving" })
	// These go to the new node, which is the one that will be drained.
	late := f.audience(4)
	testkit.Eventually(t, "all players have come", func() bool { return f.metric(`playahead_entry_requests_total{outcome="redirected"}`) >= 37 })
	crowd()
	obeyUntil("the site to shrink", func() bool { return len(f.nodes) == 1 && f.metric(`playahead_fleet_desired_servers{site="east"}`) == 1 })
	polls := f.metric(`playahead_entry_steering_total{reason="stay"}`)
	testkit.Eventually(t, "the rest play on", func() bool { return f.metric(`playahead_entry_steering_total{reason="stay"}`) >= polls+7 })
	if f.metric(`playahead_entry_steering_total{reason="drain"}`) == 0 {
		t.Error("no session was moved off the node that was stopped")
	}
	few()
	late()
}

func (f *steeredFleet) metric(series string) (value float64) {
	body, _ := get(f.T, f.api+"/metrics")
	_, rest, _ := strings.Cut(string(body), "\n"+series+" ")
	_, _ = fmt.Sscan(rest, &value) // a missing series is 0
	return value
}

func TestSIGTERMMovesViewersBeforeTheNodeStops(t *testing.T) {
	t.Parallel()
	f := startSteered(t, startOrigin(t, &catalogue{}).URL)
	f.start("a")
	f.start("b")
	f.await("a", "serving")
	f.await("b", "serving")
	testkit.Eventually(t, "a's MPDs list b", func() bool {
		mpd, _ := get(t, f.nodes["a"].URL+titlePath(1)+"m.mpd")
		return strings.Contains(string(mpd), f.nodes["b"].URL+"/")
	})
	leave := f.audience(6)
	testkit.Eventually(t, "all players have come", func() bool { return f.metric(`playahead_entry_requests_total{outcome="redirected"}`) >= 6 })
	f.nodes["a"].Stop()
	if moved := f.metric(`playahead_entry_steering_total{reason="drain"}`); moved == 0 {
		t.Error("the node stopped before any viewer was moved")
	}
	leave()
}

func TestBrowserIsSteeredOffADrainedNodeAndOutlivesTheManager(t *testing.T) {
	t.Parallel()
	p := openDashJS(t)
	f := startSteered(t, startFileOrigin(t).URL)
	f.start("a")
	f.await("a", "serving")
	// The buffer is longer than elsewhere, so that a busy machine is not taken for a stall.
	p.play(f.entry+templateMPD, "headers")
	p.Run("player.updateSettings({streaming: {buffer: {bufferTimeDefault: 10, bufferTimeAtTopQuality: 10}}})")
	p.await("secondsPlayed() > 0.5 && player.getBufferLength('video') > 6")
	p.Run("window.stalls = 0; video.addEventListener('waiting', () => stalls++)")
	from := func(node string) string {
		return fmt.Sprintf(`performance.getEntriesByType('resource').filter(e => e.name.startsWith(%q) && e.name.includes('.m4s') && e.responseStatus == 200).length`, f.nodes[node].URL+"/")
	}
	p.Run("performance.setResourceTimingBufferSize(10000)")
	p.await(from("a") + " > 0")

	// The player's MPD is older than this node, so it can only get there by a pathway clone.
	f.start("b")
	f.await("b", "serving")
	resp, err := http.Post(f.api+"/api/v1/nodes/a/drain", "", nil)
	must(t, err)
	resp.Body.Close()
	p.await(from("b") + " > 0")
	f.await("a", "drained")
	f.nodes["a"].Kill()

	// dash.js reports a steering request that fails as an error. Any other still fails the test.
	p.Run(`player.on(dashjs.MediaPlayer.events.ERROR, () => { if (failure?.includes('/.playahead/steering')) failure = undefined; })`)
	f.manager.Kill()
	p.await(fmt.Sprintf("%s >= %d", from("b"), browser.Eval[int](p.Page, from("b"))+4))
	p.await(fmt.Sprintf("video.currentTime > %f", browser.Eval[float64](p.Page, "video.currentTime")+1))
	if stalls := browser.Eval[int](p.Page, "stalls"); stalls > 0 {
		t.Errorf("playback stalled %d times", stalls)
	}
	if segments := p.segments("headers"); slices.ContainsFunc(segments, func(e exchange) bool { return e.Status != http.StatusOK }) {
		t.Errorf("a segment failed: %+v", segments)
	}
}
