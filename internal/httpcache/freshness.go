package httpcache

import "time"

const (
	// A heuristic lifetime is a tenth of the time since the last change, up to a day.
	heuristicDivisor = 10
	maxHeuristic     = 24 * time.Hour

	// Date has whole seconds, so a smaller apparent age is rounding, and would
	// consume the lifetime of a live manifest.
	minApparentAge = 2 * time.Second
)

// Freshness is all that a hit needs to know about a stored response's age.
type Freshness struct {
	Lifetime time.Duration
	Explicit bool // the origin gave a lifetime, or no-cache
	Shared   bool // may answer a request with Authorization

	noCache         bool
	noStale         bool // stale use needs the origin's explicit leave
	hasIfError      bool
	received        time.Time
	initialAge      time.Duration // from Age and the round trip
	apparentAge     time.Duration // from Date
	whileRevalidate time.Duration
	ifError         time.Duration
}

// NewFreshness works out a response's lifetime and age (RFC 9111 §4.2). A
// positive fallback replaces the heuristic when the origin gives no lifetime.
func NewFreshness(r Response, fallback time.Duration) Freshness {
	c := parseControl(r.Header)
	f := Freshness{
		Shared:     c.shared(),
		noCache:    c.noCache,
		noStale:    c.noCache || c.mustRevalidate || c.proxyRevalidate || c.sMaxAge.set,
		hasIfError: c.ifError.set,
		ifError:    c.ifError.value,
		received:   r.Received,
	}
	// Origins pair s-maxage with stale-while-revalidate and mean both.
	if !c.mustRevalidate && !c.proxyRevalidate {
		f.whileRevalidate = c.whileRevalidate.value
	}
	if apparent := r.Received.Sub(r.date()); apparent >= minApparentAge {
		f.apparentAge = min(apparent, forever)
	}
	f.Lifetime, f.Explicit = c.lifetime(r)
	switch {
	case c.noCache:
		f.Lifetime, f.Explicit = 0, true
	case f.Explicit || !c.allowsHeuristic(r.Status):
	case fallback > 0:
		f.Lifetime, f.apparentAge = fallback, 0
	default:
		f.Lifetime = heuristic(r)
	}
	if len(r.Header["Age"]) > 0 {
		var ok bool
		if f.initialAge, ok = parseSeconds(trim(joined(r.Header, "Age"))); !ok {
			f.Lifetime = 0 // of unknown age, so not known to be fresh
		}
	}
	if !r.Requested.IsZero() {
		f.initialAge += clamp(r.Received.Sub(r.Requested))
	}
	return f
}

func clamp(d time.Duration) time.Duration { return min(max(d, 0), forever) }

// lifetime returns the lifetime that the origin states, if it does.
func (c *control) lifetime(r Response) (time.Duration, bool) {
	switch {
	case c.sMaxAge.set:
		return c.sMaxAge.value, true
	case c.maxAge.set:
		return c.maxAge.value, true
	case c.targeted || len(r.Header["Expires"]) == 0:
		return 0, false
	}
	expires, ok := parseDate(r.Header.Get("Expires"))
	if !ok {
		return 0, true
	}
	return clamp(expires.Sub(r.date())), true
}

func heuristic(r Response) time.Duration {
	modified, ok := parseDate(r.Header.Get("Last-Modified"))
	if !ok {
		return 0
	}
	return min(clamp(r.date().Sub(modified))/heuristicDivisor, maxHeuristic)
}

// Age is the response's current age.
func (f Freshness) Age(now time.Time) time.Duration {
	return max(f.initialAge, f.apparentAge) + clamp(now.Sub(f.received))
}

// Use is what a cache may do with a stored response.
type Use uint8

// The uses of a stored response.
const (
	Fresh                Use = iota // serve it
	StaleWhileRevalidate            // serve it, and revalidate in the background
	Stale                           // serve it: the client's max-stale allows that
	Revalidate                      // ask the origin first
)

// Use decides how the response may answer a request. It does not allocate.
func (f Freshness) Use(now time.Time, r Request) Use {
	age := f.Age(now)
	switch stale := age - f.Lifetime; {
	case f.noCache, r.NoCache, r.maxAge.set && age >= r.maxAge.value:
		return Revalidate
	case stale+r.minFresh.value < 0:
		return Fresh
	case r.minFresh.set:
		return Revalidate
	case stale < f.whileRevalidate && !r.maxAge.set && (!r.maxStale.set || stale <= r.maxStale.value):
		return StaleWhileRevalidate
	case !f.noStale && r.maxStale.set && stale <= r.maxStale.value:
		return Stale
	}
	return Revalidate
}

// StaleIfError reports whether the response may stand in for a failed origin:
// within the origin's stale-if-error or, when it neither gave one nor forbade
// stale use, within grace past expiry.
func (f Freshness) StaleIfError(now time.Time, grace time.Duration) bool {
	stale := f.Age(now) - f.Lifetime
	if f.hasIfError {
		return stale < f.ifError
	}
	return !f.noStale && stale < grace
}

// Capped returns f with a lifetime of at most limit and no stale-while-revalidate.
func (f Freshness) Capped(limit time.Duration) Freshness {
	f.Lifetime, f.whileRevalidate = min(f.Lifetime, limit), 0
	return f
}

// Forced returns f with the operator's lifetime, which overrides no-cache and
// does not depend on the origin's clock.
func (f Freshness) Forced(lifetime time.Duration) Freshness {
	f.Lifetime, f.noCache, f.apparentAge = lifetime, false, 0
	return f
}
