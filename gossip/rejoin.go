package gossip

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	// maxContacts bounds the addresses remembered, and those tried at once.
	maxContacts = 512
	// A lost member is tried every round for eagerFor, then every lazyRetry until forgetAfter.
	eagerFor    = time.Hour
	lazyRetry   = 15 * time.Second
	forgetAfter = 72 * time.Hour
	// lookupInterval is how often a seed's name is resolved again.
	lookupInterval = 2 * time.Second
	// stragglerWait is how long a starting node waits for other peers once one has answered.
	stragglerWait = 300 * time.Millisecond
)

// contacts decides whom to call. memberlist gives up on the far side of a
// partition after half a minute, so the seeds and the lost members are tried here.
type contacts struct {
	seeds []*seed
	port  uint16

	mu       sync.Mutex
	lastSeen map[netip.AddrPort]time.Time // members, present and lost
	next     map[netip.AddrPort]time.Time // not to be called before
	calling  map[netip.AddrPort]bool
}

type seed struct {
	name string
	busy atomic.Bool
}

func newContacts(seeds []string, port uint16, former []netip.AddrPort, now time.Time) *contacts {
	c := &contacts{
		port:     port,
		lastSeen: map[netip.AddrPort]time.Time{},
		next:     map[netip.AddrPort]time.Time{},
		calling:  map[netip.AddrPort]bool{},
	}
	for _, name := range seeds {
		c.seeds = append(c.seeds, &seed{name: name})
	}
	for _, address := range former {
		c.lastSeen[address] = now
	}
	return c
}

// observe notes who is a member now, and forgets those that left on purpose or long ago.
func (c *contacts) observe(r *roster, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, address := range r.takeDeparted() {
		delete(c.lastSeen, address)
		delete(c.next, address)
	}
	for _, p := range r.view().peers {
		c.lastSeen[p.address] = now
		delete(c.next, p.address)
	}
	maps.DeleteFunc(c.next, func(_ netip.AddrPort, t time.Time) bool { return now.After(t) })
	maps.DeleteFunc(c.lastSeen, func(_ netip.AddrPort, t time.Time) bool { return now.Sub(t) > forgetAfter })
	for len(c.lastSeen) > maxContacts {
		delete(c.lastSeen, slices.MinFunc(slices.Collect(maps.Keys(c.lastSeen)), func(a, b netip.AddrPort) int {
			return c.lastSeen[a].Compare(c.lastSeen[b])
		}))
	}
}

func (c *contacts) remembered() []netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.SortedFunc(maps.Keys(c.lastSeen), netip.AddrPort.Compare)
}

// begin reports whether address may be called now. If so, end must follow.
func (c *contacts) begin(address netip.AddrPort, now time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.calling[address] || now.Before(c.next[address]) || len(c.calling) >= maxContacts {
		return false
	}
	c.calling[address] = true
	return true
}

func (c *contacts) end(address netip.AddrPort, isSeed, answered bool, now time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.calling, address)
	seen, wasMember := c.lastSeen[address]
	// An address that answers but is no member's is another way to one, such as a load balancer.
	isAlias := answered && !wasMember
	if isAlias || !isSeed && now.Sub(seen) > eagerFor {
		c.next[address] = now.Add(lazyRetry)
	}
}

// rejoin calls, in the background, every seed and lost member that is not a
// member now. It runs answered for each that does, and returns a count of the
// work still under way.
func (d *Domain) rejoin(answered func()) *atomic.Int64 {
	pending := new(atomic.Int64)
	call := func(address netip.AddrPort, isSeed bool) {
		if d.isMember(address) || !d.contacts.begin(address, time.Now()) {
			return
		}
		pending.Add(1)
		d.spawn(func() {
			defer pending.Add(-1)
			_, err := d.list.Join([]string{address.String()})
			d.contacts.end(address, isSeed, err == nil, time.Now())
			if err != nil {
				d.joinFailed(address, err)
			} else if len(d.Members()) > 1 {
				answered()
			}
		})
	}
	d.contacts.observe(d.roster, time.Now())
	for _, s := range d.contacts.seeds {
		if !s.busy.CompareAndSwap(false, true) {
			continue
		}
		pending.Add(1)
		d.spawn(func() {
			defer s.busy.Store(false)
			for _, address := range d.lookUp(s.name) {
				call(address, true)
			}
			pending.Add(-1)
			wait.For(d.ctx, lookupInterval-roundInterval/2)
		})
	}
	for _, address := range d.contacts.remembered() {
		call(address, false)
	}
	return pending
}

func (d *Domain) lookUp(name string) []netip.AddrPort {
	found, err := resolve(d.ctx, name, d.contacts.port)
	if err != nil && d.ctx.Err() == nil {
		d.warn.about("cannot resolve a name to join; trying again until it exists", zap.String("name", name), zap.Error(err))
	}
	return found
}

func (d *Domain) isMember(address netip.AddrPort) bool {
	return address == d.address || slices.ContainsFunc(d.roster.view().peers, func(p peer) bool { return p.address == address })
}

func (d *Domain) joinFailed(address netip.AddrPort, err error) {
	fields := []zap.Field{zap.Stringer("address", address), zap.Error(err)}
	switch cause := likelyCause(err.Error()); {
	case d.ctx.Err() != nil:
	case cause != "":
		d.warn.about(cause, fields...)
	case hungUp(err.Error()):
		d.warn.about("a node hung up on this one: check that both have the same domain name, and that the address is a gossip port", fields...)
	default:
		d.cfg.Log.Debug("a node cannot be reached; trying again", fields...)
	}
}

// firstExchange meets the peers that are up and applies the purges that they hold.
func (d *Domain) firstExchange() {
	deadline := time.Now().Add(startWait)
	var met atomic.Bool
	pending := d.rejoin(func() { met.Store(true) })
	d.await(startWait, func() bool { return met.Load() || pending.Load() == 0 })
	d.await(min(stragglerWait, time.Until(deadline)), func() bool { return pending.Load() == 0 })
	d.await(time.Until(deadline), d.repairs.settled)
	d.purges.newcomer.Store(false)
	d.started.Store(true)
}
