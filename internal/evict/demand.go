package evict

const (
	// A copy is in demand if it is asked for this many times as often as the average stored object.
	demandFactor = 4
	// A copy awaits its viewer for one request per this many stored objects: a balancer may have sent the viewer elsewhere.
	awaitedShare = 8
	// minSpan is the fewest requests that a cache of few objects looks back.
	minSpan = 16

	inDemand, awaited = 0, 1
)

// demand sorts stored copies into those worth sparing and the idle rest. Its
// time is the number of requests, which spared and used keep in place of a size.
type demand struct {
	now          int64
	idle, spared queues
	// used outlives eviction, or no copy could show its demand in a full cache.
	used queues
}

func newDemand() demand { return demand{idle: newQueues(), spared: newQueues(), used: newQueues()} }

// tick counts a request, and stops sparing the copies that nobody has come for.
func (d *demand) tick(residents *queues) {
	d.now++
	span := int64(max(minSpan, residents.count))
	for queue, patience := range [...]int64{inDemand: 2 * span / demandFactor, awaited: max(minSpan, span/awaitedShare)} {
		for i := d.spared.oldest(uint8(queue)); i != 0 && d.now-d.spared.nodes[i].size > patience; i = d.spared.oldest(uint8(queue)) {
			k, _ := d.spared.take(i)
			d.idle.put(k, residents.nodes[residents.find(k)].size, 0)
		}
	}
}

// use notes a request for a stored copy, in a cache of so many objects.
func (d *demand) use(k Key, size int64, objects int) {
	last, held := d.used.find(k), d.spared.find(k)
	soon := last != 0 && d.now-d.used.nodes[last].size <= int64(max(minSpan, objects)/demandFactor)
	if soon || held != 0 && d.spared.marks[held].queue == inDemand {
		d.spare(k, inDemand)
	} else {
		d.forget(k)
		d.idle.put(k, size, 0)
	}
	d.used.forget(k)
	if d.used.put(k, d.now, 0); d.used.count > maxMarks {
		d.used.take(d.used.oldest(0))
	}
}

func (d *demand) spare(k Key, why uint8) {
	d.forget(k)
	d.spared.put(k, d.now, why)
}

func (d *demand) forget(k Key) {
	d.idle.forget(k)
	d.spared.forget(k)
}
