package e2e

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"playahead/internal/load/generated"
)

type originMode int32

const (
	originWell originMode = iota
	originSlow
	originErrors
	originCuts
	originResets
)

// noticeWithin is how long a busy node may take to learn that a fetch has failed. A request that joins it meanwhile fails with it.
const noticeWithin = time.Second

// moodyOrigin serves the generated catalogue, misbehaves when told to, and remembers when it did.
// Each title has a version, which is its ETag and masks every byte of its segments.
type moodyOrigin struct {
	t        *testing.T
	address  string
	titles   *generated.Origin
	server   *http.Server
	mode     atomic.Int32
	mistakes atomic.Int64 // responses that were slow or spoiled

	mu       sync.Mutex
	versions map[string]int       // by title folder
	spoiled  map[string]time.Time // the latest time, by path
	changed  map[string]time.Time // the latest new version, by title folder
	backAt   time.Time            // the end of the latest absence
}

func startMoodyOrigin(t *testing.T, c generated.Catalogue) *moodyOrigin {
	o := &moodyOrigin{t: t, address: reservePort(t), titles: generated.New(c), versions: map[string]int{}, spoiled: map[string]time.Time{}, changed: map[string]time.Time{}}
	o.listen()
	t.Cleanup(func() { o.server.Close() })
	return o
}

// reservePort keeps a port from other tests, and refuses connections while no server listens on it.
func reservePort(t *testing.T) string {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(t, err)
	t.Cleanup(func() { unix.Close(fd) })
	must(t, unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1))
	must(t, unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := unix.Getsockname(fd)
	must(t, err)
	return fmt.Sprint("127.0.0.1:", bound.(*unix.SockaddrInet4).Port)
}

func (o *moodyOrigin) listen() {
	l, err := net.Listen("tcp", o.address)
	must(o.t, err)
	o.server = &http.Server{Handler: o}
	go func(server *http.Server) { _ = server.Serve(l) }(o.server)
}

func (o *moodyOrigin) leave() (comeBack func()) {
	o.locked(func() { o.backAt = time.Now().Add(24 * time.Hour) })
	o.server.Close()
	return func() {
		o.listen()
		o.locked(func() { o.backAt = time.Now() })
	}
}

func (o *moodyOrigin) locked(do func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	do()
}

// forces reports whether the origin has been absent, or has spoiled this very object, since a request began.
func (o *moodyOrigin) forces(target string, began time.Time) (cause string) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch since := began.Add(-noticeWithin); {
	case o.spoiled[target].After(since):
		return "origin broken"
	case o.backAt.After(since):
		return "origin absent"
	}
	return ""
}

func (o *moodyOrigin) changedSince(target string, began time.Time) (changed bool) {
	o.locked(func() { changed = o.changed[titleFolder(target)].After(began) })
	return changed
}

func (o *moodyOrigin) change(folder string) (version int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.versions[folder]++
	o.changed[folder] = time.Now()
	return o.versions[folder]
}

func (o *moodyOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer := o.answer(r)
	body := answer.Body.Bytes()
	send := func(part []byte) {
		maps.Copy(w.Header(), answer.Header())
		w.WriteHeader(answer.Code)
		w.Write(part)
		w.(http.Flusher).Flush()
	}
	mode := originMode(o.mode.Load())
	if mode == originWell || rand.N(2) == 0 {
		send(body)
		return
	}
	o.mistakes.Add(1)
	if mode == originSlow {
		// Together they often outlast the second for which a node waits for a silent peer.
		time.Sleep(rand.N(700 * time.Millisecond))
		send(body[:len(body)/2])
		time.Sleep(rand.N(700 * time.Millisecond))
		w.Write(body[len(body)/2:])
		return
	}
	o.locked(func() { o.spoiled[r.URL.Path] = time.Now() })
	if mode == originErrors {
		http.Error(w, "broken", []int{500, 502, 503, 504}[rand.N(4)])
		return
	}
	if mode == originCuts || rand.N(2) == 0 {
		send(body[:rand.N(max(1, len(body)))])
	}
	if conn, _, err := w.(http.Hijacker).Hijack(); err == nil {
		if mode == originResets {
			_ = conn.(*net.TCPConn).SetLinger(0)
		}
		conn.Close()
	}
}

// answer is the right response for the title's present version.
func (o *moodyOrigin) answer(r *http.Request) *httptest.ResponseRecorder {
	var version int
	o.locked(func() { version = o.versions[titleFolder(r.URL.Path)] })
	whole := httptest.NewRecorder()
	o.titles.ServeHTTP(whole, httptest.NewRequest(http.MethodGet, r.URL.Path, nil))
	if whole.Code != http.StatusOK {
		return whole
	}
	mask(r.URL.Path, whole.Body.Bytes(), version)
	answer := httptest.NewRecorder()
	answer.Header().Set("Content-Type", whole.Header().Get("Content-Type"))
	answer.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	// Audio expires, so that revalidation and stale copies meet the faults too.
	if answer.Header().Set("Cache-Control", "max-age=86400"); strings.Contains(r.URL.Path, "/audio") {
		answer.Header().Set("Cache-Control", "max-age=5")
	}
	http.ServeContent(answer, r, "", time.Time{}, strings.NewReader(whole.Body.String()))
	return answer
}

// mask turns a generated segment into a version of it, and back.
func mask(target string, body []byte, version int) {
	if path.Ext(target) != ".mpd" {
		for i := range body {
			body[i] ^= byte(version)
		}
	}
}

// titleFolder returns "/films/NAME/".
func titleFolder(target string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(target, "/films/"), "/")
	return "/films/" + name + "/"
}
