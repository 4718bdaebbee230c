package evict

// Belady evicts the resident whose next request is furthest off. It must be told
// the future, so it serves only as a ceiling in simulations.
type Belady struct {
	ranking
	next func(Key) int64
}

// NewBelady returns an empty policy. The function next gives the time of a key's
// next request, in any unit; its answer may change only at a call of Hit.
func NewBelady(next func(Key) int64) *Belady { return &Belady{newRanking(), next} }

// Admit accepts a newcomer that is needed sooner than some resident.
func (p *Belady) Admit(k Key, _ int64) bool {
	return len(p.order) == 0 || p.next(k) < -p.order[0].rank
}

// Add implements Policy.
func (p *Belady) Add(k Key, _ int64) { p.touch(k, -p.next(k)) }

// Hit implements Policy.
func (p *Belady) Hit(k Key) {
	if p.byKey[k] != nil {
		p.touch(k, -p.next(k))
	}
}
