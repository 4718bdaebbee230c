package manager

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/uplink"
)

const (
	maxPriors   = 20_000
	maxPreloads = 5000
	// maxPlanPart bounds the names in each of a plan's three lists, which keeps it under uplink.MaxReply.
	maxPlanPart = 3 << 20
)

// planCache holds each domain's plan for as long as the results and the nodes stay the same.
type planCache struct {
	mu       sync.Mutex
	results  []*result
	revision uint64
	domains  map[string][]node
	plans    map[string]uplink.Plan
}

// plan follows from stored state alone, so its version survives a restart.
func (m *Manager) plan(domain string) uplink.Plan {
	c, now := &m.plans, m.cfg.Now()
	c.mu.Lock()
	defer c.mu.Unlock()
	results, revision := m.apps.inForce(now), m.roster.revision()
	if c.plans == nil || revision != c.revision || !slices.Equal(results, c.results) {
		c.results, c.revision, c.domains, c.plans = results, revision, m.roster.domains(), map[string]uplink.Plan{}
	}
	p, ok := c.plans[domain]
	if !ok {
		p = uplink.Plan{
			Priors: joinPriors(results, domain, c.domains), Preloads: joinPreloads(results, domain),
			Placements: joinPlacements(results, domain, c.domains[domain]), OffPeak: m.cfg.OffPeak, BudgetBytes: m.cfg.BudgetBytes,
		}
		content, _ := json.Marshal(p)             // all of it has been through JSON before
		p.Version = xxhash.Sum64(content)>>11 | 1 // within what JavaScript counts exactly
		if len(c.domains[domain]) > 0 {
			c.plans[domain] = p
		}
	}
	p.Expires = now.Add(minResultLife).UTC()
	if len(results) > 0 {
		p.Expires = slices.MinFunc(results, func(a, b *result) int { return a.Expires.Compare(b.Expires) }).Expires
	}
	return p
}

// share is a domain's part of the fleet's audience. One more view for each lets a new domain expect some.
func share(views map[string]int64, domain string, domains map[string][]node) float64 {
	all := float64(max(1, len(domains)))
	for _, n := range views {
		all += float64(n)
	}
	part := float64(views[domain]+1) / all
	if domain == "" { // these nodes each stand alone
		part /= float64(max(1, len(domains[domain])))
	}
	return part
}

func joinPriors(results []*result, domain string, domains map[string][]node) map[string]float64 {
	priors := map[string]float64{}
	for _, r := range results {
		part := share(r.DomainViews, domain, domains)
		for title, rate := range r.Priors {
			priors[title] = max(priors[title], rate*part)
		}
	}
	return highest(priors, maxPriors)
}

// highest keeps up to n of the highest values.
func highest(values map[string]float64, n int) map[string]float64 {
	titles := slices.SortedFunc(maps.Keys(values), func(a, b string) int { return cmp.Or(cmp.Compare(values[b], values[a]), cmp.Compare(a, b)) })
	kept, room := map[string]float64{}, maxPlanPart
	for _, title := range titles[:min(n, len(titles))] {
		if room -= len(title); room >= 0 {
			kept[title] = values[title]
		}
	}
	return kept
}

// joinPreloads puts the forecasts' before the recommendations'.
func joinPreloads(results []*result, domain string) (joined []uplink.Preload) {
	var all []uplink.Preload
	for _, r := range results {
		all = append(all, r.Preloads...)
	}
	for _, r := range results {
		all = append(all, r.Domains[domain].Preloads...)
	}
	index, room := map[string]int{}, maxPlanPart
	for _, p := range all {
		if i, listed := index[p.Title]; listed {
			joined[i].Whole = joined[i].Whole || p.Whole
		} else if room -= len(p.Title); room >= 0 && len(joined) < maxPreloads {
			index[p.Title], joined = len(joined), append(joined, p)
		}
	}
	return joined
}

// joinPlacements takes the first result that has any, since each is made to fill the same room.
func joinPlacements(results []*result, domain string, online []node) map[string][]string {
	placements, room := map[string][]string{}, maxPlanPart
	for _, r := range results {
		placed := r.Domains[domain].Placements
		for _, title := range slices.Sorted(maps.Keys(placed)) {
			for _, n := range online {
				if !slices.Contains(placed[title], n.ID) {
					continue
				} else if room -= len(title) + len(n.ID); room >= 0 {
					placements[title] = append(placements[title], n.ID)
				}
			}
		}
		if len(placed) > 0 {
			break
		}
	}
	return placements
}

var periodText = regexp.MustCompile(`^\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*$`)

// ParsePeriod reads "always", or times of day in UTC such as "22:30-06:00".
func ParsePeriod(text string) (uplink.Period, error) {
	if text == "always" {
		return uplink.Period{}, nil
	}
	const minutes = 24 * 60
	if parts := periodText.FindStringSubmatch(text); parts != nil {
		number := func(i int) int { n, _ := strconv.Atoi(parts[i]); return n } // digits, by the pattern
		if from, to := number(1)*60+number(2), number(3)*60+number(4); from < minutes && to <= minutes && from != to {
			return uplink.Period{From: from, To: to % minutes}, nil
		}
	}
	return uplink.Period{}, fmt.Errorf("%.64q is no period: write always, or two different times of day in UTC, such as 22:30-06:00", text)
}

func (m *Manager) checkInEvery() time.Duration { return min(m.cfg.Window, 5*time.Second) }
