package edge

import (
	"math"
	"strconv"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/httpcache"
)

const (
	// sliceSize is the unit in which ranges are fetched and large files are stored. It is part of the stored format.
	sliceSize = 1 << 20
	// maxWhole is the largest response that is stored in one piece if its origin serves ranges.
	maxWhole = 16 << 20
)

// firstSlice returns the slice to start with, or whole if no range is wanted.
func (x *exchange) firstSlice() int64 {
	if len(x.ranges) == 0 || kindOfPath(x.path()) == kindManifest {
		return whole
	}
	first := x.ranges[0].First
	for _, r := range x.ranges {
		first = min(first, r.First)
	}
	// Where a suffix starts depends on the size, and slice 0 tells that.
	return min(max(0, first), math.MaxInt64-sliceSize) / sliceSize
}

// lookup returns the stored response for this request, whole or else the given
// slice, or nil. The first variant of a response lives under the plain name and
// the others under a suffix, which is returned too.
func (x *exchange) lookup(slice int64) (held *object, variant string) {
	if held, variant = x.lookupVariant(whole); held != nil {
		return held, variant
	}
	held, sliceVariant := x.lookupVariant(max(0, slice))
	if held != nil || slice != whole && sliceVariant != "" {
		variant = sliceVariant
	}
	return held, variant
}

func (x *exchange) lookupVariant(slice int64) (held *object, variant string) {
	x.stored = appendSlice(append(x.stored[:0], x.name...), slice)
	held = x.node.store.Get(view(x.stored))
	if held != nil && !x.selects(held.Meta()) {
		held.Release()
		variant = x.variantSuffix()
		x.stored = append(x.stored, variant...)
		held = x.node.store.Get(view(x.stored))
	}
	if held != nil && !x.accepts(held.Meta()) {
		held.Release()
		held = nil
	}
	return held, variant
}

// selects reports whether e is the variant for this request.
func (x *exchange) selects(e *entry) bool {
	if len(e.vary) == 0 {
		return true
	}
	x.signature = httpcache.AppendVariant(x.signature[:0], e.vary, x.request.Get)
	return string(x.signature) == e.variant
}

// variantSuffix names the variant that the last call of selects looked for.
func (x *exchange) variantSuffix() string {
	return "\x00v" + strconv.FormatUint(xxhash.Sum64(x.signature), 36)
}

// accepts reports whether e, fetched for somebody else, is right for this request.
func (x *exchange) accepts(e *entry) bool {
	return x.selects(e) && (x.authorization == "" || e.freshness.Shared)
}
