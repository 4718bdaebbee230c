package replay

import (
	"bytes"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/workload"
)

func domainPlan(nodes int, percent float64, strategies ...string) DomainPlan {
	return DomainPlan{
		Plan:  Plan{Setup: Setup{Window: 10 * time.Minute, Seed: 1}, Sizes: []Size{{Percent: percent}}, Warmup: 0.25},
		Nodes: nodes, Strategies: testkit.Must(ParseStrategies(strategies)), Bandwidths: []Bandwidth{{}},
	}
}

func runDomain(trace *workload.Trace, plan DomainPlan) []DomainResult {
	return testkit.Must(RunDomain(trace, plan, Progress{})).Results
}

func TestDomainFetchesEachObjectOnce(t *testing.T) {
	trace, plan := small(), domainPlan(4, 200, independent, hashing, ranked)
	plan.Warmup = 0
	r := runDomain(trace, plan)
	if alone := r[0]; alone.Policy != "lru" || alone.OriginBytes < trace.UniqueBytes*3/2 || alone.PeerBytes != 0 {
		t.Errorf("%+v", alone)
	}
	if h := r[1]; h.OriginBytes != trace.UniqueBytes || h.StoredBytes != trace.UniqueBytes || h.ReplicaBytes != 0 || math.Abs(ratio(h.PeerBytes, h.DeliveredBytes)-0.75) > 0.03 {
		t.Errorf("%+v", h)
	}
	if x := r[2]; x.OriginBytes != trace.UniqueBytes || x.ReplicaBytes == 0 || x.StoredBytes > x.CacheBytes || x.PeerBytes >= r[1].PeerBytes {
		t.Errorf("%+v", x)
	}
}

func TestMinimumReplicas(t *testing.T) {
	trace, plan := small(), domainPlan(4, 400, ranked)
	plan.Warmup, plan.Replication.Minimum, plan.Replication.Policy = 0, 2, "uniform"
	if r := runDomain(trace, plan)[0]; r.OriginBytes != trace.UniqueBytes || r.ReplicaBytes < trace.UniqueBytes {
		t.Errorf("%+v", r)
	}
}

func TestSingleIsTheOrdinaryReplay(t *testing.T) {
	trace, plan := small(), domainPlan(4, 10, single)
	plan.Prefetch, plan.Policies = 2, []string{"lru", "s3fifo"}
	want := run(trace, 10, 2, plan.Policies...)
	for i, got := range runDomain(trace, plan) {
		if got.OriginBytes != want[i].OriginBytes || got.Ready != want[i].Ready {
			t.Errorf("got %+v, want %+v", got, want[i])
		}
	}
}

func TestDomainActsAsOneCache(t *testing.T) {
	trace, plan := small(), domainPlan(4, 20, single, hashing, independent)
	for _, plan.PerRequest = range []bool{false, true} {
		r := runDomain(trace, plan)
		if r[1].Offload < r[0].Offload-0.03 || r[2].Offload > r[1].Offload/2 || !reflect.DeepEqual(r, runDomain(trace, plan)) {
			t.Errorf("%+v", r)
		}
	}
}

func TestPrefetchedCopiesAreDroppedAfterUse(t *testing.T) {
	plan := domainPlan(4, 200, hashing)
	plan.Prefetch = 2
	if r := runDomain(small(), plan)[0]; r.Ready < 0.85 || r.ReplicaBytes == 0 || r.ReplicaBytes > r.StoredBytes/3 {
		t.Errorf("%+v", r)
	}
}

func TestReplicasAbsorbAFlashCrowd(t *testing.T) {
	trace := play(workload.Scenario{Titles: 100, Views: 3000, Period: 2 * time.Hour, Skew: 0.8}.FlashCrowd())
	plan := domainPlan(4, 100, hashing, ranked, ideal)
	plan.Bandwidths = []Bandwidth{{Shares: 1.5}}
	report := testkit.Must(RunDomain(trace, plan, Progress{}))
	for _, r := range report.Results[1:] {
		if plain := report.Results[0]; plain.Violations < 100 || r.Violations > plain.Violations/10 || r.BusiestNode >= plain.BusiestNode {
			t.Errorf("%+v against %+v", r, plain)
		}
	}
	var page bytes.Buffer
	if err := report.WriteHTML(&page, "crowd"); err != nil || !strings.Contains(page.String(), "<td>oracle</td>") {
		t.Errorf("%s, %v", &page, err)
	}
}

func TestViolationsByHand(t *testing.T) {
	// Two viewers ask at once for a second of media each, of a megabit. The second waits for the first.
	trace := testkit.Must(ReadRequests("", strings.NewReader("time,session,title,bandwidth,segment,segments,segment_s,bytes\n"+
		"1700000000,ann,film,1000000,0,1,1,125000\n1700000000,bo,film,1000000,0,1,1,125000\n")))
	plan := domainPlan(2, 400, single)
	plan.Warmup, plan.Bandwidths = 0, testkit.Must(ParseBandwidths([]string{"400kbit/s", "0.75 Mbps", "1100000bit"}))
	for i, r := range runDomain(trace, plan) {
		if r.Sessions != 2 || r.Violations != 2-i || r.BusiestNode != 2_000_000/60 {
			t.Errorf("%+v", r)
		}
	}
}

func FuzzParseBandwidths(f *testing.F) {
	for _, seed := range []string{"1.5x", "10Gbit/s", "0x", "10GB", "1e9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if b, err := ParseBandwidths([]string{text}); err == nil && (b[0].Bits > 0) == (b[0].Shares > 0) {
			t.Errorf("%q gave %+v", text, b)
		}
	})
}
