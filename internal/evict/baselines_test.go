package evict

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBaselineOrders(t *testing.T) {
	for name, c := range map[string]struct {
		policy Policy
		want   []Key
	}{
		"FIFO":           {NewFIFO(), []Key{1, 2, 3, 4}},
		"LFU":            {NewLFU(), []Key{4, 3, 2, 1}},
		"jumping window": {NewJumpingLFU(9), []Key{4, 1, 2, 3}}, // counts the last request alone
		"sliding window": {NewSlidingLFU(3), []Key{4, 1, 3, 2}},
		"FIFO-LFU, 1":    {NewFIFOLFU(1, 1), []Key{1, 2, 3, 4}},
		"FIFO-LFU, 0":    {NewFIFOLFU(0, 1), []Key{4, 3, 2, 1}},
		"Belady":         {NewBelady(func(k Key) int64 { return []int64{0, 7, 9, 6, 8}[k] }), []Key{2, 4, 1, 3}},
	} {
		for k := range Key(4) {
			c.policy.Add(k+1, 1)
		}
		for _, k := range []Key{1, 1, 1, 2, 2, 3, 99} {
			c.policy.Hit(k)
		}
		if got := drain(c.policy); !slices.Equal(got, c.want) {
			t.Errorf("%s: order %v, want %v", name, got, c.want)
		}
	}
}

func TestWindowCountsOutliveEviction(t *testing.T) {
	p := NewSlidingLFU(10)
	p.Add(1, 1)
	p.Evict()
	p.Add(1, 1)
	p.Add(2, 1)
	if got := drain(p); !slices.Equal(got, []Key{2, 1}) {
		t.Errorf("order %v", got)
	}
}

func TestBaselinesEvictEachResidentOnce(t *testing.T) {
	for _, p := range []Policy{NewFIFO(), NewLFU(), NewJumpingLFU(50), NewSlidingLFU(50), NewFIFOLFU(0.5, 1), NewBelady(func(k Key) int64 { return int64(k % 7) })} {
		rng, held := rand.New(rand.NewPCG(1, 2)), map[Key]bool{}
		for range 20_000 {
			switch k := Key(rng.IntN(100)); rng.IntN(5) {
			case 0, 1:
				p.Add(k, 1)
				held[k] = true
			case 2:
				p.Hit(k)
			case 3:
				p.Remove(k)
				delete(held, k)
			default:
				if k, ok := p.Evict(); ok != (len(held) > 0) || ok && !held[k] {
					t.Fatalf("%T evicted %d, %v of %v", p, k, ok, held)
				} else if ok {
					delete(held, k)
				}
			}
		}
	}
}
