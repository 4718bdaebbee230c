// Package httpcache makes the decisions of a shared HTTP cache: what may be
// stored, for how long, and how a stored response answers a request. It follows
// RFC 9110, 9111, 9213 and 5861, does no I/O and reads no clock.
package httpcache

import (
	"math"
	"net/http"
	"strings"
	"time"
)

// forever is where RFC 9111 §1.2.2 lets delta-seconds saturate.
const forever = (1 << 31) * time.Second

// joined returns all lines of a field as one list. The name is canonical.
func joined(h http.Header, name string) string {
	return strings.Join(h[name], ", ")
}

func trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t') {
		s = s[:len(s)-1]
	}
	return s
}

// cutMember splits a list at its first comma outside quotes. A quote that never
// closes is an ordinary byte, so that it cannot hide a later "private".
func cutMember(list string) (member, rest string) { return cutUnquoted(list, ',') }

func cutUnquoted(list string, separator byte) (before, after string) {
	for i := 0; i < len(list); i++ {
		switch list[i] {
		case separator:
			return trim(list[:i]), list[i+1:]
		case '"':
			i += quotedLength(list[i:])
		}
	}
	return trim(list), ""
}

// quotedLength returns the offset of the quote that closes s[0], or 0.
func quotedLength(s string) int {
	for i := 1; i < len(s); i++ {
		switch s[i] {
		case '\\':
			i++
		case '"':
			return i
		}
	}
	return 0
}

// members returns the non-empty members of a list.
func members(list string) []string {
	var all []string
	for list != "" {
		var m string
		if m, list = cutMember(list); m != "" {
			all = append(all, m)
		}
	}
	return all
}

// splitDirective returns a directive's name and its argument without quotes.
func splitDirective(member string) (name, value string) {
	name, value, _ = strings.Cut(member, "=")
	value = trim(value)
	if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	return trim(name), value
}

// parseDigits reads 1*DIGIT, saturating instead of overflowing.
func parseDigits(s string) (n int64, ok bool) {
	for i := range len(s) {
		d := int64(s[i] - '0')
		switch {
		case d > 9:
			return 0, false
		case n > (math.MaxInt64-d)/10:
			n = math.MaxInt64
		default:
			n = n*10 + d
		}
	}
	return n, s != ""
}

// parseSeconds reads delta-seconds. Anything else is zero.
func parseSeconds(s string) (time.Duration, bool) {
	n, ok := parseDigits(s)
	return time.Duration(min(n, int64(forever/time.Second))) * time.Second, ok
}

// parseDate reads the three forms of HTTP-date. It picks the layout by shape
// because every failed time.Parse allocates.
func parseDate(s string) (time.Time, bool) {
	var layout string
	switch {
	case len(s) < len(time.ANSIC):
		return time.Time{}, false
	case s[3] == ' ':
		layout = time.ANSIC
	case !strings.HasSuffix(s, " GMT"):
		return time.Time{}, false
	case s[3] == ',':
		layout = http.TimeFormat
	default:
		layout = "Monday, 02-Jan-06 15:04:05 GMT"
	}
	t, err := time.Parse(layout, s)
	return t, err == nil
}
