package analytics

import (
	"cmp"
	"slices"
)

// Candidate is a title that is held, or could be.
type Candidate struct {
	Title string
	// Views is the forecast.
	Views float64
	// Bytes is what holding it takes. With 1 for each, a Room counts titles.
	Bytes int64
	Held  bool
}

// Room limits a swap.
type Room struct {
	// Capacity is the most bytes to hold, and Budget the most to bring in.
	Capacity, Budget int64
	// Window is how many held titles may be replaced, from the least viewed.
	Window int
}

// Swap is windowed replacement. The titles that are not held take free room, the
// most viewed first, and then the places of titles in the window that together
// have fewer views. If more than the capacity is held, the least viewed go in any case.
func Swap(candidates []Candidate, room Room) (in, out []string) {
	var held, others []Candidate
	free := room.Capacity
	for _, c := range candidates {
		if c.Held {
			held, free = append(held, c), free-c.Bytes
		} else if c.Views > 0 {
			others = append(others, c)
		}
	}
	slices.SortFunc(held, func(a, b Candidate) int { return cmp.Or(cmp.Compare(a.Views, b.Views), cmp.Compare(a.Title, b.Title)) })
	slices.SortFunc(others, func(a, b Candidate) int { return cmp.Or(cmp.Compare(b.Views, a.Views), cmp.Compare(a.Title, b.Title)) })
	drop := func(n int) {
		for _, c := range held[:n] {
			out, free = append(out, c.Title), free+c.Bytes
		}
		held = held[n:]
	}
	for free < 0 && len(held) > 0 {
		drop(1)
	}
	held = held[:max(0, min(len(held), room.Window))]
	for _, c := range others {
		if n, ok := victims(held, c, free); ok && c.Bytes <= room.Budget {
			drop(n)
			in, free, room.Budget = append(in, c.Title), free-c.Bytes, room.Budget-c.Bytes
		}
	}
	return in, out
}

// victims returns how many of the window must go for c, and whether c is worth that.
func victims(window []Candidate, c Candidate, free int64) (n int, ok bool) {
	var lost float64
	for ; free < c.Bytes && n < len(window) && lost < c.Views; n++ {
		free, lost = free+window[n].Bytes, lost+window[n].Views
	}
	return n, free >= c.Bytes && lost < c.Views
}
