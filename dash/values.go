package dash

import (
	"fmt"
	"math"
	"math/bits"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	// maxValue bounds every tick count, number, offset and duration, so that the sum of two cannot overflow.
	maxValue = 1<<62 - 1
	// maxLiteral bounds the text of a number or date.
	maxLiteral = 64
)

var isoDuration = regexp.MustCompile(
	`^P(?:([\d.]+)Y)?(?:([\d.]+)M)?(?:([\d.]+)W)?(?:([\d.]+)D)?(?:T(?:([\d.]+)H)?(?:([\d.]+)M)?(?:([\d.]+)S)?)?$`)

// values reads attributes from a stack of elements, of which the last overrides the others.
// It keeps the first error, so that callers check once.
type values struct {
	levels []*element
	err    error
}

func (v *values) find(name string) (string, *element) {
	for i := len(v.levels) - 1; i >= 0; i-- {
		if s := v.levels[i].attr(name); s != "" {
			return s, v.levels[i]
		}
	}
	return "", nil
}

func (v *values) text(name string) string {
	s, _ := v.find(name)
	return s
}

// children returns the named children of the lowest level that has any.
func (v *values) children(name string) []*element {
	for i := len(v.levels) - 1; i >= 0; i-- {
		if all := v.levels[i].children[name]; len(all) > 0 {
			return all
		}
	}
	return nil
}

func (v *values) fail(name, want string) {
	if s, e := v.find(name); v.err == nil && e != nil {
		v.err = fmt.Errorf("line %d: %s@%s is %.60q; write %s", e.line, e.name, name, s, want)
	}
}

// integer returns the attribute, or fallback if it is absent or malformed.
func (v *values) integer(name string, fallback, least int64) int64 {
	s := v.text(name)
	if s == "" {
		return fallback
	}
	n, ok := parseInteger(s)
	if !ok || n < least {
		v.fail(name, fmt.Sprintf("a whole number from %d to 2^62", least))
		return fallback
	}
	return n
}

func parseInteger(s string) (int64, bool) {
	if len(s) > maxLiteral {
		return 0, false
	}
	whole, fraction, _ := strings.Cut(s, ".")
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || strings.Trim(fraction, "0") != "" {
		f, err := strconv.ParseFloat(s, 64) // 9e4
		return int64(f), err == nil && f == math.Trunc(f) && math.Abs(f) < 1<<53
	}
	return n, -maxValue <= n && n <= maxValue
}

// seconds reads a decimal number of seconds. INF is maxValue.
func (v *values) seconds(name string) time.Duration {
	s := v.text(name)
	if s == "" {
		return 0
	}
	f, err := strconv.ParseFloat(s[:min(len(s), maxLiteral)], 64)
	if err != nil || math.IsNaN(f) || f < -1e9 {
		v.fail(name, "seconds, such as 1.5, or INF")
		return 0
	}
	if f > 1e9 {
		return maxValue
	}
	return time.Duration(math.Round(f * 1e9))
}

func (v *values) duration(name string) (time.Duration, bool) {
	s := v.text(name)
	if s == "" {
		return 0, false
	}
	d, ok := parseDuration(s)
	if !ok {
		v.fail(name, "a duration such as PT1M30.5S")
	}
	return d, ok
}

func parseDuration(s string) (time.Duration, bool) {
	if len(s) > maxLiteral || len(s) < len("P0D") {
		return 0, false
	}
	m := isoDuration.FindStringSubmatch(strings.ReplaceAll(strings.ToUpper(s), ",", "."))
	if m == nil {
		return 0, false
	}
	const day = 24 * 3600
	var total int64
	for i, unit := range [...]int64{365 * day, 30 * day, 7 * day, day, 3600, 60, 1} {
		if m[i+1] == "" {
			continue
		}
		// Exact to the nanosecond, which a float of the whole value is not.
		part, err := time.ParseDuration(m[i+1] + "s")
		if err != nil {
			return 0, false
		}
		total = min(total+scale(min(int64(part), maxValue), unit, 1, false), maxValue)
	}
	return time.Duration(total), true
}

// date reads an xs:dateTime. Without a zone it is UTC, as players take it.
func (v *values) date(name string) time.Time {
	s := v.text(name)
	if s == "" {
		return time.Time{}
	}
	s = strings.Replace(strings.ToUpper(s), " ", "T", 1)
	for _, layout := range [...]string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05Z07",
		"2006-01-02T15:04:05", "2006-01-02T15:04Z07:00", time.DateOnly} {
		if t, err := time.Parse(layout, s); err == nil {
			return t.UTC()
		}
	}
	v.fail(name, "a time such as 2024-01-31T12:00:00Z")
	return time.Time{}
}

// byteRange reads "first-last" or "first-". The latter has length 0.
func (v *values) byteRange(name string) (offset, length int64) {
	s := v.text(name)
	if s == "" {
		return 0, 0
	}
	offset, length, ok := parseRange(s)
	if !ok {
		v.fail(name, "a byte range such as 0-999")
	}
	return offset, length
}

func parseRange(s string) (offset, length int64, ok bool) {
	if len(s) > maxLiteral {
		return 0, 0, false
	}
	from, to, dashed := strings.Cut(s, "-")
	first, ok := parseInteger(strings.TrimSpace(from))
	if !ok || !dashed {
		return 0, 0, false
	}
	if to == "" {
		return first, 0, true
	}
	last, ok := parseInteger(strings.TrimSpace(to))
	if !ok || last < first {
		return 0, 0, false
	}
	return first, last - first + 1, true
}

// scale returns n×mul÷div without overflow, held to ±maxValue. Its magnitude is rounded down or up.
func scale(n, mul, div int64, up bool) int64 {
	if n < 0 {
		return -scale(-n, mul, div, up)
	}
	hi, lo := bits.Mul64(uint64(n), uint64(mul))
	if hi >= uint64(div) {
		return maxValue
	}
	q, rest := bits.Div64(hi, lo, uint64(div))
	if q >= maxValue {
		return maxValue
	}
	if up && rest > 0 {
		q++
	}
	return int64(q)
}
