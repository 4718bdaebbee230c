package viewlog

import (
	"container/heap"
	"time"
)

const (
	maxSessions = 200_000

	progressEvery = 10 * time.Second

	// Silence for this many segment lengths, within the two bounds, is a pause.
	quietSegments      = 4
	minQuiet, maxQuiet = 2 * time.Second, 2 * time.Minute
	idleLimit          = 5 * time.Minute
	// endedLinger lets the other tracks' last requests join an ended session
	// instead of starting a new one.
	endedLinger = time.Second

	// A session may cause eventBurst events at once, then one per eventEvery.
	eventBurst = 10
	eventEvery = time.Second

	evictionSample = 8
)

// Request is one delivered media segment. The Tracker keeps its strings, so they
// must not be views of a reused buffer; it copies SID.
type Request struct {
	Time    time.Time
	Session uint64 // identifies one viewer playing one title
	SID     []byte // CMCD session id; without one the log shows Session in hex
	Viewer  uint64 // keyed pseudonym

	Title, Representation string
	Kind                  string // "video", "audio", another type, or empty if unknown
	Track                 int
	Bandwidth             int64
	Index, Count          int           // Count is 0 if unknown
	Position, Duration    time.Duration // Duration is 0 if unknown
	Live                  bool

	Bytes                  int64
	Outcome                string
	Hit                    bool
	Starved, Paused, Ended bool // as the player reports them in CMCD
}

// Tracker infers viewing events from segment requests. It belongs to one
// goroutine and reads no clock.
type Tracker struct {
	node     string
	emit     func(Event)
	sessions map[uint64]*session
	schedule schedule
	limit    int
	cursor   int // where the next eviction sample starts
}

// NewTracker returns a Tracker that hands its events to emit, which may keep them.
func NewTracker(node string, emit func(Event)) *Tracker {
	return &Tracker{node: node, emit: emit, sessions: map[uint64]*session{}, limit: maxSessions}
}

// Active counts the sessions that have not stopped, paused ones included.
func (t *Tracker) Active() int { return len(t.sessions) }

// Observe takes note of a request. It allocates only for a new session or an event.
func (t *Tracker) Observe(r *Request) {
	now := instantOf(r.Time)
	s := t.sessions[r.Session]
	if s == nil {
		t.start(r, now)
		return
	}
	seek, switched := s.record(r, now)
	if kind, reason := s.news(r, now, seek, switched); kind != "" && s.allow(now) {
		s.paused = r.Paused && (s.paused || kind == Pause)
		t.report(s, now, kind, reason)
	}
	// A later deadline costs nothing here: Sweep finds it when the old one comes.
	if deadline := s.deadline(); deadline < s.due {
		s.due = deadline
		heap.Fix(&t.schedule, s.slot)
	}
}

// news names the event that a request calls for, if any.
func (s *session) news(r *Request, now instant, seek, switched bool) (kind Type, reason string) {
	switch {
	case seek:
		return Seek, ""
	case r.Paused && !s.paused:
		return Pause, "player"
	case s.paused && !r.Paused:
		return Progress, "resume"
	case switched:
		return Progress, "switch"
	case now.since(s.lastEvent) >= progressEvery, len(s.runs) == maxRuns:
		return Progress, ""
	}
	return "", ""
}

// allow is the rate limit, a token bucket kept as one time: s.budget runs ahead
// of the clock by eventEvery for each event. What it refuses stays in the counts.
func (s *session) allow(now instant) bool {
	if s.budget.since(now) > (eventBurst-1)*eventEvery {
		return false
	}
	s.budget = max(s.budget, now).add(eventEvery)
	return true
}

func (t *Tracker) start(r *Request, now instant) {
	if len(t.sessions) >= t.limit {
		t.stop(t.quietest(), now, "evicted")
	}
	s := newSession(r)
	s.record(r, now)
	s.due = s.deadline()
	t.sessions[s.key] = s
	heap.Push(&t.schedule, s)
	t.report(s, now, Play, "")
}

// quietest returns the longest silent of a few sessions.
func (t *Tracker) quietest() *session {
	victim := t.schedule[0]
	for range evictionSample {
		t.cursor = (t.cursor + 1) % len(t.schedule)
		if s := t.schedule[t.cursor]; s.lastRequest < victim.lastRequest {
			victim = s
		}
	}
	return victim
}

// Sweep emits the pauses and stops that silence implies. Call it about once a
// second; it visits only the sessions that are due.
func (t *Tracker) Sweep(now time.Time) {
	at := instantOf(now)
	for len(t.schedule) > 0 && t.schedule[0].due <= at {
		switch s := t.schedule[0]; {
		case s.deadline() > at:
			s.due = s.deadline()
			heap.Fix(&t.schedule, 0)
		case s.ended || s.paused || s.finished():
			t.stop(s, at, "idle")
		default:
			t.report(s, at, Pause, "silence")
			s.paused, s.runs = true, nil
		}
	}
}

// Close stops every session.
func (t *Tracker) Close(now time.Time) {
	for len(t.schedule) > 0 {
		t.stop(t.schedule[len(t.schedule)-1], instantOf(now), "shutdown")
	}
}

// stop ends a session, for the given reason unless the viewer had reached the end.
func (t *Tracker) stop(s *session, now instant, reason string) {
	if s.ended || s.finished() {
		reason = "ended"
	}
	heap.Remove(&t.schedule, s.slot)
	delete(t.sessions, s.key)
	t.report(s, now, Stop, reason)
}

func (t *Tracker) report(s *session, now instant, kind Type, reason string) {
	e := s.report(now)
	e.Type, e.Reason, e.Node = kind, reason, t.node
	t.emit(e)
}

// schedule is a heap of sessions, the soonest due first.
type schedule []*session

func (h *schedule) Len() int           { return len(*h) }
func (h *schedule) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }

func (h *schedule) Swap(i, j int) {
	s := *h
	s[i], s[j] = s[j], s[i]
	s[i].slot, s[j].slot = i, j
}

func (h *schedule) Push(x any) {
	s, _ := x.(*session)
	s.slot = len(*h)
	*h = append(*h, s)
}

func (h *schedule) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], *h = nil, (*h)[:last]
	return s
}
