package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// SurrogateCapability is the Surrogate-Capability request field that lets an
// origin aim Surrogate-Control directives at this cache.
const SurrogateCapability = surrogateName + `="Surrogate/1.0"`

const (
	surrogateName = "playahead"

	cacheControl     = "Cache-Control"
	cdnCacheControl  = "Cdn-Cache-Control"
	surrogateControl = "Surrogate-Control"
)

// seconds is the argument of a directive that may be absent.
type seconds struct {
	value time.Duration
	set   bool
}

// take keeps the first occurrence. An invalid argument counts as zero, which
// makes a response stale (RFC 9111 §4.2.1).
func (s *seconds) take(argument string) {
	if !s.set {
		s.value, _ = parseSeconds(argument)
		s.set = true
	}
}

// control holds the response directives that govern this cache.
type control struct {
	maxAge, sMaxAge, whileRevalidate, ifError seconds

	noStore, noCache, private, public               bool
	mustRevalidate, proxyRevalidate, mustUnderstand bool

	targeted bool     // from CDN-Cache-Control, so Expires does not count
	withheld []string // fields named by a qualified private or no-cache
}

// parseControl picks among CDN-Cache-Control, Surrogate-Control and
// Cache-Control, in that order.
func parseControl(h http.Header) control {
	c := parseDirectives(members(joined(h, cacheControl)))
	if list, ok := targetedMembers(joined(h, cdnCacheControl)); ok {
		cdn := parseDirectives(list)
		cdn.targeted = true
		cdn.withheld = append(cdn.withheld, c.withheld...)
		return cdn
	}
	c.applySurrogate(joined(h, surrogateControl))
	return c
}

func parseDirectives(list []string) control {
	var c control
	for _, m := range list {
		name, value := splitDirective(m)
		switch strings.ToLower(name) {
		case "max-age":
			c.maxAge.take(value)
		case "s-maxage":
			c.sMaxAge.take(value)
		case "stale-while-revalidate":
			c.whileRevalidate.take(value)
		case "stale-if-error":
			c.ifError.take(value)
		case "no-store":
			c.noStore = true
		case "no-cache":
			c.noCache = !c.withhold(value) || c.noCache
		case "private":
			c.private = !c.withhold(value) || c.private
		case "public":
			c.public = true
		case "must-revalidate":
			c.mustRevalidate = true
		case "proxy-revalidate":
			c.proxyRevalidate = true
		case "must-understand":
			c.mustUnderstand = true
		}
	}
	return c
}

// withhold notes the fields that a qualified directive names. It reports false
// when the directive has to cover the whole response: it names nothing, is
// malformed, or names a field without which the response would be misused.
func (c *control) withhold(fields string) bool {
	names := members(fields)
	for i, name := range names {
		names[i] = http.CanonicalHeaderKey(name)
		switch names[i] {
		case "Vary", "Content-Encoding", "Content-Range", cacheControl, cdnCacheControl, surrogateControl:
			return false
		}
		if !isToken(name) {
			return false
		}
	}
	c.withheld = append(c.withheld, names...)
	return len(names) > 0
}

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		return r <= ' ' || r > '~' || strings.ContainsRune(`"(),/:;<=>?@[\]{}`, r)
	})
}

// targetedMembers reads CDN-Cache-Control, a structured dictionary. An empty or
// invalid field is ignored whole (RFC 9213 §2.2).
func targetedMembers(field string) (list []string, ok bool) {
	for _, m := range members(field) {
		m, _ = cutUnquoted(m, ';')
		name, value, _ := strings.Cut(m, "=")
		_, isNumber := parseDigits(value)
		if !isToken(name) || isLifetime(name) && !isNumber {
			return nil, false
		}
		if value != "?0" {
			list = append(list, m)
		}
	}
	return list, len(list) > 0
}

func isLifetime(name string) bool {
	return strings.EqualFold(name, "max-age") || strings.EqualFold(name, "s-maxage")
}

// applySurrogate lays Surrogate-Control (W3C Edge Architecture 1.0) over
// Cache-Control. It never lifts private, and lifts no-store only when aimed at
// this cache by name: a header meant for another product must not expose a viewer.
func (c *control) applySurrogate(field string) {
	var general, aimed control
	for _, m := range members(field) {
		directive, target, _ := strings.Cut(m, ";")
		s := &general
		if target = trim(target); target == surrogateName {
			s = &aimed
		} else if target != "" {
			continue
		}
		name, value := splitDirective(directive)
		switch strings.ToLower(name) {
		case "no-store":
			s.noStore = true
		case "max-age":
			lifetime, _, _ := strings.Cut(value, "+")
			s.maxAge.take(lifetime)
		}
	}
	s := general
	if aimed.noStore || aimed.maxAge.set {
		s, c.noStore = aimed, false
	}
	if s.noStore {
		c.noStore, c.mustUnderstand = true, false
	}
	if s.maxAge.set {
		c.maxAge, c.sMaxAge.value, c.noCache = s.maxAge, s.maxAge.value, false
	}
}

// Request holds a request's cache directives. The zero value has none.
type Request struct {
	NoCache, NoStore, OnlyIfCached bool

	maxAge, minFresh, maxStale seconds
}

// ParseRequest reads a request's Cache-Control field or, when there is none,
// its Pragma field. It does not allocate.
func ParseRequest(cacheControl, pragma string) Request {
	var r Request
	var m string
	for cacheControl == "" && pragma != "" {
		m, pragma = cutMember(pragma)
		r.NoCache = r.NoCache || strings.EqualFold(m, "no-cache")
	}
	for cacheControl != "" {
		m, cacheControl = cutMember(cacheControl)
		switch name, value := splitDirective(m); {
		case strings.EqualFold(name, "no-cache"):
			r.NoCache = true
		case strings.EqualFold(name, "no-store"):
			r.NoStore = true
		case strings.EqualFold(name, "only-if-cached"):
			r.OnlyIfCached = true
		case strings.EqualFold(name, "max-age"):
			r.maxAge.take(value)
		case strings.EqualFold(name, "min-fresh"):
			r.minFresh.take(value)
		case strings.EqualFold(m, "max-stale"):
			r.maxStale = seconds{forever, true}
		case strings.EqualFold(name, "max-stale"):
			r.maxStale.take(value)
		}
	}
	return r
}
