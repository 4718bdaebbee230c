package edge

import (
	"container/heap"
	"sync"
	"time"
)

// maxExpiring bounds the live segments that wait for their end. Further ones are left to eviction.
const maxExpiring = 1 << 18

// expiry holds the names of stored live segments by the time that they leave the time-shift window.
type expiry struct {
	mu    sync.Mutex
	queue deadlines
}

type deadline struct {
	name string
	at   time.Time
}

func (e *expiry) add(name string, at time.Time) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.queue) < maxExpiring {
		heap.Push(&e.queue, deadline{name, at})
	}
}

func (e *expiry) next(now time.Time) (name string, due bool) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if len(e.queue) == 0 || e.queue[0].at.After(now) {
		return "", false
	}
	return heap.Pop(&e.queue).(deadline).name, true
}

// dropExpired removes the live segments that no player may ask for any more.
func (n *Node) dropExpired(now time.Time) {
	for name, due := n.expiry.next(now); due; name, due = n.expiry.next(now) {
		// The stream may have become a recording since, or have got a longer window.
		switch here, _ := n.catalog.Locate(site(name), -1, 0); {
		case here.Expires.After(now):
			n.expiry.add(name, here.Expires)
		case here.Title == nil || !here.Expires.IsZero():
			n.store.RemoveGroup(name)
			n.counters.expired.Add(1)
		}
	}
}

// deadlines is a heap, the soonest first.
type deadlines []deadline

func (h *deadlines) Len() int           { return len(*h) }
func (h *deadlines) Less(i, j int) bool { return (*h)[i].at.Before((*h)[j].at) }
func (h *deadlines) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }
func (h *deadlines) Push(x any)         { *h = append(*h, x.(deadline)) }

func (h *deadlines) Pop() any {
	last := len(*h) - 1
	d := (*h)[last]
	(*h)[last], *h = deadline{}, (*h)[:last]
	return d
}
