// Package hold keeps preloaded objects from eviction for a while, since no
// policy can know why the operator wants them.
package hold

import (
	"container/list"
	"sync"
	"time"

	"playahead/internal/evict"
)

const (
	// holdWindows is how many windows a preloaded object is held.
	holdWindows = 6
	// Held objects may take one holdShare of the cache, and number maxHolds. The oldest hold lapses first.
	holdShare = 2
	maxHolds  = 1 << 18
)

// Policy wraps another. It admits held objects, and never names them as victims while there are others.
type Policy struct {
	main      evict.Policy
	now       func() time.Time
	period    time.Duration
	allowance int64
	// Planned, if not nil, reports whether the manager's plan wants a title. Its holds are renewed while it does.
	Planned func(title string) bool

	mu    sync.Mutex
	byKey map[evict.Key]*list.Element
	order list.List // of *hold, oldest first
	bytes int64
}

type hold struct {
	key   evict.Key
	size  int64 // 0 until the object is stored
	until time.Time
	title string
	// aside is set once the main policy has named the object as a victim, and so forgotten it.
	aside bool
}

// Wrap readies h to stand in for main, in a cache of capacity bytes.
func (h *Policy) Wrap(main evict.Policy, capacity int64, window time.Duration, now func() time.Time) evict.Policy {
	h.main, h.now, h.period, h.allowance = main, now, holdWindows*window, Room(capacity)
	h.byKey = map[evict.Key]*list.Element{}
	return h
}

// Room is how many bytes of a cache may be held.
func Room(capacity int64) int64 { return capacity / holdShare }

// Hold starts or renews the hold on k. The size is 0 if k has yet to be stored.
func (h *Policy) Hold(k evict.Key, size int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.byKey[k] == nil {
		h.byKey[k] = h.order.PushBack(&hold{key: k})
	}
	h.order.MoveToBack(h.byKey[k])
	held := h.find(k)
	held.until = h.now().Add(h.period)
	h.resize(held, max(size, held.size))
	for len(h.byKey) > maxHolds && !h.oldest().aside {
		h.forget(h.oldest())
	}
}

// Entitle says which title a hold is for.
func (h *Policy) Entitle(k evict.Key, title string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if held := h.find(k); held != nil {
		held.title = title
	}
}

// Holds reports whether the hold on k still lasts.
func (h *Policy) Holds(k evict.Key) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	held := h.find(k)
	return held != nil && !h.now().After(held.until)
}

func (h *Policy) find(k evict.Key) *hold {
	if e := h.byKey[k]; e != nil {
		return e.Value.(*hold)
	}
	return nil
}

func (h *Policy) oldest() *hold { return h.order.Front().Value.(*hold) }

func (h *Policy) resize(held *hold, size int64) { h.bytes, held.size = h.bytes+size-held.size, size }

func (h *Policy) forget(held *hold) {
	h.resize(held, 0)
	h.order.Remove(h.byKey[held.key])
	delete(h.byKey, held.key)
}

// lapse hands back to the main policy what has been held long enough, or is too much.
// Only the store's calls may do so, as they alone are serialised for that policy.
func (h *Policy) lapse() {
	for len(h.byKey) > 0 {
		switch held := h.oldest(); {
		case h.bytes > h.allowance || len(h.byKey) > maxHolds:
			h.release(held)
		case !h.now().After(held.until):
			return
		case h.Planned != nil && h.Planned(held.title):
			// A period of its own, so that renewing many cannot outlast a very short one.
			held.until = h.now().Add(max(h.period, time.Second))
			h.order.MoveToBack(h.order.Front())
		default:
			h.release(held)
		}
	}
}

func (h *Policy) release(held *hold) {
	if held.aside {
		h.main.Add(held.key, held.size)
	}
	h.forget(held)
}

// Admit takes any held object.
func (h *Policy) Admit(k evict.Key, size int64) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	held := h.find(k)
	return held != nil && !h.now().After(held.until) || h.main.Admit(k, size)
}

// Add notes the size of a held object, and lets old holds lapse.
func (h *Policy) Add(k evict.Key, size int64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if held := h.find(k); held != nil {
		h.resize(held, size)
		held.aside = false
	}
	h.main.Add(k, size)
	h.lapse()
}

// Hit gives an object that was set aside back to the main policy.
func (h *Policy) Hit(k evict.Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if held := h.find(k); held != nil && held.aside {
		h.main.Add(k, held.size)
		held.aside = false
	}
	h.main.Hit(k)
}

// Remove ends the hold too.
func (h *Policy) Remove(k evict.Key) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if held := h.find(k); held != nil {
		h.forget(held)
	}
	h.main.Remove(k)
}

// Evict sets held victims aside.
func (h *Policy) Evict() (evict.Key, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lapse()
	for {
		k, ok := h.main.Evict()
		switch held := h.find(k); {
		case ok && held != nil:
			held.aside = true
		case ok || len(h.byKey) == 0:
			return k, ok
		default: // only held objects are left, and the store's bound comes first
			h.release(h.oldest())
		}
	}
}
