package edge

import (
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"playahead/internal/fill"
	"playahead/internal/httpcache"
)

// readAhead is how many slices of one response are fetched beyond the one being sent.
const readAhead = 2

var errReplaced = errors.New("the file changed at the origin while it was sent")

// sendBytes sends the resource from offset from up to to, moving src from slice
// to slice as needed. A negative to means the end.
func (x *exchange) sendBytes(src *source, from, to int64) error {
	version := src.entry.version
	x.version = version
	for to < 0 || from < to {
		if !src.holds(from) {
			src.release()
			var err error
			if *src, err = x.nextSlice(from/sliceSize, version); err != nil {
				return err
			}
		}
		end := to
		if e := src.entry; e.slice != whole {
			_, spanEnd := e.span()
			end = min(to, spanEnd)
			x.fetchAhead(src, (to-1)/sliceSize)
		}
		n, err := src.send(x.w, from, end)
		x.sent += n
		if errors.Is(err, fill.ErrOutgrown) {
			if err = x.resume(src); err == nil {
				from += n
				continue
			}
		}
		if err != nil || to < 0 {
			return err
		}
		from = end
	}
	return nil
}

// nextSlice returns a further slice of a response. Its age does not matter:
// the first slice was fit to serve, and this one is of the same version.
func (x *exchange) nextSlice(slice int64, version uint64) (src source, err error) {
	defer func(first outcome) { x.outcome = first }(x.outcome)
	for attempt := 0; ; attempt++ {
		held, variant := x.lookup(slice)
		var other *entry
		if held != nil {
			if other = held.Meta(); other.version == version && other.status == http.StatusOK {
				x.noteSlice(other, true)
				return source{entry: other, object: held}, nil
			}
			held.Release()
			x.node.store.Remove(other.name)
		}
		if src, err = x.fetch(x.job(slice, variant), nil, attempt); !errors.Is(err, errAgain) {
			break
		}
	}
	if err != nil {
		return src, err
	}
	if e := src.entry; e.status != http.StatusOK || e.version != version {
		src.release()
		if originFailed(e.status) {
			return src, fmt.Errorf("the origin answered %d for a slice", e.status)
		}
		// An old slice that was in flight when the new version came may have been
		// stored beside it, and would break every response that starts from it.
		x.node.outdate(x.name)
		return src, errReplaced
	}
	x.noteSlice(src.entry, false)
	return src, nil
}

// fetchAhead starts on the slices after that of src, up to last, so that a long
// response does not stop for a round trip at each.
func (x *exchange) fetchAhead(src *source, last int64) {
	if src.stream != nil || len(src.entry.vary) > 0 {
		return
	}
	for slice := src.entry.slice + 1; slice <= min(last, src.entry.slice+readAhead); slice++ {
		x.stored = appendSlice(append(x.stored[:0], x.name...), slice)
		if !x.node.has(view(x.stored)) {
			x.fetchSliceAhead(slice)
		}
	}
}

// within reports whether src can lead to all that the request wants. A slice
// that may not be stored cannot: asking for one after another would be slow.
func (x *exchange) within(src *source) bool {
	if src.entry.status == http.StatusRequestedRangeNotSatisfiable {
		return x.conditions == httpcache.Conditions{} // which come before the range
	}
	if src.stream == nil || src.entry.slice == whole {
		return true
	}
	_, to := src.entry.span()
	return len(x.ranges) == 1 && x.conditions.IfRange == "" && x.ranges[0].First >= 0 &&
		(to == src.entry.size || x.ranges[0].Last >= 0 && x.ranges[0].Last < to)
}

// dropOtherVersions removes the stored slices of a file that e shows to have changed.
// All slices of a variant are of one version, so one of them speaks for the rest.
func (n *Node) dropOtherVersions(base string, e *entry) {
	for _, name := range append(n.store.Group(base, 2), base) {
		held := n.store.Get(name)
		if held == nil {
			continue
		}
		other := held.Meta()
		held.Release()
		if (other.slice != whole || e.slice != whole) && other.variant == e.variant && other.version != e.version {
			n.store.RemoveGroup(base)
			return
		}
	}
}

// dropOtherSizes removes the stored slices of a file to which a 416 gives another size.
func (n *Node) dropOtherSizes(base, contentRange string) {
	size, err := strconv.ParseInt(strings.TrimPrefix(contentRange, "bytes */"), 10, 64)
	if err != nil {
		return
	}
	for _, name := range n.store.Group(base, 2) {
		if held := n.store.Get(name); held != nil {
			other := held.Meta()
			held.Release()
			if other.slice != whole && other.size != size {
				n.invalidate(base)
				return
			}
		}
	}
}
