package edge

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"playahead/internal/forwarded"
	"playahead/internal/token"
)

// rules are the settings that Reload can replace. They are immutable, and a request sees one set throughout.
type rules struct {
	// epoch counts the reloads, so that what was worked out from older rules is known as such.
	epoch       uint64
	routes      routes
	corsOrigins []string
	ahead       int
	keys        *token.Keys // nil unless links must be signed
	proxies     forwarded.Proxies
	// A client may send a request every interval, and run ahead of that by burst. 0 is no limit.
	interval, burst time.Duration
}

func newRules(c *Config, opened origins) (r *rules, err error) {
	r = &rules{corsOrigins: c.CORSOrigins, ahead: c.Prefetch, proxies: slices.Clone(c.TrustedProxies)}
	if c.RateLimit > 0 {
		r.interval = max(1, time.Second/time.Duration(c.RateLimit))
		r.burst = r.interval * time.Duration(cmp.Or(c.RateBurst, burstSeconds*c.RateLimit))
	}
	if r.keys, err = token.Open(token.Config(c.Links)); err != nil {
		return nil, err
	}
	r.routes, err = openRoutes(c.Routes, opened)
	return r, err
}

func (n *Node) routes() routes { return n.rules.Load().routes }

// ahead is the most segments to stay ahead of a viewer.
func (n *Node) ahead() int { return n.rules.Load().ahead }

func (n *Node) openRules(c *Config) error {
	n.onClose(func() error {
		n.reloading.Lock()
		defer n.reloading.Unlock()
		n.origins.close()
		n.channels.close()
		return nil
	})
	return n.apply(c)
}

func (n *Node) apply(c *Config) error {
	r, err := newRules(c, n.origins)
	if err == nil {
		err = n.channels.adopt(r.routes, n.log)
	}
	if err != nil {
		return err
	}
	if old := n.rules.Load(); old != nil {
		r.epoch = old.epoch + 1
	}
	if r.interval > 0 && n.rates == nil {
		n.rates = newRates() // requests look at it only once they see r
	}
	n.rules.Store(r)
	n.front.LimitConnections(c.MaxConnections)
	return nil
}

// Reload applies the Routes, CORSOrigins, Links, TrustedProxies, Prefetch and limits of c
// to the requests that start from now on. The other fields must be valid, but have no
// effect. Connections and stored objects stay. After an error nothing has changed.
func (n *Node) Reload(c Config) error {
	if err := c.complete(); err != nil {
		return err
	}
	n.reloading.Lock()
	defer n.reloading.Unlock()
	if n.draining.Load() {
		return errors.New("the node is shutting down")
	}
	return n.apply(&c)
}

// Validate reports the first setting of c that cannot work. It reads key files
// and looks at origin folders, but uses no network and leaves DataDir alone.
func (c Config) Validate() error {
	if err := c.complete(); err != nil {
		return err
	}
	opened := origins{}
	defer opened.close()
	_, err := newRules(&c, opened)
	return err
}
