// Package gossip joins nearby cache nodes into a storage domain.
//
// A [Domain] knows its live members, carries their view statistics and makes
// sure that a purge reaches every one of them, including those that were down
// at the time. [Owners] and [Replication] say which members hold an object.
// There is no coordinator, and a node works alone while its peers are away.
package gossip

import (
	"context"
	"fmt"
	"log"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"

	"playahead/internal/wait"
)

const (
	// startWait is the longest that Join waits for peers and missed purges.
	startWait = 2 * time.Second
	// leaveWait is the longest that Close spends on each step of leaving.
	leaveWait = time.Second
	// roundInterval paces rejoining and the comparison of purge digests.
	roundInterval = time.Second
)

// Domain is one node's membership of a storage domain. It is safe for concurrent use.
type Domain struct {
	cfg     Config
	boot    uint64         // names this run of the process, to memberlist and in messages
	address netip.AddrPort // where peers gossip with this node
	signKey []byte         // nil without a domain key

	list      *memberlist.Memberlist
	transport *transport
	warn      *warner
	roster    *roster
	contacts  *contacts
	purges    *purgeLog
	repairs   *repairs
	outbox    outbox
	inbox     inbox
	saving    sync.Mutex
	saved     nodeFile // what the data folder holds

	ready   chan struct{} // closed once list is set: memberlist delivers messages before that
	started atomic.Bool   // set once the first exchange is over
	ctx     context.Context
	cancel  context.CancelFunc
	spawnMu sync.Mutex
	tasks   sync.WaitGroup
	leave   func() error
}

// Join starts gossiping. It fails on a bad Config, never because peers are down:
// those are tried again for as long as the Domain is open. It waits up to two
// seconds for a first exchange, so that a restarted node has applied the purges
// that it missed before it serves. The callbacks may run before Join returns.
func Join(cfg Config) (*Domain, error) {
	return join(cfg, func(*memberlist.Config) {})
}

// join lets tests adjust memberlist's timing and cut its network.
func join(cfg Config, adjust func(*memberlist.Config)) (*Domain, error) {
	cfg, err := cfg.checked()
	if err != nil {
		return nil, err
	}
	d := &Domain{cfg: cfg, boot: randomID(), warn: newWarner(cfg.Log), repairs: newRepairs(), ready: make(chan struct{})}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	d.leave = sync.OnceValue(d.shutDown)
	if err := d.open(adjust); err != nil {
		d.cancel()
		if d.transport != nil {
			_ = d.transport.Shutdown() // the first error is the one to report
		}
		return nil, err
	}
	close(d.ready)
	d.spawn(d.repairLoop)
	d.spawn(d.pushLoop)
	d.spawn(d.saveChanges)
	d.firstExchange()
	d.spawn(d.rounds)
	return d, nil
}

func (d *Domain) open(adjust func(*memberlist.Config)) error {
	bind, err := d.cfg.bindAddress()
	if err != nil {
		return err
	}
	logger := log.New(d.warn, "", 0)
	if d.transport, err = listen(bind, logger); err != nil {
		return err
	}
	bind = netip.AddrPortFrom(bind.Addr(), d.transport.port())
	if d.address, err = d.cfg.advertiseAddress(bind); err != nil {
		return err
	}
	if err := d.load(bind.Port()); err != nil {
		return err
	}
	conf := d.memberlistConfig(logger)
	adjust(conf)
	if d.list, err = memberlist.Create(conf); err != nil {
		return fmt.Errorf("start gossip: %w", err)
	}
	return nil
}

// load builds the node's state from the Config and the data folder.
func (d *Domain) load(port uint16) error {
	peerURL, err := d.cfg.peerURL(d.address.Addr())
	if err != nil {
		return err
	}
	var isNew bool
	if d.saved, isNew, err = loadNodeFile(d.cfg.DataDir, d.cfg.Log); err != nil {
		return err
	}
	if d.purges, err = openPurgeLog(d.cfg); err != nil {
		return err
	}
	d.purges.newcomer.Store(isNew)
	self := card{id: d.saved.ID, name: d.cfg.Name, peerURL: peerURL, capacity: d.cfg.Capacity, started: time.Now().UnixNano()}
	if d.cfg.Key == "" {
		self.secret = randomSecret()
	} else {
		d.signKey = d.cfg.deriveKey("peer fetch")
	}
	d.contacts = newContacts(d.cfg.Join, port, d.saved.Peers, time.Now())
	d.roster = newRoster(peer{card: self, boot: d.boot, address: d.address}, d.cfg.Log)
	return nil
}

func (d *Domain) memberlistConfig(logger *log.Logger) *memberlist.Config {
	conf := memberlist.DefaultLANConfig()
	// A name that lasts one run cannot conflict with itself after a restart at a
	// new address, or with a node started from a copy of the data folder.
	conf.Name = formatID(d.boot)
	conf.Label = d.cfg.Domain
	conf.Transport = d.transport
	conf.AdvertiseAddr, conf.AdvertisePort = d.address.Addr().String(), int(d.address.Port())
	conf.Delegate, conf.Events = delegate{d}, d.roster
	conf.Logger = logger
	// A silent member is dropped 3·max(1, log10 members) seconds after a failed probe.
	conf.SuspicionMult, conf.SuspicionMaxTimeoutMult = 3, 3
	conf.GossipInterval = 100 * time.Millisecond
	// Summaries are packed already, and compressing costs more than sending them.
	conf.EnableCompression = false
	if d.cfg.Key != "" {
		conf.SecretKey = d.cfg.deriveKey("gossip")
	}
	return conf
}

// rounds does the periodic work until the Domain is closed.
func (d *Domain) rounds() {
	for {
		d.rejoin(func() {})
		d.offerDigest()
		d.settleIdentity()
		d.saveNode()
		if !wait.For(d.ctx, roundInterval) {
			return
		}
	}
}

// Close hands over purges not yet sent, tells the members that this node is
// leaving, and stops. No callback runs after it returns.
func (d *Domain) Close() error { return d.leave() }

func (d *Domain) shutDown() error {
	d.purges.close()
	d.inbox.close()
	d.await(leaveWait, d.repairs.allPushed)
	for _, p := range d.roster.view().peers {
		d.sendPacket(p.address, seal(kindGoodbye, d.boot, nil))
	}
	// A member that hears neither farewell finds out by its probes.
	_ = d.list.Leave(leaveWait)
	d.spawnMu.Lock()
	d.cancel()
	d.spawnMu.Unlock()
	err := d.list.Shutdown()
	d.tasks.Wait()
	d.saveNode()
	return err
}

// Traffic returns the bytes of gossip sent and received since Join, with an
// allowance for IP, UDP and TCP headers.
func (d *Domain) Traffic() (sent, received int64) {
	return d.transport.sent.Load(), d.transport.received.Load()
}

// spawn runs task in the background, unless the Domain is closed.
func (d *Domain) spawn(task func()) {
	d.spawnMu.Lock()
	defer d.spawnMu.Unlock()
	if d.ctx.Err() == nil {
		d.tasks.Go(task)
	}
}

// await polls done for at most limit. Only starting and stopping use it.
func (d *Domain) await(limit time.Duration, done func() bool) {
	deadline := time.Now().Add(limit)
	for !done() && time.Now().Before(deadline) {
		wait.For(d.ctx, 5*time.Millisecond)
	}
}
