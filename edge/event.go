package edge

import (
	"net/http"
	"strings"
	"time"

	"playahead/dash"
	"playahead/internal/evict"
	"playahead/internal/token"
	"playahead/predictor"
)

// quickBody is the size up to which a stored body leaves at once, so that one event can tell of both request and response.
const quickBody = 64 << 10

// event is the note that a request leaves for the watcher. A hit's event
// refers to nothing that it had to allocate.
type event struct {
	at time.Time
	// asked is set when a viewer has asked, delivered when the response has ended.
	asked, delivered bool

	// key, if not 0, is an object that was read; stored says that it came from the store.
	key         evict.Key
	stored      bool
	size, slice int64
	// plain is set if what is known of the request holds for the object: it is not one variant among several.
	plain bool
	// shadowed, if it has a size, is the object for the shadow. A peer's request has none.
	shadowed shadowed

	// One of manifest and segment is the name that was asked for.
	manifest, segment string
	place             *place
	offset, length    int64 // of a closed range
	rare              *rarities

	client    predictor.Client
	sid       [64]byte
	sidLength uint8

	result                 result
	bytes                  int64
	starved, paused, ended bool
	// private requests carry credentials that a prefetch would lack.
	private bool
	// generic is set if nothing shows the segment to be media.
	generic bool
	// robots is set if the client asked for robots.txt.
	robots bool
}

// rarities are the parts of an event that few requests have.
type rarities struct {
	host string
	// target is set if it differs from the name's: by parameters that are not in the key.
	target string
	hints  []dash.Hint
	// granted, if links are signed, is the token that the hints must keep within.
	granted *token.Token
	secure  bool
}

// noteAsked tells the watcher of a request, so that prefetching starts while
// it is served. e is the stored response, or nil on a miss.
func (x *exchange) noteAsked(e *entry) {
	if x.asked {
		return
	}
	x.locate(e)
	if ev, ok := x.event(e); ok {
		ev.asked, x.asked = true, true
		x.node.watcher.push(&ev)
	}
}

// noteStarting is noteAsked for a response that may take a while.
func (x *exchange) noteStarting(e *entry, length int64) {
	if length < 0 || length > quickBody {
		x.noteAsked(e)
	}
}

// noteDelivered tells the watcher how a response ended.
func (x *exchange) noteDelivered(e *entry) {
	if x.place == nil {
		x.locate(e)
	}
	ev, ok := x.event(e)
	ev.at, ev.asked, ev.delivered = x.now, ok && (!x.asked || e.kind == kindManifest), ok
	x.segment = ev.segment != "" && !ev.generic
	if x.outcome.result != resultPass {
		ev.read(e, x.outcome.result != resultMiss)
		if ev.size < 0 {
			ev.size = x.sent
		}
		if x.storable() {
			ev.shadowed = x.shadowed(e, ev.size)
		}
		if !x.storable() || x.outcome.detail == detailPeer {
			ev.size = 0
		}
	}
	if !x.storable() {
		x.node.watcher.shadow.pulled.Add(x.sent)
	}
	x.node.watcher.push(&ev)
}

// noteSlice tells the watcher of a further slice that the response has come to.
func (x *exchange) noteSlice(e *entry, stored bool) {
	var ev event
	if !x.speculative() {
		ev.place = x.place
	}
	ev.read(e, stored)
	ev.at, ev.shadowed = x.now, x.shadowed(e, ev.size)
	x.node.watcher.push(&ev)
}

func (ev *event) read(e *entry, stored bool) {
	from, to := e.span()
	ev.key, ev.stored, ev.size, ev.slice = e.key, stored, to-from, e.slice
	ev.plain = e.variant == "" && e.status == http.StatusOK
}

// storable reports whether some policy could have kept the response.
func (x *exchange) storable() bool {
	o := &x.outcome
	return o.result != resultPass && (o.result != resultMiss || o.detail == "" || o.detail == detailNoRoom || o.detail == detailPeer)
}

// event describes the request, and reports whether it is a viewer's request for what may be media.
func (x *exchange) event(e *entry) (ev event, ok bool) {
	var name string
	k := kindOfPath(x.path())
	switch {
	case x.request.Method != http.MethodGet || x.speculative():
		return ev, false
	case e == nil && (k == kindSegment || x.place.Title != nil):
		k, name = kindSegment, strings.Clone(x.name)
	case e == nil || e.status != http.StatusOK && e.status != http.StatusPartialContent:
		return ev, false
	case e.kind == kindOther && (!x.storable() || e.freshness.Lifetime <= 0):
		return ev, false
	default:
		k, name = e.kind, e.name[:len(x.name)]
	}
	ev = event{
		at: x.now, place: x.place, client: x.client(), result: x.outcome.result, bytes: x.sent,
		generic: k == kindOther && !x.player,
		starved: x.cmcd.Starved, paused: x.cmcd.Paused, ended: x.cmcd.Ended,
		private: x.authorization != "" && (e == nil || !e.freshness.Shared) || x.outcome.result == resultPass,
	}
	ev.sidLength = uint8(copy(ev.sid[:], x.cmcd.Session))
	if len(x.ranges) == 1 && x.ranges[0].First >= 0 && x.ranges[0].Last >= 0 {
		ev.offset, ev.length = x.ranges[0].First, x.ranges[0].Last-x.ranges[0].First+1
	}
	if k == kindManifest {
		ev.manifest, ev.rare = name, &rarities{host: strings.Clone(x.request.Host)}
	} else {
		ev.segment = name
	}
	hinted := x.cmcd.HasHints() && (x.place == nil || len(x.place.next) == 0)
	if x.rules.ahead > 0 && (hinted || len(x.name)-len(x.target) != tagLength+len(x.scope())) {
		ev.rare = &rarities{host: strings.Clone(x.request.Host), target: strings.Clone(x.target)}
		if hinted {
			ev.rare.hints, ev.rare.granted, ev.rare.secure = x.cmcd.Hints(), x.link.granted, x.secure
		}
	}
	return ev, true
}
