package edge

import (
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"playahead/predictor"
)

const (
	// The MPDs of titles that peers tell of are fetched at this rate, and each once in heardRetry.
	heardPerSecond = 50
	heardRetry     = time.Minute
	maxHeard       = 16 << 10
)

// heardOf paces the fetches of MPDs that only other nodes' viewers have asked for.
type heardOf struct {
	mu      *sync.Mutex
	next    map[string]time.Time
	allowed *rate.Limiter
}

func newHeardOf() heardOf {
	return heardOf{new(sync.Mutex), map[string]time.Time{}, rate.NewLimiter(heardPerSecond, heardPerSecond)}
}

func (h heardOf) due(title string, now time.Time) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if now.Before(h.next[title]) || !h.allowed.AllowN(now, 1) {
		return false
	}
	makeRoom(h.next, maxHeard)
	h.next[title] = now.Add(heardRetry)
	return true
}

// hear indexes the titles of a summary, so that their viewers count under them here too.
func (d *domain) hear(summary []byte) {
	n := d.node
	titles := slices.DeleteFunc(predictor.TitlesOf(summary), func(title string) bool {
		path, _, _ := strings.Cut(title, "?")
		return !strings.HasSuffix(path, ".mpd") || n.catalog.Knows(title) || !d.heard.due(title, n.now())
	})
	for _, title := range titles {
		d.later(func() { d.fetchManifest(title) })
	}
}

func (d *domain) fetchManifest(title string) {
	n := d.node
	res, err := n.routes().resolveOwned(splitSite(title))
	switch {
	case err != nil || res.route.NoStore:
	case n.has(res.name):
		n.relearnLater(res.name)
	default:
		j := &job{resource: res, slice: whole, speculative: true, header: prefetchHeader()}
		d.plan(j)
		n.refresh(j)
	}
}
