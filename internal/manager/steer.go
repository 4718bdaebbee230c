package manager

import (
	"cmp"
	"net/url"
	"slices"
	"strings"
	"time"

	"playahead/internal/uplink"
)

const (
	// Viewers leave a leaf that is busier than overloaded, and move only to one
	// below roomy. The gap keeps them from going back and forth.
	overloaded, roomy = 0.9, 0.75
	// viewerBits is what one more viewer is taken to add, until the leaf has reported.
	viewerBits = 3e6
	// maxPathways bounds the BaseURLs in an MPD. Other leaves are reached as clones.
	maxPathways = 16
	// maxAudience bounds the groups noted for a leaf; one is dropped when its weight is below faintest.
	maxAudience, faintest = 4096, 1e-4
)

func (l *leaf) use() float64 { return (l.BitsPerSecond + l.pending) / l.capacity }

func (l *leaf) expect(viewers float64) { l.pending += viewers * min(viewerBits, l.capacity/50) }

func (l *leaf) saw(g group, now time.Time) {
	if l.used = now; len(l.audience) < maxAudience || l.audience[g] > 0 {
		l.audience[g]++
	}
}

// ranked lists the leaves that can take a group, the best first. The caller holds the lock.
func (ls *leaves) ranked(g group, now time.Time) []*leaf {
	type candidate struct {
		*leaf
		tier int
	}
	var found []candidate
	for _, l := range ls.byPathway {
		if ls.state(l, now) != leafServing || !ls.atlas.offers(l.Site, g.content) {
			continue
		}
		c := candidate{l, 0}
		switch {
		case l.use() > overloaded:
			c.tier = 3
		case !ls.atlas.reaches(l.Site, g.area): // dearer than planned, but better than no picture
			c.tier = 2
		case l.Site != ls.assigned[g]:
			c.tier = 1
		}
		found = append(found, c)
	}
	slices.SortFunc(found, func(a, b candidate) int {
		return cmp.Or(a.tier-b.tier, cmp.Compare(a.use(), b.use()), cmp.Compare(a.pathway, b.pathway))
	})
	best := make([]*leaf, len(found))
	for i, c := range found {
		best[i] = c.leaf
	}
	return best
}

// admit returns the public URL of the leaf for a new viewer, or "" if there is none.
func (ls *leaves) admit(g group, now time.Time) string {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	best := ls.ranked(g, now)
	if len(best) == 0 {
		return ""
	}
	best[0].expect(1)
	best[0].saw(g, now)
	return best[0].PublicURL
}

// steeringFor lists a leaf itself, then its site, then the others. The URL says
// which they are, so that the entry needs no memory of what a player's MPD holds.
func (ls *leaves) steeringFor(own *leaf, now time.Time) *uplink.Steering {
	var near, far []*leaf
	for _, l := range ls.byPathway {
		switch {
		case l == own || ls.state(l, now) != leafServing:
		case l.Site == own.Site:
			near = append(near, l)
		default:
			far = append(far, l)
		}
	}
	for _, list := range [][]*leaf{near, far} {
		slices.SortFunc(list, func(a, b *leaf) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.pathway, b.pathway)) })
	}
	// A large site leaves room for others, in case all of it fails.
	near = near[:min(len(near), maxPathways-1-min(len(far), maxPathways/4))]
	listed := slices.Concat([]*leaf{own}, near, far)
	s, ids := &uplink.Steering{}, []string{}
	for _, l := range listed[:min(len(listed), maxPathways)] {
		s.Pathways, ids = append(s.Pathways, uplink.Pathway{ID: l.pathway, URL: l.PublicURL}), append(ids, l.pathway)
	}
	s.URL = ls.cfg.EntryURL + steeringPath + "?has=" + strings.Join(ids, ".")
	return s
}

// manifest is a DASH steering manifest.
type manifest struct {
	Version  int      `json:"VERSION"`
	TTL      int      `json:"TTL"`
	Reload   string   `json:"RELOAD-URI"`
	Priority []string `json:"PATHWAY-PRIORITY"`
	Clones   []clone  `json:"PATHWAY-CLONES,omitempty"`
}

// clone gives a player a leaf that its MPD does not list.
type clone struct {
	Base        string            `json:"BASE-ID"`
	ID          string            `json:"ID"`
	Replacement map[string]string `json:"URI-REPLACEMENT"`
}

// steer orders the pathways for a session that is on current and whose MPD has those in has.
// The cause is empty if the session stays.
func (ls *leaves) steer(g group, current string, has []string, now time.Time) (m manifest, cause string) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	at, best := ls.byPathway[current], ls.ranked(g, now)
	if at != nil {
		at.saw(g, now)
	}
	first := at
	if len(best) > 0 && best[0] != at {
		cause = ls.whyMove(g, at, best[0], now)
	}
	if m.Priority = []string{current}; cause != "" {
		first, m.Priority[0] = best[0], best[0].pathway
		first.expect(1)
		if first.used = now; at != nil {
			at.expect(-1)
		}
	}
	if first != nil && !slices.Contains(has, first.pathway) {
		if u, err := url.Parse(first.PublicURL); err == nil {
			m.Clones = []clone{{has[0], first.pathway, map[string]string{"HOST": u.Host}}}
		}
	}
	add := func(pathway string) {
		if slices.Contains(has, pathway) && !slices.Contains(m.Priority, pathway) {
			m.Priority = append(m.Priority, pathway)
		}
	}
	// A player that knows no clones takes the next, and should not hop between the rest as their load changes.
	if at != nil && ls.state(at, now) == leafServing {
		add(current)
	}
	for _, l := range best {
		add(l.pathway)
	}
	add(current)
	return m, cause
}

func (ls *leaves) whyMove(g group, from, to *leaf, now time.Time) string {
	if from == nil {
		if now.Sub(ls.opened) < returnTime {
			return ""
		}
		return "death"
	}
	switch state := ls.state(from, now); {
	case state == leafDead:
		return "death"
	case state == leafDraining || state == leafDrained:
		return "drain"
	case g.content != "" && !ls.atlas.offers(from.Site, g.content):
		return "plan"
	case to.use() >= roomy:
		return ""
	case from.use() > overloaded:
		return "overload"
	case to.Site != from.Site && to.Site == ls.assigned[g]:
		return "plan"
	}
	return ""
}
