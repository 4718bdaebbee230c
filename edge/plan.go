package edge

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/internal/uplink"
	"playahead/internal/wait"
)

// maxPlanTitles bounds a plan's preloads, and its placements. Further ones are ignored.
const maxPlanTitles = 10_000

// advice is a plan in this node's terms. It is immutable.
type advice struct {
	version uint64
	// epoch is that of the rules that the titles were resolved by.
	epoch   uint64
	expires time.Time
	offPeak uplink.Period
	budget  int64
	priors  map[string]float64 // views in a window
	// errands are the preloads in the plan's order, and then the placed titles.
	errands []errand
	titles  map[string]bool
	owners  map[string][]string
}

// errand is one title to fetch.
type errand struct {
	// title is the model's name for it, and host and target are how players ask for it.
	title, host, target string
	whole, placed       bool
}

// current returns the plan in force, or nil.
func (m *managed) current() *advice {
	if m == nil {
		return nil
	}
	if a := m.advice.Load(); a != nil && m.node.now().Before(a.expires) {
		return a
	}
	return nil
}

// wants reports whether the plan in force preloads or places a title.
func (m *managed) wants(title string) bool {
	a := m.current()
	return a != nil && a.titles[title]
}

// receive puts a new plan in force, or extends the last.
func (m *managed) receive(r uplink.Reply) {
	n, a := m.node, m.advice.Load()
	switch {
	case r.Plan != nil:
		a = m.read(r.Plan)
	case a == nil || r.Expires.IsZero() || r.Expires.Equal(a.expires):
		return
	default:
		extended := *a
		extended.expires, a = r.Expires, &extended
	}
	m.advice.Store(a)
	n.model.SetPriors(n.now(), a.priors, a.expires)
	if r.Plan != nil {
		wait.Wake(m.replace)
		wait.Wake(m.preload)
	}
}

// read leaves out the titles that a request could not name here.
func (m *managed) read(p *uplink.Plan) *advice {
	n := m.node
	a := &advice{
		version: p.Version, epoch: n.rules.Load().epoch, expires: p.Expires, offPeak: p.OffPeak, budget: p.BudgetBytes,
		priors: map[string]float64{}, titles: map[string]bool{}, owners: map[string][]string{},
	}
	for title, perSecond := range p.Priors {
		if e, ok := n.errandFor(title); ok {
			// The catalogue and the log may spell one title differently, with and without its host.
			a.priors[e.title] = max(a.priors[e.title], perSecond*m.window.Seconds())
		}
	}
	add := func(title string, whole bool, owners []string) {
		e, ok := n.errandFor(title)
		if !ok {
			n.log.Debug("the plan names a title that no route stores", zap.String("title", title[:min(len(title), 256)]))
			return
		}
		if e.whole, e.placed = whole, len(owners) > 0; e.placed {
			a.owners[e.title] = owners
		}
		a.errands, a.titles[e.title] = append(a.errands, e), true
	}
	for _, preload := range p.Preloads[:min(len(p.Preloads), maxPlanTitles)] {
		add(preload.Title, preload.Whole, nil)
	}
	placed := slices.Sorted(maps.Keys(p.Placements))
	for _, title := range placed[:min(len(placed), maxPlanTitles)] {
		if owners := p.Placements[title]; len(owners) > 0 {
			add(title, true, owners)
		}
	}
	// If room or budget runs out, it should be for the least watched. Preloads are in order already.
	first := slices.IndexFunc(a.errands, func(e errand) bool { return e.placed })
	if first >= 0 {
		slices.SortStableFunc(a.errands[first:], func(x, y errand) int { return cmp.Compare(a.priors[y.title], a.priors[x.title]) })
	}
	return a
}

// errandFor resolves a path, a URL, or a host and a path as the session log joins them.
func (n *Node) errandFor(title string) (errand, bool) {
	p := Preload{Title: title}
	if !strings.Contains(title, "://") {
		p.Host, p.Title = splitSite(title)
	}
	r, err := p.rule()
	if err != nil {
		return errand{}, false
	}
	res, err := n.routes().resolveOwned(r.Host, r.Value)
	if err != nil {
		// A catalogue names no host. That will do if only one route could be meant.
		all := n.resourcesOf(r)
		if len(all) != 1 {
			return errand{}, false
		}
		res, r.Host = all[0], all[0].scope()
	}
	name, _, _ := strings.Cut(site(res.name), "?")
	return errand{title: name, host: r.Host, target: r.Value}, !res.route.NoStore
}

// attempts spaces out the tries at something that fails, such as a title that is announced but not yet published.
type attempts struct {
	pause time.Duration
	next  time.Time
}

func (t *attempts) failed(now time.Time, window time.Duration) {
	t.pause = min(max(2*t.pause, min(window, reviewEvery)), 10*time.Minute)
	t.next = now.Add(t.pause)
}
