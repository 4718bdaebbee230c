package httpcache

import (
	"net/http"
	"strings"
	"time"
)

// Validators identify one version of a response.
type Validators struct {
	ETag     string
	Modified time.Time // zero without a valid Last-Modified

	date         int64 // Unix seconds; stands in for Modified (RFC 9111 §4.3.2)
	weakModified bool  // changed within the second of Date, so it may change again unseen
	unsuccessful bool  // conditions apply only to a 2xx (RFC 9110 §13.2.1)
}

// NewValidators reads a response's validators.
func NewValidators(r Response) Validators {
	date := r.date()
	v := Validators{ETag: r.Header.Get("Etag"), date: date.Unix(), unsuccessful: r.Status >= 300}
	if modified, ok := parseDate(r.Header.Get("Last-Modified")); ok {
		v.Modified, v.weakModified = modified, date.Sub(modified) < time.Second
	}
	return v
}

// Conditions are a request's precondition fields, empty when absent.
type Conditions struct {
	IfMatch, IfNoneMatch, IfModifiedSince, IfUnmodifiedSince, IfRange string
}

// Check evaluates the conditions of a GET or HEAD in the order of RFC 9110
// §13.2.2. It returns 304, 412, or 0 to go on. Only a malformed date allocates.
func (c Conditions) Check(v Validators) int {
	switch {
	case v.unsuccessful:
		return 0
	case c.fails(v):
		return http.StatusPreconditionFailed
	case c.unchanged(v):
		return http.StatusNotModified
	}
	return 0
}

func (c Conditions) fails(v Validators) bool {
	if c.IfMatch != "" {
		return !listsTag(c.IfMatch, v.ETag, true)
	}
	since, ok := parseDate(c.IfUnmodifiedSince)
	return ok && v.Modified.After(since)
}

func (c Conditions) unchanged(v Validators) bool {
	if c.IfNoneMatch != "" {
		return listsTag(c.IfNoneMatch, v.ETag, false)
	}
	since, ok := parseDate(c.IfModifiedSince)
	if v.Modified.IsZero() {
		return ok && v.date > 0 && v.date <= since.Unix()
	}
	return ok && !v.Modified.After(since)
}

// RangeApplies reports whether If-Range lets the Range field stand. It takes a
// strong match, so that a client never joins bytes of two versions.
func (c Conditions) RangeApplies(v Validators) bool {
	if c.IfRange == "" || strongMatch(c.IfRange, v.ETag) {
		return true
	}
	date, ok := parseDate(c.IfRange)
	return ok && !v.weakModified && !v.Modified.IsZero() && date.Equal(v.Modified)
}

// listsTag has its own scanner because a backslash in an entity tag escapes nothing.
func listsTag(list, tag string, strong bool) bool {
	start, quoted := 0, false
	for i := 0; i <= len(list); i++ {
		if i < len(list) && (quoted || list[i] != ',') {
			quoted = quoted != (list[i] == '"')
			continue
		}
		m := trim(list[start:i])
		if m == "*" || strongMatch(m, tag) || !strong && weakMatch(m, tag) {
			return true
		}
		start = i + 1
	}
	return false
}

func strongMatch(a, b string) bool {
	return a != "" && a == b && !strings.HasPrefix(a, "W/")
}

func weakMatch(a, b string) bool {
	return a != "" && b != "" && strings.TrimPrefix(a, "W/") == strings.TrimPrefix(b, "W/")
}
