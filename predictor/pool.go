package predictor

import "slices"

const (
	// An eviction scores evictSamples residents, and an admission admitSamples.
	// Both also look at the shortlist: the least worthy found before.
	evictSamples = 16
	admitSamples = 3
	shortlist    = 16
	maxSuspects  = 64
	minGhosts    = 1 << 10
)

// pool is a set of residents that evicts by worth. The model's lock guards it.
type pool struct {
	model *Model
	items []item
	index map[uint64]int32
	// hand goes round the items. It misses none, as random draws would, and reads memory in order.
	hand int
	low  []candidate // ascending
	// suspects have just lost their reason to be held, so they are scored first.
	suspects []uint64
	// ghosts remembers the requests for objects without a title that are not held.
	ghosts []ghost
}

type candidate struct {
	key   uint64
	worth float64
}

type ghost struct {
	since float64
	check uint32
	uses  float32
}

func newPool(m *Model) pool { return pool{model: m, index: map[uint64]int32{}} }

func (p *pool) find(key uint64) *item {
	if i, ok := p.index[key]; ok {
		return &p.items[i]
	}
	return nil
}

func (p *pool) add(it item) {
	p.index[it.key] = int32(len(p.items))
	p.items = append(p.items, it)
	p.suspect(it.key)
}

func (p *pool) suspect(key uint64) {
	if len(p.suspects) < maxSuspects {
		p.suspects = append(p.suspects, key)
	}
}

func (p *pool) remove(key uint64) (it item, ok bool) {
	i, ok := p.index[key]
	if !ok {
		return it, false
	}
	it, last := p.items[i], len(p.items)-1
	p.items[i] = p.items[last]
	p.index[p.items[i].key] = i
	p.items[last] = item{}
	p.items = p.items[:last]
	delete(p.index, key)
	return it, true
}

// admits reports whether a newcomer is worth more than the least worthy resident in sight.
func (p *pool) admits(it *item) bool {
	if victim, ok := p.lowest(admitSamples); !ok || p.model.worth(it) > victim.worth {
		return true
	}
	p.remember(it)
	return false
}

func (p *pool) evict() (item, bool) {
	victim, ok := p.lowest(evictSamples)
	if !ok {
		return item{}, false
	}
	p.low = slices.Delete(p.low, 0, 1)
	it, _ := p.remove(victim.key)
	p.remember(&it)
	return it, true
}

// lowest returns the head of the shortlist, after scoring the suspects and some more residents.
func (p *pool) lowest(samples int) (candidate, bool) {
	m := p.model
	for _, key := range p.suspects {
		if it := p.find(key); it != nil {
			p.consider(candidate{key, m.worth(it)})
		}
	}
	p.suspects = p.suspects[:0]
	for len(p.items) > 0 {
		for range min(samples, len(p.items)) {
			if p.hand++; p.hand >= len(p.items) {
				p.hand = 0
			}
			it := &p.items[p.hand]
			p.consider(candidate{it.key, m.worth(it)})
		}
		// A score may be old: a viewer may have come since.
		for len(p.low) > 0 {
			c := p.low[0]
			it := p.find(c.key)
			if it != nil {
				c.worth = m.worth(it)
			}
			if it != nil && (len(p.low) == 1 || !(c.worth > p.low[1].worth)) {
				p.low[0] = c
				return c, true
			}
			if p.low = slices.Delete(p.low, 0, 1); it != nil {
				p.consider(c)
			}
		}
	}
	return candidate{}, false
}

func (p *pool) consider(c candidate) {
	if len(p.low) == shortlist && c.worth >= p.low[shortlist-1].worth {
		return
	}
	p.low = slices.DeleteFunc(p.low, func(other candidate) bool { return other.key == c.key })
	i := len(p.low)
	for i > 0 && p.low[i-1].worth > c.worth {
		i--
	}
	p.low = slices.Insert(p.low, i, c)
	p.low = p.low[:min(len(p.low), shortlist)]
}

// newcomer returns the item for an object that is asked for and not held.
func (p *pool) newcomer(key uint64, size int64) item {
	it := item{key: key, size: size, position: p.model.now}
	if len(p.ghosts) > 0 {
		if g := p.ghosts[mix(key)%uint64(len(p.ghosts))]; g.check == uint32(key) && g.uses > 0 {
			it.position, it.uses = g.since, g.uses
		}
	}
	p.model.use(&it)
	return it
}

func (p *pool) remember(it *item) {
	if it.title != nil {
		return
	}
	if it.uses <= 1 {
		p.model.secondUses.fade(1 - 1.0/4096)
		p.model.secondUses.add(0, 1)
	}
	if want := min(max(minGhosts, 4*len(p.items)), 1<<20); len(p.ghosts) < want/2 {
		p.ghosts = make([]ghost, want)
	}
	p.ghosts[mix(it.key)%uint64(len(p.ghosts))] = ghost{it.position, uint32(it.key), it.uses}
}

// use counts a request. Halving both the count and its time keeps the rate, and lets the past fade.
func (m *Model) use(it *item) {
	switch it.uses++; {
	case it.title != nil:
	case it.uses == 2:
		m.secondUses.add(1, 1)
	case it.uses > 8:
		it.uses, it.position = (it.uses+1)/2, (it.position+m.now)/2
	}
}
