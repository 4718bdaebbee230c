package evict

// LRU evicts the resident that was requested longest ago.
type LRU struct{ order queues }

// NewLRU returns an empty LRU policy.
func NewLRU() *LRU { return &LRU{order: newQueues()} }

// Admit accepts every newcomer.
func (*LRU) Admit(Key, int64) bool { return true }

// Add implements Policy.
func (p *LRU) Add(k Key, size int64) { p.order.put(k, size, 0) }

// Hit implements Policy.
func (p *LRU) Hit(k Key) {
	if i := p.order.find(k); i != 0 {
		p.order.requeue(i, 0)
	}
}

// Remove implements Policy.
func (p *LRU) Remove(k Key) { p.order.forget(k) }

// Evict implements Policy.
func (p *LRU) Evict() (Key, bool) {
	i := p.order.oldest(0)
	if i == 0 {
		return 0, false
	}
	k, _ := p.order.take(i)
	return k, true
}
