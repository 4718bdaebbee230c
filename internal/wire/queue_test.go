package wire

import (
	"runtime"
	"slices"
	"strconv"
	"sync"
	"testing"

	"go.uber.org/zap"
)

// batches sends a request on each of many connections to a server on one processor, round after
// round, and returns by how many places each request fell behind its order of arrival.
func batches(t testing.TB, conns, rounds int) (delays []int) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	var mu sync.Mutex
	addr := run(t, NewServer(func(r *Request, w Writer) error {
		mu.Lock()
		delays = append(delays, len(delays)%conns-must(strconv.Atoi(r.Target[1:])))
		mu.Unlock()
		return reply(w, "ok")
	}, zap.NewNop()), listen())
	peers := make([]*peer, conns)
	for i := range peers {
		peers[i] = dial(t, addr)
	}
	for range rounds {
		for i, p := range peers {
			p.say(get("/" + strconv.Itoa(i)))
		}
		for _, p := range peers {
			text(p.response())
		}
	}
	mu.Lock()
	defer mu.Unlock()
	return delays
}

func TestQueueLetsEveryoneThrough(t *testing.T) { equal(t, len(batches(t, 200, 5)), 1000) }

func BenchmarkOrderOfService(b *testing.B) {
	delays := batches(b, 64, b.N)
	slices.Sort(delays)
	b.ReportMetric(float64(delays[len(delays)*99/100]), "p99-places-late")
	b.ReportMetric(float64(delays[len(delays)*9/10]), "p90-places-late")
}
