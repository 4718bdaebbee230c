package edge

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"
	"time"

	"playahead/internal/uplink"
)

const (
	// The session log is shipped twice a window, within these bounds.
	minShipEvery, maxShipEvery = 50 * time.Millisecond, time.Second
	// unnamedDomain is what the manager calls a storage domain without a name.
	unnamedDomain = "default"
)

// Manager names the manager that gets a node's session log and sends it plans.
type Manager struct {
	// URL is its HTTP address. Empty leaves the node without one.
	URL string
	// Token is sent as a bearer token.
	Token string
	// BitsPerSecond is what the node can send to players, for placing titles. Default: no limit.
	BitsPerSecond int64
	// PublicURL is how players reach the node, such as "https://east-1.example.com". With it,
	// the manager sends the node viewers, as a server of Site. Default: no viewers are sent.
	PublicURL, Site string
}

// ManagerStats holds a node's dealings with its manager.
type ManagerStats struct {
	// Connected is set once the manager has answered, and while no request to it is failing.
	Connected bool  `json:"connected"`
	CheckIns  int64 `json:"check_ins"`
	Failures  int64 `json:"failures"`
	// ShippedBytes is session log that the manager has confirmed.
	ShippedBytes int64 `json:"shipped_bytes"`
	// LogGaps counts the stretches of session log that were deleted before they were shipped.
	LogGaps int64 `json:"log_gaps"`

	// PlanVersion is 0 while no plan is in force.
	PlanVersion uint64 `json:"plan_version,string"`
	// PlacedTitles are those whose owners the plan sets.
	PlacedTitles int `json:"placed_titles"`
	// Preloads and PreloadFailures count the plans' preloads that this node led, and PreloadBytes what they fetched.
	Preloads        int64 `json:"preloads"`
	PreloadFailures int64 `json:"preload_failures"`
	PreloadBytes    int64 `json:"preload_bytes"`
}

func (m Manager) check() error {
	switch {
	case m.BitsPerSecond < 0:
		return errors.New("capacity-mbps: it cannot be negative; 0 means no limit")
	case m.URL == "" && m.PublicURL+m.Site != "":
		return errors.New("site and public-url are for a manager; name one with manager")
	case m.URL == "":
		return nil
	case hasControl(m.Token):
		return errors.New("manager-token: it has a line break or another control character; give one line")
	}
	if err := uplink.CheckURL(m.URL); err != nil {
		return fmt.Errorf("manager: %w", err)
	}
	if m.PublicURL+m.Site == "" {
		return nil
	}
	return (&uplink.Leaf{Site: m.Site, PublicURL: m.PublicURL}).Check()
}

// managed is the node's part under a manager. The methods that the rest of the node calls do nothing on a nil one.
type managed struct {
	node    *Node
	client  *uplink.Client
	self    uplink.CheckIn
	window  time.Duration
	started bool
	leaf    *leaf // nil without a public URL

	advice atomic.Pointer[advice]
	placed atomic.Pointer[placedIndex]
	// replace and preload wake the loops that carry a plan out.
	replace, preload chan struct{}

	preloads, preloadFailures, preloadBytes atomic.Int64
}

// openManager comes before openLogs, so that the last shipment follows the closing of the session log.
func (n *Node) openManager(c *Config) error {
	if c.Manager.URL == "" {
		return nil
	}
	m := &managed{node: n, window: c.Window, replace: make(chan struct{}, 1), preload: make(chan struct{}, 1)}
	m.self = uplink.CheckIn{
		Name: n.name, Domain: c.Domain.Name,
		Capacity: uplink.Capacity{CacheBytes: c.CacheSize, BitsPerSecond: c.Manager.BitsPerSecond},
	}
	if c.Domain.Gossip != "" {
		m.self.Domain = cmp.Or(c.Domain.Name, unnamedDomain)
	}
	link := uplink.Config{
		URL: c.Manager.URL, Token: c.Manager.Token, Every: min(max(c.Window/2, minShipEvery), maxShipEvery),
		Report: m.report, OnReply: m.receive, Log: n.log,
	}
	if c.Manager.PublicURL != "" {
		m.leaf = newLeaf(n, c.Manager)
		link.Leaf, link.OnReply = m.leaf.report, func(r uplink.Reply) {
			m.leaf.follow(r)
			m.receive(r)
		}
	}
	if c.DataDir != "" && c.SessionLogSize > 0 {
		link.Dir = filepath.Join(c.DataDir, "sessions")
	} else {
		n.log.Warn("there is no session log, so the manager does not learn of this node's views")
	}
	m.client, n.managed = uplink.New(link), m
	n.holding.Planned = m.wants
	n.onClose(func() error {
		if m.started {
			m.client.Close()
		}
		return nil
	})
	return nil
}

func (m *managed) start() {
	if m == nil {
		return
	}
	n := m.node
	// A lone node has no member ID. This one also lasts as long as the data folder.
	m.self.ID, m.started = fmt.Sprintf("%016x", n.pseudonyms.of(0, new([16]byte))), true
	n.spawn(func() { m.client.Run(n.ctx) })
	n.spawn(func() { m.repeat(m.preload, (&planRunner{managed: m}).pass) })
	if n.domain != nil {
		n.spawn(func() { m.repeat(m.replace, (&placer{managed: m}).pass) })
	}
}

// repeat calls pass when woken, and often enough to follow the clock and the domain's members.
func (m *managed) repeat(woken <-chan struct{}, pass func()) {
	n := m.node
	select {
	case <-n.store.Loaded(): // or what is on disk would be fetched again
	case <-n.ctx.Done():
	}
	tick := time.NewTicker(min(m.window, reviewEvery))
	defer tick.Stop()
	for n.ctx.Err() == nil {
		pass()
		select {
		case <-woken:
		case <-tick.C:
		case <-n.ctx.Done():
		}
	}
}

func (m *managed) id() string {
	if d := m.node.domain; d != nil {
		return d.gossip.Self().ID
	}
	return m.self.ID
}

func (m *managed) report() uplink.CheckIn {
	r := m.self
	r.ID = m.id()
	// After a reload the plan's titles may have other routes, so it is asked for anew.
	if a := m.current(); a != nil && a.epoch == m.node.rules.Load().epoch {
		r.PlanVersion = a.version
	}
	return r
}

func (m *managed) stats() *ManagerStats {
	if m == nil {
		return nil
	}
	link := m.client.Stats()
	s := &ManagerStats{
		Connected: link.Connected, CheckIns: link.CheckIns, Failures: link.Failures, ShippedBytes: link.ShippedBytes, LogGaps: link.Gaps,
		Preloads: m.preloads.Load(), PreloadFailures: m.preloadFailures.Load(), PreloadBytes: m.preloadBytes.Load(),
	}
	if a := m.current(); a != nil {
		s.PlanVersion = a.version
		if index := m.placed.Load(); index != nil {
			s.PlacedTitles = len(index.owners)
		}
	}
	return s
}

func (m metrics) manager(s *ManagerStats) {
	if s == nil {
		s = &ManagerStats{}
	}
	flag := map[bool]float64{true: 1}
	m.gauge("uplink_connected", "1 while the manager answers.", flag[s.Connected])
	m.counter("uplink_check_ins", "Check-ins that the manager answered.", s.CheckIns)
	m.counter("uplink_failures", "Check-ins and shipments that failed.", s.Failures)
	m.counter("uplink_shipped_bytes", "Bytes of session log that the manager has confirmed.", s.ShippedBytes)
	m.counter("uplink_log_gaps", "Stretches of session log that were deleted before they were shipped.", s.LogGaps)
	m.gauge("plan_in_force", "1 while the node has a plan that has not expired.", flag[s.PlanVersion != 0])
	m.gauge("plan_placed_titles", "Titles whose owners the plan sets.", float64(s.PlacedTitles))
	m.counters("plan_preloads", "Preloads of plans that this node led, by outcome.", "outcome",
		map[string]int64{"done": s.Preloads, "failed": s.PreloadFailures})
	m.counter("plan_preload_bytes", "Bytes that those preloads fetched.", s.PreloadBytes)
}
