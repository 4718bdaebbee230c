package main

import (
	"strings"
	"testing"
	"time"
)

func TestRatioIsAgainstTheBetterPeerOfEachColumn(t *testing.T) {
	run := func(requests int, cpu, p99 time.Duration) sample {
		return sample{requests: requests, elapsed: time.Second, cpu: cpu, p99: p99}
	}
	const ms = time.Millisecond
	var out strings.Builder
	printRows(&out, "4 KiB", []peer{{name: subject}, {name: "a"}, {name: "b"}}, [][]sample{
		{run(900, time.Second, ms), run(100, time.Second, 9*ms), run(300, time.Second, 3*ms)},
		{run(100, time.Second/2, 6*ms)},
		{run(150, time.Second, 4*ms)},
	})
	for _, want := range []string{"| 300 (100–900) | 300 | 3.00 (1.00–9.00) |", "| **1.50** | **2.00** | **0.75** |"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

func TestFailedRunsAreNotResults(t *testing.T) {
	if got, err := parseWrk("\nresult 10 41000 2000000 1500 0\n", 4096); err != nil || got.perSecond() != 5 || got.p99Millis() != 1.5 {
		t.Errorf("a good run gave %+v, %v", got, err)
	}
	for _, out := range []string{"unable to connect", "\nresult 10 41000 1 1 1", "\nresult 10 900 1 1 0", "\nresult 0 0 1 0 0"} {
		if _, err := parseWrk(out, 4096); err == nil {
			t.Errorf("%q passed", out)
		}
	}
}

func TestStatWithAnOddProgramName(t *testing.T) {
	pid, parent, cpu, ok := parseStat("7 (a) b) S 3 7 7 0 -1 0 0 0 0 0 100 20 3 4 20 0 1")
	if !ok || pid != 7 || parent != 3 || cpu != 1270*time.Millisecond {
		t.Errorf("got %d, %d, %v, %v", pid, parent, cpu, ok)
	}
}
