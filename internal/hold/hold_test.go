package hold

import (
	"testing"
	"time"

	"playahead/internal/evict"
)

func TestHeldObjectsGoLastUntilTheirHoldLapses(t *testing.T) {
	now := time.Unix(0, 0)
	h := &Policy{Planned: func(title string) bool { return title == "planned" }}
	h.Wrap(evict.NewLRU(), 100, time.Minute, func() time.Time { return now })
	victim := func(want evict.Key) {
		t.Helper()
		if got, ok := h.Evict(); !ok || got != want {
			t.Fatalf("the victim is %d (%t), want %d", got, ok, want)
		}
	}
	h.Hold(1, 0)
	h.Entitle(1, "planned")
	h.Hold(2, 0)
	for k := range evict.Key(3) {
		h.Add(k+1, 10)
	}
	victim(3)

	now = now.Add(holdWindows*time.Minute + 1)
	victim(2)
	if !h.Holds(1) {
		t.Error("the hold for a planned title was not renewed")
	}
	victim(1) // the store's bound comes first
}
