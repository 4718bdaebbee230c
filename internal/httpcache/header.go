package httpcache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// StripHopByHop removes the fields that concern one connection (RFC 9110 §7.6.1).
func StripHopByHop(h http.Header) {
	for _, name := range members(joined(h, "Connection")) {
		h.Del(name)
	}
	for _, name := range [...]string{"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade"} {
		delete(h, name)
	}
}

// StripUnstorable removes the fields that must not reach another viewer: those
// named by a qualified private or no-cache, and proxy authentication.
func StripUnstorable(h http.Header) {
	for _, name := range parseControl(h).withheld {
		delete(h, name)
	}
	for _, name := range [...]string{"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization"} {
		delete(h, name)
	}
}

// Confirms reports whether a 304 is about the stored response. The comparison
// is weak because origins that compress weaken the tag of a 200 but not of a 304.
func Confirms(stored, notModified http.Header) bool {
	have, got := stored.Get("Etag"), notModified.Get("Etag")
	return have == "" || got == "" || weakMatch(have, got)
}

// Update returns a stored header refreshed by a 304 (RFC 9111 §3.2). Fields that
// describe the stored bytes stay; the old Age and Date go. The 304 may bring
// Set-Cookie or private, so the result has to pass Storable again.
func Update(stored, notModified http.Header) http.Header {
	merged := make(http.Header, len(stored))
	for name, values := range stored {
		if name != "Age" && name != "Date" {
			merged[name] = slices.Clone(values)
		}
	}
	news := notModified.Clone()
	StripHopByHop(news)
	for name, values := range news {
		switch name {
		case "Content-Length", "Content-Encoding", "Content-Range", "Content-Md5", "Content-Digest", "Etag":
		default:
			merged[name] = values
		}
	}
	return merged
}

// CapLifetime rewrites h so that caches downstream keep the response for at
// most limit, rounded down to whole seconds. It never raises a lifetime.
func CapLifetime(h http.Header, limit time.Duration) {
	limit = clamp(limit).Truncate(time.Second)
	h.Set(cacheControl, capDirectives(members(joined(h, cacheControl)), limit, capExpires(h, limit)))
	if list, ok := targetedMembers(joined(h, cdnCacheControl)); ok {
		h.Set(cdnCacheControl, capDirectives(list, limit, limit))
	} else {
		delete(h, cdnCacheControl) // a lenient reader might still find a lifetime in it
	}
	if list := members(joined(h, surrogateControl)); len(list) > 0 {
		h.Set(surrogateControl, capSurrogate(list, limit))
	}
}

// capExpires lowers Expires and returns the lifetime that it then allows.
func capExpires(h http.Header, limit time.Duration) time.Duration {
	if len(h["Expires"]) == 0 {
		return limit
	}
	expires, valid := parseDate(h.Get("Expires"))
	date, dated := parseDate(h.Get("Date"))
	if !valid || !dated {
		delete(h, "Expires")
		return 0
	}
	lifetime := min(clamp(expires.Sub(date)), limit)
	h.Set("Expires", date.Add(lifetime).Format(http.TimeFormat))
	return lifetime
}

// capDirectives lowers the lifetimes in list, adding max-age=implied if it has none.
func capDirectives(list []string, limit, implied time.Duration) string {
	var kept []string
	for _, m := range list {
		switch name, value := splitDirective(m); {
		case isLifetime(name):
			kept = append(kept, capDirective(name, value, limit))
		case !strings.EqualFold(name, "stale-while-revalidate") && !strings.EqualFold(name, "immutable"):
			kept = append(kept, m)
		}
	}
	if c := parseDirectives(list); !c.maxAge.set {
		kept = append(kept, "max-age="+formatSeconds(implied))
	}
	return strings.Join(kept, ", ")
}

func capSurrogate(list []string, limit time.Duration) string {
	for i, m := range list {
		directive, _, _ := strings.Cut(m, ";")
		if name, value := splitDirective(directive); isLifetime(name) {
			lifetime, _, _ := strings.Cut(value, "+")
			list[i] = capDirective(name, lifetime, limit) + m[len(directive):]
		}
	}
	return strings.Join(list, ", ")
}

func capDirective(name, value string, limit time.Duration) string {
	lifetime, _ := parseSeconds(value)
	return strings.ToLower(name) + "=" + formatSeconds(min(lifetime, limit))
}

func formatSeconds(d time.Duration) string {
	return strconv.FormatInt(int64(d/time.Second), 10)
}
