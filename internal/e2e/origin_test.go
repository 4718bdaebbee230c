package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// origin is a test server that counts requests. CMCD in any of them fails the test.
type origin struct {
	*httptest.Server
	requests atomic.Int64
}

func startOrigin(t *testing.T, handler http.Handler) *origin {
	o := &origin{}
	o.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		o.requests.Add(1)
		if request := fmt.Sprint(r.RequestURI, " ", r.Header); strings.Contains(strings.ToUpper(request), "CMCD") {
			t.Errorf("CMCD reached the origin: %s", request)
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(o.Close)
	return o
}

// startFileOrigin serves the on-demand titles as a plain file server does: without Cache-Control or CORS.
func startFileOrigin(t *testing.T) *origin {
	return startOrigin(t, http.FileServer(http.Dir(titles.folder(t))))
}

// ingest is a low-latency origin. An encoder PUTs files to it, and it serves
// each while it grows. It tells the time at /time.
type ingest struct {
	mu    sync.Mutex
	files map[string]*upload
}

// upload is guarded by its ingest's mutex.
type upload struct {
	data     []byte
	grown    chan struct{} // closed and replaced at each change
	finished time.Time
}

func newIngest() *ingest { return &ingest{files: map[string]*upload{}} }

func (in *ingest) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.URL.Path == "/time":
		fmt.Fprint(w, time.Now().UTC().Format("2006-01-02T15:04:05.000Z"))
	case r.Method == http.MethodPut:
		in.receive(r.URL.Path, r.Body)
	default:
		in.send(w, r)
	}
}

func (in *ingest) receive(path string, body io.Reader) {
	u := &upload{grown: make(chan struct{})}
	for done := false; !done; {
		chunk := make([]byte, 32<<10)
		n, err := body.Read(chunk)
		done = err != nil

		in.mu.Lock()
		in.files[path] = u
		u.data = append(u.data, chunk[:n]...)
		if done {
			u.finished = time.Now()
		}
		close(u.grown)
		u.grown = make(chan struct{})
		in.mu.Unlock()
	}
}

func (in *ingest) send(w http.ResponseWriter, r *http.Request) {
	in.mu.Lock()
	u := in.files[r.URL.Path]
	in.mu.Unlock()
	if u == nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", "video/mp4")
	if strings.HasSuffix(r.URL.Path, ".mpd") {
		w.Header().Set("Content-Type", "application/dash+xml")
	}
	for sent := 0; ; {
		in.mu.Lock()
		now := *u
		in.mu.Unlock()
		w.Write(now.data[sent:])
		sent = len(now.data)
		if !now.finished.IsZero() {
			return
		}
		w.(http.Flusher).Flush()
		select {
		case <-now.grown:
		case <-r.Context().Done():
			return
		}
	}
}

// finishedAt returns when the encoder completed a file, or the zero time.
func (in *ingest) finishedAt(path string) time.Time {
	in.mu.Lock()
	defer in.mu.Unlock()
	if u := in.files[path]; u != nil {
		return u.finished
	}
	return time.Time{}
}
