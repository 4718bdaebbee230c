package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/tabwriter"
	"time"

	"playahead/internal/load/generated"
	"playahead/internal/testkit"
)

// soak is a domain with a manager, under load and faults. docs/soak.md describes the method.
type soak struct {
	*domain
	origin      *moodyOrigin
	front       *front
	disks       [3]*smallDisk
	manager     *testkit.Process
	managerDisk *smallDisk
	managerURL  string
	players     *testkit.Process

	rng           *rand.Rand
	long          bool
	cycle         int
	struck        map[string]int
	purgedObjects int64
	usage         map[string][]float64
	diary         []string
}

func TestSoak(t *testing.T) {
	length, err := time.ParseDuration(cmp.Or(os.Getenv("PLAYAHEAD_TEST_SOAK"), "0s"))
	if err != nil {
		t.Fatalf("PLAYAHEAD_TEST_SOAK: %v; give a duration such as 20m", err)
	}
	if deadline, ok := t.Deadline(); ok && length > 0 && time.Until(deadline) < length+2*time.Minute {
		t.Fatalf("a soak of %v needs -timeout %v", length, length+5*time.Minute)
	}
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("PLAYAHEAD_TEST_SEED"), "1"), 10, 64)
	must(t, err)

	s := startSoak(t, seed, length)
	for began := time.Now(); s.cycle < 2 || time.Since(began) < length; s.cycle++ {
		// The manager's memory is compared from the second quarter on, and its faults restart it or its bus.
		faults := s.faults(s.cycle == 0 || time.Since(began) < length/6)
		for _, i := range s.rng.Perm(len(faults)) {
			s.note("cycle %d: %s", s.cycle, faults[i].name)
			faults[i].run()
			s.struck[faults[i].name]++
			s.serve(40)
		}
		s.measure()
	}
	s.checkRecovery()
	s.report(s.stopPlayers())
}

func startSoak(t *testing.T, seed uint64, length time.Duration) *soak {
	s := &soak{
		domain: &domain{audience: newAudience(t, &http.Transport{})},
		origin: startMoodyOrigin(t, generated.Catalogue{Titles: 30, Length: 2 * time.Minute, Video: []int{50, 200, 2400}, Audio: 16}),
		rng:    rand.New(rand.NewPCG(seed, 0)), long: length > 0, struck: map[string]int{}, usage: map[string][]float64{},
	}
	s.client.Timeout = 25 * time.Second // before a player gives up
	s.managerDisk, s.managerURL = newSmallDisk(t), "http://"+reservePort(t)
	s.startManager()
	s.domain.origin = "http://" + s.origin.address
	s.flags = []string{"--manager=" + s.managerURL, "--window=2s", "--session-log-size=4MiB", "--pprof"}
	for i := range s.nodes {
		s.disks[i] = newSmallDisk(t)
		s.dirs[i] = s.disks[i].dir
		s.start(i, domainKey)
	}
	s.awaitMembers(3, 0, 1, 2)

	s.front = &front{audience: s.audience, origin: s.origin, forced: map[string]int64{}, purges: map[string][]purged{}}
	balancer := httptest.NewServer(s.front)
	t.Cleanup(balancer.Close)
	// One view in twelve gets the top bitrate, whose segments span two slices.
	links := "--link=5Mbit/s" + strings.Repeat(",150kbit/s", 5) + strings.Repeat(",500kbit/s", 6)
	s.players = testkit.Start(t, playahead.Command(t, append([]string{"load", "--verify", "--json", "--players=32", "--speed=20", "--ramp=500ms",
		links, fmt.Sprint("--seed=", seed), fmt.Sprint("--duration=", length+10*time.Minute)}, s.origin.titles.URLs(balancer.URL)...)...))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("seed %d, the latest steps:\n%s", seed, strings.Join(s.diary[max(0, len(s.diary)-60):], "\n"))
		}
	})
	s.serve(300)
	return s
}

func (s *soak) startManager() {
	s.manager = testkit.Start(s.t, playahead.Command(s.t, "manager", "--listen", strings.TrimPrefix(s.managerURL, "http://"), "--bus=127.0.0.1:0",
		"--data-dir", s.managerDisk.dir, "--window=2s", "--retention=2m", "--retention-size=16MiB"))
	s.manager.Await(`bus +\S+\n`)
}

func (s *soak) note(format string, args ...any) {
	s.diary = append(s.diary, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

// until waits for something, and ends the test at the first sign of trouble.
func (s *soak) until(what string, done func() bool) {
	s.t.Helper()
	testkit.Eventually(s.t, what, func() bool {
		if s.t.Failed() {
			s.t.FailNow()
		}
		if s.players.Exited() {
			s.t.Fatalf("the players have stopped: %s", s.players.Stdout())
		}
		return done()
	})
}

// serve waits for n more requests. Counting them, not seconds, keeps a busy machine's run as thorough.
func (s *soak) serve(n int) {
	s.t.Helper()
	want := s.requests.Load() + int64(n)
	s.until("requests to be answered", func() bool { return s.requests.Load() >= want })
}

// linger lets a fault last. In a long run some last until gossip has dropped a node and retries have slowed.
func (s *soak) linger() {
	if s.serve(40); s.long && s.rng.IntN(4) == 0 {
		time.Sleep(time.Duration(s.rng.Int64N(int64(10 * time.Second))))
	}
}

// atRest holds new requests back, and calls do when the others and all fetches have ended.
func (s *soak) atRest(do func()) {
	s.t.Helper()
	s.front.gate.Lock()
	defer s.front.gate.Unlock()
	s.until("all fetches to end", func() bool { return s.metric("playahead_fills", s.admins(0, 1, 2)...) == 0 })
	do()
}

// checkRecovery wants every process back at all of its work.
func (s *soak) checkRecovery() {
	s.note("recovery")
	waits := []func(){s.rise(`playahead_manager_runs_total{kind="popularity",outcome="done"}`, s.managerURL)}
	for _, admin := range s.admins(0, 1, 2) {
		waits = append(waits, s.rise("playahead_uplink_shipped_bytes_total", admin), s.rise("playahead_cache_evictions_total", admin))
	}
	for _, wait := range waits {
		wait()
	}
}

// played is what the players print.
type played struct {
	Seconds         float64
	Requests, Bytes int64
	Cache           map[string]float64 `json:"cache_status"`
	Failures        []struct {
		Cause, Example string
		Count          int64
	}
}

// stopPlayers fails the test if they got a wrong byte, or a failure that the front has not judged.
func (s *soak) stopPlayers() (r played) {
	s.players.Signal(os.Interrupt)
	must(s.t, json.Unmarshal([]byte(s.players.Output()), &r))
	s.front.gate.Lock()
	defer s.front.gate.Unlock()
	var forced, failed int64
	for _, f := range r.Failures {
		failed += f.Count
	}
	for _, n := range s.front.forced {
		forced += n
	}
	if failed > forced {
		s.t.Errorf("the players saw %d failures, and faults forced %d: %+v", failed, forced, r.Failures)
	}
	if s.purgedObjects == 0 {
		s.t.Error("no purge removed anything")
	}
	return r
}

func (s *soak) report(r played) {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "seconds, cycles\t%.0f\t%d\n", r.Seconds, s.cycle)
	fmt.Fprintf(table, "requests, hits among segments\t%d\t%.0f%%\n", r.Requests, 100*r.Cache["hit"])
	fmt.Fprintf(table, "MiB verified\t%d\t\n", r.Bytes>>20)
	for _, name := range slices.Sorted(maps.Keys(s.struck)) {
		fmt.Fprintf(table, "fault: %s\t%d\t\n", name, s.struck[name])
	}
	fmt.Fprintf(table, "objects purged on the nodes asked\t%d\t\n", s.purgedObjects)
	for _, cause := range []string{"node killed", "owner killed and title changed", "origin absent", "origin broken"} {
		fmt.Fprintf(table, "failures forced by: %s\t%d\t\n", cause, s.front.forced[cause])
	}
	fmt.Fprintf(table, "other failures, purged versions served\t%d\t\n", s.failed.Load())
	s.checkFlat(table)
	table.Flush()
	s.t.Logf("\n%s", &text)
}
