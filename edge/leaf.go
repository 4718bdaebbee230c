package edge

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"playahead/internal/uplink"
)

const (
	// lateResponse is the wait for a response to begin that counts against quality.
	lateResponse = 1024 * time.Millisecond // the edge of a bucket
	// drainPoll is how often a node that is stopping asks whether its viewers have left.
	drainPoll = 500 * time.Millisecond
	// drainAnswer is how long it waits for each answer.
	drainAnswer = 3 * time.Second
)

// leaf is the part of a node that offers to take viewers from the manager's entry.
// It reads the counters that requests keep anyway, so it costs a request nothing.
type leaf struct {
	node     *Node
	self     uplink.Leaf
	stopping atomic.Bool

	mu   sync.Mutex
	last tally
}

// tally is the counters at one time.
type tally struct {
	at                     time.Time
	bytes, responses, poor int64
}

func newLeaf(n *Node, m Manager) *leaf {
	now := n.now()
	return &leaf{node: n, self: uplink.Leaf{Site: m.Site, PublicURL: m.PublicURL, Started: now.UTC()}, last: tally{at: now}}
}

func (c *counters) tally(now time.Time) tally {
	t := tally{at: now, bytes: c.deliveredBytes.Load(), poor: c.stalls.Load()}
	// Refusals are no sign of a viewer, and must not hold up a drain.
	for r := range resultLocal {
		t.responses += c.requests[r].Load()
	}
	for i := 1; i < len(c.firstByte.counts); i++ {
		if firstBucket<<(i-1) >= lateResponse {
			t.poor += int64(c.firstByte.counts[i].Load())
		}
	}
	return t
}

func (l *leaf) report() *uplink.Leaf {
	l.mu.Lock()
	defer l.mu.Unlock()
	r, before, now := l.self, l.last, l.node.counters.tally(l.node.now())
	r.Stopping = l.stopping.Load() || !l.node.Ready()
	// Over a very short time, one segment would look like a flood.
	r.BitsPerSecond = 8 * float64(now.bytes-before.bytes) / max(now.at.Sub(before.at), drainPoll).Seconds()
	r.Responses = now.responses - before.responses
	r.Poor = min(now.poor-before.poor, r.Responses)
	l.last = now
	return &r
}

// follow has the node's MPDs list the manager's pathways. They stay while the manager is away.
func (l *leaf) follow(r uplink.Reply) {
	var next steering
	if s := r.Steering; s != nil && len(s.Pathways) > 0 {
		next.serverURL, next.own = s.URL, s.Pathways[0].ID
		for _, p := range s.Pathways {
			next.pathways = append(next.pathways, pathway{p.ID, p.URL})
		}
	}
	l.node.setSteering(next)
	if s := l.node.steerer.Load(); s != nil {
		var until time.Time
		if r.Moving && len(s.pathways) > 1 {
			// Without fresh word from the manager, the other node may be gone.
			until = l.node.now().Add(3 * max(r.Next(), time.Second))
		}
		s.movingUntil.Store(&until)
	}
}

// Drain asks the manager to move this node's viewers to others, and goes on serving meanwhile. Call it before Shutdown.
// It returns when they have left or have nowhere to go, when the manager does not answer, or when ctx ends.
// Without a manager and a public URL it does nothing.
func (n *Node) Drain(ctx context.Context) {
	m := n.managed
	if m == nil || m.leaf == nil {
		return
	}
	m.leaf.stopping.Store(true)
	for {
		asking, cancel := context.WithTimeout(ctx, drainAnswer)
		reply, err := m.client.CheckIn(asking)
		if cancel(); err != nil || !reply.Moving {
			return
		}
		select {
		case <-time.After(drainPoll):
		case <-ctx.Done():
			return
		}
	}
}
