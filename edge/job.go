package edge

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"playahead/internal/fill"
	"playahead/origin"
)

const (
	// sharedAttempts is how often a request follows others' fetches before it fetches alone.
	sharedAttempts = 2
	// maxRefreshes bounds the background revalidations and read-aheads in flight.
	maxRefreshes = 256
	// staleWait is how long a request waits for the origin when a stale copy may stand in.
	staleWait = time.Second
	// nearFill is how far short of a slice a fill of the whole file may be, and still be waited for.
	nearFill  = sliceSize / 2
	hopSuffix = "\x00p"
)

var (
	// errAgain sends a request back to the store.
	errAgain = errors.New("look again")
	// errNoSlices says that the origin answers a range with other bytes than were
	// asked for, or gives no validator that would tie slices together.
	errNoSlices = errors.New("the origin does not serve ranges that can be stored")
)

// job is a fetch for the store. It belongs to the node and outlives the request that caused it.
type job struct {
	resource
	slice   int64
	variant string
	header  http.Header
	// speculative jobs are prefetches: what they find missing is not remembered.
	speculative bool
	// guess marks a prefetch of the node's own that no manifest lists.
	guess bool
	// listed says that a manifest names the resource as a segment, due at available if live.
	listed    bool
	available time.Time
	intent    intent

	// hops are the owners to ask before the origin, and title is what sets their number.
	hops  []hop
	title string
	// version, if not 0, is the one that the slice should be of.
	version uint64
	// partial says that the viewer wants only a range, pulled that the domain wants a replica here.
	partial, pulled bool
}

// fillOf returns the name under which the fetch of a stored name can be joined.
//
// A fetch that goes to a peer has a name of its own, which peers' requests never
// join. Otherwise two nodes that take each other for the owner would each lead
// a fill, each ask the other, and each wait there for the fill that waits for it.
func (j *job) fillOf(name string) string {
	if len(j.hops) > 0 {
		return name + hopSuffix
	}
	return name
}

// nameOf returns the stored name of one slice of the job's variant.
func (j *job) nameOf(slice int64) string { return sliceName(j.name, slice) + j.variant }

// ordinary reports whether the origin sees a viewer like any other, whose failure would be theirs too.
func (j *job) ordinary() bool {
	return !j.speculative && j.header.Get("Authorization") == "" && j.header.Get("Cookie") == ""
}

// fetched is what a fill tells its readers.
type fetched struct {
	// entry is nil if the response is for the leader alone.
	entry  *entry
	status int // the origin's
	// failedForAll says that status is a server error, which asking again would only repeat.
	failedForAll bool
	// sliceable says that the origin would serve any slice of this body on its own.
	sliceable bool
	// refused says why the body is held for its readers only, if so.
	refused detail
}

func (x *exchange) job(slice int64, variant string) *job {
	j := &job{resource: x.own(), slice: slice, variant: variant, header: x.upstreamHeader(), speculative: x.speculative()}
	j.intent = x.intent()
	if x.place != nil && x.place.Title != nil {
		j.listed, j.available = true, x.place.Available
	}
	for name := range j.header {
		if name == "Range" || strings.HasPrefix(name, "If-") {
			delete(j.header, name)
		}
	}
	if j.listed || kindOfPath(j.path()) != kindOther {
		j.header.Del("Cache-Control")
		j.header.Del("Pragma")
	}
	j.version, j.partial = x.version, len(x.ranges) > 0
	if x.peer == nil {
		x.node.domain.plan(j)
	} else if q := x.peer.Object; q.Label != nil {
		j.intent, j.listed, j.available = intent{label: &x.place.label}, q.Listed, q.Available
	}
	return j
}

// fetch joins or starts the fill for j. seen is the stored copy that the request has turned down, if any.
func (x *exchange) fetch(j *job, seen *entry, attempt int) (source, error) {
	n := x.node
	var f *fill.Fill[fetched]
	leader := x.alone(attempt)
	hurried := seen != nil && seen.staleIfError(n.now().Add(staleWait))
	lead := n.lead
	if hurried {
		lead = n.leadBriefly
	}
	switch {
	case leader:
		f = n.fills.Alone(j.nameOf(j.slice))
	case hurried: // join may wait for the origin
		f, leader = n.fills.Join(j.fillOf(j.nameOf(j.slice)))
	default:
		f, leader = n.join(j)
	}
	if !leader {
		if hurried && !f.Answers(staleWait) {
			f.Release()
			return source{}, origin.ErrTimeout
		}
		return x.follow(f)
	}
	if attempt < sharedAttempts && n.storedSince(j, seen) {
		f.Finish(0, errAgain)
		f.Release()
		return source{}, errAgain
	}
	if !j.speculative {
		defer n.prefetcher.yield()()
	}
	src, o, err := lead(f, j)
	if src.fill != nil && o.detail == "" {
		head, _ := f.Wait()
		o.detail = head.refused
	}
	x.outcome = o
	return src, err
}

func (x *exchange) alone(attempt int) bool { return attempt >= sharedAttempts || x.private }

// join prefers a fill of the whole resource to starting one for a slice of it,
// unless the slice would come sooner on its own.
func (n *Node) join(j *job) (f *fill.Fill[fetched], leader bool) {
	if j.slice != whole {
		if f := n.fills.Follow(j.fillOf(j.nameOf(whole))); f != nil {
			head, err := f.Wait()
			far := head.sliceable && !j.speculative && j.slice*sliceSize-f.Arrived() > nearFill
			if err == nil && head.entry != nil && head.entry.slice == whole && !far {
				return f, false
			}
			f.Release()
		}
	}
	return n.fills.Join(j.fillOf(j.nameOf(j.slice)))
}

// storedSince closes a race. A request looks in the store and finds nothing; a
// fill then stores the object and leaves the group; the request finds no fill
// either and becomes a leader. Without a second look it would fetch again.
func (n *Node) storedSince(j *job, seen *entry) bool {
	held := n.store.Get(j.nameOf(j.slice))
	if held == nil && j.slice != whole {
		held = n.store.Get(j.nameOf(whole))
	}
	if held == nil {
		return false
	}
	defer held.Release()
	return seen == nil || held.Meta().received != seen.received
}

func (x *exchange) follow(f *fill.Fill[fetched]) (source, error) {
	head, err := f.Wait()
	if err == nil && head.entry != nil && x.accepts(head.entry) {
		x.outcome = outcome{result: resultCollapsed, status: head.status}
		return source{entry: head.entry, fill: f}, nil
	}
	f.Release()
	if err != nil {
		return source{}, err
	}
	if head.failedForAll {
		return source{}, &refusal{head.status, "the origin answered with this error"}
	}
	// Another error may be the leader's own, so it is worth sharing one more fetch. A
	// private answer will be private again, and queueing for it would only add delay.
	x.private = head.entry == nil && head.status < http.StatusBadRequest
	return source{}, errAgain
}

// refresh runs j in the background, unless it is under way or too many others are.
func (n *Node) refresh(j *job) {
	select {
	case n.refreshes <- struct{}{}:
	default:
		return
	}
	f, leader := n.fills.Join(j.fillOf(j.nameOf(j.slice)))
	done := func() { <-n.refreshes }
	if !leader {
		f.Release()
		done()
		return
	}
	n.spawn(func() {
		defer done()
		src, _, _ := n.lead(f, j)
		src.release()
	})
}
