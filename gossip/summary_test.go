package gossip

import (
	"slices"
	"strings"
	"testing"
	"time"

	"playahead/internal/gossipcost"
	"playahead/internal/testkit"
)

func TestSummariesReachEveryPeer(t *testing.T) {
	t.Parallel()
	a := start(t, Config{Key: testKey})
	b, c := start(t, Config{Key: testKey}, a), start(t, Config{Key: testKey}, a)
	meet(t, a, b, c)
	for _, size := range []int{gossipcost.MaxPacketSummary, 20_000} { // a datagram and a stream
		summary := strings.Repeat("s", size)
		a.Share([]byte(summary))
		want := a.Self().ID + " " + summary
		testkit.Eventually(t, "the summary", func() bool { return slices.Contains(b.heard(), want) && slices.Contains(c.heard(), want) })
	}
	if len(a.heard()) != 0 || len(b.heard()) != 2 {
		t.Errorf("the sender heard %d and a peer %d", len(a.heard()), len(b.heard()))
	}
}

func TestSummaryIsDeliveredAtMostOnce(t *testing.T) {
	t.Parallel()
	a, now := start(t, Config{}), time.Now()
	message := func(boot, seq uint64, age time.Duration, text string) []byte {
		return seal(kindSummary, boot, summaryMessage{"b", seq, now.Add(-age), []byte(text)}.encode())
	}
	laterVersion := message(1, 200, 0, "later version")
	laterVersion[0]++
	for _, m := range [][]byte{
		message(1, 2, 0, "first"), message(1, 2, 0, "repeat"),
		message(1, 1, 0, "overtaken"), message(1, 1, 0, "repeat"),
		message(2, 1, 0, "restarted"), message(1, 2, 0, "repeat from before the restart"),
		message(1, 100, 0, "after losses"), message(1, 36, 0, "too late"), message(1, 37, 0, "just in time"),
		message(3, 1, time.Hour, "from a forgotten run"),
		laterVersion, seal(99, 1, nil), append(message(1, 101, 0, "extended"), "a new field"...),
	} {
		a.receive(m)
	}
	want := []string{"b first", "b overtaken", "b restarted", "b after losses", "b just in time", "b extended"}
	if !slices.Equal(a.heard(), want) {
		t.Errorf("heard %q", a.heard())
	}
}

func TestBudgetHoldsAtAnySizeAndRate(t *testing.T) {
	const seconds = 100
	for _, peers := range []int{1, 2, 9, 29, 99, 499} {
		for _, calls := range []int{1, 10, 100} {
			for _, greedy := range []bool{false, true} {
				var o outbox
				a, now, spent := gossipcost.Audience{Peers: peers, LabelBytes: 20}, time.Unix(0, 0), 0
				for range seconds * calls {
					now = now.Add(time.Second / time.Duration(calls))
					size := o.budget(a, now)
					if greedy {
						size = 2000
					}
					if size == 0 {
						continue
					}
					if _, ok := o.spend(a, size, now); ok {
						spent += a.Cost(size)
					} else if !greedy {
						t.Fatalf("%d peers: a summary within the budget was dropped", peers)
					}
				}
				if rate := spent / seconds; rate > 95_000 || !greedy && (rate > 80_000 || rate < 30_000) {
					t.Errorf("%d peers, %d calls a second, greedy %v: %d B/s", peers, calls, greedy, rate)
				}
			}
		}
	}
}
