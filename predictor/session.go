package predictor

import (
	"math"
	"slices"
)

const (
	maxSessions = 200_000
	// idleSegments is how many segment lengths of silence end a session.
	idleSegments = 32
)

// session is one viewer playing one title.
type session struct {
	id        uint64
	title     *title
	weight    float32
	last      float64
	playheads [tracks]playhead

	// round counts the times that the viewer started over. Each round is a view.
	round uint16
	// counted is set once the view is in the title's audience.
	counted, ended bool
	// These are set while the view and the playheads wait in the outbox.
	unsentView, queued bool
}

// playhead is a session's progress on one track.
type playhead struct {
	start, end float64 // of the segment last asked for
	at, gap    float64 // when that was, and how long after the one before
	asked      int32
	run        int32 // requests on the present representation
	// usual is the representation that has most of the session's requests, by Boyer and Moore's vote.
	votes             int32
	rep, usual, early uint8
	// expected is how often the usual viewer would have left by now, and seeks how often this one jumped.
	expected, seeks float32
	// remote is set if another node had the last request, and unsent if the others have yet to hear of it.
	remote, unsent bool
}

// head stands for all the viewers of a title who are at one place.
// A title's heads are sorted by position.
type head struct {
	position float64
	last     float64
	weight   float32
	viewers  int32
	rep      uint8
	settled  bool // past the first segment, whose representation says little
}

type sessions struct {
	byID map[uint64]*session
	all  []*session
	hand int
}

// add reports whether there was room.
func (ss *sessions) add(s *session) bool {
	if s.ended = len(ss.all) >= maxSessions; !s.ended {
		ss.byID[s.id], ss.all = s, append(ss.all, s)
	}
	return !s.ended
}

func (m *Model) follow(r *Request) Advice {
	t := m.title(r.Title)
	t.describe(&r.Segment)
	start, duration := r.Start.Seconds(), r.Duration.Seconds()
	rep := t.representation(&r.Segment)
	id := r.Viewer*0x9e3779b97f4a7c15 + t.hash
	s := m.sessions.byID[id]
	if s == nil || s.title != t {
		if s = m.open(id, t, r); s == nil {
			return Advice{chance: 1, onward: 1}
		}
	}
	p := &s.playheads[t.Representations[rep].Track]
	if p.asked > 0 && start == 0 && p.start > 2*t.Unit { // the viewer starts over
		m.restart(s, s.round+1)
		m.view(s, r)
	}
	s.last, t.edge = m.now, max(t.edge, start)
	if s.weight == 0 {
		return Advice{}
	}

	if p.asked == 0 || p.start != start { // not a retry, or the same segment in another quality
		m.move(s, p, rep, start, duration)
	}
	return m.advise(t, p)
}

// open starts a session, unless the table is full of live ones.
func (m *Model) open(id uint64, t *title, r *Request) *session {
	m.expireSessions(4)
	s := &session{id: id, title: t}
	m.view(s, r)
	if !m.sessions.add(s) {
		t.viewers--
		return nil
	}
	return s
}

func (m *Model) restart(s *session, round uint16) {
	m.leave(s)
	m.outbox.foldView(s)
	*s = session{id: s.id, title: s.title, round: round, queued: s.queued}
}

func (m *Model) view(s *session, r *Request) {
	t := s.title
	t.viewers++
	s.weight = float32(m.clients.weighView(r.Client, uint64(t.slot), m.now, m.window, t.Unit))
	if s.weight > 0 {
		t.Views, s.counted = t.Views+1, true
		m.record(t, activity{Views: s.weight})
		m.outbox.noteView(s)
	}
}

// move takes a playhead to the segment that was asked for, and learns from the step.
func (m *Model) move(s *session, p *playhead, rep uint8, start, duration float64) {
	t, h := s.title, &m.habits
	from := head{position: p.start, weight: s.weight, viewers: 1, rep: p.rep, settled: p.asked > 1}
	leading := p == s.lead()
	weight := float64(s.weight)
	switch {
	case p.asked == 0:
		p.usual = rep
		h.chose(t, rep, starting, weight)
		if leading {
			h.entered(t, start, weight, true)
		}
	case math.Abs(start-p.end) < duration/2:
		p.gap = m.now - p.at
		h.stepped(t, p, rep, weight)
		if leading {
			p.expected += float32(h.passed(t, p.start, false, weight))
		}
	case leading && m.playedOn(t, p, start):
		p.expected += h.Retention.between(t, p.start, start)
	case leading: // a seek is leaving one place and entering at another
		p.expected += float32(h.passed(t, p.start, true, weight))
		p.seeks++
		h.entered(t, start, weight, false)
	}
	if leading {
		t.Watched += duration
		watched := activity{Watch: s.weight * float32(duration)}
		m.record(t, watched)
		m.outbox.note(t, watched)
	}

	to := head{position: start, last: m.now, weight: s.weight, viewers: 1, rep: rep, settled: p.asked > 0}
	if p.asked > 0 {
		t.removeHead(from)
	}
	t.addHead(to)
	p.step(rep)
	p.start, p.end, p.at, p.remote = start, start+duration, m.now, false
	m.outbox.noteMove(s, p)
}

func (p *playhead) step(rep uint8) {
	if p.run++; rep != p.rep {
		p.run = 1
	}
	p.asked++
	p.rep = rep
	if p.asked&(p.asked-1) == 0 {
		p.early = rep
	}
	switch {
	case p.asked == 1:
	case p.votes == 0:
		p.usual, p.votes = rep, 1
	case rep == p.usual:
		p.votes++
	default:
		p.votes--
	}
}

// lead is the playhead that stands for the session in retention and watch time.
func (s *session) lead() *playhead {
	for i := range s.playheads {
		if s.playheads[i].asked > 0 || slices.ContainsFunc(s.title.Representations, func(r representation) bool { return r.Track == track(i) }) {
			return &s.playheads[i]
		}
	}
	return &s.playheads[video]
}

// expireSessions looks at the next n sessions, and ends those that have gone quiet.
func (m *Model) expireSessions(n int) {
	ss := &m.sessions
	for ; n > 0 && len(ss.all) > 0; n-- {
		if ss.hand >= len(ss.all) {
			ss.hand = 0
		}
		s := ss.all[ss.hand]
		if m.now-s.last <= idleSegments*s.title.Unit*max(1, m.habits.pace(s.title)) {
			ss.hand++
			continue
		}
		m.leave(s)
		if s.ended = true; ss.byID[s.id] == s {
			delete(ss.byID, s.id)
		}
		last := len(ss.all) - 1
		ss.all[ss.hand], ss.all[last] = ss.all[last], nil
		ss.all = ss.all[:last]
	}
}

func (m *Model) leave(s *session) {
	t, weight := s.title, float64(s.weight)
	t.viewers--
	for i := range s.playheads {
		p := &s.playheads[i]
		if p.asked == 0 {
			continue
		}
		t.removeHead(head{position: p.start, weight: s.weight, rep: p.rep, settled: p.asked > 1})
		if p.asked > 1 && p.remote {
			t.Representations[p.usual].Chosen[playing] += s.weight
		} else if p.asked > 1 {
			m.habits.chose(t, p.usual, playing, weight)
		}
		if p == s.lead() {
			m.habits.left(t, p, weight)
		}
	}
}

// behind returns the number of heads before position.
func (t *title) behind(position float64) int {
	low, high := 0, len(t.heads)
	for low < high {
		if mid := (low + high) / 2; t.heads[mid].position < position {
			low = mid + 1
		} else {
			high = mid
		}
	}
	return low
}

func (t *title) findHead(h head) (int, bool) {
	i := t.behind(h.position)
	for ; i < len(t.heads) && t.heads[i].position == h.position; i++ {
		if t.heads[i].rep == h.rep && t.heads[i].settled == h.settled {
			return i, true
		}
	}
	return i, false
}

func (t *title) addHead(h head) {
	i, found := t.findHead(h)
	if !found {
		t.heads = slices.Insert(t.heads, i, h)
		return
	}
	there := &t.heads[i]
	there.viewers, there.weight, there.last = there.viewers+1, there.weight+h.weight, h.last
}

func (t *title) removeHead(h head) {
	i, found := t.findHead(h)
	if !found {
		return
	}
	there := &t.heads[i]
	if there.viewers, there.weight = there.viewers-1, max(0, there.weight-h.weight); there.viewers == 0 {
		t.heads = slices.Delete(t.heads, i, i+1)
	}
	if t.viewers == 0 && len(t.heads) == 0 {
		t.heads = nil
	}
}
