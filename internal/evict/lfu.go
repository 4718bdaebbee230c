package evict

import (
	"container/heap"
	"math/rand/v2"
)

// LFU evicts the resident with the fewest requests since it was stored, and among those the least recent.
// It and its variants here are the baselines of Ben Abdelkrim (2016), section 1.1.4.
type LFU struct{ ranking }

// NewLFU returns an empty LFU policy.
func NewLFU() *LFU { return &LFU{newRanking()} }

// Admit accepts every newcomer.
func (*LFU) Admit(Key, int64) bool { return true }

// Add implements Policy.
func (p *LFU) Add(k Key, _ int64) {
	if p.byKey[k] == nil {
		p.touch(k, 1)
	}
}

// Hit implements Policy.
func (p *LFU) Hit(k Key) {
	if e := p.byKey[k]; e != nil {
		p.touch(k, e.rank+1)
	}
}

// WindowLFU is LFU over a window of requests. A key's count outlives its eviction.
type WindowLFU struct {
	ranking
	counts  map[Key]int64
	length  int
	sliding bool
	window  []Key // a ring, if sliding
	next    int
}

// NewJumpingLFU returns a policy whose counts start again after every so many requests.
func NewJumpingLFU(requests int) *WindowLFU {
	return &WindowLFU{ranking: newRanking(), counts: map[Key]int64{}, length: max(1, requests)}
}

// NewSlidingLFU returns a policy that counts the last so many requests.
func NewSlidingLFU(requests int) *WindowLFU {
	p := NewJumpingLFU(requests)
	p.sliding = true
	return p
}

// Admit accepts every newcomer.
func (*WindowLFU) Admit(Key, int64) bool { return true }

// Add implements Policy.
func (p *WindowLFU) Add(k Key, _ int64) {
	if p.byKey[k] == nil {
		p.count(k)
	}
}

// Hit implements Policy.
func (p *WindowLFU) Hit(k Key) {
	if p.byKey[k] != nil {
		p.count(k)
	}
}

func (p *WindowLFU) count(k Key) {
	if p.sliding {
		p.slide(k)
	} else if p.next++; p.next > p.length {
		p.jump()
	}
	p.counts[k]++
	p.touch(k, p.counts[k])
}

func (p *WindowLFU) slide(k Key) {
	if len(p.window) < p.length {
		p.window = append(p.window, k)
		return
	}
	old := p.window[p.next]
	p.window[p.next], p.next = k, (p.next+1)%p.length
	if p.counts[old]--; p.counts[old] == 0 {
		delete(p.counts, old)
	}
	if e := p.byKey[old]; e != nil {
		e.rank--
		heap.Fix(&p.order, e.at)
	}
}

func (p *WindowLFU) jump() {
	p.next = 1
	clear(p.counts)
	for _, e := range p.order {
		e.rank = 0
	}
	heap.Init(&p.order)
}

// FIFOLFU evicts as FIFO does with some probability, and otherwise as LFU does.
type FIFOLFU struct {
	*LFU
	fifo   *FIFO
	oldest float64
	rng    *rand.Rand
}

// NewFIFOLFU returns an empty policy that evicts the oldest resident with the given probability.
func NewFIFOLFU(oldest float64, seed uint64) *FIFOLFU {
	return &FIFOLFU{NewLFU(), NewFIFO(), oldest, rand.New(rand.NewPCG(seed, 0))}
}

// Add implements Policy.
func (p *FIFOLFU) Add(k Key, size int64) {
	p.LFU.Add(k, size)
	p.fifo.Add(k, size)
}

// Remove implements Policy.
func (p *FIFOLFU) Remove(k Key) {
	p.LFU.Remove(k)
	p.fifo.Remove(k)
}

// Evict implements Policy.
func (p *FIFOLFU) Evict() (k Key, ok bool) {
	if p.rng.Float64() < p.oldest {
		k, ok = p.fifo.Evict()
	} else {
		k, ok = p.LFU.Evict()
	}
	p.Remove(k)
	return k, ok
}
