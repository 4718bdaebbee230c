package gossip

import (
	"encoding/binary"
	"maps"
)

const (
	// The log keeps the latest purges within both limits.
	maxLogEntries = 10_000
	maxLogBytes   = 4 << 20
	// maxSources bounds the series remembered, at one for each run of a node that
	// made a purge. It is above maxLogEntries, so a node that was away while a
	// series was forgotten has also outlasted the log, and purges everything.
	maxSources = 16_384
)

// mark is a place in one source's series of purges.
type mark struct {
	seq  uint64 // counts from 1
	date uint64 // Unix milliseconds, but later than any purge that the source knew of
}

// marks says, for each source, up to where all of its purges were applied.
type marks map[uint64]mark

type entry struct {
	source uint64
	mark
	Purge
}

func (e entry) size() int { return 32 + len(e.Kind) + len(e.Host) + len(e.Value) }

// batch is the unit of both the wire and the log file. Its marks say how far the
// sender has got, which is beyond the entries if the sender no longer has them all.
type batch struct {
	marks   marks
	entries []entry
}

func appendMark(b []byte, source uint64, m mark) []byte {
	return binary.AppendUvarint(binary.AppendUvarint(appendID(b, source), m.seq), m.date)
}

func (b batch) appendTo(out []byte) []byte {
	out = binary.AppendUvarint(out, uint64(len(b.marks)))
	for source, m := range b.marks {
		out = appendMark(out, source, m)
	}
	out = binary.AppendUvarint(out, uint64(len(b.entries)))
	for _, e := range b.entries {
		out = appendText(appendText(appendText(appendMark(out, e.source, e.mark), e.Kind), e.Host), e.Value)
	}
	return out
}

func decodeBatch(r *reader) batch {
	b := batch{marks: marks{}}
	for n := r.upTo(maxSources); n > 0 && !r.failed; n-- {
		source := r.id()
		b.marks[source] = mark{r.number(), r.number()}
	}
	for n := r.upTo(maxLogEntries); n > 0 && !r.failed; n-- {
		b.entries = append(b.entries, entry{
			r.id(), mark{r.number(), r.number()},
			Purge{r.text(maxPurgeKind), r.text(maxPurgeHost), r.text(maxPurgeValue)},
		})
	}
	return b
}

// history is the purges that a node has applied: all of them as marks, and the latest in full.
type history struct {
	marks   marks
	entries []entry // in the order applied
	bytes   int
	digest  uint64 // the XOR of a hash of each mark
	latest  uint64 // the greatest date
}

func newHistory() *history { return &history{marks: marks{}} }

// add records a batch as applied.
func (h *history) add(b batch) {
	for _, e := range b.entries {
		if e.seq > h.marks[e.source].seq {
			h.advance(e.source, e.mark)
			h.entries, h.bytes = append(h.entries, e), h.bytes+e.size()
		}
	}
	for source, m := range b.marks {
		h.advance(source, m)
	}
	for len(h.entries) > maxLogEntries || h.bytes > maxLogBytes {
		h.bytes -= h.entries[0].size()
		h.entries[0] = entry{}
		h.entries = h.entries[1:]
	}
	for len(h.marks) > maxSources {
		source := h.oldest()
		h.digest ^= hashMark(source, h.marks[source])
		delete(h.marks, source)
	}
}

func (h *history) advance(source uint64, to mark) {
	if from := h.marks[source]; to.seq > from.seq {
		h.digest ^= hashMark(source, from) ^ hashMark(source, to)
		h.marks[source], h.latest = to, max(h.latest, to.date)
	}
}

func hashMark(source uint64, m mark) uint64 {
	if m.seq == 0 {
		return 0
	}
	return mix(source ^ mix(m.seq))
}

// oldest returns the source to forget first. All nodes choose alike, so their digests still agree.
func (h *history) oldest() (source uint64) {
	date := ^uint64(0)
	source = ^uint64(0)
	for s, m := range h.marks {
		if m.date < date || m.date == date && s <= source {
			source, date = s, m.date
		}
	}
	return source
}

// horizon is the date before which an unknown source is one that was forgotten.
func (h *history) horizon() uint64 {
	if len(h.marks) < maxSources {
		return 0
	}
	return h.marks[h.oldest()].date
}

// plan returns the entries of b that come next in their series. gap says that
// others came too early; lost, that the sender has applied purges that it cannot supply.
func (h *history) plan(b batch) (next []entry, gap, lost bool) {
	reached := map[uint64]uint64{}
	position := func(source uint64) uint64 { return max(reached[source], h.marks[source].seq) }
	horizon := h.horizon()
	for _, e := range b.entries {
		switch at := position(e.source); {
		case max(e.date, b.marks[e.source].date) < horizon:
		case e.seq == at+1:
			next, reached[e.source] = append(next, e), e.seq
		case e.seq > at:
			gap = true
		}
	}
	for source, m := range b.marks {
		lost = lost || m.date >= horizon && m.seq > position(source)
	}
	return next, gap, lost
}

// since returns what a node with the given marks lacks.
func (h *history) since(theirs marks) batch {
	b := batch{marks: maps.Clone(h.marks)}
	maps.DeleteFunc(b.marks, func(source uint64, m mark) bool { return m.seq <= theirs[source].seq })
	for _, e := range h.entries {
		if _, ahead := b.marks[e.source]; ahead && e.seq > theirs[e.source].seq {
			b.entries = append(b.entries, e)
		}
	}
	return b
}

func (h *history) lacks(theirs marks) bool {
	for source, m := range theirs {
		if m.seq > h.marks[source].seq {
			return true
		}
	}
	return false
}
