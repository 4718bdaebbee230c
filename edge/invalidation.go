package edge

import (
	"sync"
	"time"

	"golang.org/x/time/rate"
)

const (
	// maxNotice bounds the bytes of names in one message. A request that finds it full waits for the next.
	maxNotice = maxPeerMessage / 4
	// Of the notices that some node missed, logBurst enter the purge log at once, then one each logEvery.
	logBurst = 16
	logEvery = time.Minute
)

// notices tells the peers what has changed at the origin. Players can cause
// any number of these, so they go straight to the peers, one message at a time,
// and stay out of the purge log unless a node has missed them.
type notices struct {
	sending sync.Mutex
	logged  *rate.Limiter

	mu   sync.Mutex
	next *notice
}

type notice struct {
	names [][]byte
	size  int
	sent  bool // guarded by sending
}

// outdate is invalidate for the whole domain. It returns once the peers have
// done it, so that whoever changed a resource reads the change from any node.
func (n *Node) outdate(name string) {
	n.invalidate(name)
	if d := n.domain; d != nil {
		for added := false; !added; {
			var batch *notice
			batch, added = d.notices.add(site(name))
			d.send(batch)
		}
	}
}

func (ns *notices) add(name string) (batch *notice, added bool) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	if ns.next == nil {
		ns.next = &notice{}
	}
	if added = ns.next.size < maxNotice; added {
		ns.next.names = append(ns.next.names, []byte(name))
		ns.next.size += len(name) + 4
	}
	return ns.next, added
}

// send returns once batch has been sent, by this caller or another.
func (d *domain) send(batch *notice) {
	ns := &d.notices
	ns.sending.Lock()
	defer ns.sending.Unlock()
	if batch.sent {
		return
	}
	ns.mu.Lock()
	ns.next, batch.sent = nil, true
	ns.mu.Unlock()
	if d.reachesAll(peerRequest{Ask: askForget, Names: batch.names}) {
		return
	}
	for _, name := range batch.names[:min(len(batch.names), logBurst)] {
		scope, target := splitSite(string(name))
		d.logMissed(rule{kindURL, scope, escapeBytes(target)})
	}
}

// restarted tells the peers that the segments of a live title are from before its encoder restarted.
func (d *domain) restarted(scope string, patterns []string) {
	if d == nil {
		return
	}
	if rules := titleRules(scope, patterns); !d.reachesAll(peerRequest{Ask: askForget, Rules: rules}) {
		d.logMissed(rules...)
	}
}

// reachesAll sends q to the peers, and reports whether as many answered as there have ever been.
func (d *domain) reachesAll(q peerRequest) bool {
	return len(d.tellAll(q)) >= d.roster().mostPeers
}

// logMissed runs later, since the purge is carried out here too and would void the caller's own fill.
func (d *domain) logMissed(rules ...rule) {
	for _, r := range rules {
		if d.notices.logged.Allow() {
			d.later(func() { _ = d.publish(r) }) // what cannot be logged lapses with its lifetime
		}
	}
}

// forget carries out a peer's notice.
func (n *Node) forget(names [][]byte, rules []rule) {
	for _, name := range names {
		if res, err := n.routes().resolveOwned(splitSite(string(name))); err == nil {
			n.invalidate(res.name)
		}
	}
	if len(rules) > 0 {
		n.dropByRules(rules)
	}
}
