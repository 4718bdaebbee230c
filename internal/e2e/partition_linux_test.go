package e2e

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"playahead/internal/testkit"
)

// namespace is a network of the test's own. It has no name, and ends with the processes in it.
type namespace struct {
	t   *testing.T
	pid string
}

func newNamespace(t *testing.T) namespace {
	holder := testkit.Start(t, exec.Command("unshare", "--net", "sh", "-c", "echo pid $$; exec sleep 600"))
	return namespace{t, holder.Await(`pid (\d+)\n`)}
}

func (ns namespace) command(args ...string) *exec.Cmd {
	return exec.Command("nsenter", append([]string{"--net", "--target", ns.pid}, args...)...)
}

func (ns namespace) run(format string, args ...any) {
	ns.t.Helper()
	script := fmt.Sprintf(format, args...)
	if out, err := ns.command("sh", "-ec", script).CombinedOutput(); err != nil {
		ns.t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

// inside calls open on a thread in the namespace, where the sockets that it opens then stay.
func inside[T any](ns namespace, open func() (T, error)) (opened T, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var nets [2]*os.File
	for i, process := range []string{ns.pid, "thread-self"} {
		if nets[i], err = os.Open("/proc/" + process + "/ns/net"); err != nil {
			return opened, err
		}
		defer nets[i].Close()
	}
	if err := unix.Setns(int(nets[0].Fd()), unix.CLONE_NEWNET); err != nil {
		return opened, err
	}
	opened, err = open()
	if err := unix.Setns(int(nets[1].Fd()), unix.CLONE_NEWNET); err != nil {
		panic(err) // the thread must not go on in the wrong network
	}
	return opened, err
}

// Each node has a namespace, on a bridge in a fourth that holds the origin and the viewers.
func TestDomainOutlivesAPartition(t *testing.T) {
	if os.Geteuid() != 0 {
		t.Skip("network namespaces need root")
	}
	for _, program := range []string{"unshare", "nsenter", "ip", "nft"} {
		testkit.Program(t, program)
	}
	if out, err := exec.Command("unshare", "--net", "sh", "-ec", "ip link add hub type bridge; ip link add type veth; nft add table inet probe").CombinedOutput(); err != nil {
		t.Skipf("no network namespaces with bridges and nftables here: %v: %s", err, out)
	}
	length := 8 * time.Second
	if os.Getenv("PLAYAHEAD_TEST_LONG") != "" {
		length = time.Minute
	}

	hub := newNamespace(t)
	hub.run("ip link set lo up; ip link add hub type bridge; ip address add 192.0.2.1/24 dev hub; ip link set hub up")
	l, err := inside(hub, func() (net.Listener, error) { return net.Listen("tcp4", "192.0.2.1:80") })
	must(t, err)
	origin := &http.Server{Handler: &catalogue{}}
	go func() { _ = origin.Serve(l) }()
	t.Cleanup(func() { origin.Close() })
	a := newAudience(t, &http.Transport{DialContext: func(ctx context.Context, _, address string) (net.Conn, error) {
		return inside(hub, func() (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "tcp4", address) })
	}})
	var cutOff namespace
	for i := range a.backends {
		ns, host := newNamespace(t), fmt.Sprint("192.0.2.1", i)
		hub.run("ip link add node%[1]d type veth peer name eth0 netns %[2]s; ip link set node%[1]d master hub up", i, ns.pid)
		ns.run("ip link set lo up; ip address add %s/24 dev eth0; ip link set eth0 up", host)
		cmd := ns.command(playahead.Path(t), "serve", "--origin=http://192.0.2.1", domainCacheSize, "--data-dir="+t.TempDir(),
			"--admin=:8081", "--gossip=:7946", "--join=192.0.2.10,192.0.2.11,192.0.2.12")
		cmd.Env = playahead.Command(t).Env
		cmd.Env = append(cmd.Env, domainKey, "PLAYAHEAD_ADMIN_TOKEN="+adminToken)
		testkit.Start(t, cmd).Await("is serving")
		a.backends[i].Store(&backend{url: "http://" + host + ":8080", admin: "http://" + host + ":8081"})
		cutOff = ns
	}
	a.awaitMembers(3, 0, 1, 2)
	stop := a.watch(20 * time.Millisecond)
	a.awaitPeerTraffic(2)

	cutOff.run(`nft 'add table inet cut
		add chain inet cut in { type filter hook input priority 0; }
		add chain inet cut out { type filter hook output priority 0; }
		add rule inet cut in ip saddr { 192.0.2.10, 192.0.2.11 } drop
		add rule inet cut out ip daddr { 192.0.2.10, 192.0.2.11 } drop'`)
	var answer struct{ Purged int }
	a.ask(0, "purge", `{"prefix": "/"}`, &answer)
	time.Sleep(length)
	if s := a.stats(2); s.Domain.Failures == 0 || s.Purged > 0 {
		t.Errorf("the node was not cut off: it purged %d objects and has %+v", s.Purged, s.Domain)
	}

	cutOff.run("nft delete table inet cut")
	healed := time.Now()
	a.awaitMembers(3, 0, 1, 2)
	testkit.Eventually(t, "the purge to reach the node that was cut off", func() bool { return a.stats(2).Purged > 0 })
	a.awaitPeerTraffic(2)
	t.Logf("after a partition of %v, the domain was whole in %v", length, time.Since(healed).Round(100*time.Millisecond))
	stop()
}
