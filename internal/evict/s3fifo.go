package evict

const (
	smallQueue = 0
	mainQueue  = 1
	maxHits    = 3
	// spareGhosts keeps the bound on the number of ghosts from biting in a cache of few objects.
	spareGhosts = 4096
)

// S3FIFO is the policy of Yang et al., "FIFO queues are all you need for cache
// eviction" (2023), by bytes. Newcomers wait in a small queue of a tenth of the
// cache. Those requested there, or soon after leaving it, move to the main queue.
type S3FIFO struct {
	capacity  int64
	residents queues
	ghosts    queues // keys that left the small queue unrequested
	incoming  int64  // bytes bound for the small queue that room is being made for
}

// NewS3FIFO returns an empty policy for a cache of capacity bytes.
func NewS3FIFO(capacity int64) *S3FIFO {
	return &S3FIFO{capacity: capacity, residents: newQueues(), ghosts: newQueues()}
}

// Admit accepts every newcomer, and counts it as queued in the evictions that follow.
func (p *S3FIFO) Admit(k Key, size int64) bool {
	p.incoming = 0
	if p.ghosts.find(k) == 0 {
		p.incoming = size
	}
	return true
}

// Add implements Policy.
func (p *S3FIFO) Add(k Key, size int64) {
	p.incoming = 0
	if p.ghosts.find(k) != 0 {
		p.residents.put(k, size, mainQueue)
	} else {
		p.residents.put(k, size, smallQueue)
	}
}

// Hit implements Policy.
func (p *S3FIFO) Hit(k Key) {
	if i := p.residents.find(k); i != 0 && p.residents.marks[i].hits < maxHits {
		p.residents.marks[i].hits++
	}
}

// Remove implements Policy.
func (p *S3FIFO) Remove(k Key) { p.residents.forget(k) }

// Evict implements Policy.
func (p *S3FIFO) Evict() (Key, bool) {
	r := &p.residents
	for r.count > 0 {
		i := p.candidate()
		m := &r.marks[i]
		if m.hits == 0 {
			unproven := m.queue == smallQueue
			k, size := r.take(i)
			if unproven {
				p.remember(k, size)
			}
			return k, true
		}
		if m.hits--; m.queue == smallQueue {
			m.hits = 0
		}
		r.requeue(i, mainQueue)
	}
	return 0, false
}

// candidate returns the oldest node of the queue that is over its share.
func (p *S3FIFO) candidate() uint32 {
	small, main := p.residents.oldest(smallQueue), p.residents.oldest(mainQueue)
	if main == 0 || small != 0 && p.residents.bytes[smallQueue]+p.incoming > p.capacity/10 {
		return small
	}
	return main
}

func (p *S3FIFO) remember(k Key, size int64) {
	g := &p.ghosts
	g.put(k, size, 0)
	for g.count > 0 && (g.bytes[0] > p.capacity || g.count > 2*p.residents.count+spareGhosts) {
		g.take(g.oldest(0))
	}
}
