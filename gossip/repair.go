package gossip

import (
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/internal/wait"
)

const (
	// pushInterval gathers a burst of purges into one message for each peer.
	pushInterval = 50 * time.Millisecond
	// askInterval is the least time between two repairs with the same peer.
	askInterval = 500 * time.Millisecond
	// answerWait is how long a silent peer keeps the next from being asked.
	answerWait = 500 * time.Millisecond
	// digestFanout is how many peers are sent this node's digest each round.
	digestFanout = 3
	// maxPush bounds the purges waiting to be pushed. Repair delivers any others.
	maxPush = 512
)

// repairs is the work that keeps the members' purge logs alike. A new purge is
// pushed to every peer. Besides, nodes exchange digests, and one whose digest
// differs asks for what it lacks: that covers every way in which a push can fail.
type repairs struct {
	wakeAsk, wakePush, answered chan struct{}
	applying                    atomic.Int64 // answers being applied
	pushing                     atomic.Int64 // pushes under way

	mu       sync.Mutex
	wanted   map[netip.AddrPort]string // peers to ask, with their digest if known
	asked    map[netip.AddrPort]time.Time
	asking   bool
	unpushed []entry
}

func newRepairs() *repairs {
	return &repairs{
		wakeAsk: make(chan struct{}, 1), wakePush: make(chan struct{}, 1), answered: make(chan struct{}, 1),
		wanted: map[netip.AddrPort]string{}, asked: map[netip.AddrPort]time.Time{},
	}
}

// Sync has this node and m exchange the purges that either lacks. Call it on
// seeing that m's digest differs. It does not wait, and may be called for every
// request: exchanges with one member are at least half a second apart.
func (d *Domain) Sync(m Member) {
	for _, p := range d.roster.view().peers {
		if p.id == m.ID {
			d.repairs.want(p.address, "")
		}
	}
}

func (r *repairs) want(address netip.AddrPort, digest string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.wanted) < maxContacts {
		r.wanted[address] = digest
		wait.Wake(r.wakeAsk)
	}
}

// next picks a peer to ask. Peers are asked one at a time, because the first
// answer usually makes the digests of the others equal to own.
func (r *repairs) next(own string, now time.Time) (address netip.AddrPort, waiting bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.asked, func(_ netip.AddrPort, t time.Time) bool { return now.Sub(t) >= askInterval })
	maps.DeleteFunc(r.wanted, func(_ netip.AddrPort, digest string) bool { return digest == own })
	for address := range r.wanted {
		if _, recent := r.asked[address]; !recent {
			delete(r.wanted, address)
			r.asked[address], r.asking = now, true
			return address, true
		}
	}
	r.asking = false
	return netip.AddrPort{}, len(r.wanted) > 0
}

// settled reports whether every peer known to differ has been asked, and its answer applied.
func (r *repairs) settled() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.wanted) == 0 && !r.asking && r.applying.Load() == 0
}

func (d *Domain) repairLoop() {
	for d.ctx.Err() == nil {
		switch address, waiting := d.repairs.next(d.PurgeDigest(), time.Now()); {
		case address.IsValid():
			d.ask(address)
		case waiting:
			wait.For(d.ctx, askInterval/10)
		default:
			select {
			case <-d.repairs.wakeAsk:
			case <-d.ctx.Done():
			}
		}
	}
}

func (d *Domain) ask(address netip.AddrPort) {
	select {
	case <-d.repairs.answered: // a late answer to an earlier question
	default:
	}
	message := d.batchMessage(kindAsk, batch{marks: d.purges.marks()})
	d.spawn(func() {
		if !d.sendStream(address, message) {
			wait.Wake(d.repairs.answered)
		}
	})
	limit := answerWait
	if !d.started.Load() {
		limit = startWait // Join must not take a slow answer for none
	}
	select {
	case <-d.repairs.answered:
	case <-time.After(limit):
	case <-d.ctx.Done():
	}
}

// batchMessage carries this node's address, because a node that is just joining
// may not be among the receiver's members yet.
func (d *Domain) batchMessage(kind byte, b batch) []byte {
	return seal(kind, d.boot, b.appendTo(appendText(nil, d.address.String())))
}

func (d *Domain) digestMessage() []byte {
	return seal(kindDigest, d.boot, appendText(appendText(nil, d.address.String()), d.PurgeDigest()))
}

func (d *Domain) offerDigest() {
	peers, message := d.roster.view().peers, d.digestMessage()
	for _, i := range rand.Perm(len(peers))[:min(digestFanout, len(peers))] {
		d.sendPacket(peers[i].address, message)
	}
}

func (d *Domain) receiveDigest(body *reader) {
	from, digest := body.address(), body.text(idLength)
	if !body.failed && digest != d.PurgeDigest() {
		d.repairs.want(from, digest)
	}
}

func (d *Domain) receiveAsk(body *reader) {
	from, theirs := body.address(), decodeBatch(body)
	if body.failed {
		return
	}
	missing, behind := d.purges.compare(theirs.marks)
	if behind {
		d.repairs.want(from, "")
	}
	select {
	case <-d.ready:
		d.sendStream(from, d.batchMessage(kindAnswer, missing))
	case <-d.ctx.Done():
	}
}

func (d *Domain) receivePurges(kind byte, body *reader) {
	from, b := body.address(), decodeBatch(body)
	if body.failed {
		return
	}
	d.repairs.applying.Add(1)
	defer d.repairs.applying.Add(-1)
	gap, err := d.purges.apply(b)
	if err != nil {
		d.warn.about("cannot save the purge log: check the data folder's free space and permissions", zap.Error(err))
	}
	if kind == kindAnswer {
		wait.Wake(d.repairs.answered)
	} else if gap {
		d.repairs.want(from, "")
	}
}

// queuePush drops the oldest of a long burst: the gap makes each peer ask for them.
func (r *repairs) queuePush(e entry) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.unpushed) == maxPush {
		r.unpushed = slices.Delete(r.unpushed, 0, maxPush/2)
	}
	r.unpushed = append(r.unpushed, e)
	wait.Wake(r.wakePush)
}

func (r *repairs) takeUnpushed(peers int) []entry {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries := r.unpushed
	r.unpushed = nil
	if len(entries) > 0 {
		r.pushing.Add(int64(peers))
	}
	return entries
}

func (r *repairs) allPushed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.unpushed) == 0 && r.pushing.Load() == 0
}

func (d *Domain) pushLoop() {
	for {
		select {
		case <-d.repairs.wakePush:
			d.push()
			wait.For(d.ctx, pushInterval)
		case <-d.ctx.Done():
			return
		}
	}
}

// push gives each peer a stream of its own, so that a dead one delays no other.
func (d *Domain) push() {
	peers := d.roster.view().peers
	entries := d.repairs.takeUnpushed(len(peers))
	if len(entries) == 0 {
		return
	}
	message := d.batchMessage(kindPush, batch{entries: entries})
	for _, p := range peers {
		d.spawn(func() {
			defer d.repairs.pushing.Add(-1)
			d.sendStream(p.address, message)
		})
	}
}
