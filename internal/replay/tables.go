package replay

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/textfile"
	"playahead/internal/workload"
	"playahead/predictor"
)

const (
	maxViews     = 20_000_000
	maxBandwidth = 1e12
	// These two are in seconds.
	maxSegment = 86400
	maxLength  = 30 * 86400
)

func seconds(s float64) time.Duration { return time.Duration(math.Round(s * 1e9)) }

func finish(name string, b *workload.Builder) (*workload.Trace, error) {
	trace, err := b.Finish()
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return trace, nil
}

// ReadRequests reads a table with a row for each request of a segment.
func ReadRequests(name string, r io.Reader) (*workload.Trace, error) {
	const when, session, title, bandwidth, segment, segments, duration, bytes = 0, 1, 2, 3, 4, 5, 6, 7
	t, err := textfile.NewTable(name, r, []string{"time", "session", "title", "bandwidth", "segment", "segments", "segment_s", "bytes"})
	if err != nil {
		return nil, err
	}
	// A hash stands for the title here, so that a row costs no string.
	type described struct {
		title               uint64
		bandwidth, segments int64
		duration            time.Duration
	}
	b, streams := workload.NewBuilder(), map[described]uint32{}
	for t.Next() {
		at, viewer := t.Time(when), xxhash.Sum64(t.Name(session))
		d := described{title: xxhash.Sum64(t.Name(title)), bandwidth: t.Int(bandwidth, 0, maxBandwidth), duration: seconds(t.Float(duration, 0.001, maxSegment))}
		if t.Has(segments) {
			d.segments = t.Int(segments, 0, workload.MaxNumber)
		}
		number, size := t.Int(segment, 0, workload.MaxNumber), t.Int(bytes, 0, workload.MaxSize)
		if d.segments > 0 && number >= d.segments {
			t.Fail("segment %d is past the end of a title of %d segments: count from 0", number, d.segments)
		}
		stream := streams[d]
		if stream == 0 {
			stream = b.Stream(workload.Stream{Title: string(t.Name(title)), Bandwidth: d.bandwidth, Segments: uint32(d.segments), Duration: d.duration})
			streams[d] = stream
		}
		client := b.Client(predictor.Client{Address: viewer, Agent: viewer, Viewer: viewer})
		object := b.Object(workload.Place{Stream: stream, Number: uint32(number)}, size)
		if err := b.Add(workload.Request{Time: at.UnixNano(), Client: client, Object: object}); err != nil {
			t.Fail("%w", err)
		}
	}
	if t.Err() != nil {
		return nil, t.Err()
	}
	return finish(name, b)
}

// ReadViews reads a table with a row for each start of a title.
func ReadViews(name string, r io.Reader) (views []workload.View, err error) {
	const when, title, user, watched, length = 0, 1, 2, 3, 4
	t, err := textfile.NewTable(name, r, []string{"time", "title"}, "user", "watch_s", "duration_s")
	if err != nil {
		return nil, err
	}
	for t.Next() {
		v := workload.View{Time: t.Time(when), Title: string(t.Name(title)), User: string(t.OptionalName(user)), Watched: -1}
		if t.Has(watched) {
			v.Watched = seconds(t.Float(watched, 0, maxLength))
		}
		if t.Has(length) {
			v.Length = seconds(t.Float(length, 0, maxLength))
		}
		if views = append(views, v); len(views) > maxViews {
			t.Fail("over %d million views, the limit: use a shorter period", maxViews/1_000_000)
		}
	}
	switch {
	case t.Err() != nil:
		return nil, t.Err()
	case len(views) == 0:
		return nil, fmt.Errorf("%s: there are no views under the header", name)
	}
	return views, nil
}
