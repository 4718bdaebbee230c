// Package workload holds traces of requests, and makes them from logged views or from nothing.
// Whatever it draws at random follows from a seed.
package workload

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"playahead/predictor"
)

const (
	// MaxRequests bounds a trace. A request takes 16 bytes, and an object about 50.
	MaxRequests = 200_000_000
	// MaxNumber is the highest number of a segment.
	MaxNumber = math.MaxUint32 - 1<<16
	// MaxSize is the most bytes in an object.
	MaxSize = 1 << 40
	// maxTotal keeps sums of bytes, with all that may be prefetched beside them, within 64 bits.
	maxTotal = 1 << 56
)

// ErrTooLong refuses the request after MaxRequests.
var ErrTooLong = fmt.Errorf("over %d million requests, the limit for a trace: use a shorter period", MaxRequests/1_000_000)

// Trace is requests in order of time. It is not changed once built, so simulations share it.
// The first entry of Objects and of Streams is unused, so that 0 means none. Objects has other gaps too.
type Trace struct {
	Requests []Request
	Objects  []Object
	Streams  []Stream
	Clients  []predictor.Client
	// Robots are the requests for robots.txt. They name no object.
	Robots        []Request
	UniqueBytes   int64
	UniqueObjects int

	streams map[streamName]uint32
	pages   map[Place]uint32 // to the first of their objects
}

// Request is a client asking for an object.
type Request struct {
	Time           int64 // Unix nanoseconds, a third the size of a time.Time
	Client, Object uint32
}

// Place is a segment's number in a stream.
type Place struct{ Stream, Number uint32 }

// Object is something that a cache can hold. One that is no segment has the zero Place.
type Object struct {
	Place
	// Next is the segment that follows, or 0 if nobody asks for that.
	Next uint32
	Size int64
}

// Stream is one representation of a title.
type Stream struct {
	Title, Representation, Kind string
	Bandwidth                   int64
	// Segments is 0 if unknown. So is Duration, that of one segment.
	Segments uint32
	Duration time.Duration
	Live     bool
	// Known is when a node can first tell that these objects are segments, in Unix nanoseconds.
	Known int64
}

type streamName struct {
	title, representation string
	bandwidth             int64
}

// Segment says what a node knows of a place at the time now.
func (t *Trace) Segment(p Place, now int64) predictor.Segment {
	s := &t.Streams[p.Stream]
	if p.Stream == 0 || now < s.Known {
		return predictor.Segment{}
	}
	unit := cmp.Or(s.Duration, time.Second)
	// The cap keeps an absurd log from overflowing a position.
	times := func(n uint32) time.Duration { return unit * time.Duration(min(int64(n), math.MaxInt64/int64(unit))) }
	return predictor.Segment{
		Title: s.Title, Representation: s.Representation, Kind: s.Kind, Bandwidth: s.Bandwidth,
		Start: times(p.Number), Duration: unit, Length: times(s.Segments), Live: s.Live, Untimed: s.Duration == 0,
	}
}

// Locate is the reverse of Segment. It gives the zero Place if the stream is unknown.
func (t *Trace) Locate(s *predictor.Segment) Place {
	stream := t.streams[streamName{s.Title, s.Representation, s.Bandwidth}]
	if stream == 0 {
		return Place{}
	}
	return Place{stream, uint32(s.Start / cmp.Or(t.Streams[stream].Duration, time.Second))}
}

// Find returns the object at a place, or 0 if nobody asks for it.
func (t *Trace) Find(p Place) uint32 {
	if id := t.slot(p); t.Objects[id].Stream != 0 {
		return id
	}
	return 0
}

// Neighbouring segments are numbered a page at a time. That keeps the index small,
// and what one viewer touches close together in memory.
const pageSize = 16

func (p Place) page() Place { return Place{p.Stream, p.Number / pageSize} }

// slot returns where the object at a place belongs, or 0 if its page has none.
func (t *Trace) slot(p Place) uint32 {
	if first := t.pages[p.page()]; first != 0 {
		return first + p.Number%pageSize
	}
	return 0
}

// Builder gathers a trace from requests in any order.
type Builder struct {
	trace   *Trace
	clients map[uint64]uint32
	// Requests are gathered in chunks and joined once, which copies less than one growing list.
	chunks [][]Request
	chunk  []Request
	count  int
}

// NewBuilder returns a builder with no requests.
func NewBuilder() *Builder {
	return &Builder{clients: map[uint64]uint32{}, trace: &Trace{
		Objects: make([]Object, 1), Streams: make([]Stream, 1), streams: map[streamName]uint32{}, pages: map[Place]uint32{},
	}}
}

// Client returns the number of a client.
func (b *Builder) Client(c predictor.Client) uint32 {
	key := c.Viewer*0x9e3779b97f4a7c15 + c.Agent*2
	id, ok := b.clients[key]
	if !ok {
		id = uint32(len(b.trace.Clients))
		b.clients[key], b.trace.Clients = id, append(b.trace.Clients, c)
	}
	return id
}

// Stream returns the number of a stream. Where descriptions of it differ, the
// longest holds: a title's last segment is often short.
func (b *Builder) Stream(s Stream) uint32 {
	t, name := b.trace, streamName{s.Title, s.Representation, s.Bandwidth}
	id := t.streams[name]
	if id == 0 {
		id = uint32(len(t.Streams))
		t.streams[name], t.Streams = id, append(t.Streams, s)
	}
	known := &t.Streams[id]
	known.Segments, known.Duration, known.Known = max(known.Segments, s.Segments), max(known.Duration, s.Duration), min(known.Known, s.Known)
	return id
}

// Object returns the number of the object at a place, or of a new one for the zero Place.
// Its size is the largest that it is given, since a download may be cut short.
func (b *Builder) Object(p Place, size int64) uint32 {
	t := b.trace
	id := t.slot(p)
	if id == 0 {
		id = uint32(len(t.Objects))
		if cap(t.Objects)-len(t.Objects) < pageSize { // append would copy a long list five times over
			t.Objects = slices.Grow(t.Objects, len(t.Objects)+pageSize)
		}
		if p.Stream == 0 {
			t.Objects = append(t.Objects, Object{})
		} else {
			t.pages[p.page()], t.Objects = id, append(t.Objects, make([]Object, pageSize)...)
			id += p.Number % pageSize
		}
	}
	o := &t.Objects[id]
	if o.Stream == 0 {
		t.UniqueObjects++
	}
	o.Place, o.Size = p, max(o.Size, size)
	return id
}

// Add appends a request, or returns ErrTooLong.
func (b *Builder) Add(r Request) error {
	const chunkSize = 1 << 16
	if b.count++; b.count > MaxRequests {
		return ErrTooLong
	}
	if r.Object == 0 {
		b.trace.Robots = append(b.trace.Robots, r)
		return nil
	}
	if len(b.chunk) == chunkSize {
		b.chunks, b.chunk = append(b.chunks, b.chunk), make([]Request, 0, chunkSize)
	}
	b.chunk = append(b.chunk, r)
	return nil
}

// Finish returns the trace. The builder must not be used again.
func (b *Builder) Finish() (*Trace, error) {
	t := b.trace
	if t.Requests = slices.Concat(append(b.chunks, b.chunk)...); len(t.Requests) == 0 {
		return nil, errors.New("there are no requests to replay")
	}
	t.sort(t.Requests)
	t.sort(t.Robots)
	var largest int64
	for i := range t.Objects {
		o := &t.Objects[i]
		t.UniqueBytes, largest = t.UniqueBytes+o.Size, max(largest, o.Size)
		if o.Stream != 0 {
			o.Next = t.Find(Place{o.Stream, o.Number + 1})
		}
	}
	if largest <= maxTotal/int64(len(t.Requests)) {
		return t, nil
	}
	var total int64
	for _, r := range t.Requests {
		if total += t.Objects[r.Object].Size; total > maxTotal {
			return nil, errors.New("the requests add up to over 64 PiB: check that sizes are in bytes")
		}
	}
	return t, nil
}

func (t *Trace) sort(requests []Request) {
	if slices.IsSortedFunc(requests, func(a, b Request) int { return cmp.Compare(a.Time, b.Time) }) {
		return
	}
	// A stable sort takes several times as long. Within an instant, a player asks in order of position.
	slices.SortFunc(requests, func(a, b Request) int {
		if a.Time != b.Time {
			return cmp.Compare(a.Time, b.Time)
		}
		return cmp.Or(cmp.Compare(a.Client, b.Client), cmp.Compare(t.Objects[a.Object].Number, t.Objects[b.Object].Number), cmp.Compare(a.Object, b.Object))
	})
}
