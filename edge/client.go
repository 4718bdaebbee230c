package edge

import (
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/forwarded"
	"playahead/predictor"
)

const (
	agentSlots   = 1 << 10
	crawlerSlots = 1 << 12
	// crawlerTime is how long a client that asked for robots.txt is kept out of the session log.
	crawlerTime = 24 * time.Hour
)

// agents remembers which user agents are crawlers', since a hit cannot afford
// to search one. A slot holds the agent's hash, with the verdict as its lowest bit.
type agents [agentSlots]atomic.Uint64

func (a *agents) isCrawler(agent string, hash uint64) bool {
	slot := &a[hash>>1%agentSlots]
	known := slot.Load()
	if known>>1 != hash>>1 {
		if known = hash &^ 1; predictor.IsCrawler(agent) {
			known |= 1
		}
		slot.Store(known)
	}
	return known&1 == 1
}

// identify finds the client behind any trusted proxies.
func (x *exchange) identify() {
	x.address, x.secure = x.request.Client.Unmap(), x.request.TLS
	if proxies := x.rules.proxies; len(proxies) > 0 && proxies.Trust(x.address) {
		x.secure = forwarded.Secure(x.request.Get("X-Forwarded-Proto"), x.secure)
		x.address = proxies.Client(x.address, x.request.Get("X-Forwarded-For"))
	}
}

// client identifies the sender. The hashes never leave the process: logs get a keyed pseudonym.
func (x *exchange) client() predictor.Client {
	address, agent := x.address.As16(), xxhash.Sum64String(x.agent)
	c := predictor.Client{Address: xxhash.Sum64(address[:]), Crawler: x.node.agents.isCrawler(x.agent, agent)}
	c.Agent = c.Address*31 + agent
	if x.address.Is6() {
		c.Address = subscriber(x.address)
	}
	if c.Viewer = c.Agent; x.cmcd.Session != "" {
		c.Viewer = xxhash.Sum64String(x.cmcd.Session)
	} else if x.link.granted != nil {
		c.Viewer = x.link.granted.Session
	}
	return c
}

// subscriber stands for an address. In IPv6 one subscriber has a whole /64.
func subscriber(a netip.Addr) uint64 {
	address := a.As16()
	if a.Is6() {
		return xxhash.Sum64(address[:8])
	}
	return xxhash.Sum64(address[:])
}

// crawlers holds the clients that asked for robots.txt. A collision forgets one.
type crawlers [crawlerSlots]struct {
	agent uint64
	until int64 // Unix seconds
}

func (c *crawlers) mark(agent uint64, now time.Time) {
	slot := &c[agent%crawlerSlots]
	slot.agent, slot.until = agent, now.Add(crawlerTime).Unix()
}

func (c *crawlers) has(agent uint64, now time.Time) bool {
	slot := &c[agent%crawlerSlots]
	return slot.agent == agent && now.Unix() < slot.until
}
