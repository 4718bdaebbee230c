package evict

import "container/heap"

// ranking orders keys by a number, lowest first. Among equals, the one touched longest ago leads.
type ranking struct {
	byKey   map[Key]*ranked
	order   byRank
	touches uint64
}

type ranked struct {
	key     Key
	rank    int64
	touched uint64
	at      int
}

func newRanking() ranking { return ranking{byKey: map[Key]*ranked{}} }

// touch gives k a rank, and adds it if need be.
func (r *ranking) touch(k Key, rank int64) {
	r.touches++
	if e := r.byKey[k]; e != nil {
		e.rank, e.touched = rank, r.touches
		heap.Fix(&r.order, e.at)
		return
	}
	e := &ranked{key: k, rank: rank, touched: r.touches}
	r.byKey[k] = e
	heap.Push(&r.order, e)
}

// Remove implements Policy.
func (r *ranking) Remove(k Key) {
	if e := r.byKey[k]; e != nil {
		heap.Remove(&r.order, e.at)
		delete(r.byKey, k)
	}
}

// Evict implements Policy.
func (r *ranking) Evict() (Key, bool) {
	if len(r.order) == 0 {
		return 0, false
	}
	k := r.order[0].key
	r.Remove(k)
	return k, true
}

type byRank []*ranked

func (h byRank) Len() int { return len(h) }

func (h byRank) Less(i, j int) bool {
	return h[i].rank < h[j].rank || h[i].rank == h[j].rank && h[i].touched < h[j].touched
}

func (h byRank) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].at, h[j].at = i, j
}

func (h *byRank) Push(x any) {
	e := x.(*ranked)
	e.at, *h = len(*h), append(*h, e)
}

func (h *byRank) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return e
}
