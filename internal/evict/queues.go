package evict

import "math/bits"

// queues is a set of keys, each with a size and a place in one of two FIFO
// queues. It holds no pointers, so the collector never scans it, and it costs
// about 35 bytes a key, half of what a Go map and a list would.
type queues struct {
	nodes []node   // the first numQueues are the heads of circular lists
	marks []mark   // beside nodes, where padding would cost six bytes more
	slots []uint32 // open-addressed index into nodes; 0 is empty
	free  uint32   // unused nodes, linked by next
	count int
	bytes [numQueues]int64
}

const numQueues = 2

type node struct {
	key        Key
	size       int64
	prev, next uint32
}

type mark struct{ queue, hits uint8 }

func newQueues() queues {
	return queues{
		nodes: []node{{}, {prev: 1, next: 1}},
		marks: make([]mark, numQueues),
		slots: make([]uint32, 16),
	}
}

// home spreads keys by Fibonacci hashing, since simulations number theirs.
func (q *queues) home(k Key) int {
	slot, _ := bits.Mul64(k*0x9e3779b97f4a7c15, uint64(len(q.slots)))
	return int(slot)
}

// slot returns where k is, or where it would go.
func (q *queues) slot(k Key) int {
	s := q.home(k)
	for q.slots[s] != 0 && q.nodes[q.slots[s]].key != k {
		s = (s + 1) & (len(q.slots) - 1)
	}
	return s
}

// find returns k's node, or 0.
func (q *queues) find(k Key) uint32 { return q.slots[q.slot(k)] }

// oldest returns the first node of a queue, or 0.
func (q *queues) oldest(queue uint8) uint32 {
	if i := q.nodes[queue].next; i >= numQueues {
		return i
	}
	return 0
}

// put appends k to a queue. A key that is present only changes its size.
func (q *queues) put(k Key, size int64, queue uint8) {
	if i := q.find(k); i != 0 {
		q.bytes[q.marks[i].queue] += size - q.nodes[i].size
		q.nodes[i].size = size
		return
	}
	if q.count++; q.count > len(q.slots)/4*3 {
		q.grow()
	}
	i := q.free
	if i == 0 {
		i = uint32(len(q.nodes))
		q.nodes, q.marks = append(q.nodes, node{}), append(q.marks, mark{})
	}
	q.free = q.nodes[i].next
	q.nodes[i], q.marks[i] = node{key: k, size: size}, mark{}
	q.slots[q.slot(k)] = i
	q.link(i, queue)
}

func (q *queues) grow() {
	old := q.slots
	q.slots = make([]uint32, 2*len(old))
	for _, i := range old {
		if i != 0 {
			q.slots[q.slot(q.nodes[i].key)] = i
		}
	}
}

// requeue moves a node to the end of a queue.
func (q *queues) requeue(i uint32, queue uint8) {
	q.unlink(i)
	q.link(i, queue)
}

func (q *queues) link(i uint32, queue uint8) {
	last := q.nodes[queue].prev
	q.nodes[i].prev, q.nodes[i].next = last, uint32(queue)
	q.nodes[last].next, q.nodes[queue].prev = i, i
	q.marks[i].queue = queue
	q.bytes[queue] += q.nodes[i].size
}

func (q *queues) unlink(i uint32) {
	n := q.nodes[i]
	q.nodes[n.prev].next, q.nodes[n.next].prev = n.next, n.prev
	q.bytes[q.marks[i].queue] -= n.size
}

// forget removes k if it is present.
func (q *queues) forget(k Key) {
	if i := q.find(k); i != 0 {
		q.take(i)
	}
}

// take removes a node and returns what it held.
func (q *queues) take(i uint32) (Key, int64) {
	n := q.nodes[i]
	q.unlink(i)
	// Shifting later keys back into the hole keeps probes short without tombstones.
	mask, hole := len(q.slots)-1, q.slot(n.key)
	for s := (hole + 1) & mask; q.slots[s] != 0; s = (s + 1) & mask {
		if home := q.home(q.nodes[q.slots[s]].key); (s-home)&mask >= (s-hole)&mask {
			q.slots[hole], hole = q.slots[s], s
		}
	}
	q.slots[hole] = 0
	q.nodes[i].next, q.free = q.free, i
	q.count--
	return n.key, n.size
}
