package httpcache

import (
	"cmp"
	"math"
	"slices"
	"strings"
)

// maxRanges bounds the work that one Range field can ask for.
const maxRanges = 64

// Range is an inclusive span of bytes. As parsed, First < 0 means the final
// Last bytes, and Last < 0 means from First to the end.
type Range struct{ First, Last int64 }

// ParseRange reads a Range field into dst[:0], allocating only to grow it. An
// empty result means that the field is to be ignored: it is invalid, has another
// unit, or lists more than 64 ranges.
func ParseRange(dst []Range, header string) []Range {
	dst = dst[:0]
	unit, list, _ := strings.Cut(header, "=")
	if !strings.EqualFold(trim(unit), "bytes") {
		return dst
	}
	for list != "" {
		var m string
		if m, list = cutMember(list); m == "" {
			continue
		}
		r, ok := parseSpan(m)
		if !ok || len(dst) == maxRanges {
			return dst[:0]
		}
		dst = append(dst, r)
	}
	return dst
}

func parseSpan(s string) (Range, bool) {
	from, to, dash := strings.Cut(s, "-")
	first, hasFirst := parseDigits(from)
	last, hasLast := parseDigits(to)
	// A saturated number leaves room for the Last+1 that callers compute.
	first, last = min(first, math.MaxInt64-1), min(last, math.MaxInt64-1)
	switch {
	case from == "":
		return Range{-1, last}, hasLast
	case to == "":
		return Range{first, -1}, hasFirst && dash
	}
	return Range{first, last}, hasFirst && hasLast && first <= last
}

// Resolve turns parsed ranges into offsets within size bytes, in place. An empty
// result means 416. The order is kept unless ranges overlap; then they are
// sorted and merged, so that no byte is sent twice.
func Resolve(ranges []Range, size int64) []Range {
	kept, overlap := ranges[:0], false
	for _, r := range ranges {
		if r.First < 0 {
			r = Range{max(size-r.Last, 0), size - 1}
		} else if r.Last < 0 || r.Last >= size {
			r.Last = size - 1
		}
		if r.First > r.Last {
			continue
		}
		for _, earlier := range kept {
			overlap = overlap || r.First <= earlier.Last && earlier.First <= r.Last
		}
		kept = append(kept, r)
	}
	if overlap {
		return coalesce(kept)
	}
	return kept
}

func coalesce(ranges []Range) []Range {
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.First, b.First) })
	n := 0
	for _, r := range ranges[1:] {
		if r.First > ranges[n].Last+1 {
			n++
			ranges[n] = r
		}
		ranges[n].Last = max(ranges[n].Last, r.Last)
	}
	return ranges[:n+1]
}

// ParseContentRange reads the Content-Range of a 206, with size -1 for "*".
// The "bytes */size" of a 416 holds no range: ok is false, but size is given.
func ParseContentRange(s string) (r Range, size int64, ok bool) {
	unit, rest, _ := strings.Cut(trim(s), " ")
	span, total, _ := strings.Cut(trim(rest), "/")
	size, sized := parseDigits(total)
	if total == "*" {
		size = -1
	} else if !sized || size == math.MaxInt64 {
		return Range{}, 0, false
	}
	if !strings.EqualFold(unit, "bytes") {
		return Range{}, 0, false
	}
	if span == "*" && sized {
		return Range{}, size, false
	}
	r, ok = parseSpan(span)
	if !ok || r.First < 0 || r.Last < 0 || sized && r.Last >= size {
		return Range{}, 0, false
	}
	return r, size, true
}
