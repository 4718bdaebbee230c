package evict

import "sync"

const (
	// Spared copies may take one copyShare of a full cache.
	copyShare = 10
	// maxMarks bounds the keys that are marked as copies and not stored. The oldest mark lapses first.
	maxMarks = 1 << 16

	copyQueue, ownedQueue = 0, 1
	awaitedMark           = 1
)

// Tiered is the policy of a node in a storage domain. The objects that the node
// owns are left to a main policy. Copies of what other nodes own wait in an LRU
// queue: they may fill free space, but go before any owned object. Only those that
// await a viewer or are in demand are spared, within a tenth of the
// cache. An object is owned unless it is marked. Tiered is safe for concurrent use.
type Tiered struct {
	mu        sync.Mutex
	main      Policy
	allowance int64
	residents queues
	marked    queues
	demand    demand
	incoming  int64 // bytes of the copy that room is being made for
}

// NewTiered wraps an empty main policy for a cache of capacity bytes.
func NewTiered(main Policy, capacity int64) *Tiered {
	return &Tiered{main: main, allowance: capacity / copyShare, residents: newQueues(), marked: newQueues(), demand: newDemand()}
}

// MarkCopy makes k a copy, whether it is stored already or about to be.
func (p *Tiered) MarkCopy(k Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := p.residents.find(k); i == 0 {
		p.mark(k)
	} else if !p.isCopy(i) {
		p.main.Remove(k)
		p.residents.requeue(i, copyQueue)
		p.demand.idle.put(k, p.residents.nodes[i].size, 0)
	}
}

// MarkAwaited makes k, which is about to be stored, a copy that a viewer is on the way to.
func (p *Tiered) MarkAwaited(k Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.residents.find(k) == 0 {
		p.mark(k)
		p.marked.marks[p.marked.find(k)].hits = awaitedMark
	}
}

// MarkOwned hands k to the main policy, whether it is stored already or about to be.
func (p *Tiered) MarkOwned(k Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.marked.forget(k)
	if i := p.residents.find(k); p.isCopy(i) {
		p.demand.forget(k)
		p.residents.requeue(i, ownedQueue)
		p.main.Add(k, p.residents.nodes[i].size)
	}
}

// CopyBytes returns the size of the stored copies.
func (p *Tiered) CopyBytes() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.residents.bytes[copyQueue]
}

func (p *Tiered) isCopy(i uint32) bool { return i != 0 && p.residents.marks[i].queue == copyQueue }

func (p *Tiered) mark(k Key) {
	p.marked.forget(k)
	if p.marked.put(k, 0, 0); p.marked.count > maxMarks {
		p.marked.take(p.marked.oldest(0))
	}
}

// Admit accepts every copy, and an owned object that only displaces surplus copies. The main policy judges the rest.
func (p *Tiered) Admit(k Key, size int64) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.incoming = 0; p.marked.find(k) != 0 {
		p.incoming = size
		return true
	}
	return p.demand.idle.bytes[0] >= size || p.residents.bytes[copyQueue] > p.allowance || p.main.Admit(k, size)
}

// Add implements Policy.
func (p *Tiered) Add(k Key, size int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.incoming = 0
	p.demand.tick(&p.residents)
	if i := p.marked.find(k); i != 0 || p.isCopy(p.residents.find(k)) {
		if i != 0 && p.marked.marks[i].hits == awaitedMark {
			p.demand.spare(k, awaited)
		} else {
			p.demand.use(k, size, p.residents.count)
		}
		p.marked.forget(k)
		p.residents.put(k, size, copyQueue)
		return
	}
	p.residents.put(k, size, ownedQueue)
	p.main.Add(k, size)
}

// Hit implements Policy.
func (p *Tiered) Hit(k Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.demand.tick(&p.residents)
	if i := p.residents.find(k); p.isCopy(i) {
		p.residents.requeue(i, copyQueue)
		p.demand.use(k, p.residents.nodes[i].size, p.residents.count)
	} else {
		p.main.Hit(k)
	}
}

// Remove implements Policy.
func (p *Tiered) Remove(k Key) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := p.residents.find(k); p.isCopy(i) {
		p.dropCopy(i)
		return
	}
	p.residents.forget(k)
	p.main.Remove(k)
}

// Evict implements Policy.
func (p *Tiered) Evict() (Key, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if i := p.demand.idle.oldest(0); i != 0 {
		return p.dropCopy(p.residents.find(p.demand.idle.nodes[i].key)), true
	}
	oldest := p.residents.oldest(copyQueue)
	if oldest == 0 || p.residents.bytes[copyQueue]+p.incoming <= p.allowance {
		if k, ok := p.main.Evict(); ok || oldest == 0 {
			if ok {
				p.residents.forget(k)
			}
			return k, ok
		}
	}
	return p.dropCopy(oldest), true
}

// dropCopy leaves a mark, because the store puts back a victim that is being read.
func (p *Tiered) dropCopy(i uint32) Key {
	k, _ := p.residents.take(i)
	p.demand.forget(k)
	p.mark(k)
	return k
}
