package gossip

import (
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/testkit"
)

const testKey = "a key of thirty-two characters or more"

// node is a Domain on loopback that records what it is told.
type node struct {
	*Domain
	config Config
	cable  cable
	logs   *observer.ObservedLogs

	mu        sync.Mutex
	applied   []Purge
	summaries []string
}

// start fills in what cfg leaves out, and joins the seeds. Each test has a domain
// name of its own, so that a port reused by another test cannot merge the two.
func start(t testing.TB, cfg Config, seeds ...*node) *node {
	t.Helper()
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:0"
	}
	if cfg.Domain == "" {
		cfg.Domain = t.Name()
	}
	if cfg.DataDir == "" {
		cfg.DataDir = t.TempDir()
	}
	for _, seed := range seeds {
		cfg.Join = append(cfg.Join, seed.Self().Address)
	}
	n := &node{config: cfg}
	core, logs := observer.New(zap.WarnLevel)
	cfg.Log, n.logs = zap.New(core), logs
	cfg.OnPurge = func(p Purge) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.applied = append(n.applied, p)
	}
	cfg.OnSummary = func(from string, summary []byte) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.summaries = append(n.summaries, from+" "+string(summary))
	}
	var err error
	n.Domain, err = join(cfg, func(c *memberlist.Config) {
		n.cable.NodeAwareTransport = c.Transport.(*transport)
		c.Transport = &n.cable
		c.ProbeInterval, c.ProbeTimeout, c.GossipInterval = 400*time.Millisecond, 200*time.Millisecond, 20*time.Millisecond
		// Without this, memberlist itself would heal the short partitions of a test.
		c.GossipToTheDeadTime, c.PushPullInterval = 0, 0
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { n.Close() })
	return n
}

// kill stops the node without a word to its peers.
func (n *node) kill() {
	n.cable.cutFrom(func(string) bool { return true })
	n.Close()
}

func (n *node) purged() []Purge {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.applied)
}

func (n *node) heard() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.summaries)
}

func (n *node) warnings(text string) int { return n.logs.FilterMessageSnippet(text).Len() }

func (n *node) purge(t testing.TB, prefix string) Purge {
	t.Helper()
	p := Purge{Kind: "prefix", Host: "video.example", Value: prefix}
	if err := n.Purge(p); err != nil {
		t.Fatal(err)
	}
	return p
}

func (n *node) port() string {
	return n.Self().Address[strings.LastIndex(n.Self().Address, ":"):]
}

// meet waits until each of the nodes lists exactly these nodes.
func meet(t testing.TB, nodes ...*node) {
	t.Helper()
	testkit.Eventually(t, "the members to agree", func() bool {
		for _, n := range nodes {
			members := n.Members()
			for _, other := range nodes {
				want := other.Self()
				want.Self = other == n
				if len(members) != len(nodes) || !slices.Contains(members, want) {
					return false
				}
			}
		}
		return true
	})
}

func agree(t testing.TB, nodes ...*node) {
	t.Helper()
	testkit.Eventually(t, "the purge digests to agree", func() bool {
		return !slices.ContainsFunc(nodes, func(n *node) bool { return n.PurgeDigest() != nodes[0].PurgeDigest() })
	})
}

// cable loses what a node sends to the addresses that it is cut from.
type cable struct {
	memberlist.NodeAwareTransport
	cut atomic.Pointer[func(string) bool]
}

func (c *cable) cutFrom(which func(address string) bool) { c.cut.Store(&which) }

func (c *cable) mend() { c.cut.Store(nil) }

func (c *cable) isCut(to memberlist.Address) bool {
	which := c.cut.Load()
	return which != nil && (*which)(to.Addr)
}

func (c *cable) WriteToAddress(b []byte, to memberlist.Address) (time.Time, error) {
	if c.isCut(to) {
		return time.Now(), nil
	}
	return c.NodeAwareTransport.WriteToAddress(b, to)
}

func (c *cable) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	if c.isCut(to) {
		return nil, errors.New("the cable is cut")
	}
	return c.NodeAwareTransport.DialAddressTimeout(to, timeout)
}

func separate(a, b *node) {
	a.cable.cutFrom(func(to string) bool { return to == b.Self().Address })
	b.cable.cutFrom(func(to string) bool { return to == a.Self().Address })
}
