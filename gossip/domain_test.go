package gossip

import (
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"playahead/internal/testkit"
)

func TestNodesMeetAndLeave(t *testing.T) {
	t.Parallel()
	cfg := Config{Name: "same name", Key: testKey, Listen: "localhost:0", Advertise: "localhost", Capacity: 5 << 30, PeerURL: "http://:8080"}
	a := start(t, cfg)
	cfg.Join = []string{" localhost" + a.port(), ""}
	b, c := start(t, cfg), start(t, cfg)
	meet(t, a, b, c)
	if got := a.Self(); got.PeerURL != "http://127.0.0.1:8080" || got.Capacity != 5<<30 || !got.Self {
		t.Errorf("Self() = %+v", got)
	}
	if !slices.IsSortedFunc(a.Members(), func(x, y Member) int { return strings.Compare(x.ID, y.ID) }) {
		t.Errorf("not sorted: %v", a.Members())
	}
	if sent, received := a.Traffic(); sent == 0 || received == 0 {
		t.Errorf("Traffic() = %d, %d", sent, received)
	}
	c.Close()
	meet(t, a, b)
	if err := c.Purge(Purge{Kind: "all"}); err == nil {
		t.Error("a closed node accepted a purge")
	}
}

func TestCloseLeavesNothingRunning(t *testing.T) {
	before := goleak.IgnoreCurrent()
	a := start(t, Config{})
	b := start(t, Config{}, a)
	a.purge(t, "/v/")
	a.Close()
	b.Close()
	testkit.Eventually(t, "the goroutines to end", func() bool { return goleak.Find(before) == nil })
}

func TestSeedMayBeSelfOrNotUpYet(t *testing.T) {
	t.Parallel()
	late := start(t, Config{})
	early := start(t, Config{Domain: "elsewhere"}) // only to find a port
	early.Close()
	address := early.Self().Address
	late.Close()
	early = start(t, Config{Listen: address, Join: []string{"127.0.0.1", address, late.Self().Address}})
	meet(t, early)
	meet(t, early, start(t, Config{Listen: late.Self().Address}))
}

func TestPartitionHealsAndBothSidesGetThePurges(t *testing.T) {
	t.Parallel()
	seed := start(t, Config{Key: testKey})
	a, b := start(t, Config{Key: testKey}, seed), start(t, Config{Key: testKey}, seed)
	meet(t, seed, a, b)
	testkit.Eventually(t, "a to remember b", func() bool { return slices.Contains(a.contacts.remembered(), b.address) })
	seed.Close() // so only the memory of former members can heal it
	separate(a, b)
	meet(t, a)
	meet(t, b)
	fromA, fromB := a.purge(t, "/a/"), b.purge(t, "/b/")
	if a.PurgeDigest() == b.PurgeDigest() {
		t.Fatal("different purges gave the same digest")
	}
	a.cable.mend()
	b.cable.mend()
	meet(t, a, b)
	agree(t, a, b)
	if !slices.Equal(a.purged(), []Purge{fromA, fromB}) || !slices.Equal(b.purged(), []Purge{fromB, fromA}) {
		t.Errorf("a applied %v and b %v", a.purged(), b.purged())
	}
}

func TestKilledNodeKeepsItsIDAtANewAddress(t *testing.T) {
	t.Parallel()
	a := start(t, Config{})
	b := start(t, Config{}, a)
	meet(t, a, b)
	b.kill()
	moved := start(t, b.config)
	meet(t, a, moved)
	moved.settleIdentity()
	if moved.Self().ID != b.Self().ID {
		t.Errorf("the ID changed from %s to %s", b.Self().ID, moved.Self().ID)
	}
}

func TestCopiedDataFolderGetsANewID(t *testing.T) {
	t.Parallel()
	a := start(t, Config{})
	id, dir := a.Self().ID, t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(a.config.DataDir)); err != nil {
		t.Fatal(err)
	}
	clone := start(t, Config{DataDir: dir}, a)
	meet(t, a, clone)
	if a.Self().ID != id || clone.warnings("taking a new ID") != 1 {
		t.Errorf("the original has ID %s, was %s; the copy logged %v", a.Self().ID, id, clone.logs.All())
	}
	clone.Close()
	if again := start(t, clone.config); again.Self().ID != clone.Self().ID {
		t.Error("the new ID was not kept")
	}
}

func TestStrangersGetNothing(t *testing.T) {
	t.Parallel()
	for cause, cfg := range map[string]Config{
		"another domain key": {Key: strings.ToUpper(testKey), Domain: "home"},
		"or none":            {Domain: "home"},
		"same domain name":   {Key: testKey, Domain: "away"},
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			a := start(t, Config{Key: testKey, Domain: "home"})
			a.purge(t, "/v/")
			stranger := start(t, cfg, a)
			testkit.Eventually(t, "both to warn", func() bool { return a.warnings(cause) > 0 && stranger.warnings(cause) > 0 })
			if _, err := stranger.list.Join([]string{a.Self().Address}); err == nil {
				t.Error("the stranger joined")
			}
			if len(a.Members()) != 1 || len(stranger.Members()) != 1 || len(stranger.purged()) > 0 || a.Verify(stranger.Sign("/x"), "/x") {
				t.Errorf("the stranger sees %v and applied %v", stranger.Members(), stranger.purged())
			}
			if a.warnings(cause) != 1 {
				t.Errorf("repeated warnings: %v", a.logs.All())
			}
		})
	}
}

func TestBadConfigNamesTheFix(t *testing.T) {
	t.Parallel()
	const local = "127.0.0.1:0"
	for want, cfg := range map[string]Config{
		"PLAYAHEAD_DOMAIN_KEY": {Listen: ":0"},
		"openssl rand":         {Listen: local, Key: "short"},
		"HOST:PORT, such as 1": {Listen: "7946"},
		"up to 65535":          {Listen: "127.0.0.1:70000"},
		"cannot join":          {Listen: local, Join: []string{"http://localhost:7946"}},
		"shorten it to 255":    {Listen: local, Domain: strings.Repeat("d", 256)},
		"http://HOST:PORT":     {Listen: local, PeerURL: "localhost:8080"},
		"shorten it to 300":    {Listen: local, PeerURL: "http://localhost/" + strings.Repeat("p", 300)},
		"a port that is free":  {Listen: start(t, Config{}).Self().Address},
		"user can write":       {Listen: local, DataDir: "domain_test.go"},
	} {
		if _, err := Join(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLongestCardFitsMemberlist(t *testing.T) {
	t.Parallel()
	const base = "http://localhost/"
	cfg := Config{Name: strings.Repeat("é", 200), PeerURL: base + strings.Repeat("p", maxPeerURLBytes-len(base)), Capacity: 1<<63 - 1}
	a := start(t, cfg)
	meet(t, a, start(t, cfg, a))
}

func TestPeerURLTakesTheAdvertisedAddress(t *testing.T) {
	for given, want := range map[string]string{
		"http://:80": "http://[::1]:80", "https://0.0.0.0:1": "https://[::1]:1", "http://[::]": "http://[::1]", "http://localhost:2": "http://localhost:2",
	} {
		if got, err := (Config{PeerURL: given}).peerURL(netip.IPv6Loopback()); got != want {
			t.Errorf("%s became %s, %v", given, got, err)
		}
	}
}

func TestSignatures(t *testing.T) {
	t.Parallel()
	for name, key := range map[string]string{"key": testKey, "no key": ""} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var ahead atomic.Int64
			now := time.Now()
			a := start(t, Config{Key: key, Now: func() time.Time { return now.Add(time.Duration(ahead.Load())) }})
			b := start(t, Config{Key: key, Now: func() time.Time { return now }}, a)
			meet(t, a, b)
			signature := b.Sign("GET", "/v/1")
			for skew, want := range map[time.Duration]bool{4 * time.Minute: true, -4 * time.Minute: true, 6 * time.Minute: false, -6 * time.Minute: false} {
				if ahead.Store(int64(skew)); a.Verify(signature, "GET", "/v/1") != want {
					t.Errorf("at a skew of %v, want %v", skew, want)
				}
			}
			ahead.Store(0)
			if a.Verify(signature, "GET", "/v/2") || a.Verify(signature, "GET/", "v/1") || a.Verify("", "GET", "/v/1") {
				t.Error("a signature fits other parts")
			}
			// A player knows the program and the domain's name, but has no key and has not gossiped.
			if player := start(t, Config{}); a.Verify(player.Sign("GET", "/v/1"), "GET", "/v/1") {
				t.Error("a player passed as a peer")
			}
		})
	}
}
