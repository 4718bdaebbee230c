package edge

import (
	"errors"
	"net/http"
	"strings"

	"playahead/internal/httpcache"
	"playahead/internal/wire"
)

// serve is the way of a request.
func (n *Node) serve(r *wire.Request, w wire.Writer) error {
	x := n.newExchange(r, w)
	defer x.finish()
	err := x.answer()
	if err != nil && x.status == 0 {
		return x.refuse(err)
	}
	return err
}

func (x *exchange) answer() error {
	x.identify()
	x.takeTokens()
	if strings.HasPrefix(x.request.Target, peerRoot) && !x.asksFor(beaconPath) {
		return x.answerPeer()
	}
	if err := x.limitRate(); err != nil {
		x.readFields() // for CORS
		return err
	}
	if x.asksFor(beaconPath) {
		return x.answerBeacon()
	}
	if err := x.read(); err != nil {
		return err
	}
	if x.looped() {
		return &refusal{http.StatusLoopDetected, "this request has passed this node before; check the origins of the nodes in its CDN-Loop header"}
	}
	if x.isPreflight() {
		return x.answerPreflight()
	}
	if err := x.checkLink(); err != nil && x.asksToRead() {
		return x.answerPreflight() // which never has a cookie
	} else if err != nil {
		return err
	}
	src, err := x.find()
	if err != nil {
		return err
	}
	defer src.release()
	if x.route.Steering {
		if err := x.steer(&src); err != nil || x.status != 0 {
			return err
		}
	}
	return x.deliver(&src)
}

func (x *exchange) looped() bool {
	return x.loop != "" && strings.Contains(x.loop, x.node.loopID)
}

// find gets a response from the store or, failing that, from upstream.
func (x *exchange) find() (source, error) {
	if x.route.Live != nil {
		if src, done, err := x.findLive(); done {
			return src, err
		}
	}
	switch {
	case !x.reads():
		return x.pass(forwardMethod, "")
	case x.route.NoStore:
		return x.pass(forwardBypass, detailRoute)
	}
	slice := x.firstSlice()
	for attempt := 0; ; attempt++ {
		held, variant := x.lookup(slice)
		if held != nil && x.usable(held, variant) {
			return source{entry: held.Meta(), object: held}, nil
		}
		src, err := x.miss(slice, held, variant, attempt)
		if !errors.Is(err, errAgain) {
			return src, err
		}
	}
}

// usable reports whether held may be served without waiting for the origin.
func (x *exchange) usable(held *object, variant string) bool {
	e := held.Meta()
	if e.capped && x.request.Method == http.MethodHead {
		return false // players read the time from the Date of a live manifest
	}
	switch e.freshness.Use(x.now, x.directives(e.kind)) {
	case httpcache.Fresh:
		x.outcome.result = resultHit
		if x.route.rechecks(e, x.now) {
			x.node.refresh(x.job(e.slice, variant))
		}
	case httpcache.StaleWhileRevalidate:
		x.outcome.result = resultStale
		x.node.refresh(x.job(e.slice, variant))
	case httpcache.Stale:
		x.outcome.result = resultStale
	default:
		return false
	}
	return true
}

// miss asks upstream. It takes over held, a copy that needs validation, or nil.
func (x *exchange) miss(slice int64, held *object, variant string, attempt int) (source, error) {
	stale := source{object: held}
	defer func() { stale.release() }()
	why := forwardMiss
	if held != nil {
		stale.entry, slice, why = held.Meta(), held.Meta().slice, forwardStale
		if stale.entry.freshness.Age(x.now) < stale.entry.freshness.Lifetime {
			why = forwardRequest
		}
	} else if variant != "" {
		why = forwardVary
	}

	var src source
	var err error
	switch {
	case httpcache.ParseRequest(x.cacheControl, "").OnlyIfCached:
		return src, &refusal{http.StatusGatewayTimeout, "not stored, and the request says only-if-cached"}
	case x.peer == nil && x.node.catalog.IsTimeSource(site(x.name)):
		return x.pass(forwardBypass, detailTimeSource)
	case x.request.Method == http.MethodHead:
		src, err = x.pass(why, "")
	default:
		x.noteAsked(nil)
		src, err = x.fetch(x.job(slice, variant), stale.entry, attempt)
		x.outcome.forward = why
		if x.peer == nil && (errors.Is(err, errNoSlices) || err == nil && !x.within(&src)) {
			src.release()
			return x.pass(why, detailRange)
		}
	}

	failed := err != nil && !errors.Is(err, errAgain) || err == nil && originFailed(src.entry.status)
	if failed && held != nil && stale.entry.staleIfError(x.node.now()) {
		src.release()
		x.outcome.result, x.outcome.detail = resultStale, detailOriginDown
		src, stale = stale, source{}
		return src, nil
	}
	return src, err
}

func originFailed(status int) bool {
	return status == http.StatusInternalServerError || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}
