package predictor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"
)

const (
	// These bound what a summary may claim: an amount of activity, and times in seconds.
	maxAmount   = 1e9
	maxPosition = 4e9
	maxAge      = 1e6
	// nearSegments is how far a viewer may get between two summaries without a seek, beyond the time passed.
	nearSegments = 4
)

// news is one record of a summary. Its segment names the title, and a playhead's place.
type news struct {
	Segment
	activity activity

	playhead, view bool
	session        uint64
	round          uint16
	weight         float32
	asked          int32
	age            float64
}

// Merge adds another node's Summary to what the model knows. Forecasts, ranks and
// the worth of segments then count that node's viewers; a title's totals do not.
// Summaries may be lost or come in any order, but each must be merged once at most.
// A damaged one changes nothing.
func (m *Model) Merge(now time.Time, summary []byte) error {
	all, err := readSummary(summary)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tick(seconds(now))
	m.inDomain = true
	for i := range all {
		n := &all[i]
		t := m.title(n.Title)
		if t.describe(&n.Segment); n.playhead {
			m.mergePlayhead(t, n)
		} else {
			m.recordRemote(t, n.activity)
		}
	}
	return nil
}

func (m *Model) recordRemote(t *title, a activity) {
	m.record(t, a)
	m.clients.remoteViews(uint64(t.slot), float64(a.Views), m.now, clientWindows*m.window)
}

// TitlesOf returns the titles that a Summary tells of, or nil if it is damaged.
func TitlesOf(summary []byte) (titles []string) {
	all, _ := readSummary(summary)
	for i := range all {
		titles = append(titles, all[i].Title)
	}
	slices.Sort(titles)
	return slices.Compact(titles)
}

func (m *Model) mergePlayhead(t *title, n *news) {
	s := m.sessions.byID[n.session]
	switch {
	case s == nil || s.title != t:
		m.expireSessions(4)
		if s = (&session{id: n.session, title: t, round: n.round, weight: n.weight}); m.sessions.add(s) {
			t.viewers++
		}
	case n.round > s.round, n.round == s.round && s.weight == 0:
		counted := s.counted && n.round == s.round
		m.restart(s, n.round)
		s.weight, s.counted = n.weight, counted
		t.viewers++
	case n.round < s.round:
		return
	}
	// Several nodes may each take a viewer's first requests for a new view.
	if n.view && !s.counted {
		s.counted = true
		m.recordRemote(t, activity{Views: n.weight})
	}
	rep, start := t.representation(&n.Segment), n.Start.Seconds()
	if p := &s.playheads[t.Representations[rep].Track]; m.sessions.byID[s.id] == s && p.precedes(start, n.asked, t.Unit) {
		m.moveRemote(s, p, rep, n)
	}
}

// precedes orders two reports of a playhead without trusting anybody's clock: by
// position if they are close, and after a seek by the number of requests.
func (p *playhead) precedes(start float64, asked int32, unit float64) bool {
	if p.asked == 0 {
		return true
	}
	if asked == p.asked || math.Abs(start-p.start) <= nearSegments*unit {
		return start > p.start
	}
	return asked > p.asked
}

// moveRemote follows a step that another node saw. It tells of the title's own
// audience, but teaches no general habits: steps are missing from what arrives.
func (m *Model) moveRemote(s *session, p *playhead, rep uint8, n *news) {
	t, start, at := s.title, n.Start.Seconds(), m.now-n.age
	switch {
	case p.asked == 0:
		if p.usual = rep; n.asked == 1 {
			t.Representations[rep].Chosen[starting] += s.weight
		}
	case p != s.lead():
	case m.playedOn(t, p, start):
		p.expected += m.habits.Retention.between(t, p.start, start)
	default:
		p.seeks++
	}
	if p.asked > 0 {
		t.removeHead(head{position: p.start, weight: s.weight, rep: p.rep, settled: p.asked > 1})
	}
	p.step(rep)
	p.asked, p.start, p.end, p.at = max(p.asked, n.asked), start, start+t.Unit, at
	p.remote, p.unsent = true, false
	t.addHead(head{position: start, last: at, weight: s.weight, viewers: 1, rep: rep, settled: p.asked > 1})
	s.last, t.edge = max(s.last, at), max(t.edge, start)
}

// playedOn reports whether a viewer may have got to start by way of other nodes, without a seek.
func (m *Model) playedOn(t *title, p *playhead, start float64) bool {
	return m.inDomain && start > p.start && start-p.end <= (m.now-p.at)/m.habits.pace(t)+nearSegments*t.Unit
}

// between is how often the usual viewer would leave on the way from one position to another.
func (r *retention) between(t *title, from, to float64) float32 {
	before, _ := r.at(t, from)
	after, _ := r.at(t, to)
	return float32(after - before)
}

func readSummary(data []byte) (all []news, err error) {
	switch {
	case len(data) == 0 || len(data) > maxSummary:
		return nil, fmt.Errorf("a summary has from 1 to %d bytes, and this has %d", maxSummary, len(data))
	case data[0] != summaryVersion:
		return nil, fmt.Errorf("the summary is of version %d, and this node reads version %d: upgrade it", data[0], summaryVersion)
	}
	r := summaryReader{data: data[1:]}
	var titles []Segment
	all = make([]news, 0, len(data)/32)
	for len(r.data) > 0 {
		kind := r.number(playheadRecord)
		if kind == titleRecord {
			titles = append(titles, r.title())
			continue
		}
		number := r.number(maxSummary)
		if r.require(kind != 0 && number < uint64(len(titles))); r.damaged {
			break
		}
		n := news{Segment: titles[number]}
		if kind == playheadRecord {
			r.playhead(&n)
		} else {
			n.activity = activity{r.amount(), r.amount(), r.amount(), r.amount(), r.amount()}
		}
		all = append(all, n)
	}
	if r.damaged {
		return nil, errors.New("the summary is damaged: it is cut short, or has impossible values")
	}
	return all, nil
}

// summaryReader gives zeros after the first fault.
type summaryReader struct {
	data    []byte
	damaged bool
}

func (r *summaryReader) require(ok bool) bool {
	if !ok {
		r.data, r.damaged = nil, true
	}
	return ok
}

func (r *summaryReader) number(limit uint64) uint64 {
	n, size := binary.Uvarint(r.data)
	if !r.require(size > 0 && n <= limit) {
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *summaryReader) bytes(n uint64) (b []byte) {
	if !r.require(n <= uint64(len(r.data))) {
		return make([]byte, n)
	}
	b, r.data = r.data[:n], r.data[n:]
	return b
}

func (r *summaryReader) text() string { return string(r.bytes(r.number(maxName))) }

func (r *summaryReader) duration() time.Duration { return time.Duration(r.number(maxPosition * 1e9)) }

func (r *summaryReader) amount() float32 {
	v := math.Float32frombits(bits.Reverse32(uint32(r.number(math.MaxUint32))))
	r.require(v >= 0 && v <= maxAmount)
	return v
}

func (r *summaryReader) title() Segment {
	s := Segment{Title: r.text(), Duration: r.duration(), Length: r.duration()}
	flags := r.number(math.MaxUint32)
	s.Live, s.Untimed = flags&liveFlag != 0, flags&untimedFlag != 0
	r.require(s.Title != "")
	return s
}

func (r *summaryReader) playhead(n *news) {
	n.playhead, n.session = true, binary.LittleEndian.Uint64(r.bytes(8))
	n.round, n.weight = uint16(r.number(math.MaxUint16)), r.amount()
	n.view, n.Start = r.number(math.MaxUint32)&viewFlag != 0, r.duration()
	n.asked, n.age = int32(r.number(math.MaxInt32/2)), float64(r.number(maxAge*1000))/1000
	n.Kind, n.Bandwidth = track(r.number(uint64(tracks-1))).kind(), int64(r.number(math.MaxInt64))
	n.Representation = r.text()
	r.require(n.Duration > 0 && n.asked > 0 && n.weight > 0 && n.weight <= 1)
}
