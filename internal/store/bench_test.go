package store

import (
	"flag"
	"fmt"
	"runtime"
	"testing"
	"time"
)

var objects = flag.Int("objects", 100_000, "objects in BenchmarkIndex")

func benchName(i int) string { return fmt.Sprintf("/videos/a-title/1080p/segment-%016d.m4s", i) }

func liveHeap() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // empties the pools
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc)
}

// BenchmarkIndex fills a disk store twice over, so that the policy's ghosts are
// full too. It reports the live heap per cold object, and the time to restart.
func BenchmarkIndex(b *testing.B) {
	for b.Loop() {
		o := withDefaults(testOptions{Dir: b.TempDir(), Capacity: int64(*objects) * (4096 + direntOverhead)})
		before := liveHeap()
		s := open(b, o)
		for i := range 2 * *objects {
			put(b, s, benchName(i), []byte{1}, "")
		}
		b.ReportMetric((liveHeap()-before)/float64(s.Stats().Objects), "B/object")
		b.ReportMetric(float64(diskUse(b, o.Dir))/float64(o.Capacity), "disk/capacity")
		check(b, s.Close())
		start := time.Now()
		open(b, o)
		b.ReportMetric(time.Since(start).Seconds(), "s/scan")
	}
}

func BenchmarkHotHit(b *testing.B) {
	s, name := open(b, testOptions{Dir: b.TempDir()}), benchName(0)
	put(b, s, name, content(0, large), "")
	b.ReportAllocs()
	for b.Loop() {
		s.Get(name).Release()
	}
}

func BenchmarkStore(b *testing.B) {
	for _, size := range []int{4 << 10, 64 << 10, 1 << 20} {
		b.Run(fmt.Sprint(size>>10, "KiB"), func(b *testing.B) {
			s, body := open(b, testOptions{Dir: b.TempDir(), Capacity: 16 << 20}), content(0, size)
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				put(b, s, benchName(i), body, "")
			}
		})
	}
}
