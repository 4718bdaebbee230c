package edge

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"playahead/gossip"
	"playahead/internal/evict"
)

const (
	// maxModel bounds the model that is taken over from a peer.
	maxModel = 256 << 20
	// adoptTries is how many peers a cold node asks for their model.
	adoptTries = 3
	// reviewEvery is the longest time between two looks at the copies.
	reviewEvery = 10 * time.Second
	// digestLag is the longest that the purge log is given to record a purge.
	digestLag = 5 * time.Second
)

// domain is the node's part in a storage domain. The methods that the rest of
// the node calls do nothing on a nil domain.
type domain struct {
	node        *Node
	gossip      *gossip.Domain
	replication gossip.Replication
	tiers       *evict.Tiered
	transport   *http.Transport

	current  atomic.Pointer[roster]
	updating sync.Mutex
	teaching sync.Mutex // one peer at a time gets the model
	// joined is gossip for its callbacks, which may run before that is set.
	joined   atomic.Pointer[gossip.Domain]
	outdated atomic.Pointer[oldDigest]
	copies   copies
	notices  notices
	chores   chan func()
	heard    heardOf
	// cold is decided before joining, since a peer's summary may come at once.
	cold bool
}

// oldDigest is the purge digest from before the latest purge, and how long it may linger.
type oldDigest struct {
	digest string
	until  time.Time
}

// roster is the domain's members at one time.
type roster struct {
	members []gossip.Member
	peers   map[string]*peer // by ID, without this node
	// mostPeers is the most that there have been since the node started.
	mostPeers int
}

func (c *Domain) complete() error {
	c.MinReplicas = cmp.Or(c.MinReplicas, 1)
	switch {
	case c.Gossip == "" && (len(c.Join) > 0 || c.Advertise != ""):
		return errors.New("join and advertise need a gossip address; give one, such as --gossip :7946")
	case c.Gossip != "" && c.PeerURL == "":
		return errors.New("peer-url: the other nodes need this one's address; write it like http://:8080")
	case c.MinReplicas < 1:
		return errors.New("min-replicas: every object needs a node; give 1 or more")
	}
	c.PeerURL = strings.TrimRight(c.PeerURL, "/")
	return c.replication().Validate()
}

func (c *Domain) replication() gossip.Replication {
	return gossip.Replication{Policy: c.Replication, Minimum: c.MinReplicas}
}

func (n *Node) joinDomain(c *Config) (err error) {
	if c.Domain.Gossip == "" {
		return nil
	}
	d := &domain{
		node: n, replication: c.Domain.replication(), tiers: n.tiers, chores: make(chan func(), maxChores),
		copies:    copies{byKey: map[evict.Key]heldCopy{}},
		notices:   notices{logged: rate.NewLimiter(rate.Every(logEvery), logBurst)},
		transport: &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 256, IdleConnTimeout: 30 * time.Second, ReadBufferSize: 32 << 10},
	}
	d.cold, d.heard = n.model.Status().Titles == 0, newHeardOf()
	d.current.Store(&roster{})
	d.gossip, err = gossip.Join(gossip.Config{
		Name: n.name, Domain: c.Domain.Name, Listen: c.Domain.Gossip, Advertise: c.Domain.Advertise, Join: c.Domain.Join,
		Key: c.Domain.Key, Capacity: c.CacheSize, PeerURL: c.Domain.PeerURL, DataDir: c.DataDir, Log: n.log, Now: n.now,
		OnSummary: d.merge, OnPurge: d.onPurge,
	})
	if err != nil {
		return err
	}
	n.domain = d
	d.joined.Store(d.gossip)
	n.onClose(func() error {
		d.transport.CloseIdleConnections()
		return d.gossip.Close()
	})
	return nil
}

func (d *domain) start(window time.Duration) {
	if d == nil {
		return
	}
	n := d.node
	n.spawn(func() { d.share(min(time.Second, window/2)) })
	n.spawn(func() { d.tend(min(reviewEvery, window)) })
	if d.cold {
		n.spawn(d.adopt)
	}
	for range choreWorkers {
		n.spawn(d.doChores)
	}
}

// leave comes first in a drain, so that peers stop asking before the port closes.
func (d *domain) leave() {
	if d != nil {
		_ = d.gossip.Close() // the node's own close reports it
	}
}

// roster returns the present members. A peer's health carries over while its entry is unchanged.
func (d *domain) roster() *roster {
	if r := d.current.Load(); slices.Equal(r.members, d.gossip.Members()) {
		return r
	}
	d.updating.Lock()
	defer d.updating.Unlock()
	old, r := d.current.Load(), &roster{members: d.gossip.Members(), peers: map[string]*peer{}}
	for _, m := range r.members {
		if p := old.peers[m.ID]; p != nil && p.Member == m {
			r.peers[m.ID] = p
		} else if !m.Self {
			r.peers[m.ID] = &peer{Member: m}
		}
	}
	for id, p := range old.peers {
		p.gone.Store(r.peers[id] != p)
	}
	r.mostPeers = max(old.mostPeers, len(r.peers))
	d.current.Store(r)
	return r
}

// share sends the peers what this node's viewers have done.
func (d *domain) share(every time.Duration) {
	n := d.node
	for ok := true; ok; ok = n.sleep(every) {
		if budget := d.gossip.SummaryBudget(); budget > 0 {
			if summary := n.model.Summary(n.now(), budget); summary != nil {
				d.gossip.Share(summary)
			}
		}
	}
}

func (d *domain) merge(from string, summary []byte) {
	n := d.node
	if err := n.model.Merge(n.now(), summary); err != nil {
		n.log.Debug("a peer's view statistics are unreadable", zap.String("peer_id", from), zap.Error(err))
		return
	}
	n.unsaved.Store(true)
	d.hear(summary)
}

// adopt gives a cold model the knowledge of the first peers that appear.
func (d *domain) adopt() {
	n := d.node
	for tries := 0; tries < adoptTries; {
		for _, p := range d.roster().peers {
			if tries++; d.learnFrom(p) {
				n.unsaved.Store(true)
				return
			}
			break
		}
		if !n.sleep(probeEvery) {
			return
		}
	}
}

func (d *domain) learnFrom(p *peer) bool {
	c, err := d.call(p, peerRequest{Ask: askModel})
	if err != nil {
		return false
	}
	defer c.Close()
	if c.Verdict != verdictDone {
		return false
	}
	if err = d.node.model.Adopt(io.LimitReader(c, maxModel)); err != nil && d.node.ctx.Err() == nil {
		d.node.log.Warn("could not take over a peer's model", zap.String("peer", p.Name), zap.Error(err))
	}
	return err == nil
}

// tend follows changes of members and ranks with what is stored.
func (d *domain) tend(every time.Duration) {
	n := d.node
	select {
	case <-n.store.Loaded():
	case <-n.ctx.Done():
		return
	}
	var marked *roster
	for ok := true; ok; ok = n.sleep(every) {
		if r := d.roster(); r != marked {
			marked = r
			d.remark()
		}
		d.reviewAll()
	}
}

func (d *domain) publish(r rule) error {
	r = r.fitted()
	return d.gossip.Purge(gossip.Purge{Kind: string(r.Kind), Host: r.Host, Value: r.Value})
}

func (d *domain) onPurge(p gossip.Purge) {
	running := &d.node.journal.running
	running.Add(1)
	defer running.Add(-1)
	d.node.carryOut(rule{ruleKind(p.Kind), p.Host, p.Value})
	if g := d.joined.Load(); g != nil {
		d.outdated.Store(&oldDigest{g.PurgeDigest(), time.Now().Add(digestLag)})
	}
}

// purgeDigest stands for the purges that this node has carried out. Two nodes
// exchange objects only if theirs are equal and settled. While a purge runs, the
// digest is still the old one, and would let the object come back from a peer
// that the purge has yet to reach.
func (d *domain) purgeDigest() (digest string, settled bool) {
	if d.node.journal.running.Load() > 0 {
		return "", false
	}
	old, digest := d.outdated.Load(), d.gossip.PurgeDigest()
	return digest, old == nil || old.digest != digest || time.Now().After(old.until)
}

// Members returns the live nodes of the storage domain. A lone node lists itself.
func (n *Node) Members() []gossip.Member {
	if n.domain == nil {
		return []gossip.Member{{Name: n.name, Capacity: n.cacheSize, Self: true}}
	}
	return slices.Clone(n.domain.gossip.Members())
}
