package predictor

import "playahead/internal/evict"

const (
	// maxShadowed bounds the objects in a shadow. Beyond it, half as many keys are sampled.
	maxShadowed = 2048
	// guardMemory is about how many sampled requests the comparison looks back over.
	guardMemory = 8192
	// S3-FIFO takes over when it is this far ahead in offload, and hands back at a fifth of that.
	guardMargin = 0.005
)

// guard runs the model and S3-FIFO side by side on a sample of keys, each
// with a cache of the same share. The model has a shadow of its own so that it
// can prove itself again while S3-FIFO is in charge. The model's lock guards it.
type guard struct {
	capacity int64
	halvings int

	model      pool
	modelBytes int64
	s3fifo     shadow

	// lead is S3-FIFO's hit bytes less the model's, of recent bytes.
	lead         ratio
	seen         int
	modelIsWorse bool
}

type shadow struct {
	policy evict.Policy
	sizes  map[uint64]int64
	bytes  int64
}

func (g *guard) reset(m *Model, capacity int64, halvings int) {
	g.capacity, g.halvings, g.model, g.modelBytes = capacity, halvings, newPool(m), 0
	g.s3fifo = shadow{policy: evict.NewS3FIFO(capacity), sizes: map[uint64]int64{}}
}

func (g *guard) sampled(key uint64) bool { return mix(key)>>40&(1<<g.halvings-1) == 0 }

func (g *guard) request(key uint64, size int64, s *Segment) {
	if !g.sampled(key) {
		return
	}
	bytes := float64(size)
	model := bytes * one(g.requestModel(key, size, s))
	s3fifo := bytes * one(g.s3fifo.request(key, size, g.capacity))

	g.lead.fade(1 - 1.0/guardMemory)
	g.lead.add(s3fifo-model, bytes)
	if g.seen++; g.seen > guardMemory/16 {
		lead := g.lead.or(0, 1)
		g.modelIsWorse = lead > guardMargin || g.modelIsWorse && lead > guardMargin/5
	}
	if max(len(g.model.items), len(g.s3fifo.sizes)) > maxShadowed && g.halvings < 24 {
		g.halve()
	}
}

func (g *guard) requestModel(key uint64, size int64, s *Segment) (hit bool) {
	p, m := &g.model, g.model.model
	if it := p.find(key); it != nil {
		p.suspect(key)
		if m.use(it); it.title == nil {
			m.label(it, s)
		}
		return true
	}
	it := p.newcomer(key, size)
	if m.label(&it, s); size > g.capacity || g.modelBytes+size > g.capacity && !p.admits(&it) {
		return false
	}
	for g.modelBytes += size; g.modelBytes > g.capacity; {
		victim, _ := p.evict()
		g.modelBytes -= victim.size
	}
	p.add(it)
	return false
}

func (s *shadow) request(key uint64, size, capacity int64) (hit bool) {
	if _, held := s.sizes[key]; held {
		s.policy.Hit(key)
		return true
	}
	if size > capacity {
		return false
	}
	for s.bytes += size; s.bytes > capacity; {
		victim, _ := s.policy.Evict()
		s.bytes -= s.sizes[victim]
		delete(s.sizes, victim)
	}
	s.sizes[key] = size
	s.policy.Add(key, size)
	return false
}

// halve keeps the half of each shadow that is still sampled.
func (g *guard) halve() {
	old := *g
	g.reset(g.model.model, g.capacity/2, g.halvings+1)
	for _, it := range old.model.items {
		if g.sampled(it.key) {
			g.model.add(it)
			g.modelBytes += it.size
		}
	}
	for key, ok := old.s3fifo.policy.Evict(); ok; key, ok = old.s3fifo.policy.Evict() {
		if g.sampled(key) {
			g.s3fifo.request(key, old.s3fifo.sizes[key], g.capacity)
		}
	}
}

// Guarding reports whether S3-FIFO evicts in place of the model, because it does better on a sample of the requests.
func (c *Cache) Guarding() bool {
	c.model.mu.Lock()
	defer c.model.mu.Unlock()
	return c.standIn != nil
}
