package edge

import (
	"net/url"
	"path"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"playahead/internal/catalog"
	"playahead/internal/store"
	"playahead/internal/token"
	"playahead/predictor"
)

const (
	// A player's hints may cause this many fetches a second, and all players' together a hundred times as many.
	hintsPerSecond = 20
	hintSlots      = 1 << 12
	openingSlots   = 1 << 12
	playingSlots   = 1 << 14
	// openingEvery is how often one manifest's opening is checked.
	openingEvery = time.Second
)

// planner decides what to prefetch after a request. The watcher's lock guards it.
type planner struct {
	node     *Node
	name     []byte
	allHints *rate.Limiter
	hints    [hintSlots]*rate.Limiter // by client
	opened   [openingSlots]struct {
		key uint64
		at  time.Time
	}
	// playing holds the title of each viewer's latest media segment.
	playing [playingSlots]*catalog.Title
}

// opening asks for what a player needs first after fetching a manifest.
func (p *planner) opening(ev *event) {
	n := p.node
	key := store.KeyOf(ev.manifest)
	last := &p.opened[key%openingSlots]
	if n.ahead() == 0 || ev.private || ev.client.Crawler || last.key == key && ev.at.Sub(last.at) < openingEvery {
		return
	}
	scope, _ := splitName(ev.manifest)
	host := scope
	if ev.rare != nil {
		host = ev.rare.host
	}
	for _, first := range p.likely(n.catalog.Opening(site(ev.manifest), host, ev.at)) {
		last.key, last.at = key, ev.at
		p.request(ev, n.wantsAt(host, first), 1)
	}
}

// likely leaves out of an opening the first segments that few viewers start on.
func (p *planner) likely(opening []catalog.Place) (kept []catalog.Place) {
	if !p.node.predictive {
		return opening
	}
	var media []catalog.Place
	var first []predictor.Segment
	for _, at := range opening {
		if l := labelOf(&at); l.Header || l.Title == "" {
			kept = append(kept, at)
		} else {
			media, first = append(media, at), append(first, l.Segment)
		}
	}
	for i, likely := range p.node.model.LikelyStarts(first) {
		if likely {
			kept = append(kept, media[i])
		}
	}
	return kept
}

// depth is how many segments to stay ahead of the viewer in ev.
func (p *planner) depth(ev *event, advice predictor.Advice) int {
	n := p.node
	if !n.predictive {
		return n.ahead()
	}
	depth := advice.Ahead(n.ahead(), n.prefetcher.fetchTime())
	if !ev.placed() {
		return depth
	}
	playing := &p.playing[ev.client.Viewer%playingSlots]
	switch {
	case !ev.place.Init:
		*playing = ev.place.Title
	case *playing != ev.place.Title:
		return 1 // the viewer is starting, not switching in mid-play
	}
	if ev.place.Live && !ev.place.Init {
		return max(1, depth) // the whole audience will want it at once
	}
	return depth
}

// following asks for the segments after the one in ev. It trusts the manifest
// most, then the player's hints, then the shape of the viewer's requests.
func (p *planner) following(ev *event, advice predictor.Advice, counter catalog.Counter, continues bool) {
	n := p.node
	switch {
	case n.ahead() == 0 || ev.private:
	case ev.placed() && (len(ev.place.next) > 0 || !ev.place.Init):
		for i, wants := range ev.place.next[:min(len(ev.place.next), p.depth(ev, advice))] {
			p.request(ev, wants, i+1)
		}
	case ev.rare != nil && len(ev.rare.hints) > 0:
		p.hinted(ev)
	case continues:
		scope, target := splitName(ev.segment)
		p.request(ev, n.wants(scope, target, ev.offset+ev.length, min(ev.length, sliceSize*maxWantSlices)*int64(n.ahead())), n.ahead())
	case counter.Before != "" && ev.length == 0:
		for i := range p.depth(ev, advice) {
			// Most hits are followed by segments that are stored, and those cost no allocation.
			if p.name = counter.AppendName(p.name[:0], i+1); !n.has(view(p.name)) {
				scope, target := splitName(string(p.name))
				p.request(ev, n.wants(scope, target, 0, 0), i+1)
			}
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
	own := n.routes().match(r.host, base.EscapedPath())
	for _, hint := range r.hints[:min(len(r.hints), n.ahead())] {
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
		target := to.RequestURI()
		if r.granted != nil {
			target, _, _ = token.Cut(target)
		}
		for _, w := range n.wants(r.host, target, hint.Offset, hint.Length) {
			if w.route == own && r.mayHint(&w) && !n.holds(&w) && p.allowHint(ev) {
				n.prefetcher.add(w)
			}
		}
	}
}

func (p *planner) allowHint(ev *event) bool {
	limiter := &p.hints[ev.client.Agent%hintSlots]
	if *limiter == nil {
		*limiter = rate.NewLimiter(hintsPerSecond, hintsPerSecond)
	}
	return (*limiter).AllowN(ev.at, 1) && p.allHints.AllowN(ev.at, 1)
}

func (p *planner) request(ev *event, wants []want, ahead int) {
	for i := range wants {
		if p.node.holds(&wants[i]) {
			continue
		}
		w := wants[i]
		w.intent.ahead = ahead
		// Parameters outside the key, such as the origin's token, are the viewer's to supply.
		if ev.rare != nil && len(w.route.KeyIgnore) > 0 {
			if _, query, found := strings.Cut(ev.rare.target, "?"); found {
				if res, err := p.node.routes().resolveOwned(ev.rare.host, w.path()+"?"+query); err == nil && res.name == w.name {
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
