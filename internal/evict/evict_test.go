package evict

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func drain(p Policy) (order []Key) {
	for k, ok := p.Evict(); ok; k, ok = p.Evict() {
		order = append(order, k)
	}
	return order
}

func TestLRUAgreesWithAList(t *testing.T) {
	rng, p := rand.New(rand.NewPCG(1, 2)), NewLRU()
	var list []Key
	for range 100_000 {
		k := Key(rng.IntN(400))
		at := slices.Index(list, k)
		switch op := rng.IntN(8); {
		case op < 4:
			if p.Add(k, 1); at < 0 {
				list = append(list, k)
			}
		case op < 6:
			if p.Hit(k); at >= 0 {
				list = append(slices.Delete(list, at, at+1), k)
			}
		case op < 7:
			if p.Remove(k); at >= 0 {
				list = slices.Delete(list, at, at+1)
			}
		case len(list) > 0:
			if got, _ := p.Evict(); got != list[0] {
				t.Fatalf("evicted %d, want %d", got, list[0])
			}
			list = list[1:]
		}
	}
	if got := drain(p); !slices.Equal(got, list) {
		t.Fatalf("left %v, want %v", got, list)
	}
}

func TestS3FIFOOrder(t *testing.T) {
	p := NewS3FIFO(100)
	for k := range Key(6) {
		p.Add(k, 10)
	}
	p.Hit(0)
	p.Remove(2)
	if k, _ := p.Evict(); k != 1 {
		t.Fatalf("evicted %d, want the oldest unrequested key", k)
	}
	p.Add(1, 10) // a ghost goes straight to the main queue
	p.Hit(0)
	// The small queue shrinks to its tenth; then 0 outlives 1 by its hit.
	if got, want := drain(p), []Key{3, 4, 1, 0, 5}; !slices.Equal(got, want) {
		t.Fatalf("order %v, want %v", got, want)
	}
}

// request plays one request as a cache would, and reports a hit.
func request(p Policy, held map[Key]bool, k Key, slots int) bool {
	if held[k] {
		p.Hit(k)
		return true
	}
	if len(held) == slots && p.Admit(k, 1) {
		victim, _ := p.Evict()
		delete(held, victim)
	}
	held[k] = true
	p.Add(k, 1)
	return false
}

func TestS3FIFOSurvivesAScan(t *testing.T) {
	p, held := NewS3FIFO(100), map[Key]bool{}
	for i := range Key(100) {
		request(p, held, i%50, 100)
	}
	for i := range Key(10_000) {
		request(p, held, 1000+i, 100)
	}
	for k := range Key(50) {
		if !held[k] {
			t.Fatalf("the scan pushed out %d", k)
		}
	}
	if p.ghosts.count > 100 {
		t.Fatalf("%d ghosts in a cache of 100", p.ghosts.count)
	}
}

func TestGhostsOfEmptyObjectsAreBounded(t *testing.T) {
	p := NewS3FIFO(1 << 40)
	for k := range Key(10 * spareGhosts) {
		p.Add(k, 0)
		p.Evict()
	}
	if n := len(p.ghosts.nodes); n > 2*spareGhosts {
		t.Fatalf("%d ghost nodes", n)
	}
}
