package origin

import (
	"context"
	"io"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	// startWait is how long a viewer waits for a channel to become playable.
	startWait = 30 * time.Second
	// The pause before a restart doubles from firstPause to longestPause. A run of steadyRun resets it.
	firstPause, longestPause = 500 * time.Millisecond, 30 * time.Second
	steadyRun                = time.Minute

	clockFormat = "2006-01-02T15:04:05.000Z"
)

// Packager runs live channels, each in one ffmpeg process. The zero value is ready for use.
type Packager struct {
	running, starts, failures atomic.Int64
}

// Open returns an origin that serves the channel at LivePath. A request for that starts ffmpeg,
// unless it is marked "Sec-Purpose: prefetch". Closing the origin ends ffmpeg. log may be nil.
func (p *Packager) Open(l Live, log *zap.Logger) (*Origin, error) {
	r, err := l.recipe()
	if err != nil {
		return nil, err
	}
	if log == nil {
		log = zap.NewNop()
	}
	c := &channel{recipe: r, packager: p, log: log, opened: time.Now()}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.past.Store(&history{})
	return &Origin{primary: c}, nil
}

// PackagerStats holds a Packager's totals.
type PackagerStats struct {
	// Channels is how many are on now.
	Channels int64
	// Starts and Failures count the times that ffmpeg was started, and ended unasked.
	Starts, Failures int64
}

// Stats returns the packager's totals.
func (p *Packager) Stats() PackagerStats {
	return PackagerStats{Channels: p.running.Load(), Starts: p.starts.Load(), Failures: p.failures.Load()}
}

func (p *Packager) admit(limit int) bool {
	for n := p.running.Load(); n < int64(limit); n = p.running.Load() {
		if p.running.CompareAndSwap(n, n+1) {
			return true
		}
	}
	return false
}

// Watch is for a cache in front of a Packager's origin, to call at each request for a segment.
// It reports whether path is of a run of ffmpeg that the MPD lists; a copy of any other must not be served.
// A viewer's request keeps the channel from going idle. For other origins it reports true.
func (o *Origin) Watch(path string, viewer bool) bool {
	c, ok := o.primary.(*channel)
	return !ok || c.watch(path, viewer) != nil
}

// channel keeps ffmpeg running while there are viewers.
type channel struct {
	recipe
	packager *Packager
	log      *zap.Logger
	ctx      context.Context
	cancel   context.CancelFunc
	stopped  sync.WaitGroup

	opened  time.Time
	watched atomic.Int64 // the last viewer's request, as a time.Duration since opened
	waiting atomic.Int64 // viewers who wait for the manifest
	current atomic.Pointer[run]
	past    atomic.Pointer[history] // only supervise replaces it

	mu sync.Mutex
	// attempt is the run that a new viewer waits for. It is nil while the channel is off.
	attempt *run
}

func (c *channel) touch() { c.watched.Store(int64(time.Since(c.opened))) }

func (c *channel) idle() bool {
	return c.waiting.Load() == 0 && time.Since(c.opened)-time.Duration(c.watched.Load()) > c.Idle
}

func (c *channel) watch(path string, viewer bool) *run {
	r := c.runOf(strings.TrimPrefix(path, "/"))
	if r != nil && viewer {
		c.touch()
	}
	return r
}

func (c *channel) runOf(name string) *run {
	if r := c.current.Load(); r != nil && strings.HasPrefix(name, r.id) {
		return r
	}
	for _, r := range c.past.Load().runs {
		if strings.HasPrefix(name, r.id) {
			return r.run
		}
	}
	return nil
}

func (c *channel) fetch(ctx context.Context, req Request) (*http.Response, error) {
	if req.Method != http.MethodGet && req.Method != http.MethodHead {
		resp := textResponse(req, http.StatusMethodNotAllowed)
		resp.Header.Set("Allow", "GET, HEAD")
		return resp, nil
	}
	viewer := !strings.HasPrefix(req.Header.Get("Sec-Purpose"), "prefetch")
	switch path, _, _ := strings.Cut(req.Target, "?"); path {
	case LivePath:
		return c.manifest(ctx, req, viewer), nil
	case LiveClockPath:
		return momentary(req, http.StatusOK, "text/plain", time.Now().UTC().Format(clockFormat)), nil
	default:
		if r := c.watch(path, viewer); r != nil {
			return r.segment(ctx, req, path[1:]), nil
		}
		return textResponse(req, http.StatusNotFound), nil
	}
}

func (c *channel) manifest(ctx context.Context, req Request, viewer bool) *http.Response {
	r, why := c.tuneIn(viewer)
	if r != nil {
		if viewer {
			c.waiting.Add(1)
			defer c.waiting.Add(-1)
			defer c.touch()
		}
		if mpd := c.awaitManifest(ctx, r); mpd != "" {
			return momentary(req, http.StatusOK, contentType(LivePath), mpd)
		}
		why = "the channel's source is not delivering"
	}
	resp := momentary(req, http.StatusServiceUnavailable, "text/plain; charset=utf-8", why+"\n")
	resp.Header.Set("Retry-After", "2")
	return resp
}

// awaitManifest returns the MPD once r is playable, or "". In a short outage it returns the last one.
func (c *channel) awaitManifest(ctx context.Context, r *run) string {
	wait := startWait
	if c.past.Load().bridges(time.Now()) {
		wait = c.Segment
	}
	ctx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	ready := r.await(ctx, r.ready)
	switch past := c.past.Load(); {
	case ready:
		return past.manifest(r)
	case past.bridges(time.Now()):
		return past.manifest(past.runs[len(past.runs)-1].run)
	}
	return ""
}

// momentary is a response that no cache may keep.
func momentary(req Request, status int, contentType, body string) *http.Response {
	resp := newResponse(status, http.Header{"Content-Type": {contentType}, "Cache-Control": {"no-store"}}, int64(len(body)))
	if req.Method != http.MethodHead {
		resp.Body = io.NopCloser(strings.NewReader(body))
	}
	return resp
}

// tuneIn returns the run to wait for, or else the reason why there is none.
func (c *channel) tuneIn(viewer bool) (r *run, why string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if viewer {
		c.touch()
	}
	switch {
	case c.attempt != nil:
	case !viewer || c.ctx.Err() != nil:
		return nil, "the channel is off"
	case !c.packager.admit(c.MaxChannels):
		return nil, "this node packages as many channels as it may"
	default:
		first := newRun(&c.recipe)
		c.attempt = first
		c.stopped.Go(func() { c.supervise(first) })
	}
	return c.attempt, ""
}

// supervise runs ffmpeg until the channel is idle or closed.
func (c *channel) supervise(r *run) {
	for pause := firstPause; ; r = c.successor(r) {
		c.packager.starts.Add(1)
		c.log.Info("starting ffmpeg for a live channel")
		began := time.Now()
		c.current.Store(r)
		err := r.execute(c.ctx, func() bool {
			c.past.Store(c.past.Load().trimmed(r, time.Now()))
			return c.retireIfIdle(r)
		})
		if err == nil {
			c.past.Store(&history{})
		} else if r.played() {
			c.past.Store(c.past.Load().with(r, time.Now()))
		}
		c.current.Store(nil)
		// Viewers wait for the successor of a run that played. After one that did not, they are told at once.
		if r.played() {
			c.successor(r)
		}
		r.end()
		var wait time.Duration
		if err != nil {
			if time.Since(began) > steadyRun {
				pause = firstPause
			}
			wait, pause = pause, min(2*pause, longestPause)
			c.packager.failures.Add(1)
			c.log.Warn("ffmpeg ended; it restarts if the channel has viewers", zap.Duration("after", wait), zap.Error(err))
		}
		if !c.goesOn(wait) {
			c.log.Info("a live channel is off")
			return
		}
	}
}

// successor returns the run that follows r, and sends new viewers to it.
func (c *channel) successor(r *run) *run {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attempt == r {
		c.attempt = newRun(&c.recipe)
	}
	return c.attempt
}

// retireIfIdle decides under the lock, so that no viewer gets the manifest of a run that is being stopped.
func (c *channel) retireIfIdle(r *run) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.attempt == r && c.idle() {
		c.attempt = newRun(&c.recipe)
	}
	return c.attempt != r
}

// goesOn pauses, and then turns the channel off unless it has viewers. Deciding under
// the lock means that a viewer either is counted here or finds the channel off and starts it.
func (c *channel) goesOn(pause time.Duration) bool {
	select {
	case <-time.After(pause):
	case <-c.ctx.Done():
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ctx.Err() == nil && !c.idle() {
		return true
	}
	c.attempt.end()
	c.attempt = nil
	c.past.Store(&history{})
	c.packager.running.Add(-1)
	return false
}

func (c *channel) close() {
	c.mu.Lock()
	c.cancel()
	c.mu.Unlock()
	c.stopped.Wait()
}
