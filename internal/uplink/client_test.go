package uplink

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/testkit"
	"playahead/internal/viewlog"
)

// rig is a session log, and a stand-in for the manager that stores each event once.
type rig struct {
	*testing.T
	dir, url string
	logs     *observer.ObservedLogs
	log      *zap.Logger

	mu             sync.Mutex
	last           map[string]uint64
	events, posted int
	// fails says whether to refuse a request, and whether to do so only after storing it.
	fails func() (before, after bool)
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	core, logs := observer.New(zap.InfoLevel)
	r := &rig{T: t, dir: t.TempDir(), logs: logs, log: zap.New(core), last: map[string]uint64{}}
	r.down(false)
	server := httptest.NewServer(r)
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *rig) down(down bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fails = func() (bool, bool) { return down, false }
}

func (r *rig) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	body, _ := io.ReadAll(req.Body)
	r.mu.Lock()
	defer r.mu.Unlock()
	before, after := r.fails()
	log, shipping := strings.CutPrefix(req.URL.Path, LogPath)
	for line := range bytes.Lines(body) {
		if e, err := viewlog.Decode(line); err == nil && !before {
			if r.posted++; e.Seq > r.last[log] {
				r.last[log], r.events = e.Seq, r.events+1
			}
		}
	}
	switch {
	case req.Header.Get("Authorization") != "Bearer secret":
		w.WriteHeader(http.StatusUnauthorized)
	case before || after:
		w.WriteHeader(http.StatusServiceUnavailable)
	case shipping:
		_ = json.NewEncoder(w).Encode(Receipt{Last: r.last[log]})
	default:
		_ = json.NewEncoder(w).Encode(Reply{})
	}
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// write is one life of a node.
func (r *rig) write(events int, limit int64) {
	w, err := viewlog.Open(r.dir, limit, nil)
	r.must(err)
	for range events {
		w.Write(viewlog.Event{Type: viewlog.Play, Title: "/v/m.mpd"})
	}
	r.must(w.Close())
}

func (r *rig) client() *Client {
	c := New(Config{
		URL: r.url + "/", Token: "secret", Dir: r.dir, Every: time.Millisecond, Log: r.log,
		Report: func() CheckIn { return CheckIn{ID: "n"} }, OnReply: func(Reply) {},
	})
	r.Cleanup(c.http.CloseIdleConnections)
	return c
}

func (r *rig) counts() [2]int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return [2]int{r.events, r.posted}
}

func (r *rig) has(events, posted int) {
	r.Helper()
	if got := r.counts(); got != [2]int{events, posted} {
		r.Errorf("the manager stored %d events of %d sent, want %d of %d", got[0], got[1], events, posted)
	}
}

func TestARestartedNodeSendsOnlyWhatIsNew(t *testing.T) {
	r := newRig(t)
	r.write(8000, 4<<20) // several files
	r.client().Close()
	r.has(8000, 8000)

	files, _ := filepath.Glob(filepath.Join(r.dir, "views-*"))
	f, err := os.OpenFile(files[len(files)-1], os.O_WRONLY|os.O_APPEND, 0)
	r.must(err)
	_, err = f.WriteString(strings.Repeat("\x00", batchBytes+9) + "\n" + `{"v":1,"log":"torn`)
	r.must(err)
	r.must(f.Close())
	r.write(10, 4<<20)
	r.must(os.Remove(filepath.Join(r.dir, "state.json"))) // a new log id
	r.write(5, 4<<20)
	c := r.client()
	c.Close()
	if r.has(8015, 8015); c.Stats().Gaps != 0 {
		t.Error("a gap was counted")
	}
}

func TestRefusalsAndLostAnswersLoseNothing(t *testing.T) {
	r, random := newRig(t), rand.New(rand.NewPCG(1, 2))
	r.fails = func() (bool, bool) { return random.IntN(4) == 0, random.IntN(4) == 0 }
	c := r.client()
	for range 20 {
		r.write(50, 4<<20)
		_ = c.ship(t.Context())
	}
	r.down(false)
	c.Close()
	r.has(1000, 1000)
}

func TestAManagerThatLostItsDataGetsTheLogAgain(t *testing.T) {
	r := newRig(t)
	c := r.client()
	r.write(30, 1<<20)
	r.must(c.ship(t.Context()))
	r.mu.Lock()
	r.last, r.events, r.posted = map[string]uint64{}, 0, 0
	r.mu.Unlock()
	r.write(1, 1<<20)
	r.must(c.ship(t.Context()))
	r.has(31, 31)
}

func TestRotationDuringAnOutageIsOneGap(t *testing.T) {
	r := newRig(t)
	c := r.client()
	for range 12 { // rotation of what has been shipped is none
		r.write(50, 64<<10)
		r.must(c.ship(t.Context()))
	}
	r.has(600, 600)
	r.write(2000, 64<<10)
	r.must(c.ship(t.Context()))
	if got := r.counts()[0]; c.Stats().Gaps != 1 || got <= 600 || got >= 2600 {
		t.Errorf("%d gaps, and %d events stored", c.Stats().Gaps, got)
	}
}

func TestAnOutageIsOneWarning(t *testing.T) {
	r := newRig(t)
	r.down(true)
	r.write(3, 1<<20)
	c := r.client()
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { c.Run(ctx) })
	defer running.Wait()
	defer cancel()
	testkit.Eventually(t, "several failures", func() bool { return c.Stats().Failures > 6 })
	r.down(false)
	testkit.Eventually(t, "the link to be up", func() bool { return c.Stats().Connected && c.Stats().ShippedBytes > 0 })
	r.has(3, 3)
	if all := r.logs.All(); len(all) != 2 || all[0].Level != zap.WarnLevel {
		t.Errorf("logged %v", all)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	r := newRig(t)
	c := r.client()
	c.cfg.Token = "other"
	if _, err := c.checkIn(t.Context()); err == nil || !strings.Contains(err.Error(), "PLAYAHEAD_MANAGER_TOKEN") {
		t.Errorf("with a wrong token: %v", err)
	}
	for _, bad := range []string{"127.0.0.1:8090", "nats://127.0.0.1", "http://", "http://a:s3cret@127.0.0.1", "http://127.0.0.1/?s3cret"} {
		if err := CheckURL(bad); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: %v", bad, err)
		}
	}
}
