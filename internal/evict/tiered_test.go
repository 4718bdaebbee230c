package evict

import "testing"

func wantVictims(t *testing.T, p Policy, keys ...Key) {
	t.Helper()
	for _, want := range keys {
		if k, ok := p.Evict(); !ok || k != want {
			t.Fatalf("evicted %d (%v), want %d", k, ok, want)
		}
	}
}

// picky admits nothing.
type picky struct{ *LRU }

func (picky) Admit(Key, int64) bool { return false }

func TestAwaitedCopiesKeepATenth(t *testing.T) {
	p := NewTiered(picky{NewLRU()}, 100)
	p.Add(1, 30)
	p.Add(2, 30)
	for k := Key(10); k < 14; k++ {
		p.MarkAwaited(k)
		p.Add(k, 5)
	}
	p.Hit(10)
	if p.Hit(10); p.CopyBytes() != 20 || !p.Admit(3, 5) {
		t.Error("surplus copies must give way to any owned object")
	}
	wantVictims(t, p, 11, 12, 1)
	if p.MarkCopy(14); p.Admit(3, 5) || !p.Admit(14, 5) {
		t.Error("the main policy judges owned objects, and no copy")
	}
	wantVictims(t, p, 13, 2, 10)
	if _, ok := p.Evict(); ok || p.CopyBytes() != 0 {
		t.Error("something is left")
	}
}

func TestTieredMovesAndTakesBack(t *testing.T) {
	p := NewTiered(NewLRU(), 100)
	p.Add(1, 20)
	p.Add(2, 20)
	p.MarkCopy(2)
	wantVictims(t, p, 2)
	p.Add(2, 20) // it was being read
	if p.Add(2, 25); p.CopyBytes() != 25 {
		t.Errorf("%d bytes of copies", p.CopyBytes())
	}
	p.MarkOwned(2)
	p.MarkCopy(3)
	p.MarkOwned(3)
	p.Add(3, 20)
	wantVictims(t, p, 1, 2, 3)
	for k := range Key(2 * maxMarks) {
		p.MarkCopy(k)
	}
	if p.marked.count != maxMarks {
		t.Errorf("%d marks", p.marked.count)
	}
}

func TestOnlyCopiesInDemandOutlastOwnedObjects(t *testing.T) {
	p := NewTiered(NewLRU(), 100)
	p.Add(1, 30)
	p.Add(2, 30)
	p.MarkCopy(10)
	p.Add(10, 5)
	wantVictims(t, p, 10)
	p.Add(10, 5) // asked for again at once
	p.MarkAwaited(11)
	p.Add(11, 5)
	wantVictims(t, p, 1)
	p.Hit(11) // its viewer has had it
	wantVictims(t, p, 11)
	for range minSpan {
		p.Hit(2)
	}
	wantVictims(t, p, 10, 2)
}
