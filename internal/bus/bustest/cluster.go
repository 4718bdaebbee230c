// Package bustest runs a real NATS cluster inside a test, on loopback.
package bustest

import (
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"playahead/internal/testkit"
)

// Cluster is three JetStream servers, numbered from 0. It ends with its test.
type Cluster struct {
	t       testing.TB
	options [3]*server.Options
	servers [3]*server.Server
}

// StartCluster returns once every server listens. They elect a leader a little
// later, which bus.Open waits for.
func StartCluster(t testing.TB) *Cluster {
	t.Helper()
	c := &Cluster{t: t}
	// The first server has to name a route before any exists. It names a port
	// that the test holds, and meets the others when they call.
	nobody, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = nobody.Close() })
	var routes []*url.URL
	for i := range c.servers {
		o := &server.Options{
			ServerName: fmt.Sprint("n", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true,
			JetStream: true, StoreDir: t.TempDir(), JetStreamMaxStore: 1 << 40, JetStreamMaxMemory: 64 << 20,
			Cluster: server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT},
			Routes:  routes,
		}
		if i == 0 {
			o.Routes = []*url.URL{{Scheme: "nats", Host: nobody.Addr().String()}}
		}
		c.options[i] = o
		c.Start(i)
		t.Cleanup(func() { c.Stop(i) })
		o.Port, o.Cluster.Port = c.servers[i].Addr().(*net.TCPAddr).Port, c.servers[i].ClusterAddr().Port
		routes = append(routes, &url.URL{Scheme: "nats", Host: c.servers[i].ClusterAddr().String()})
	}
	for _, o := range c.options {
		o.Routes = routes
	}
	return c
}

// URL lists the three servers, as --nats takes them.
func (c *Cluster) URL() string {
	var urls []string
	for _, o := range c.options {
		urls = append(urls, fmt.Sprintf("nats://%s:%d", o.Host, o.Port))
	}
	return strings.Join(urls, ",")
}

// Start brings a stopped server back, with its files and ports.
func (c *Cluster) Start(i int) {
	c.t.Helper()
	s, err := server.NewServer(c.options[i].Clone())
	if err != nil {
		c.t.Fatal(err)
	}
	c.servers[i] = s
	if s.Start(); !s.ReadyForConnections(time.Minute) {
		c.t.Fatalf("NATS server %d did not start", i)
	}
}

// Stop ends a server.
func (c *Cluster) Stop(i int) {
	c.servers[i].Shutdown()
	c.servers[i].WaitForShutdown()
}

// Leader waits for the server that leads a stream, such as PLAYAHEAD_LOG.
func (c *Cluster) Leader(stream string) (leader int) {
	c.t.Helper()
	testkit.Eventually(c.t, "a leader of "+stream, func() bool {
		for i, s := range c.servers {
			if s.Running() && s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, stream) {
				leader = i
				return true
			}
		}
		return false
	})
	return leader
}
