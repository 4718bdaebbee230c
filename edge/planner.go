package edge

import (
	"net/url"
	"path"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"playahead/internal/catalog"
	"playahead/internal/store"
)

const (
	// A player's hints may cause this many fetches a second, and all players' together a hundred times as many.
	hintsPerSecond = 20
	hintSlots      = 1 << 12
	openingSlots   = 1 << 12
	// openingEvery is how often one manifest's opening is checked.
	openingEvery = time.Second
)

// planner decides what to prefetch after a request. It runs in the watcher's goroutine.
type planner struct {
	node     *Node
	allHints *rate.Limiter
	hints    [hintSlots]*rate.Limiter // by client
	opened   [openingSlots]struct {
		key uint64
		at  time.Time
	}
}

// opening asks for what a player needs first after fetching a manifest.
func (p *planner) opening(ev *event) {
	n := p.node
	key := uint64(store.KeyOf(ev.manifest))
	last := &p.opened[key%openingSlots]
	if n.ahead == 0 || ev.private || last.key == key && ev.at.Sub(last.at) < openingEvery {
		return
	}
	scope, _ := splitName(ev.manifest)
	host := scope
	if ev.rare != nil {
		host = ev.rare.host
	}
	for _, first := range n.catalog.Opening(site(ev.manifest), host, ev.at) {
		last.key, last.at = key, ev.at
		p.request(ev, n.wantsAt(host, first))
	}
}

// following asks for the segments after the one in ev. It trusts the manifest
// most, then the player's hints, then the shape of the viewer's requests.
func (p *planner) following(ev *event, counter catalog.Counter, continues bool) {
	n := p.node
	switch {
	case n.ahead == 0 || ev.private:
	case ev.placed() && (len(ev.place.next) > 0 || !ev.place.Init):
		for _, wants := range ev.place.next {
			p.request(ev, wants)
		}
	case ev.rare != nil && len(ev.rare.hints) > 0:
		p.hinted(ev)
	case continues:
		scope, target := splitName(ev.segment)
		p.request(ev, n.wants(scope, target, ev.offset+ev.length, min(ev.length, sliceSize*maxWantSlices)*int64(n.ahead)))
	case counter.Before != "" && ev.length == 0:
		for ahead := 1; ahead <= n.ahead; ahead++ {
			scope, target := splitName(counter.Name(ahead))
			p.request(ev, n.wants(scope, target, 0, 0))
		}
	}
}

// hinted follows CMCD's nor and nrr, on the route of the request that carried them and no other.
func (p *planner) hinted(ev *event) {
	n, r := p.node, ev.rare
	base, err := url.ParseRequestURI(r.target)
	if err != nil {
		return
	}
	own := n.routes.match(r.host, base.EscapedPath())
	for _, hint := range r.hints[:min(len(r.hints), n.ahead)] {
		to, err := base.Parse(hint.URL)
		if err != nil || to.Host != "" && !strings.EqualFold(to.Host, r.host) {
			continue
		}
		// A hint is for more of the same: it cannot make the node call just any URL.
		if kindOfPath(to.Path) == kindOther && path.Ext(to.Path) != path.Ext(base.Path) {
			continue
		}
		if to.RawQuery == "" {
			to.RawQuery = base.RawQuery
		}
		for _, w := range n.wants(r.host, to.RequestURI(), hint.Offset, hint.Length) {
			if w.route == own && !n.holds(&w) && p.allowHint(ev) {
				n.prefetcher.add(w)
			}
		}
	}
}

func (p *planner) allowHint(ev *event) bool {
	limiter := &p.hints[ev.client%hintSlots]
	if *limiter == nil {
		*limiter = rate.NewLimiter(hintsPerSecond, hintsPerSecond)
	}
	return (*limiter).AllowN(ev.at, 1) && p.allHints.AllowN(ev.at, 1)
}

func (p *planner) request(ev *event, wants []want) {
	for i := range wants {
		if p.node.holds(&wants[i]) {
			continue
		}
		w := wants[i]
		// Parameters outside the key, such as the origin's token, are the viewer's to supply.
		if ev.rare != nil && len(w.route.KeyIgnore) > 0 {
			if _, query, found := strings.Cut(ev.rare.target, "?"); found {
				if res, err := p.node.routes.resolveOwned(ev.rare.host, w.path()+"?"+query); err == nil && res.name == w.name {
					w.resource = res
				}
			}
		}
		p.node.prefetcher.add(w)
	}
}

func (n *Node) holds(w *want) bool {
	return n.store.Has(w.key) || n.store.Has(w.otherKey)
}

func (n *Node) has(name string) bool { return n.store.Has(store.KeyOf(name)) }
