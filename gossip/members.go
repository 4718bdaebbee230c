package gossip

import (
	"cmp"
	"encoding/binary"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
)

// Member is a live node of the domain.
type Member struct {
	// ID is random and kept in the data folder, so it follows the cache through
	// restarts and changes of name or address.
	ID string `json:"id"`
	// Name is for people. Several members may share one.
	Name string `json:"name"`
	// Address is the IP address and port at which the member gossips.
	Address string `json:"address"`
	// PeerURL is where peers fetch from the member.
	PeerURL string `json:"peer_url"`
	// Capacity is the size of the member's cache in bytes.
	Capacity int64 `json:"capacity_bytes"`
	// Self marks this node.
	Self bool `json:"self"`
}

// Members returns the live members, this node among them, sorted by ID.
// It takes no lock and copies nothing: the caller must not change the result.
func (d *Domain) Members() []Member { return d.roster.view().members }

// Self returns this node. Its ID changes if an older live member turns out to
// have the same, as happens when a data folder is copied.
func (d *Domain) Self() Member { return d.roster.view().me }

// card is what a node publishes about itself as memberlist metadata.
type card struct {
	id, name, peerURL string
	secret            string // signs the node's peer fetches in a domain without a key
	capacity          int64
	started           int64 // Unix nanoseconds
}

func (c card) encode() []byte {
	b := []byte{protocolVersion}
	for _, s := range []string{c.id, c.name, c.peerURL, c.secret} {
		b = appendText(b, s)
	}
	return appendID(binary.AppendUvarint(b, uint64(c.capacity)), uint64(c.started))
}

func decodeCard(b []byte) (card, bool) {
	r := reader{rest: b}
	version := r.byte()
	c := card{id: r.text(idLength), name: r.text(maxNameBytes), peerURL: r.text(maxPeerURLBytes), secret: r.text(secretLength)}
	c.capacity, c.started = int64(r.upTo(math.MaxInt64)), int64(r.id())
	return c, !r.failed && version == protocolVersion && c.id != ""
}

// peer is one run of a node's process.
type peer struct {
	card
	boot    uint64
	address netip.AddrPort
}

func (p peer) member() Member {
	return Member{ID: p.id, Name: p.name, Address: p.address.String(), PeerURL: p.peerURL, Capacity: p.capacity}
}

func youngestFirst(a, b peer) int {
	return cmp.Or(cmp.Compare(b.started, a.started), cmp.Compare(a.boot, b.boot))
}

// view is the membership at one moment. It never changes.
type view struct {
	self    peer
	me      Member
	members []Member
	peers   []peer // the members other than this node
	twins   []peer // older runs that have this node's ID
}

// roster follows memberlist's events. It keeps its own table because asking
// memberlist from inside an event would deadlock.
type roster struct {
	log     *zap.Logger
	current atomic.Pointer[view]
	changed chan struct{} // holds a signal after any change

	mu       sync.Mutex
	self     peer
	runs     map[uint64]peer
	departed []netip.AddrPort // said goodbye since takeDeparted
}

func newRoster(self peer, log *zap.Logger) *roster {
	r := &roster{log: log, self: self, runs: map[uint64]peer{}, changed: make(chan struct{}, 1)}
	r.publish()
	return r
}

func (r *roster) view() *view { return r.current.Load() }

func (r *roster) change(edit func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	edit()
	before := r.view()
	r.publish()
	select {
	case r.changed <- struct{}{}:
	default:
	}
	r.report("a node joined the domain", r.view().peers, before.peers)
	r.report("a node left the domain", before.peers, r.view().peers)
}

func (r *roster) report(message string, these, except []peer) {
	for _, p := range these {
		if !slices.ContainsFunc(except, func(q peer) bool { return q.boot == p.boot }) {
			r.log.Info(message, zap.String("name", p.name), zap.Stringer("address", p.address))
		}
	}
}

// publish builds the view. A run that was killed looks alive for some seconds,
// so of those that share an ID or an address only the youngest is a member.
func (r *roster) publish() {
	v := &view{self: r.self, me: r.self.member()}
	v.me.Self = true
	v.members = []Member{v.me}
	ids, addresses := map[string]bool{r.self.id: true}, map[netip.AddrPort]bool{r.self.address: true}
	for _, p := range slices.SortedFunc(maps.Values(r.runs), youngestFirst) {
		switch {
		case addresses[p.address]:
		case !ids[p.id]:
			ids[p.id], addresses[p.address] = true, true
			v.peers, v.members = append(v.peers, p), append(v.members, p.member())
		case p.id == r.self.id && youngestFirst(r.self, p) < 0:
			v.twins = append(v.twins, p)
		}
	}
	slices.SortFunc(v.members, func(a, b Member) int { return cmp.Compare(a.ID, b.ID) })
	v.members = slices.Clip(v.members)
	r.current.Store(v)
}

// NotifyJoin implements [memberlist.EventDelegate].
func (r *roster) NotifyJoin(n *memberlist.Node) {
	c, ok := decodeCard(n.Meta)
	ip, _ := netip.AddrFromSlice(n.Addr)
	boot, err := strconv.ParseUint(n.Name, 16, 64)
	if !ok || err != nil || !ip.IsValid() || boot == r.view().self.boot {
		return
	}
	r.change(func() { r.runs[boot] = peer{card: c, boot: boot, address: netip.AddrPortFrom(ip.Unmap(), n.Port)} })
}

// NotifyUpdate implements [memberlist.EventDelegate].
func (r *roster) NotifyUpdate(n *memberlist.Node) { r.NotifyJoin(n) }

// NotifyLeave implements [memberlist.EventDelegate].
func (r *roster) NotifyLeave(n *memberlist.Node) {
	if boot, err := strconv.ParseUint(n.Name, 16, 64); err == nil {
		r.change(func() { delete(r.runs, boot) })
	}
}

// goodbye drops a run that is leaving on purpose, which memberlist's event does not tell from a failure.
func (r *roster) goodbye(boot uint64) {
	r.change(func() {
		if p, ok := r.runs[boot]; ok {
			r.departed = append(r.departed, p.address)
			delete(r.runs, boot)
		}
	})
}

func (r *roster) takeDeparted() []netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	departed := r.departed
	r.departed = nil
	return departed
}
