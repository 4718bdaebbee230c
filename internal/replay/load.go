package replay

import (
	"math"
	"time"

	"playahead/internal/workload"
	"playahead/predictor"
)

// loadPeriod is the time over which a load is averaged.
const loadPeriod = time.Minute

// meter finds the busiest period of a flow of bytes.
type meter struct{ period, bytes, most int64 }

func (m *meter) add(now, size int64) {
	if period := now / int64(loadPeriod); period != m.period {
		m.period, m.bytes = period, 0
	}
	m.bytes += size
	m.most = max(m.most, m.bytes)
}

// peak is in bits a second.
func (m *meter) peak() int64 { return int64(float64(m.most) * 8 / loadPeriod.Seconds()) }

// peakDemand is the bits a second that viewers ask for in the busiest period.
func peakDemand(trace *workload.Trace, requests []workload.Request) int64 {
	var m meter
	for _, r := range requests {
		m.add(r.Time, trace.Objects[r.Object].Size)
	}
	return m.peak()
}

// link is what a node sends through, to viewers and to peers alike, first come first served.
type link struct {
	bandwidth float64 // bits a second; 0 is no limit
	busyUntil int64
	asked     meter
}

// send returns when the last byte has left.
func (l *link) send(now, size int64, scoring bool) int64 {
	if scoring {
		l.asked.add(now, size)
	}
	if l.busyUntil = max(l.busyUntil, now); l.bandwidth > 0 {
		// The cap keeps a hopeless backlog from overflowing.
		l.busyUntil = now + int64(min(1e17, float64(l.busyUntil-now)+float64(size)*8e9/l.bandwidth))
	}
	return l.busyUntil
}

// service holds each session's seconds of media, less the seconds that their downloads took.
type service map[viewing]float64

type viewing struct {
	client uint32
	title  string
}

func (s service) add(client uint32, segment *predictor.Segment, took time.Duration) {
	if segment.Title != "" && !segment.Untimed {
		s[viewing{client, segment.Title}] += (segment.Duration - took).Seconds()
	}
}

// violations counts the sessions that were delivered below their bitrate.
func (s service) violations() (n int) {
	for _, lead := range s {
		if lead < 0 {
			n++
		}
	}
	return n
}

// storage counts the bytes that a domain holds, and those of them that repeat an object.
type storage struct {
	holders                 map[uint32]uint8
	bytes, repeated         int64
	mostBytes, mostRepeated int64
}

func (s *storage) add(object uint32, size int64, scoring bool) {
	if s.holders[object]++; s.holders[object] > 1 {
		s.repeated += size
	}
	if s.bytes += size; scoring {
		s.note()
	}
}

func (s *storage) note() {
	s.mostBytes, s.mostRepeated = max(s.mostBytes, s.bytes), max(s.mostRepeated, s.repeated)
}

func (s *storage) remove(object uint32, size int64) {
	s.bytes -= size
	if s.holders[object]--; s.holders[object] > 0 {
		s.repeated -= size
	} else {
		delete(s.holders, object)
	}
}

// The oracle of WiseReplica (Silvestre et al., section 5.3) adds a replica when a title's viewers have
// reserved more than mostReserved of its replicas' bandwidth, and drops one below leastReserved.
// The paper gives no values. A node's link also serves other titles, so these are low.
const mostReserved, leastReserved = 0.2, 0.05

// reservations is the oracle's knowledge: what each title's viewers need at this instant, on all nodes.
type reservations map[string]*reservation

type reservation struct {
	playing  []claim // in the order of their ends
	rate     float64
	replicas int
}

// claim is the bits a second of one segment, for as long as it plays.
type claim struct {
	rate float64
	ends int64
}

func (rs reservations) add(s *predictor.Segment, size, now int64, bandwidth float64, nodes int) {
	if s.Title == "" || bandwidth == 0 {
		return
	}
	r := rs[s.Title]
	if r == nil {
		r = &reservation{replicas: 1}
		rs[s.Title] = r
	}
	for ; len(r.playing) > 0 && r.playing[0].ends <= now; r.playing = r.playing[1:] {
		r.rate -= r.playing[0].rate
	}
	c := claim{float64(size) * 8 / s.Duration.Seconds(), now + int64(s.Duration)}
	r.playing, r.rate = append(r.playing, c), r.rate+c.rate
	least, most := math.Ceil(r.rate/(mostReserved*bandwidth)), math.Floor(r.rate/(leastReserved*bandwidth))
	r.replicas = int(min(float64(nodes), max(1, least, min(most, float64(r.replicas)))))
}

func (rs reservations) degree(title string) int {
	if r := rs[title]; r != nil {
		return r.replicas
	}
	return 1
}
