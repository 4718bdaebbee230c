package load

import (
	"cmp"
	"context"
	"sort"
	"time"

	"playahead/dash"
	"playahead/internal/wait"
)

const (
	// slack keeps rounding from naming the segment that has just ended.
	slack = 5 * time.Millisecond
	// A player spends at most this share of the throughput on one track.
	safety = 0.8
	// liveMargin allows for a packager that is a little late, as players do.
	liveMargin = 100 * time.Millisecond
	maxIndex   = 1 << 40
)

// track is the video or the audio of a view.
type track struct {
	kind   string
	period int
	// position is where the buffer ends, last the length of the segment there, and gap the media missing before that.
	position, last, gap time.Duration
	asked               time.Time
	ended               bool
	// ready holds the representations of the period whose headers have been fetched, with their indexes.
	ready map[string]*dash.Representation
}

// advance fetches the track's next segment.
func (p *player) advance(ctx context.Context, t *track) error {
	for ; t.period < len(p.manifest.periods); t.period, t.ready = t.period+1, nil {
		ladder := p.manifest.periods[t.period][t.kind]
		if len(ladder) == 0 || over(ladder[0], t.position) {
			continue
		}
		rep, err := p.prepare(ctx, t, p.choose(ladder))
		if err != nil {
			return err
		}
		if s, ok := segmentAt(rep, t.position); ok {
			return p.fetchSegment(ctx, t, s)
		}
	}
	if p.manifest.Live && p.manifest.UpdatePeriod > 0 { // a later MPD may bring another period
		wait.For(ctx, time.Until(p.refreshAt))
	} else {
		t.ended = true
	}
	return nil
}

// choose adapts the bitrate: the highest that the throughput carries, and half that while the buffer is low.
func (p *player) choose(ladder []*dash.Representation) *dash.Representation {
	budget := safety * p.throughput
	if p.throughput == 0 {
		budget = safety * cmp.Or(p.FirstGuess, 1e6)
	} else if p.playback.ahead() < p.Buffer/4 {
		budget /= 2
	}
	best := ladder[0]
	for _, rep := range ladder {
		if float64(rep.Bandwidth) <= budget {
			best = rep
		}
	}
	return best
}

// prepare fetches a representation's header and index, the first time that it is used.
func (p *player) prepare(ctx context.Context, t *track, rep *dash.Representation) (*dash.Representation, error) {
	index, indexed := rep.IndexRange()
	if known := t.ready[rep.ID]; known != nil && indexed {
		return known, nil
	} else if known != nil {
		return rep, nil
	}
	if header, ok := rep.Init(); ok {
		if _, err := p.get(ctx, p.requestFor(header)); err != nil {
			return nil, err
		}
	}
	if indexed {
		r := p.requestFor(index)
		r.keep = true
		got, err := p.get(ctx, r)
		if err != nil {
			return nil, err
		}
		if rep, err = rep.WithIndex(got.body); err != nil {
			return nil, failure{"unreadable segment index", index.URL + ": " + err.Error()}
		}
	}
	if t.ready == nil {
		t.ready = map[string]*dash.Representation{}
	}
	t.ready[rep.ID] = rep
	return rep, nil
}

func (p *player) fetchSegment(ctx context.Context, t *track, s dash.Segment) error {
	if !s.Available.IsZero() && !wait.For(ctx, time.Until(s.Available.Add(liveMargin))) {
		return ctx.Err()
	}
	t.asked = time.Now()
	got, err := p.get(ctx, p.requestFor(s))
	if err != nil {
		return err
	}
	p.tally.segment(got, s, t == p.tracks[0])
	t.gap += max(0, s.Start-t.position)
	t.position, t.last = s.Start+s.Duration, s.Duration
	return nil
}

// over reports whether a representation is known to end before a position.
func over(rep *dash.Representation, position time.Duration) bool {
	n, settled := rep.Count()
	last, ok := rep.Segment(n - 1)
	return settled && ok && last.Start+last.Duration <= position+slack
}

// segmentAt returns the first segment that ends after a position.
func segmentAt(rep *dash.Representation, position time.Duration) (dash.Segment, bool) {
	reaches := func(i int) bool {
		s, ok := rep.Segment(i)
		return !ok || s.Start+s.Duration > position+slack
	}
	limit := 1
	for int64(limit) < maxIndex && !reaches(limit) {
		limit *= 4
	}
	s, ok := rep.Segment(sort.Search(limit, reaches))
	return s, ok && s.Start+s.Duration > position+slack
}
