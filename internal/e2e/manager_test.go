//go:build unix

package e2e

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"playahead/edge"
	"playahead/internal/testkit"
	"playahead/internal/viewlog"
)

const (
	managedTitle = "/2000/new/"
	adminSecret  = "an admin token for tests, of 32 characters"
)

// managedNode is a manager and a node with one-second windows. The node reaches the
// manager through a proxy, so that a restarted manager need not get its old port back.
type managedNode struct {
	*testing.T
	manager             *testkit.Process
	node                *testkit.Node
	bus, proxy, content string
	managerDir, nodeDir string
	managerFlags        []string
	address             atomic.Pointer[url.URL]
	views               int64
}

func startManaged(t *testing.T, managerFlags ...string) *managedNode {
	m := &managedNode{T: t, managerDir: t.TempDir(), nodeDir: t.TempDir(), managerFlags: managerFlags}
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(m.address.Load()) },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
	})
	t.Cleanup(proxy.Close)
	m.proxy, m.content = proxy.URL, startOrigin(t, &catalogue{}).URL
	m.startManager()
	m.startNode()
	return m
}

func (m *managedNode) startManager() {
	cmd := playahead.Command(m, append([]string{"manager", "--listen=127.0.0.1:0", "--window=1s", "--data-dir", m.managerDir}, m.managerFlags...)...)
	cmd.Env = append(cmd.Env, "PLAYAHEAD_ADMIN_TOKEN="+adminSecret)
	m.manager = testkit.Start(m, cmd)
	m.address.Store(&url.URL{Scheme: "http", Host: m.manager.Await(`listen +(\S+)\n`)})
	m.bus = m.manager.Await(`bus +(\S+)\n`)
}

func (m *managedNode) killManager() {
	m.address.Store(&url.URL{}) // its port may go to another test
	m.manager.Kill()
}

func (m *managedNode) startNode() {
	cmd := playahead.ServeCommand(m, "--origin", m.content, "--manager", m.proxy, "--window=1s", "--prefetch=0", "--data-dir", m.nodeDir)
	cmd.Env = append(cmd.Env, "PLAYAHEAD_ADMIN_TOKEN="+adminSecret)
	m.node = testkit.StartNode(m, cmd)
}

// ask reports whether the answer was a success.
func (m *managedNode) ask(method, address, body string, into any) bool {
	req, err := http.NewRequestWithContext(m.Context(), method, address, strings.NewReader(body))
	must(m.T, err)
	req.Header.Set("Authorization", "Bearer "+adminSecret)
	resp, err := (&http.Client{Timeout: testkit.Patience}).Do(req)
	must(m.T, err)
	defer resp.Body.Close()
	return resp.StatusCode == http.StatusOK && json.NewDecoder(resp.Body).Decode(into) == nil
}

func (m *managedNode) stats() (s edge.Stats) {
	if !m.ask(http.MethodGet, m.node.Admin+"/api/v1/stats", "", &s) {
		m.Fatal("the node has no stats")
	}
	return s
}

// watch has new viewers play the title's start, and returns how many of their requests missed.
func (m *managedNode) watch(viewers int) (misses int) {
	for range viewers {
		m.views++
		cmcd := "?CMCD=" + url.QueryEscape(fmt.Sprintf(`sid="viewer-%d"`, m.views))
		for _, name := range []string{"m.mpd", "1.m4s", "2.m4s", "3.m4s"} {
			if _, header := get(m.T, m.node.URL+managedTitle+name+cmcd); !isHit(header.Get("Cache-Status")) {
				misses++
			}
			if name == "m.mpd" {
				testkit.Eventually(m, "the MPD to be indexed", func() bool { return m.stats().Titles == 1 })
			}
		}
	}
	return misses
}

// watchUntilCounted leaves the log partly shipped.
func (m *managedNode) watchUntilCounted() {
	testkit.Eventually(m, "the first views", func() bool {
		m.watch(1)
		return m.counted() > 0
	})
}

func (m *managedNode) counted() (views int64) {
	var answer struct{ Titles []struct{ Views int64 } }
	m.ask(http.MethodGet, m.proxy+"/api/v1/titles", "", &answer)
	for _, title := range answer.Titles {
		views += title.Views
	}
	return views
}

func (m *managedNode) awaitViews() {
	m.Helper()
	testkit.Eventually(m, fmt.Sprint(m.views, " views"), func() bool { return m.counted() >= m.views })
}

// finish stops the node, so that nothing more can come, and compares the counts.
func (m *managedNode) finish() {
	m.Helper()
	m.awaitViews()
	m.node.Stop()
	testkit.Eventually(m, "the whole log to be counted", func() bool {
		var s struct{ Behind int }
		return m.ask(http.MethodGet, m.proxy+"/api/v1/stats", "", &s) && s.Behind == 0
	})
	if got := m.counted(); got != m.views {
		m.Errorf("the manager counts %d views of %d", got, m.views)
	}
}

func TestManagerPutsAnAnnouncedTitleInPlace(t *testing.T) {
	t.Parallel()
	m := startManaged(t, "--bus=127.0.0.1:0")
	list := "title,release_date\n" + managedTitle + "m.mpd," + time.Now().AddDate(0, 0, 1).Format(time.DateOnly) + "\n"
	if !m.ask(http.MethodPut, m.proxy+"/api/v1/catalogue", list, new(any)) {
		t.Fatal("the catalogue was refused")
	}
	testkit.Eventually(t, "the preload", func() bool { return m.stats().Manager.Preloads > 0 })
	if s := m.stats(); s.DeliveredBytes != 0 || s.Manager.PreloadBytes != 4*2000 {
		t.Errorf("%d bytes delivered and %d preloaded, want none and four segments", s.DeliveredBytes, s.Manager.PreloadBytes)
	}
	// A slow run may outlast the MPD's minute, but not the segments' day.
	get(t, m.node.URL+managedTitle+"m.mpd")
	began := time.Now()
	if misses := m.watch(1); misses > 0 {
		t.Errorf("the first viewer had %d misses", misses)
	}
	m.awaitViews()
	t.Logf("the view showed after %v", time.Since(began))
	m.finish()
}

func TestManagerAndNodeAreKilled(t *testing.T) {
	t.Parallel()
	m := startManaged(t, "--bus=127.0.0.1:0")
	m.watchUntilCounted()
	m.killManager()
	m.watch(10)
	m.node.Await("link to the manager is down")
	m.startManager()
	m.awaitViews()

	m.killManager()
	m.watch(10)
	testkit.Eventually(t, "the views to reach the node's files", func() bool {
		var plays int64
		for e, err := range viewlog.Read(filepath.Join(m.nodeDir, "sessions")) {
			if must(t, err); e.Type == viewlog.Play {
				plays++
			}
		}
		return plays == m.views
	})
	m.node.Kill()
	m.startNode()
	m.watch(10)
	m.startManager()
	m.finish()
}

func TestManagerOutlastsAWorkerKilledInMidTask(t *testing.T) {
	t.Parallel()
	m := startManaged(t, "--bus=127.0.0.1:0", "--local-tasks=0")
	m.watch(10)
	m.awaitViews()
	relay, busy := holdAtFirstTask(t, strings.TrimPrefix(m.bus, "nats://"))
	worker := testkit.Start(t, playahead.Command(t, "worker", "--tasks=1", "--nats", relay))
	testkit.Eventually(t, "the worker to get a task", busy.Load)
	worker.Kill()
	killed := time.Now()

	m.watch(10)
	testkit.Start(t, playahead.Command(t, "worker", "--nats", m.bus))
	testkit.Eventually(t, "another worker to finish the run", func() bool {
		var app struct{ Finished time.Time }
		return m.ask(http.MethodGet, m.proxy+"/api/v1/applications/popularity", "", &app) && app.Finished.After(killed)
	})
	if strings.Contains(m.manager.Stderr(), "a run failed") {
		t.Error("the run failed")
	}
	m.finish()
}

// holdAtFirstTask relays one worker to the bus. Once that has been given a task,
// nothing more of it gets through, so the task stays unfinished however short it is.
func holdAtFirstTask(t *testing.T, bus string) (address string, busy *atomic.Bool) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { l.Close() })
	busy = new(atomic.Bool)
	go func() {
		worker, err := l.Accept()
		if err != nil {
			return
		}
		defer worker.Close()
		server, err := net.Dial("tcp", bus)
		if err != nil {
			return
		}
		defer server.Close()
		go io.Copy(writerFunc(func(b []byte) (int, error) {
			if bytes.Contains(b, []byte("MSG playahead.task.")) {
				busy.Store(true)
			}
			return worker.Write(b)
		}), server)
		io.Copy(writerFunc(func(b []byte) (int, error) {
			if busy.Load() {
				return len(b), nil
			}
			return server.Write(b)
		}), worker)
	}()
	return "nats://" + l.Addr().String(), busy
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func TestManagerOutlastsOneServerOfACluster(t *testing.T) {
	t.Parallel()
	cluster := startNATS(t)
	m := startManaged(t, "--nats", cluster.url)
	m.watchUntilCounted()
	m.watch(10)
	cluster.leader(t).Kill()
	m.watch(10)
	m.finish()
}
