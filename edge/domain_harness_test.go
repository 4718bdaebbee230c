package edge

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"playahead/internal/testkit"
)

const domainKey = "a key for tests, of 32 characters"

// member is a scene whose node is in a domain. Peers reach it through a link that can fail.
type member struct {
	*scene
	link *link
}

// cluster is a domain whose nodes share the origin and the clock of its scene.
type cluster struct {
	*scene
	members []*member
}

func newCluster(t *testing.T, size int, options ...func(*Config)) *cluster {
	t.Parallel()
	c := &cluster{scene: newScene(t, options...)}
	for range size {
		c.add()
	}
	return c
}

// add starts one more node, and waits until all know of it.
func (c *cluster) add(options ...func(*Config)) *member {
	m := &member{scene: &scene{T: c.T, config: c.config, client: c.client}, link: newLink(c.T)}
	m.config.Name = fmt.Sprint("n", len(c.members))
	m.config.Domain.Gossip, m.config.Domain.Key, m.config.Domain.PeerURL = "127.0.0.1:0", domainKey, "http://"+m.link.Addr().String()
	for _, other := range c.members {
		m.config.Domain.Join = append(m.config.Domain.Join, other.node.domain.gossip.Self().Address)
	}
	for _, option := range options {
		option(&m.config)
	}
	m.start()
	m.link.open(m.url[len("http://"):])
	c.Cleanup(func() {
		m.link.cut()
		m.stop()
	})
	c.members = append(c.members, m)
	testkit.Eventually(c, "the nodes to meet", func() bool {
		return !slices.ContainsFunc(c.members, func(m *member) bool { return len(m.node.Members()) != len(c.members) })
	})
	return m
}

// owners returns the nodes in the order in which they own a slice of target.
func (c *cluster) owners(target string, slice int64) []*member {
	order := make([]*member, len(c.members))
	for _, m := range c.members {
		order[m.node.domain.position(m.nameOf(target, slice))] = m
	}
	return order
}

// ownedBy returns a segment's path that has these first owners.
func (c *cluster) ownedBy(first ...*member) string {
	for i := 0; ; i++ {
		if path := fmt.Sprintf("/owned/s%dx.m4s", i); slices.Equal(c.owners(path, whole)[:len(first)], first) {
			return path
		}
	}
}

func (s *scene) nameOf(target string, slice int64) string {
	res, err := s.node.routes().resolveOwned("", target)
	s.must(err)
	return sliceName(res.name, slice)
}

// holders counts the nodes that have target stored.
func (c *cluster) holders(target string) (count int) {
	for _, m := range c.members {
		if m.stores(target) {
			count++
		}
	}
	return count
}

func (c *cluster) awaitHolders(target string, want int) {
	c.Helper()
	testkit.Eventually(c, fmt.Sprint(want, " nodes to hold ", target), func() bool { return c.holders(target) == want })
}

// link is a TCP relay that can be cut, or go silent after some bytes of answers.
type link struct {
	net.Listener
	to     string
	budget atomic.Int64

	mu    sync.Mutex
	conns []net.Conn
}

func newLink(t *testing.T) *link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l := &link{Listener: listener}
	l.budget.Store(1 << 60)
	t.Cleanup(l.cut)
	return l
}

func (l *link) open(to string) {
	l.to = to
	go func() {
		for in, err := l.Accept(); err == nil; in, err = l.Accept() {
			go l.relay(in)
		}
	}()
}

func (l *link) relay(in net.Conn) {
	defer in.Close()
	out, err := net.Dial("tcp", l.to)
	if err != nil {
		return
	}
	l.mu.Lock()
	l.conns = append(l.conns, in, out)
	l.mu.Unlock()
	go func() {
		io.Copy(out, in)
		out.Close()
	}()
	for buf := make([]byte, 32<<10); err == nil; {
		var n int
		n, err = out.Read(buf)
		left := l.budget.Add(-int64(n)) + int64(n)
		in.Write(buf[:max(0, min(int64(n), left))])
	}
}

func (l *link) cut() {
	l.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, c := range l.conns {
		c.Close()
	}
}

func withMinReplicas(n int) func(*Config) { return func(c *Config) { c.Domain.MinReplicas = n } }

// byPath answers with the path, so that every body differs.
func byPath(fields ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) { file(r.URL.Path, fields...)(w, r) }
}
