package predictor

import (
	"encoding/binary"
	"math"
	"math/bits"
	"slices"
	"time"
)

// A summary is its version and then records, each a kind and its fields. Numbers are varints,
// but for a session's id and the amounts, which are float32. Texts follow their length.
//
//	title:    name, unit, length, flags
//	activity: title, views, watch, shares, subscribers, reactions
//	playhead: title, session, round, weight, flags, start, asked, age, track, bandwidth, representation
//
// Titles are numbered from 0 as they appear. Media times are in nanoseconds, so that
// every node has the same position for a segment, and ages in milliseconds.
const (
	summaryVersion = 1
	maxSummary     = 1 << 20
	maxName        = 8 << 10

	titleRecord, activityRecord, playheadRecord = 1, 2, 3

	liveFlag, untimedFlag = 1, 2
	// viewFlag says that the session's view is to be counted: it is in no activity record.
	viewFlag = 1

	// maxOpened bounds the views that wait to be sent with their sessions. Further ones are added up by title.
	maxOpened = 1 << 14
)

// outbox is what the node's own viewers did since the last summary.
type outbox struct {
	collecting bool
	titles     []*title   // those with unsent activity
	opened     []*session // those with an unsent view
	moved      []*session // longest waiting first
}

func (a *activity) add(b activity) {
	*a = activity{a.Views + b.Views, a.Watch + b.Watch, a.Shares + b.Shares, a.Subscribers + b.Subscribers, a.Reactions + b.Reactions}
}

func (o *outbox) note(t *title, add activity) {
	if !o.collecting || add == (activity{}) {
		return
	}
	if t.unsent == nil {
		if len(o.titles) >= maxTitles {
			return
		}
		t.unsent, o.titles = &activity{}, append(o.titles, t)
	}
	t.unsent.add(add)
}

func (o *outbox) noteView(s *session) {
	if o.collecting && len(o.opened) < maxOpened {
		s.unsentView, o.opened = true, append(o.opened, s)
	} else {
		o.note(s.title, activity{Views: s.weight})
	}
}

// foldView gives up on sending a view with its session.
func (o *outbox) foldView(s *session) {
	if s.unsentView {
		s.unsentView = false
		o.note(s.title, activity{Views: s.weight})
	}
}

func (o *outbox) noteMove(s *session, p *playhead) {
	if p.unsent = o.collecting; o.collecting && !s.queued && len(o.moved) < maxSessions {
		s.queued, o.moved = true, append(o.moved, s)
	}
}

// Summary returns, in at most budget bytes, what the model's own viewers did
// since the last summary, for other nodes to Merge. It is nil if nothing is new.
// What does not fit is carried over: the busiest titles go first, and playheads
// take turns. Nothing is collected before the first call.
func (m *Model) Summary(now time.Time, budget int) []byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	o := &m.outbox
	if o.collecting = true; len(o.titles)+len(o.opened)+len(o.moved) == 0 {
		return nil
	}
	budget = min(budget, maxSummary)
	w := summaryWriter{data: []byte{summaryVersion}, numbers: map[*title]int{}, now: m.now}
	// Each kind of news leaves room for the next, and the last takes what is left.
	for _, s := range o.opened {
		if s.unsentView && !s.ended && len(w.data) < budget/2 && w.session(s, true, budget) {
			s.unsentView = false
		}
		o.foldView(s)
	}
	clear(o.opened)
	o.opened = o.opened[:0]
	viewed, watched := o.bySize()
	viewed = w.activities(viewed, budget*3/4, budget)
	o.moved = w.moves(o.moved, budget*15/16, budget)
	o.titles = w.activities(append(viewed, watched...), budget, budget)
	if len(w.data) == 1 {
		return nil
	}
	return w.data
}

// bySize orders the titles with unsent activity by octaves of its size, largest
// first, in linear time. Those with little but some watching are set apart.
func (o *outbox) bySize() (viewed, watched []*title) {
	const viewSeconds = 600
	var octaves [16][]*title
	for _, t := range o.titles {
		a := t.unsent
		size := a.Views + a.Shares + a.Subscribers + a.Reactions + a.Watch/viewSeconds
		i := bits.Len16(uint16(min(size, math.MaxInt16)))
		octaves[i] = append(octaves[i], t)
	}
	slices.Reverse(octaves[1:])
	return slices.Concat(octaves[1:]...), octaves[0]
}

type summaryWriter struct {
	data    []byte
	numbers map[*title]int
	now     float64
}

func (w *summaryWriter) put(numbers ...uint64) {
	for _, n := range numbers {
		w.data = binary.AppendUvarint(w.data, n)
	}
}

func (w *summaryWriter) text(s string) {
	w.put(uint64(len(s)))
	w.data = append(w.data, s...)
}

// amount reverses the bits, which makes a short varint of a round number.
func (w *summaryWriter) amount(v float32) {
	w.put(uint64(bits.Reverse32(math.Float32bits(min(v, maxAmount)))))
}

func nanoseconds(seconds float64) uint64 {
	return uint64(duration(min(max(0, seconds), maxPosition)))
}

// about writes records of a title, and its description before the first. If that exceeds limit, it writes nothing.
func (w *summaryWriter) about(t *title, limit int, records func(number uint64)) bool {
	before := len(w.data)
	number, known := w.numbers[t]
	if !known {
		number = len(w.numbers)
		w.put(titleRecord)
		w.text(t.Name)
		w.put(nanoseconds(t.Unit), nanoseconds(t.Length), uint64(liveFlag*one(t.Live)+untimedFlag*one(t.Untimed)))
	}
	if records(uint64(number)); len(w.data) > limit || len(t.Name) > maxName {
		w.data = w.data[:before]
		return false
	}
	w.numbers[t] = number
	return true
}

// fill writes from the front of a queue until the summary has enough bytes, and
// returns the rest. What would not fit an empty summary is dropped, or it would block the queue.
func fill[T any](w *summaryWriter, queue []T, enough int, write func(T) bool, done func(T)) []T {
	for len(queue) > 0 && len(w.data) < enough && (write(queue[0]) || len(w.data) == 1) {
		done(queue[0])
		clear(queue[:1])
		queue = queue[1:]
	}
	return queue
}

func (w *summaryWriter) activities(titles []*title, enough, limit int) []*title {
	return fill(w, titles, enough, func(t *title) bool {
		return w.about(t, limit, func(number uint64) {
			w.put(activityRecord, number)
			for _, v := range [...]float32{t.unsent.Views, t.unsent.Watch, t.unsent.Shares, t.unsent.Subscribers, t.unsent.Reactions} {
				w.amount(v)
			}
		})
	}, func(t *title) { t.unsent = nil })
}

func (w *summaryWriter) moves(sessions []*session, enough, limit int) []*session {
	return fill(w, sessions, enough, func(s *session) bool {
		return s.ended || !slices.ContainsFunc(s.playheads[:], func(p playhead) bool { return p.unsent }) || w.session(s, false, limit)
	}, func(s *session) { s.queued = false })
}

// session writes the playheads that have moved, or all of them with the view.
func (w *summaryWriter) session(s *session, view bool, limit int) bool {
	written := w.about(s.title, limit, func(number uint64) {
		for i := range s.playheads {
			p := &s.playheads[i]
			if !p.unsent && (!view || p.asked == 0) {
				continue
			}
			r := &s.title.Representations[p.rep]
			w.put(playheadRecord, number)
			w.data = binary.LittleEndian.AppendUint64(w.data, s.id)
			w.put(uint64(s.round))
			w.amount(s.weight)
			w.put(uint64(viewFlag*one(view)), nanoseconds(p.start), uint64(p.asked), uint64(min(max(0, w.now-p.at), maxAge)*1000))
			w.put(uint64(r.Track), uint64(max(0, r.Bandwidth)))
			w.text(r.ID[:min(len(r.ID), maxName)])
		}
	})
	for i := range s.playheads {
		s.playheads[i].unsent = s.playheads[i].unsent && !written
	}
	return written
}
