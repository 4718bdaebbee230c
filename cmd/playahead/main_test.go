package main

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/alecthomas/kong"
	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/config"
	"playahead/internal/testkit"
)

var binary testkit.Binary

func TestMain(m *testing.M) {
	defer binary.Remove()
	m.Run()
}

func get(t *testing.T, url string) (int, string) {
	t.Helper()
	resp, err := http.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatal(err)
	}
	return resp.StatusCode, string(body)
}

func TestAnnouncedURLPlays(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "my film.mpd"), []byte("<MPD/>"), 0o644); err != nil {
		t.Fatal(err)
	}
	for _, flags := range [][]string{
		nil,
		{"--origin", dir, "--store=memory", "--log-format=json", "--log-level=error"},
		{"--memory-tier=0", "--session-log-size=0"},
	} {
		node := binary.Serve(t, flags...)
		if status, body := get(t, node.Await(`play\W+(http://[^\s"]+)`)); status != http.StatusOK || !strings.Contains(body, "<MPD") {
			t.Errorf("%v: status %d, body %q", flags, status, body)
		}
	}
}

func TestStartUpErrorsNameTheFix(t *testing.T) {
	busy, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer busy.Close()
	for flag, want := range map[string]string{
		"--admin=" + busy.Addr().String(): "choose another port with --admin",
		"--listen=8080":                   "is not HOST:PORT",
		"--origin=example.com:8000":       "write http://example.com:8000",
		"--cache-size=512":                "with its unit",
		"--cache-size=1,5GB":              "ambiguous",
		"--prefetch=-1":                   "negative",
		"--config=absent.yaml":            "absent.yaml",
		"--gossip=0.0.0.0:0":              "set PLAYAHEAD_DOMAIN_KEY",
		"--join=127.0.0.1:1":              "need a gossip address",
		"--min-replicas=0":                "1 or more",
		"--domain-key=x":                  "unknown flag",
		"--orign=x":                       `did you mean "--origin"`,
	} {
		p := testkit.Start(t, binary.ServeCommand(t, flag))
		if code := p.Wait(); code == 0 || !strings.Contains(p.Stderr(), want) {
			t.Errorf("%s: exit %d with %q, want %q", flag, code, p.Stderr(), want)
		}
	}
}

// draining starts a node, and sends it SIGTERM while a response waits for finish to be closed.
func draining(t *testing.T, flags ...string) (node *testkit.Node, body io.Reader, finish chan struct{}) {
	if runtime.GOOS == "windows" {
		t.Skip("Windows cannot send signals")
	}
	finish = make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		io.WriteString(w, "first ")
		w.(http.Flusher).Flush()
		select {
		case <-finish:
			io.WriteString(w, "last")
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(slow.Close)
	node = binary.Serve(t, append(flags, "--origin", slow.URL)...)
	resp, err := http.Get(node.URL + "/a.m4s")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	node.Signal(syscall.SIGHUP)
	node.Await("(reloaded) the config")
	node.Signal(syscall.SIGTERM)
	node.Await("(draining)")
	return node, resp.Body, finish
}

func TestSIGTERMLetsResponsesFinish(t *testing.T) {
	node, body, finish := draining(t)
	testkit.Eventually(t, "/readyz to turn 503", func() bool {
		status, _ := get(t, node.Admin+"/readyz")
		return status == http.StatusServiceUnavailable
	})
	close(finish)
	if got, err := io.ReadAll(body); string(got) != "first last" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
	if code := node.Wait(); code != 0 {
		t.Errorf("exit %d", code)
	}
}

func TestDrainEndsAtItsTimeout(t *testing.T) {
	node, body, _ := draining(t, "--drain-timeout=10ms")
	if _, err := io.ReadAll(body); err == nil || node.Wait() != 0 {
		t.Errorf("body error %v, exit %d", err, node.Wait())
	}
}

func TestSecondSignalStopsAtOnce(t *testing.T) {
	node, _, _ := draining(t, "--drain-timeout=1h")
	node.Signal(os.Interrupt)
	if code := node.Wait(); code != 1 {
		t.Errorf("exit %d", code)
	}
}

func TestInspectReadsTheSample(t *testing.T) {
	out := testkit.Start(t, binary.Command(t, "inspect", "--json", "--base", "http://cdn.test/v/m.mpd", "../../origin/sample/manifest.mpd")).Output()
	if !strings.Contains(out, `"http://cdn.test/v/init-0.mp4`) {
		t.Errorf("got %s", out)
	}
}

func TestExampleConfigLoads(t *testing.T) {
	var c cli
	_, settings, err := config.Parse(&c, []string{"serve", "--config=../../configs/single-node.yaml", "--data-dir", t.TempDir()}, nil)
	if err != nil {
		t.Fatal(err)
	}
	cfg, err := c.Serve.nodeConfig(settings, zap.NewNop())
	if err != nil || cfg.CacheSize != 20<<30 || len(cfg.Routes) != 4 {
		t.Fatalf("got %+v, %v", cfg, err)
	}
	node, err := edge.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	if err := node.Shutdown(t.Context()); err != nil {
		t.Error(err)
	}
}

func TestManualNamesEverySetting(t *testing.T) {
	var manual []byte
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range pages {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		manual = append(manual, text...)
	}
	keys := config.Keys(kong.Must(&cli{}).Model)
	for field := range reflect.TypeFor[edge.Route]().Fields() {
		keys = append(keys, field.Tag.Get("yaml"))
	}
	for _, key := range keys {
		if !strings.Contains(string(manual), "| `--"+key+"`") && !strings.Contains(string(manual), "| `"+key+"`") {
			t.Errorf("docs/ has no row for %q", key)
		}
	}
}
