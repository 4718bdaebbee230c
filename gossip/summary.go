package gossip

import (
	"encoding/binary"
	"maps"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/internal/gossipcost"
)

const (
	// A budget under minSummary would go mostly on headers, so it is saved up.
	minSummary = 512

	// windowSize is how many later summaries may overtake one before it is too late.
	windowSize = 64
	maxSenders = 4096
)

// SummaryBudget returns how many bytes the next summary may have, at most 32 KiB,
// for this node's gossip to stay under 100 kB/s each way. The budget builds up
// with time and is divided among the peers. It is 0 while too little has built
// up: skip that turn, and keep the counts for the next.
func (d *Domain) SummaryBudget() int {
	return d.outbox.budget(d.audience(), time.Now())
}

// Share sends a summary to every live peer, without waiting. Each peer's OnSummary
// gets it at most once, whatever the network repeats or reorders and whoever
// restarts, so summaries can carry increments. A lost one is not sent again.
//
// A summary over [Domain.SummaryBudget] is paid for out of later budgets. It is
// dropped if that debt is still open, or if it has more than 32 KiB.
func (d *Domain) Share(summary []byte) {
	v := d.roster.view()
	if len(summary) == 0 || len(v.peers) == 0 {
		return
	}
	seq, ok := d.outbox.spend(d.audience(), len(summary), time.Now())
	if !ok {
		d.warn.about("dropped a summary that was over the gossip budget", zap.Int("bytes", len(summary)))
		return
	}
	message := seal(kindSummary, d.boot, summaryMessage{v.self.id, seq, d.cfg.Now(), summary}.encode())
	for _, p := range v.peers {
		if len(summary) <= gossipcost.MaxPacketSummary {
			d.sendPacket(p.address, message)
		} else {
			// An opaque summary is no use in part, so a long one goes by stream.
			// The budget and the stream's deadline bound how many are under way.
			d.spawn(func() { d.sendStream(p.address, message) })
		}
	}
}

func (d *Domain) audience() gossipcost.Audience {
	return gossipcost.Audience{Peers: max(len(d.roster.view().peers), 1), LabelBytes: len(d.cfg.Domain)}
}

// outbox numbers summaries and paces them with a token bucket.
type outbox struct {
	mu     sync.Mutex
	seq    uint64
	tokens float64
	filled time.Time
}

// fill saves up one second's allowance, or one full datagram for each peer if that is more.
func (o *outbox) fill(a gossipcost.Audience, now time.Time) {
	if now.After(o.filled) {
		o.tokens += now.Sub(o.filled).Seconds() * gossipcost.Rate
		o.filled = now
	}
	o.tokens = min(o.tokens, float64(max(gossipcost.Rate, a.Cost(gossipcost.MaxPacketSummary))))
}

func (o *outbox) budget(a gossipcost.Audience, now time.Time) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.fill(a, now)
	if size := a.Largest(int(o.tokens)); size >= minSummary {
		return size
	}
	return 0
}

func (o *outbox) spend(a gossipcost.Audience, size int, now time.Time) (seq uint64, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.fill(a, now)
	if o.tokens < 0 || size > gossipcost.MaxSummary {
		return 0, false
	}
	o.tokens -= float64(a.Cost(size))
	o.seq++
	return o.seq, true
}

type summaryMessage struct {
	from    string
	seq     uint64
	sent    time.Time
	summary []byte
}

func (m summaryMessage) encode() []byte {
	b := binary.AppendUvarint(appendText(nil, m.from), m.seq)
	return appendText(appendID(b, uint64(m.sent.Unix())), string(m.summary))
}

func decodeSummary(r *reader) summaryMessage {
	return summaryMessage{r.text(idLength), r.number(), time.Unix(int64(r.id()), 0), []byte(r.text(gossipcost.MaxSummary))}
}

func (d *Domain) receiveSummary(boot uint64, body *reader) {
	m, now := decodeSummary(body), d.cfg.Now()
	if body.failed || !d.timely(m.sent, now) {
		return
	}
	d.inbox.mu.Lock()
	defer d.inbox.mu.Unlock()
	if d.inbox.admit(boot, m.seq, now) {
		d.cfg.OnSummary(m.from, m.summary)
	}
}

// inbox remembers which summaries of each sender's run were delivered.
type inbox struct {
	mu      sync.Mutex
	closed  bool
	windows map[uint64]*window
}

func (in *inbox) close() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closed = true
}

func (in *inbox) admit(boot, seq uint64, now time.Time) bool {
	if in.closed {
		return false
	}
	w := in.windows[boot]
	if w == nil {
		// After this long, the dates on a run's summaries refuse them without a window.
		maps.DeleteFunc(in.windows, func(_ uint64, w *window) bool { return now.Sub(w.heard) > 2*maxSkew })
		if len(in.windows) >= maxSenders {
			return false
		}
		if in.windows == nil {
			in.windows = map[uint64]*window{}
		}
		w = new(window)
		in.windows[boot] = w
	}
	w.heard = now
	return w.admit(seq)
}

// window is a sliding replay window: bit i of seen stands for the number highest−i.
type window struct {
	highest, seen uint64
	heard         time.Time
}

func (w *window) admit(seq uint64) bool {
	if seq > w.highest {
		w.seen <<= seq - w.highest
		w.highest = seq
	}
	age := w.highest - seq
	if age >= windowSize || w.seen&(1<<age) != 0 {
		return false
	}
	w.seen |= 1 << age
	return true
}
