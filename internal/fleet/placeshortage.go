package fleet

import (
	"cmp"
	"fmt"
	"slices"
)

// Shortage names what a fleet lacks.
type Shortage string

// The shortages. ShortOfBoth is also for totals that suffice, but not on the same servers.
const (
	ShortOfSlots   Shortage = "slots"
	ShortOfStreams Shortage = "streams"
	ShortOfBoth    Shortage = "slots and streams"
)

// ShortageError says why no placement serves every want.
type ShortageError struct {
	Of Shortage
	// Proven is false if the search found no placement but cannot rule one out.
	Proven bool
	detail string
}

func (e *ShortageError) Error() string {
	if !e.Proven {
		return fmt.Sprintf("no feasible placement found, short of %s: %s", e.Of, e.detail)
	}
	return fmt.Sprintf("infeasible, short of %s: %s", e.Of, e.detail)
}

func shortOf(of Shortage, format string, args ...any) error {
	return &ShortageError{of, true, fmt.Sprintf(format, args...)}
}

func (p *placer) notFound(unserved int) error {
	return &ShortageError{Of: ShortOfBoth, detail: fmt.Sprintf(
		"the totals suffice, but the best combination leaves %d of %d wants unserved; add slots where streams are idle, or raise the effort",
		unserved, len(p.wants))}
}

// shortage looks for a count that proves the problem infeasible.
// The totals are those of the servers as given, so that a lack of one resource
// is not blamed on the other.
func (p *placer) shortage(given []PlacementServer) error {
	titles, wants := len(p.wanted), len(p.wants)
	var slots, streams, usableSlots int
	for i, s := range given {
		slots, streams = slots+min(s.Slots, titles), streams+min(s.Streams, wants)
		usableSlots += p.servers[i].Slots
	}
	switch {
	case slots < titles && streams < wants:
		return shortOf(ShortOfBoth, "%d wanted titles have %d slots, and %d wants have %d streams", titles, slots, wants, streams)
	case slots < titles:
		return shortOf(ShortOfSlots, "%d titles are wanted, but the servers have %d slots; add %d", titles, slots, titles-slots)
	case streams < wants:
		return shortOf(ShortOfStreams, "there are %d wants, but the servers have %d streams; add %d", wants, streams, wants-streams)
	}
	if most := p.mostServed(); most < wants {
		return shortOf(ShortOfBoth, "the titles that fit the slots can use at most %d streams, but there are %d wants; add slots where streams are many, or streams where slots are many", most, wants)
	}
	if copies := p.copiesNeeded(); copies > usableSlots {
		return shortOf(ShortOfBoth, "to reach enough streams the titles need %d copies, but the servers have %d usable slots; add slots, or streams to the largest servers", copies, usableSlots)
	}
	return nil
}

// copiesNeeded counts copies as if each title had the largest servers to itself.
func (p *placer) copiesNeeded() (copies int) {
	servers := slices.SortedFunc(slices.Values(p.servers), func(a, b PlacementServer) int { return b.Streams - a.Streams })
	for _, t := range p.wanted {
		for s, left := 0, len(p.wantsOf[t]); left > 0; s++ {
			left -= servers[s].Streams
			copies++
		}
	}
	return copies
}

// mostServed counts wants as if each server held the most wanted titles.
func (p *placer) mostServed() (most int) {
	demands := p.demands()
	for _, s := range p.servers {
		most += min(s.Streams, totalWants(demands[len(demands)-s.Slots:]))
	}
	return most
}

// titleDemand is the number of a title's wants that have no server yet.
type titleDemand struct{ title, wants int }

func fewerWants(a, b titleDemand) int { return a.wants - b.wants }

// demands lists the wanted titles, least wanted first.
func (p *placer) demands() (demands []titleDemand) {
	for _, t := range p.wanted {
		demands = append(demands, titleDemand{t, len(p.wantsOf[t])})
	}
	slices.SortStableFunc(demands, fewerWants)
	return demands
}

func totalWants(demands []titleDemand) (total int) {
	for _, d := range demands {
		total += d.wants
	}
	return total
}

// pack looks for any layout that serves everybody, whatever it costs, and
// returns nil if it finds none. The question is NP-hard, so it tries the servers
// in two orders that tend to work and then in random ones.
func (p *placer) pack() *layout {
	order := p.rand.Perm(len(p.servers))
	demands := p.demands()
	perSlot := func(s int) float64 { return float64(p.servers[s].Streams) / float64(max(1, p.servers[s].Slots)) }
	for attempt, end := 0, p.work+p.budget/4; attempt < 2 || p.work < end && !p.spent(); attempt++ {
		switch {
		case attempt == 0:
			slices.SortFunc(order, func(a, b int) int { return p.servers[a].Slots - p.servers[b].Slots })
		case attempt%2 == 1:
			slices.SortFunc(order, func(a, b int) int { return cmp.Compare(perSlot(b), perSlot(a)) })
			if attempt%4 == 3 {
				slices.Reverse(order)
			}
		default:
			p.rand.Shuffle(len(order), func(i, j int) { order[i], order[j] = order[j], order[i] })
		}
		if l := p.packInOrder(order, slices.Clone(demands), attempt >= 2); l != nil {
			return l
		}
	}
	return nil
}

// packInOrder fills one server after another. With exact, it first looks for
// whole titles that use up a server, because a title that is split costs a slot.
func (p *placer) packInOrder(order []int, left []titleDemand, exact bool) *layout {
	l := p.newLayout()
	for _, s := range order {
		slots, streams := min(p.servers[s].Slots, len(left)), p.servers[s].Streams
		if slots == 0 {
			continue
		}
		from, to := 0, slots
		if !exact || !p.fitExactly(left, slots, streams) {
			slices.SortFunc(left, fewerWants)
			from, to = demandWindow(left, slots, streams)
		}
		for i := from; i < to; i++ {
			served := min(left[i].wants, streams)
			left[i].wants, streams = left[i].wants-served, streams-served
			l.add(s, left[i].title)
		}
		left = slices.DeleteFunc(left, func(d titleDemand) bool { return d.wants == 0 })
		p.work += int64(100 + 20*len(left))
	}
	if len(left) > 0 {
		return nil
	}
	return l
}

// demandWindow returns the first run of at most slots sorted demands that uses
// up streams, or else the last run. Only its last title is left partly served.
func demandWindow(sorted []titleDemand, slots, streams int) (from, to int) {
	for sum := 0; to < len(sorted) && sum < streams; to++ {
		sum += sorted[to].wants
		if to-from == slots {
			sum -= sorted[from].wants
			from++
		}
	}
	return from, to
}

// fitExactly reorders demands in search of slots titles with just streams wants,
// and reports whether the first ones now are.
func (p *placer) fitExactly(demands []titleDemand, slots, streams int) bool {
	p.rand.Shuffle(len(demands), func(i, j int) { demands[i], demands[j] = demands[j], demands[i] })
	off := totalWants(demands[:slots]) - streams
	for try := 0; off != 0 && slots < len(demands) && try < 20*len(demands); try++ {
		i, j := p.rand.IntN(slots), slots+p.rand.IntN(len(demands)-slots)
		if next := off + demands[j].wants - demands[i].wants; max(next, -next) <= max(off, -off)+1 {
			demands[i], demands[j], off = demands[j], demands[i], next
		}
		p.work += 6
	}
	return off == 0
}
