package load

import (
	"net/http"
	"strings"
)

// cacheResult says what the cache nearest to the player did, in one of a few words.
func cacheResult(h http.Header) string {
	if values := h.Values("Cache-Status"); len(values) > 0 {
		return standardResult(values[len(values)-1])
	}
	for _, name := range [...]string{"X-Cache-Status", "Cf-Cache-Status", "X-Cache"} {
		if values := h.Values(name); len(values) > 0 {
			last := values[len(values)-1]
			return customaryResult(strings.ToLower(last[strings.LastIndexByte(last, ',')+1:]))
		}
	}
	// On a hit, Varnish adds the number of the request that filled the cache.
	switch len(strings.Fields(h.Get("X-Varnish"))) {
	case 1:
		return "miss"
	case 2:
		return "hit"
	}
	return "unknown"
}

// standardResult reads the last member of an RFC 9211 list.
func standardResult(list string) string {
	var bare strings.Builder // without quoted strings, which may hold separators
	for i, part := range strings.Split(strings.NewReplacer(`\\`, "", `\"`, "").Replace(list), `"`) {
		if i%2 == 0 {
			bare.WriteString(part)
		}
	}
	member := bare.String()
	result := "unknown"
	for _, parameter := range strings.Split(member[strings.LastIndexByte(member, ',')+1:], ";")[1:] {
		switch parameter = strings.TrimSuffix(strings.TrimSpace(parameter), "=?1"); {
		case parameter == "collapsed":
			return parameter
		case parameter == "hit":
			result = parameter
		case parameter == "fwd=stale":
			result = "stale"
		case parameter == "fwd=bypass", parameter == "fwd=method":
			result = "pass"
		case strings.HasPrefix(parameter, "fwd="):
			result = "miss"
		}
	}
	return result
}

func customaryResult(text string) string {
	for _, sign := range [...][2]string{
		{"refresh", "stale"}, {"expired", "stale"}, {"revalidated", "stale"}, {"pass", "pass"}, {"dynamic", "pass"},
		{"miss", "miss"}, {"hit", "hit"}, {"stale", "hit"}, {"updating", "hit"},
	} {
		if strings.Contains(text, sign[0]) {
			return sign[1]
		}
	}
	return "unknown"
}
