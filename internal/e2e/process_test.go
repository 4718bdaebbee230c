//go:build unix

package e2e

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func TestWarmAfterKill(t *testing.T) {
	t.Parallel()
	origin := startOrigin(t, http.HandlerFunc(serveContent))
	flags := []string{"--origin", origin.URL, "--data-dir", t.TempDir(), "--prefetch", "0"}
	paths := []string{"/1000/init.mp4", "/300000/segment.m4s", "/9000000/film.mp4"}

	node := playahead.Serve(t, flags...)
	for _, path := range paths {
		testkit.Eventually(t, "a hit for "+path, func() bool { return isHit(fetch(t, node, path)) })
	}
	node.Kill()

	before := origin.requests.Load()
	node = playahead.Serve(t, flags...)
	awaitReady(t, node)
	for _, path := range paths {
		if status := fetch(t, node, path); !isHit(status) {
			t.Errorf("%s after the restart: Cache-Status is %q, want a hit", path, status)
		}
	}
	if n := origin.requests.Load() - before; n != 0 {
		t.Errorf("the restarted node asked the origin %d times", n)
	}
}

func TestKillDuringAFillLeavesNoTornSegment(t *testing.T) {
	t.Parallel()
	const path = "/400000/segment.m4s"
	origin, finish := startStallingOrigin(t)
	flags := []string{"--origin", origin.URL, "--data-dir", t.TempDir()}

	node := playahead.Serve(t, flags...)
	_, err := io.CopyN(io.Discard, open(t, node.URL+path).Body, 100_000)
	must(t, err)
	node.Kill()
	finish()

	if status := fetch(t, playahead.Serve(t, flags...), path); isHit(status) {
		t.Errorf("Cache-Status is %q for a segment that never arrived whole", status)
	}
}

func TestSecondProcessOnADataFolderIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	flags := []string{"--origin", startOrigin(t, http.HandlerFunc(serveContent)).URL, "--data-dir", dir}
	first := playahead.Serve(t, flags...)

	second := testkit.Start(t, playahead.ServeCommand(t, flags...))
	if code := second.Wait(); code == 0 || !strings.Contains(second.Stderr(), dir) {
		t.Errorf("the second process exited with %d, want a failure that names %s", code, dir)
	}

	fetch(t, first, "/1000/init.mp4")
	first.Stop()
	fetch(t, playahead.Serve(t, flags...), "/1000/init.mp4")
}

func TestSIGTERMDrainsAResponseInFlight(t *testing.T) {
	t.Parallel()
	const path = "/400000/segment.m4s"
	origin, finish := startStallingOrigin(t)
	node := playahead.Serve(t, "--origin", origin.URL)
	resp := open(t, node.URL+path)

	node.Signal(syscall.SIGTERM)
	testkit.Eventually(t, "the node refuses new connections", func() bool {
		conn, err := net.Dial("tcp", strings.TrimPrefix(node.URL, "http://"))
		if err == nil {
			conn.Close()
		}
		return err != nil
	})
	finish()

	if body, err := io.ReadAll(resp.Body); err != nil || !bytes.Equal(body, content(path)) {
		t.Errorf("got %d bytes and error %v, want the whole segment", len(body), err)
	}
	if code := node.Wait(); code != 0 {
		t.Errorf("exit code %d, want 0", code)
	}
}

func TestNodeAsAnotherNodesOrigin(t *testing.T) {
	t.Parallel()
	const path = "/300000/segment.m4s"
	origin := startOrigin(t, http.HandlerFunc(serveContent))
	intermediate := playahead.Serve(t, "--node", "middle", "--origin", origin.URL)
	east := playahead.Serve(t, "--node", "east", "--origin", intermediate.URL)
	west := playahead.Serve(t, "--node", "west", "--origin", intermediate.URL)

	fetch(t, east, path)
	status := fetch(t, west, path)
	if upper, own, _ := strings.Cut(status, ","); !strings.Contains(upper, "middle") || !strings.Contains(own, "west") {
		t.Errorf("Cache-Status is %q, want the members middle and west, in that order", status)
	}
	if n := origin.requests.Load(); n != 1 {
		t.Errorf("two leaves cost the origin %d requests, want 1", n)
	}

	intermediate.Stop()
	if status := fetch(t, west, path); !isHit(status) {
		t.Errorf("without the intermediate, Cache-Status is %q, want a hit", status)
	}
}

// content makes the bytes of a path such as "/1000/init.mp4", whose first element is their number.
func content(path string) []byte {
	var size int
	_, _ = fmt.Sscanf(path, "/%d/", &size) // any other path is empty
	data := make([]byte, size)
	_, _ = rand.NewChaCha8(sha256.Sum256([]byte(path))).Read(data)
	return data
}

func serveContent(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("ETag", `"1"`)
	w.Header().Set("Content-Type", "video/mp4")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(content(r.URL.Path)))
}

// startStallingOrigin sends half of each body, and the rest once finish has been called.
func startStallingOrigin(t *testing.T) (o *origin, finish func()) {
	released := make(chan struct{})
	o = startOrigin(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body := content(r.URL.Path)
		w.Header().Set("Content-Type", "video/mp4")
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
		w.Write(body[:len(body)/2])
		w.(http.Flusher).Flush()
		<-released
		w.Write(body[len(body)/2:])
	}))
	finish = sync.OnceFunc(func() { close(released) })
	t.Cleanup(finish)
	return o, finish
}

// fetch checks that the node delivers the content of path, and returns its Cache-Status.
func fetch(t *testing.T, node *testkit.Node, path string) string {
	t.Helper()
	body, header := get(t, node.URL+path)
	if !bytes.Equal(body, content(path)) {
		t.Fatalf("%s: the %d bytes differ from the origin's", path, len(body))
	}
	return strings.Join(header.Values("Cache-Status"), ", ")
}

func awaitReady(t *testing.T, node *testkit.Node) {
	t.Helper()
	testkit.Eventually(t, "/readyz answers 200", func() bool {
		resp, err := http.Get(node.Admin + "/readyz")
		must(t, err)
		resp.Body.Close()
		return resp.StatusCode == http.StatusOK
	})
}
