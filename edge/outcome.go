package edge

import (
	"strconv"
	"time"
)

// result is how a request was answered. It feeds Cache-Status, the metrics and the logs alike.
type result uint8

const (
	resultHit         result = iota // fresh in the store
	resultStale                     // from the store, past its lifetime
	resultRevalidated               // from the store, after the origin confirmed it
	resultCollapsed                 // by following a fetch that was under way
	resultMiss                      // by a fetch for the store
	resultPass                      // by a fetch that the store had no part in
	resultLocal                     // by the node itself: a preflight
	resultError                     // by the node itself: a refusal or a failure
	results
)

func (r result) String() string {
	return [results]string{"hit", "stale", "revalidated", "collapsed", "miss", "pass", "local", "error"}[r]
}

// stored reports whether the viewer was spared a wait for the body.
func (r result) stored() bool { return r <= resultRevalidated }

// forward is RFC 9211's reason for asking the origin.
type forward string

const (
	forwardMiss    forward = "uri-miss"
	forwardVary    forward = "vary-miss"
	forwardStale   forward = "stale"
	forwardRequest forward = "request"
	forwardMethod  forward = "method"
	forwardBypass  forward = "bypass"
)

// detail says why a response was not stored, or was served stale. Beside these,
// there are the refusals of package httpcache.
type detail string

const (
	detailRoute      detail = "route"
	detailTimeSource detail = "time-source"
	detailNoRoom     detail = "no-room"
	detailTooLarge   detail = "too-large"
	detailMissing    detail = "missing"
	detailRange      detail = "range"
	detailOriginDown detail = "origin-error"
)

type outcome struct {
	result  result
	forward forward // empty if the origin was not asked
	status  int     // the origin's, if it answered
	detail  detail
}

// appendStatus appends the parameters of the node's Cache-Status member.
func (o outcome) appendStatus(b []byte, ttl time.Duration) []byte {
	if o.forward == "" {
		b = append(b, "; hit"...)
	} else {
		b = append(append(b, "; fwd="...), o.forward...)
	}
	if o.status != 0 {
		b = strconv.AppendInt(append(b, "; fwd-status="...), int64(o.status), 10)
	}
	switch {
	case o.result.stored():
		if ttl < 0 {
			ttl -= time.Second - 1 // round down, so that stale is always negative
		}
		b = strconv.AppendInt(append(b, "; ttl="...), int64(ttl/time.Second), 10)
	case o.result == resultCollapsed:
		b = append(b, "; collapsed"...)
	case o.result == resultMiss && o.detail == "":
		b = append(b, "; stored"...)
	}
	if o.detail != "" {
		b = append(append(b, "; detail="...), o.detail...)
	}
	return b
}
