package httpcache

import (
	"net/http"
	"slices"
	"time"
)

// Response is the head of an origin's answer.
type Response struct {
	Status    int
	Header    http.Header // with canonical keys
	Requested time.Time   // when the request was sent
	Received  time.Time   // when the head arrived
}

// date is when the origin made the response, by its own clock if it says so.
func (r Response) date() time.Time {
	if t, ok := parseDate(r.Header.Get("Date")); ok {
		return t
	}
	return r.Received
}

// Refusal says why a response is not stored; it is empty when it may be.
// The values are tokens, fit for Cache-Status and metric labels.
type Refusal string

// The reasons for not storing a response.
const (
	RefusedNoStore       Refusal = "no-store"
	RefusedPrivate       Refusal = "private"
	RefusedAuthorization Refusal = "authorization"
	RefusedSetCookie     Refusal = "set-cookie"
	RefusedVaryStar      Refusal = "vary-star"
	RefusedStatus        Refusal = "status"
	RefusedNoLifetime    Refusal = "no-lifetime"
)

// Storable decides whether the response to a GET may be stored (RFC 9111 §3).
// It is stricter than the RFC about Set-Cookie, which marks a response as one
// viewer's unless a qualified private or no-cache has it stripped.
//
// Reasons that hide a response from other viewers come first, so RefusedStatus
// and RefusedNoLifetime imply that none of them applies.
func Storable(request http.Header, r Response, fallback time.Duration) Refusal {
	c := parseControl(r.Header)
	understood := http.StatusText(r.Status) != ""
	_, explicit := c.lifetime(r)
	switch {
	case c.noStore && (!c.mustUnderstand || !understood), ParseRequest(joined(request, cacheControl), "").NoStore:
		return RefusedNoStore
	case c.private:
		return RefusedPrivate
	case len(request["Authorization"]) > 0 && !c.shared():
		return RefusedAuthorization
	case len(r.Header["Set-Cookie"]) > 0 && !slices.Contains(c.withheld, "Set-Cookie"):
		return RefusedSetCookie
	case slices.Contains(Vary(r.Header), "*"):
		return RefusedVaryStar
	case neverStored(r.Status), c.mustUnderstand && !understood, !explicit && !c.allowsHeuristic(r.Status):
		return RefusedStatus
	case !explicit && fallback <= 0 && !hasValidator(r.Header):
		return RefusedNoLifetime
	}
	return ""
}

func hasValidator(h http.Header) bool {
	_, dated := parseDate(h.Get("Last-Modified"))
	return dated || h.Get("Etag") != ""
}

// neverStored lists answers to one request's conditions, range or client, which
// say nothing of the resource (RFC 9110 §15, RFC 6585).
func neverStored(status int) bool {
	switch status {
	case http.StatusNotModified, http.StatusProxyAuthRequired, http.StatusPreconditionFailed,
		http.StatusRequestedRangeNotSatisfiable, http.StatusExpectationFailed,
		http.StatusPreconditionRequired, http.StatusTooManyRequests,
		http.StatusRequestHeaderFieldsTooLarge, http.StatusNetworkAuthenticationRequired:
		return true
	}
	return status < 200 || status > 599
}

// allowsHeuristic follows RFC 9110 §15.1.
func (c *control) allowsHeuristic(status int) bool {
	switch status {
	case 200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501:
		return true
	}
	return c.public
}

func (c *control) shared() bool {
	return c.public || c.sMaxAge.set || c.mustRevalidate
}
