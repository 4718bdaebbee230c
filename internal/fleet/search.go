package fleet

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
)

// The work of a search is counted in quotes, so that its result does not depend on the machine.
const (
	workPerRoute = 10_000
	mostWork     = 8_000_000
	mostRounds   = 8
	// roundPasses is the least work worth a round, in greedy passes.
	roundPasses = 50
)

// search looks for a cheap allocation. Each round is the randomised greedy
// heuristic of Ruiz et al. (2016), table 1. Being greedy, that never pays for a
// site or a packager that only many groups together would repay, so each round
// goes on to take related groups out and put them back.
type search struct {
	*allocation
	random *rand.Rand
	best   []seat
	least  float64
	taken  []seat
	picked []int
}

// optimise improves a complete allocation, and never makes it worse.
func (a *allocation) optimise(random *rand.Rand, effort float64) {
	routes := 0
	for _, m := range a.members {
		routes += len(m.routes)
	}
	if routes == 0 {
		return
	}
	budget := int(effort * min(float64(routes)*workPerRoute, mostWork))
	rounds := min(max(budget/(roundPasses*routes), 2), mostRounds)
	s := &search{allocation: a, random: random, least: math.Inf(1)}
	s.keepIfBest()
	for round := range rounds {
		if round > 0 {
			s.construct()
		}
		s.improve(budget / rounds)
	}
	s.clear()
	for _, seat := range s.best {
		a.add(seat)
	}
}

func (s *search) keepIfBest() {
	if s.total < s.least-1e-9*s.fine {
		s.least, s.best = s.total, s.best[:0]
		for u := range s.members {
			s.best = append(s.best, s.seatOf(u))
		}
	}
}

func (s *search) clear() {
	for u := range s.members {
		s.remove(u)
	}
}

// construct places on-demand groups first, since they have fewer sites to choose from.
func (s *search) construct() {
	s.clear()
	order, smooth := s.random.Perm(len(s.members)), s.smoothness()
	for _, live := range []bool{false, true} {
		for _, u := range order {
			if s.members[u].live == live {
				s.placeGreedily(u, none, smooth)
			}
		}
	}
	s.keepIfBest()
}

func (s *search) smoothness() float64 { return min(1, 0.01+1.3*s.random.Float64()) }

// improve accepts a slightly worse allocation early on, to get out of a local optimum.
func (s *search) improve(work int) {
	slack := 0.0
	if work > roundPasses*20*len(s.members) {
		slack = 0.5 * s.price() / float64(len(s.members))
	}
	for end := s.work + work; s.work < end; {
		before, allowed := s.total, slack*s.random.ExpFloat64()*float64(end-s.work)/float64(work)
		s.perturb()
		if s.total <= before+allowed {
			if slack > 0 {
				s.keepIfBest()
			}
			continue
		}
		for _, seat := range s.taken {
			s.remove(seat.member)
		}
		for _, seat := range s.taken {
			s.add(seat)
		}
		s.total = before
	}
	s.keepIfBest()
}

// perturb takes some groups out and puts them back in one of four ways.
func (s *search) perturb() {
	u := s.random.IntN(len(s.members))
	m, here := &s.members[u], s.siteOf(u)
	there := m.routes[s.random.IntN(len(m.routes))].site
	wide := s.random.IntN(2) == 0
	switch s.random.IntN(6) {
	case 0: // Close a site, or one content at it.
		s.take(func(v int) bool { return s.siteOf(v) == here && (wide || s.members[v].content == m.content) })
		s.putBack(here, none)
	case 1: // Draw to a site the groups that are nearer to it.
		s.take(func(v int) bool { return (wide || s.members[v].content == m.content) && s.nearer(v, there) })
		s.putBack(none, there)
	case 2: // Move an area, or a content, from one site to another.
		s.take(func(v int) bool {
			return s.siteOf(v) == here && (wide && s.members[v].area == m.area || !wide && s.members[v].content == m.content)
		})
		s.putBack(none, there)
	default: // Repack a few groups.
		s.taken = append(s.taken[:0], s.remove(u))
		for range 1 + s.random.IntN(10) {
			if v := s.random.IntN(len(s.members)); s.chosen[v] != none {
				s.taken = append(s.taken, s.remove(v))
			}
		}
		s.putBack(none, none)
	}
}

func (s *search) take(matches func(int) bool) {
	s.work += len(s.members) / 4
	s.taken = s.taken[:0]
	for v := range s.members {
		if matches(v) {
			s.taken = append(s.taken, s.remove(v))
		}
	}
}

func (s *search) putBack(shunned, favoured int32) {
	s.picked = s.picked[:0]
	for _, seat := range s.taken {
		s.picked = append(s.picked, seat.member)
	}
	s.random.Shuffle(len(s.picked), func(i, j int) { s.picked[i], s.picked[j] = s.picked[j], s.picked[i] })
	if s.random.IntN(3) == 0 {
		slices.SortFunc(s.picked, func(u, v int) int { return cmp.Compare(s.members[v].bandwidth, s.members[u].bandwidth) })
	}
	smooth := s.smoothness()
	for _, u := range s.picked {
		m := &s.members[u]
		if r := m.routeTo(favoured); r != none {
			if cost, feed := s.quote(m, r, none, smooth); cost < s.fine/2 {
				s.add(seat{u, r, feed})
				continue
			}
		}
		s.placeGreedily(u, shunned, smooth)
	}
}

func (m *member) routeTo(site int32) int {
	return slices.IndexFunc(m.routes, func(r route) bool { return r.site == site })
}

// nearer reports whether a member's link from site costs less per bit than the one that it uses.
func (s *search) nearer(u int, site int32) bool {
	m := &s.members[u]
	s.work += len(m.routes) / 16
	r := m.routeTo(site)
	if r == none || m.routes[r].link == none {
		return false
	}
	then, now := &s.lines[m.routes[r].link], &s.lines[m.routes[s.chosen[u]].link]
	return then.price*then.perBit < now.price*now.perBit
}

// price is what the allocation costs to run, without fines and charges for moves.
func (a *allocation) price() (total float64) {
	for s := range a.sites {
		total += float64(a.need(s)) * a.sites[s].ServerCost
		if a.sites[s].Temporary && a.guests[s] > 0 {
			total += a.sites[s].OpenCost
		}
	}
	for l := range a.lines {
		total += float64(a.connections(l)) * a.lines[l].price
	}
	for u := range a.members {
		if m := &a.members[u]; m.live {
			site := a.siteOf(u)
			total += a.sites[site].PackagerCost / float64(a.stocks[m.content][site].groups)
		}
	}
	return total
}
