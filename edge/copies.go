package edge

import (
	"maps"
	"net/http"
	"sync"

	"playahead/internal/evict"
	"playahead/internal/store"
)

const (
	// maxCopies bounds the copies that are watched for their end. Further ones are left to eviction.
	maxCopies = 1 << 16
	// maxChores bounds the replications and removals that wait. Further ones are skipped.
	maxChores    = 4096
	choreWorkers = 4
)

// copies holds the objects that are here for their title's rank or for one viewer.
type copies struct {
	mu    sync.Mutex
	byKey map[evict.Key]heldCopy
}

type heldCopy struct {
	name, title string
	// awaited is set while the viewer that it was prefetched for has yet to come.
	awaited bool
}

func (d *domain) mark(key evict.Key, position int) {
	if position < d.replication.Minimum {
		d.tiers.MarkOwned(key)
	} else {
		d.tiers.MarkCopy(key)
	}
}

// stored follows up on an object that has just been stored.
func (d *domain) stored(j *job, e *entry, a answer) {
	switch {
	case d == nil || e.status != http.StatusOK:
	case a.via == "":
		d.replicate(j, e)
	case !j.serves(e):
		d.copies.mu.Lock()
		defer d.copies.mu.Unlock()
		makeRoom(d.copies.byKey, maxCopies)
		d.copies.byKey[e.key] = heldCopy{e.name, j.title, j.intent.ahead > 0 && e.slice == whole}
	}
}

// replicate has the owners after this one pull what it got from the origin, up to the minimum degree.
func (d *domain) replicate(j *job, e *entry) {
	if d.replication.Minimum < 2 || !j.portable() {
		return
	}
	d.later(func() {
		order, _ := d.ranking(j.name, e.slice)
		after := false
		for _, p := range order[:min(len(order), d.replication.Minimum)] {
			if p == nil {
				after = true
			} else if q := d.request(j); q != nil && after && !p.avoided.Load() {
				q.Slice, q.Header = e.slice, j.header                  // the pull comes back here, and is no loop
				_, _ = d.tell(p, peerRequest{Ask: askPull, Object: q}) // its first reader makes up for a failure
			}
		}
	})
}

func (d *domain) later(chore func()) {
	select {
	case d.chores <- chore:
	default:
	}
}

func (d *domain) doChores() {
	for {
		select {
		case chore := <-d.chores:
			chore()
		case <-d.node.ctx.Done():
			return
		}
	}
}

// used says that the viewer has had an object that was prefetched.
func (d *domain) used(key evict.Key) {
	if d == nil {
		return
	}
	d.copies.mu.Lock()
	defer d.copies.mu.Unlock()
	if c := d.copies.byKey[key]; c.awaited {
		c.awaited = false
		d.tiers.Hit(key) // it is spared no longer
		d.copies.byKey[key] = c
		d.later(func() { d.review(key, c) })
	}
}

// review gives a copy up unless its title's rank still calls for it, or a preload holds it:
// the node that leads a preload may have a plan that has yet to reach this one.
func (d *domain) review(key evict.Key, c heldCopy) {
	if d.node.store.Has(key) {
		if c.awaited || d.node.holding.Holds(key) || d.position(c.name) < d.degree(c.title) {
			return
		}
		d.node.store.Remove(c.name)
		d.node.counters.copiesDropped.Add(1)
	}
	d.copies.mu.Lock()
	defer d.copies.mu.Unlock()
	delete(d.copies.byKey, key)
}

func (d *domain) reviewAll() {
	d.copies.mu.Lock()
	all := maps.Clone(d.copies.byKey)
	d.copies.mu.Unlock()
	for key, c := range all {
		d.review(key, c)
	}
}

// remark tells the policy which objects are this node's among the present members. No byte moves.
func (d *domain) remark() {
	for name := range d.node.store.Names() {
		if d.node.ctx.Err() != nil {
			return
		}
		d.mark(store.KeyOf(name), d.position(name))
	}
}
