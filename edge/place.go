package edge

import (
	"slices"
	"time"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/store"
)

const (
	// placesPerEntry bounds the byte-range segments that are remembered for one stored object.
	placesPerEntry = 16
	// maxWantSlices bounds the slices that are prefetched for one segment.
	maxWantSlices = 16
)

// place is where a request lies in its title, and what follows it. It is
// immutable, and kept with the entry so that later hits need not work it out.
type place struct {
	catalog.Place
	label label
	// next holds the objects of each following segment.
	next [][]want
	// epoch is that of the rules that next was worked out by.
	epoch uint64
}

// want is one object that is worth having before it is asked for.
type want struct {
	resource
	slice  int64
	intent intent
	// key is the object's. otherKey does as well: the resource in one piece, or
	// the first slice of one that was too large for that.
	key, otherKey evict.Key
	listed        bool
	available     time.Time
	duration      time.Duration
}

// wants lists the objects that hold some bytes of a URL, or all if length is 0.
// The URL passes the same checks as a request.
func (n *Node) wants(host, target string, offset, length int64) []want {
	res, err := n.routes().resolveOwned(host, target)
	if err != nil || res.route.NoStore || offset < 0 {
		return nil
	}
	w := want{resource: res, slice: whole, intent: intent{ahead: 1}, otherKey: store.KeyOf(res.name)}
	if length <= 0 {
		w.key, w.otherKey = w.otherKey, store.KeyOf(sliceName(res.name, 0))
		return []want{w}
	}
	var all []want
	for w.slice = offset / sliceSize; w.slice <= (offset+length-1)/sliceSize && len(all) < maxWantSlices; w.slice++ {
		w.key = store.KeyOf(sliceName(res.name, w.slice))
		all = append(all, w)
	}
	return all
}

func (n *Node) wantsAt(host string, p catalog.Place) []want {
	all := n.wants(host, p.Target, p.Offset, p.Length)
	l := labelOf(&p)
	for i := range all {
		all[i].intent.label = &l
		all[i].listed, all[i].available, all[i].duration = true, p.Available, p.Duration
	}
	return all
}

// offset is the first byte that the request wants, or -1 if it has no plain range.
func (x *exchange) offset() int64 {
	if len(x.ranges) == 0 {
		return -1
	}
	return max(-1, x.ranges[0].First)
}

// locate finds the request's place. e is the response, or nil before there is one.
func (x *exchange) locate(e *entry) {
	if e != nil && (e.kind != kindSegment || !x.reads()) {
		return
	}
	n, offset := x.node, x.offset()
	var known []*place
	if e != nil {
		if all := e.places.Load(); all != nil {
			known = *all
		}
	}
	for _, p := range known {
		if (p.Length == 0 || p.Offset <= offset && offset < p.Offset+p.Length) && n.current(p) {
			x.place = p
			return
		}
	}
	if x.place == nil || !n.current(x.place) {
		x.place = n.placeOf(x.own(), offset)
	}
	if e != nil && x.place.Index >= 0 && x.outcome.result.stored() {
		kept := slices.DeleteFunc(slices.Clone(known), func(p *place) bool { return !n.current(p) })
		kept = append([]*place{x.place}, kept[:min(len(kept), placesPerEntry-1)]...)
		e.places.Store(&kept)
	}
}

func (n *Node) current(p *place) bool {
	return p.epoch == n.rules.Load().epoch && n.catalog.Current(&p.Place)
}

func (n *Node) placeOf(res resource, offset int64) *place {
	r := n.rules.Load()
	here, following := n.catalog.Locate(site(res.name), offset, r.ahead)
	p := &place{Place: here, label: labelOf(&here), epoch: r.epoch}
	for _, next := range following {
		p.next = append(p.next, n.wantsAt(res.scope(), next))
	}
	return p
}
