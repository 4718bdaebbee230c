package gossip

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"playahead/internal/testkit"
)

// BenchmarkTraffic has every node share summaries at its full budget for ten
// seconds an iteration, with the default timing, and reports the busiest node.
func BenchmarkTraffic(b *testing.B) {
	for _, c := range []struct{ nodes, calls int }{{3, 1}, {3, 10}, {30, 1}, {30, 10}} {
		b.Run(fmt.Sprintf("nodes=%d/shares=%d", c.nodes, c.calls), func(b *testing.B) {
			var delivered, purged atomic.Int64
			domains := benchDomain(b, c.nodes, Config{
				OnSummary: func(_ string, summary []byte) { delivered.Add(int64(len(summary))) },
				OnPurge:   func(Purge) { purged.Add(1) },
			})
			shareFor(domains, c.calls, 2*time.Second) // spends the budget saved up while joining
			before := make([][2]int64, c.nodes)
			for i, d := range domains {
				before[i][0], before[i][1] = d.Traffic()
			}
			delivered.Store(0)
			for b.Loop() {
				shareFor(domains, c.calls, 10*time.Second)
			}
			var mostSent, mostReceived int64
			for i, d := range domains {
				sent, received := d.Traffic()
				mostSent, mostReceived = max(mostSent, sent-before[i][0]), max(mostReceived, received-before[i][1])
			}
			seconds := b.Elapsed().Seconds()
			b.ReportMetric(float64(mostSent)/seconds, "sent-B/s")
			b.ReportMetric(float64(mostReceived)/seconds, "received-B/s")
			b.ReportMetric(float64(delivered.Load())/seconds/float64(c.nodes*(c.nodes-1)), "summary-B/s")

			began := time.Now()
			if err := domains[0].Purge(Purge{Kind: "all"}); err != nil {
				b.Fatal(err)
			}
			domains[0].await(testkit.Patience, func() bool { return purged.Load() == int64(c.nodes) })
			b.ReportMetric(time.Since(began).Seconds()*1000, "purge-ms")
		})
	}
}

func benchDomain(b *testing.B, size int, cfg Config) (domains []*Domain) {
	b.Cleanup(func() {
		var closing sync.WaitGroup
		for _, d := range domains {
			closing.Go(func() { d.Close() })
		}
		closing.Wait()
	})
	cfg.Name, cfg.Domain, cfg.Key, cfg.Listen, cfg.PeerURL = "edge", "benchmark", testKey, "127.0.0.1:0", "http://:8080"
	for range size {
		d, err := Join(cfg)
		if err != nil {
			b.Fatal(err)
		}
		domains = append(domains, d)
		cfg.Join = append(cfg.Join, d.Self().Address)
	}
	for _, d := range domains {
		testkit.Eventually(b, "the members to meet", func() bool { return len(d.Members()) == size })
	}
	return domains
}

func shareFor(domains []*Domain, calls int, length time.Duration) {
	tick := time.NewTicker(time.Second / time.Duration(calls))
	defer tick.Stop()
	for range calls * int(length.Seconds()) {
		for _, d := range domains {
			d.Share(make([]byte, d.SummaryBudget()))
		}
		<-tick.C
	}
}

func BenchmarkOwners(b *testing.B) {
	for _, size := range []int{3, 30} {
		b.Run(fmt.Sprint("nodes=", size), func(b *testing.B) {
			members, dst := equalMembers(size), make([]int, 0, 2)
			for key := uint64(0); b.Loop(); key++ {
				dst = Owners(dst, members, key, 2)
			}
		})
	}
}
