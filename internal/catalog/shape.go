package catalog

import (
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
)

const (
	shapeSlots = 1 << 16
	maxNumbers = 4 // how many of a path's last numbers may be the counter
)

// Shapes finds the order of segments whose manifest the node never saw, from
// viewers who ask for consecutive numbers in one URL shape, or for consecutive
// bytes of one file. Its tables are fixed in size: a collision forgets a run.
// It is not safe for concurrent use.
type Shapes struct {
	viewers [shapeSlots]run // by viewer and shape
	shapes  [shapeSlots]run // by shape: the longest run of any viewer
}

type run struct {
	id     uint64
	next   int64
	length int
}

// Counter is a URL with a number in it that counts segments.
type Counter struct {
	Before, After string
	Number        int64
	width         int
}

// AppendName appends the URL of the segment that is ahead further on.
func (c Counter) AppendName(b []byte, ahead int) []byte {
	var buf [20]byte
	digits := strconv.AppendInt(buf[:0], c.Number+int64(ahead), 10)
	b = append(b, c.Before...)
	for range c.width - len(digits) {
		b = append(b, '0')
	}
	return append(append(b, digits...), c.After...)
}

// Count notes that viewer asked for name, and returns its counter if one is known.
func (s *Shapes) Count(viewer uint64, name string) (Counter, bool) {
	return s.counter(name, func(shape uint64, number int64) int { return s.extend(viewer, shape, number, number+1) })
}

// Known returns the counter that earlier requests have shown name to have, or the zero Counter.
func (s *Shapes) Known(name string) Counter {
	c, _ := s.counter(name, func(uint64, int64) int { return 0 })
	return c
}

// counter picks the number with the longest run. own is the run of the request at hand.
func (s *Shapes) counter(name string, own func(shape uint64, number int64) int) (best Counter, found bool) {
	path := withoutQuery(name)
	end := len(path)
	if dot := strings.LastIndexByte(path, '.'); dot > strings.LastIndexByte(path, '/') {
		end = dot // the 4 of .m4s counts nothing
	}
	longest := 0
	for i := range maxNumbers {
		var start int
		if start, end = lastNumber(path[:end]); start == end {
			break
		}
		number, err := strconv.ParseInt(path[start:end], 10, 64)
		if err == nil {
			shape := xxhash.Sum64String(path[:start])*31 + xxhash.Sum64String(path[end:])
			length := s.longest(shape, own(shape, number))
			// A player that asks for track 0 and then track 1 also counts up by
			// one, so numbers further left need a longer run to be believed.
			if length > longest && length > min(i, 1)*2 {
				longest, found = length, true
				best = Counter{Before: name[:start], After: name[end:], Number: number}
				if path[start] == '0' {
					best.width = end - start
				}
			}
		}
		end = start
	}
	return best, found
}

// Continues notes that viewer asked for some bytes of name, and reports
// whether they follow on from the bytes that it asked for last.
func (s *Shapes) Continues(viewer uint64, name string, offset, length int64) bool {
	return s.extend(viewer, xxhash.Sum64String(name), offset, offset+length) > 0
}

// extend returns how many times in a row the viewer has asked for what came next.
func (s *Shapes) extend(viewer, shape uint64, at, next int64) int {
	id := (viewer ^ shape) * 0x9e3779b97f4a7c15
	r := &s.viewers[id>>32%shapeSlots]
	switch {
	case r.id == id && r.next == at:
		r.length++
	case r.id != id || r.next != next:
		r.length = 0
	}
	r.id, r.next = id, next
	return r.length
}

func (s *Shapes) longest(shape uint64, length int) int {
	r := &s.shapes[shape%shapeSlots]
	if r.id == shape {
		length = max(length, r.length)
	}
	if length > 0 {
		r.id, r.length = shape, length
	}
	return length
}

func lastNumber(s string) (start, end int) {
	digit := func(c byte) bool { return '0' <= c && c <= '9' }
	for end = len(s); end > 0 && !digit(s[end-1]); {
		end--
	}
	for start = end; start > 0 && digit(s[start-1]); {
		start--
	}
	return start, end
}
