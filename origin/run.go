package origin

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	maxLiveManifest = 1 << 20
	// fileOverhead is charged for each segment, so that the memory bound also limits their number.
	fileOverhead = 256
)

var (
	errCutShort = errors.New("ffmpeg did not finish the segment")
	// ffmpeg writes the audio set even if the source has no sound.
	emptySet = regexp.MustCompile(`\s*<AdaptationSet[^>]*>\s*</AdaptationSet>`)
)

// run is the life of one ffmpeg process, and what it has uploaded. Its segments' names start
// with its id, so no cache anywhere can take one for a segment of another run.
type run struct {
	recipe *recipe
	id     string

	mu       sync.Mutex
	changed  chan struct{} // closed and replaced at every change
	mpd      period
	files    map[string]*upload
	order    []string // of the media segments, the oldest first
	bytes    int
	newest   int // the highest segment number so far
	heard    time.Time
	playable bool
	ended    bool
}

// upload is a segment, which may still be growing.
type upload struct {
	data []byte
	err  error // io.EOF once it is whole
}

func newRun(r *recipe) *run {
	return &run{recipe: r, id: strings.ToLower(rand.Text()[:10]), changed: make(chan struct{}), files: map[string]*upload{}}
}

// update makes a change and wakes those who wait.
func (r *run) update(change func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change()
	r.heard = time.Now()
	close(r.changed)
	r.changed = make(chan struct{})
}

// await calls done under the lock at each change, until it reports true or there is no more hope.
func (r *run) await(ctx context.Context, done func() bool) bool {
	for {
		r.mu.Lock()
		ok, ended, changed := done(), r.ended, r.changed
		r.mu.Unlock()
		if ok || ended {
			return ok
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

func (r *run) end() {
	r.update(func() {
		r.ended = true
		for name, u := range r.files {
			if !errors.Is(u.err, io.EOF) {
				r.remove(name)
			}
		}
	})
}

func (r *run) period() period {
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.mpd
	p.length = time.Duration(max(1, r.newest-1)) * r.recipe.Segment
	return p
}

// shrink drops the oldest segments that are over limit, and returns the bytes that are left.
func (r *run) shrink(limit int) int {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fit(limit)
	return r.bytes
}

func (r *run) fit(limit int) {
	for r.bytes > limit && len(r.order) > 0 {
		r.remove(r.order[0])
	}
}

func (r *run) played() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.ready()
}

// ready reports whether there is an MPD, and a whole segment behind it.
func (r *run) ready() bool { return r.playable && r.mpd.id != "" }

func (r *run) silence() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.heard)
}

// number returns a media segment's number, or 0 for any other name.
func number(name string) int {
	n, _ := strconv.Atoi(strings.TrimSuffix(name[strings.LastIndexByte(name, '-')+1:], ".m4s"))
	return n
}

// ServeHTTP takes ffmpeg's uploads.
func (r *run) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	switch name := req.URL.Path; {
	case req.Method == http.MethodDelete:
		r.update(func() { r.remove(name) })
	case req.Method != http.MethodPut:
		w.WriteHeader(http.StatusMethodNotAllowed)
	case name == LivePath[1:]:
		mpd, err := io.ReadAll(http.MaxBytesReader(w, req.Body, maxLiveManifest))
		if p, ok := parsePeriod(r.id, string(mpd)); ok && err == nil {
			r.update(func() { r.mpd = p })
		}
	default:
		r.receive(name, req.Body)
	}
}

func (r *run) receive(name string, body io.Reader) {
	u, n := &upload{}, number(name)
	r.update(func() {
		r.remove(name)
		r.files[name], r.newest, r.bytes = u, max(r.newest, n), r.bytes+fileOverhead
		if n > 0 {
			r.order = append(r.order, name)
		}
	})
	for buf, more := make([]byte, 32<<10), true; more; {
		got, err := body.Read(buf)
		r.update(func() {
			if r.files[name] != u || err != nil && !errors.Is(err, io.EOF) || len(u.data) > r.recipe.memory {
				u.err, more = errCutShort, false
				return
			}
			u.data, u.err, r.bytes, more = append(u.data, buf[:got]...), err, r.bytes+got, err == nil
			r.playable = r.playable || n > 0 && err != nil
			r.fit(r.recipe.memory)
		})
	}
}

func (r *run) remove(name string) {
	if u := r.files[name]; u != nil {
		r.bytes -= len(u.data) + fileOverhead
		delete(r.files, name)
		r.order = slices.DeleteFunc(r.order, func(other string) bool { return other == name })
	}
}

// segment answers with a segment as it grows. One that is about to begin is waited
// for, since the player's clock and the encoder's never quite agree.
func (r *run) segment(ctx context.Context, req Request, name string) *http.Response {
	wait, cancel := context.WithTimeout(ctx, 2*r.recipe.Segment)
	defer cancel()
	var u *upload
	var missing bool
	length, n := int64(-1), number(name)
	r.await(wait, func() bool {
		if u = r.files[name]; u != nil && errors.Is(u.err, io.EOF) {
			length = int64(len(u.data))
		}
		missing = r.ended && n > 0 && n >= r.newest-1
		return u != nil || n < r.newest-1 || n > r.newest+spareSegments
	})
	if u == nil && missing {
		return momentary(req, http.StatusOK, contentType(name), missingSegment)
	} else if u == nil {
		return textResponse(req, http.StatusNotFound)
	}
	lifetime := strconv.Itoa(int((r.recipe.TimeShift + spareSegments*r.recipe.Segment) / time.Second))
	resp := newResponse(http.StatusOK, http.Header{"Content-Type": {contentType(name)}, "Cache-Control": {"max-age=" + lifetime}}, length)
	if length < 0 {
		resp.TransferEncoding = []string{"chunked"}
	}
	if req.Method != http.MethodHead {
		resp.Body = io.NopCloser(&follower{ctx: ctx, run: r, upload: u})
	}
	return resp
}

// follower reads an upload as it grows.
type follower struct {
	ctx    context.Context
	run    *run
	upload *upload
	read   int
}

func (f *follower) Read(p []byte) (n int, err error) {
	if !f.run.await(f.ctx, func() bool {
		if n = copy(p, f.upload.data[f.read:]); f.read+n == len(f.upload.data) {
			err = f.upload.err
		}
		return n > 0 || err != nil || len(p) == 0
	}) {
		return 0, errCutShort
	}
	f.read += n
	return n, err
}
