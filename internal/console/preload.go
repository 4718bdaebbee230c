package console

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/console/web"
)

const (
	maxRunning = 4
	// maxJobs bounds the preloads that are listed. The oldest that has ended makes room.
	maxJobs = 1000
	// openWait is how long a POST waits for the MPD, so that a wrong title gets an error and not a job.
	openWait       = 5 * time.Second
	preloadExample = `send one JSON object such as {"title": "/v/a/m.mpd"}, perhaps with segments, representations, max_bytes and host`
)

// preloads runs the operator's preloads in the order in which they came.
type preloads struct {
	node *edge.Node
	log  *zap.Logger

	mu      sync.Mutex
	jobs    []*job
	last    int
	running int
}

// jobStatus is a preload as the API shows it.
type jobStatus struct {
	ID    int    `json:"id"`
	Title string `json:"title"`
	State string `json:"state"`
	edge.PreloadProgress
	Error string `json:"error,omitempty"`
}

const queued, running, done, failed, cancelled = "queued", "running", "done", "failed", "cancelled"

type job struct {
	jobStatus
	order  edge.Preload
	cancel context.CancelFunc // set while it runs
	// opened gets nil once the MPD is read, or the error if it is not.
	opened chan error
}

func (j *job) ended() bool { return j.State != queued && j.State != running }

func (p *preloads) start(w http.ResponseWriter, r *http.Request) {
	var order edge.Preload
	fields := web.Fields{
		"title": &order.Title, "host": &order.Host, "segments": &order.Segments, "representations": &order.Representations, "max_bytes": &order.MaxBytes,
	}
	if !web.ReadObject(w, r, fields, preloadExample) {
		return
	}
	if err := order.Validate(); err != nil {
		web.Text(w, http.StatusBadRequest, err.Error())
		return
	}
	j := p.add(order)
	if j == nil {
		w.Header().Set("Retry-After", "10")
		web.Text(w, http.StatusTooManyRequests, fmt.Sprintf("%d preloads are waiting or running: try again when some have ended", maxJobs))
		return
	}
	if p.status(j).State != queued {
		select {
		case err := <-j.opened:
			if err != nil {
				web.Text(w, statusOf(err, http.StatusBadGateway), err.Error())
				return
			}
		case <-time.After(openWait):
		}
	}
	status := p.status(j)
	w.Header().Set("Location", "/api/v1/preload/"+strconv.Itoa(status.ID))
	web.JSON(w, http.StatusAccepted, status)
}

// add returns nil if there is no room.
func (p *preloads) add(order edge.Preload) *job {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.jobs) == maxJobs {
		i := slices.IndexFunc(p.jobs, (*job).ended)
		if i < 0 {
			return nil
		}
		p.jobs = slices.Delete(p.jobs, i, i+1)
	}
	p.last++
	title, _, _ := strings.Cut(order.Title, "?") // the query may hold the origin's token
	j := &job{jobStatus: jobStatus{ID: p.last, Title: title, State: queued}, order: order, opened: make(chan error, 1)}
	p.jobs = append(p.jobs, j)
	p.dispatch()
	return j
}

func (p *preloads) dispatch() {
	for _, j := range p.jobs {
		if j.State == queued && p.running < maxRunning {
			ctx, cancel := context.WithCancel(context.Background())
			j.State, j.cancel = running, cancel
			p.running++
			go p.run(ctx, j)
		}
	}
}

func (p *preloads) run(ctx context.Context, j *job) {
	var open sync.Once
	progress, err := p.node.Preload(ctx, j.order, func(progress edge.PreloadProgress) {
		p.mu.Lock()
		defer p.mu.Unlock()
		j.PreloadProgress = progress
		open.Do(func() { j.opened <- nil })
	})
	p.mu.Lock()
	defer p.mu.Unlock()
	j.cancel()
	open.Do(func() { j.opened <- err })
	switch j.PreloadProgress = progress; {
	case errors.Is(err, context.Canceled):
		j.State = cancelled
	case err != nil:
		j.State, j.Error = failed, err.Error()
	default:
		j.State = done
	}
	p.log.Info("a preload ended", zap.String("title", j.Title), zap.String("state", j.State), zap.Int64("bytes", j.Bytes), zap.Error(err))
	p.running--
	p.dispatch()
}

func (p *preloads) status(j *job) jobStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	return j.jobStatus
}

// list gives the newest first.
func (p *preloads) list() []jobStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	all := []jobStatus{}
	for _, j := range slices.Backward(p.jobs) {
		all = append(all, j.jobStatus)
	}
	return all
}

// show answers with one preload. A DELETE cancels it first.
func (p *preloads) show(w http.ResponseWriter, r *http.Request) {
	if j := p.find(r.PathValue("id"), r.Method == http.MethodDelete); j != nil {
		web.JSON(w, http.StatusOK, p.status(j))
	} else {
		web.Text(w, http.StatusNotFound, "no preload has this id: GET /api/v1/preload lists them")
	}
}

func (p *preloads) find(id string, cancel bool) *job {
	p.mu.Lock()
	defer p.mu.Unlock()
	i := slices.IndexFunc(p.jobs, func(j *job) bool { return strconv.Itoa(j.ID) == id })
	if i < 0 {
		return nil
	}
	j := p.jobs[i]
	if cancel && !j.ended() {
		if j.State = cancelled; j.cancel != nil {
			j.cancel()
		}
	}
	return j
}
