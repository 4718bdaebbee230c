//go:build unix

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"playahead/internal/testkit"
)

// With natsVariable set to three lines (name, folder, routes), the test program is a NATS server, which a test can kill.
const natsVariable = "E2E_NATS_SERVER"

func init() {
	settings := strings.Split(os.Getenv(natsVariable), "\n")
	if len(settings) != 3 {
		return
	}
	s, err := server.NewServer(&server.Options{
		ServerName: settings[0], Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true, NoLog: true,
		JetStream: true, StoreDir: settings[1], JetStreamMaxStore: 1 << 40, JetStreamMaxMemory: 64 << 20,
		Cluster: server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT},
		Routes:  server.RoutesFromStr(settings[2]),
	})
	if err != nil {
		panic(err)
	}
	if s.Start(); !s.ReadyForConnections(testkit.Patience) {
		panic("the NATS server did not start")
	}
	fmt.Printf("clients %s routes %s.\n", s.Addr(), s.ClusterAddr())
	for range time.Tick(50 * time.Millisecond) {
		fmt.Println("leads", s.JetStreamIsStreamLeader(server.DEFAULT_GLOBAL_ACCOUNT, "PLAYAHEAD_LOG"))
	}
}

// natsCluster is three JetStream servers, each a process.
type natsCluster struct {
	url     string
	servers []*testkit.Process
}

func startNATS(t *testing.T) *natsCluster {
	// The first server has to name a route before any exists. It names a port that the test holds.
	nobody, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { nobody.Close() })
	c, urls, routes := &natsCluster{}, []string{}, []string{"nats://" + nobody.Addr().String()}
	for i := range 3 {
		cmd := exec.Command(os.Args[0])
		cmd.Env = append(os.Environ(), fmt.Sprintf("%s=n%d\n%s\n%s", natsVariable, i, t.TempDir(), strings.Join(routes[min(i, 1):], ",")))
		p := testkit.Start(t, cmd)
		urls, routes = append(urls, "nats://"+p.Await(`clients (\S+) `)), append(routes, "nats://"+p.Await(`routes (\S+)\.\n`))
		c.servers = append(c.servers, p)
	}
	c.url = strings.Join(urls, ",")
	return c
}

// leader waits for the server that leads the central log.
func (c *natsCluster) leader(t *testing.T) *testkit.Process {
	var i int
	testkit.Eventually(t, "a leader of the log", func() bool {
		i = slices.IndexFunc(c.servers, func(p *testkit.Process) bool { return strings.HasSuffix(p.Stdout(), "leads true\n") })
		return i >= 0
	})
	return c.servers[i]
}
