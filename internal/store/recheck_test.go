package store

import (
	"errors"
	"os"
	"testing"

	"playahead/internal/evict"
)

func TestDamageIsSeenAtOnceUntilTheChecksAreSpent(t *testing.T) {
	s, err := newStore(withDefaults(testOptions{Dir: t.TempDir()})) // its clock stands still
	check(t, err)
	s.scan()
	defer s.Close()
	for _, name := range []string{"quiet", "busy"} {
		put(t, s, name, content(1, large), "")
	}
	check(t, os.Truncate(s.disk.path(KeyOf("quiet")), 10))
	wantMiss(t, s, "quiet")

	for range checksPerTick {
		s.Get("busy").Release()
	}
	check(t, os.Truncate(s.disk.path(KeyOf("busy")), 10))
	o := s.Get("busy")
	if o == nil {
		t.Fatal("the file was checked beyond the budget")
	}
	o.Release()
	s.tick.Add(1)
	wantMiss(t, s, "busy")
}

func TestWriterTellsWhyItWillNotBeStored(t *testing.T) {
	s := open(t, testOptions{Capacity: 1 << 20, Policy: picky{evict.NewS3FIFO(1 << 20)}})
	put(t, s, "a", content(1, 400<<10), "")
	put(t, s, "b", content(2, 400<<10), "")
	for size, want := range map[int64]error{10: nil, 400 << 10: ErrNotAdmitted, 2 << 20: ErrNoRoom} {
		w, err := s.Create("c", size)
		check(t, err)
		if got := w.Refusal(); !errors.Is(got, want) {
			t.Errorf("%d bytes: got %v, want %v", size, got, want)
		}
		w.Close()
	}
}
