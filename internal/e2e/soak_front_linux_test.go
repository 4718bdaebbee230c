package e2e

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// front is the load balancer between the players and the nodes. It never tries another node, and
// judges each failure as it happens. It unmasks the bodies, which the players then verify.
type front struct {
	lastKill atomic.Pointer[time.Time]
	*audience
	origin *moodyOrigin
	gate   sync.RWMutex // each request holds it for reading

	mu     sync.Mutex
	forced map[string]int64 // failures, by the fault that forced them
	purges map[string][]purged
}

// purged says from when on each node owes viewers a title's new version.
type purged struct {
	version int
	due     [3]time.Time
}

func (f *front) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	f.gate.RLock()
	defer f.gate.RUnlock()
	defer f.requests.Add(1)
	viewer := int(crc32.ChecksumIEEE([]byte(r.UserAgent())) >> 1)
	node := viewer % 3
	b := f.backends[node].Load()
	for ; b.out.Load(); b = f.backends[node].Load() {
		node = (node + 1) % 3
	}
	began, target := time.Now(), r.URL.Path
	req, _ := http.NewRequest(http.MethodGet, b.url+target, nil)
	req.Header = r.Header.Clone()
	if viewer%4 == 0 {
		req.Header.Set("Range", "bytes=0-") // takes the way of slices
	}
	resp, err := f.client.Do(req)
	if err != nil {
		f.judge(b, target, began, err, true)
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	defer resp.Body.Close()
	var body bytes.Buffer
	body.Grow(int(max(0, resp.ContentLength)) + bytes.MinRead)
	_, err = body.ReadFrom(resp.Body)
	cacheStatus := resp.Header.Get("Cache-Status")
	if resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusPartialContent {
		f.judge(b, target, began, fmt.Errorf("%s, %.200q (%s)", resp.Status, &body, cacheStatus), resp.StatusCode >= 500)
		w.WriteHeader(resp.StatusCode)
		return
	}
	version, _ := strconv.Atoi(strings.Trim(resp.Header.Get("ETag"), `W/"`))
	if want := f.oldestAllowed(node, target, began); version < want {
		f.complain("node %d sent version %d of %s after the purge for version %d (%s)", node, version, target, want, cacheStatus)
	}
	if err == nil && path.Ext(target) == ".mpd" && body.String() != f.origin.answer(httptest.NewRequest(http.MethodGet, target, nil)).Body.String() {
		f.complain("node %d sent wrong bytes for %s (%s)", node, target, cacheStatus)
	}
	mask(target, body.Bytes(), version)
	w.Header().Set("Cache-Status", cacheStatus)
	w.Write(body.Bytes())
	if err != nil {
		f.judge(b, target, began, fmt.Errorf("after %d bytes: %w (%s)", body.Len(), err, cacheStatus), true)
		w.(http.Flusher).Flush() // the bytes that did come are verified too
		panic(http.ErrAbortHandler)
	}
}

// judge accepts a failure only if this very node was killed, or the origin failed it. Nothing excuses a hang or a 4xx.
func (f *front) judge(b *backend, target string, began time.Time, err error, excusable bool) {
	cause := f.origin.forces(target, began)
	if b.out.Load() {
		cause = cmp.Or(cause, "node killed")
	}
	// The rest of a body whose owner died comes from the origin, and must not be of another version.
	if killed := f.lastKill.Load(); killed != nil && killed.After(began) && f.origin.changedSince(target, began) && errors.Is(err, io.ErrUnexpectedEOF) {
		cause = cmp.Or(cause, "owner killed and title changed")
	}
	if cause == "" || !excusable || errors.Is(err, os.ErrDeadlineExceeded) || os.IsTimeout(err) {
		f.complain("no fault forces this, %v after the request: %s%s: %v", time.Since(began), b.url, target, err)
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.forced[cause]++
}

func (f *front) complain(format string, args ...any) {
	if f.t.Context().Err() == nil && f.failed.Add(1) <= 10 { // a test that has ended takes its nodes away
		f.t.Errorf(time.Now().Format("15:04:05.000 ")+format, args...)
	}
}

func (f *front) notePurge(folder string, p purged) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.purges[folder] = append(f.purges[folder], p)
}

func (f *front) oldestAllowed(node int, target string, began time.Time) (version int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.purges[titleFolder(target)] {
		if p.due[node].Before(began) {
			version = p.version
		}
	}
	return version
}
