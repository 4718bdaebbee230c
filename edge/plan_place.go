package edge

import (
	"maps"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/internal/catalog"
	"playahead/internal/wait"
)

const rereadPlaced = time.Hour

// placedIndex finds the owners that a plan gives an object. It follows from the plan
// and the titles' MPDs alone, so every node has the same. It is immutable.
type placedIndex struct {
	owners map[string][]string // by title
	// byFolder has each pattern under its scope and the folders before its first number.
	byFolder map[string][]placedPattern
}

type placedPattern struct {
	pattern catalog.Patterns
	owners  []string
}

// ownersOf returns the IDs of the nodes that the plan in force places an object on, or nil.
func (m *managed) ownersOf(name string) []string {
	if m == nil {
		return nil
	}
	index := m.placed.Load()
	if index == nil || len(index.owners) == 0 || m.current() == nil {
		return nil
	}
	folder, _, _ := strings.Cut(site(name), "?")
	_, path := splitSite(folder)
	for end := strings.LastIndexByte(folder, '/'); end >= 0; end = strings.LastIndexByte(folder, '/') {
		folder = folder[:end]
		for _, p := range index.byFolder[folder] {
			if p.pattern.Match(path) {
				return p.owners
			}
		}
	}
	return nil
}

// putPlacedFirst moves the live nodes that an object is placed on to the front of its ranking, and counts them.
func (d *domain) putPlacedFirst(name string, order []*peer) (placed int) {
	owners := d.node.managed.ownersOf(name)
	if owners == nil {
		return 0
	}
	self := d.gossip.Self().ID
	for i, p := range order {
		if p == nil && slices.Contains(owners, self) || p != nil && slices.Contains(owners, p.ID) {
			copy(order[placed+1:], order[placed:i])
			order[placed] = p
			placed++
		}
	}
	return placed
}

// placer keeps the index in step with the plan.
type placer struct {
	*managed
	titles map[errand]*placedTitle
}

type placedTitle struct {
	patterns catalog.Patterns
	attempts
}

func (p *placer) pass() {
	a := p.current()
	if a == nil {
		a = &advice{}
	}
	titles, owners, changed := map[errand]*placedTitle{}, map[string][]string{}, false
	for _, e := range a.errands {
		if !e.placed || p.node.ctx.Err() != nil {
			continue
		}
		t := p.titles[e]
		if t == nil {
			t = &placedTitle{}
		}
		if titles[e] = t; !p.node.now().Before(t.next) {
			changed = p.learn(e, t) || changed
		}
		if t.patterns != nil {
			owners[e.title] = a.owners[e.title]
		}
	}
	p.titles = titles
	old := p.placed.Load()
	if old == nil {
		old = &placedIndex{}
	}
	if changed || !maps.EqualFunc(old.owners, owners, slices.Equal) {
		p.placed.Store(p.index(owners))
		wait.Wake(p.preload)
		p.node.domain.remark()
	}
}

// learn reads which objects a title has, and reports whether that is news. The MPD
// comes through the domain, and is read again each hour in case it names others by then.
func (p *placer) learn(e errand, t *placedTitle) bool {
	n := p.node
	_, err := (&preloadRun{node: n, host: e.host}).open(n.ctx, e.target)
	patterns := n.catalog.Patterns(e.title)
	if err != nil || patterns == nil {
		n.log.Debug("a placed title's MPD cannot be read", zap.String("title", e.title), zap.Error(err))
		t.failed(n.now(), p.window)
		return false
	}
	news := !slices.Equal(patterns, t.patterns)
	t.patterns, t.attempts = patterns, attempts{next: n.now().Add(rereadPlaced)}
	return news
}

// index gives an object that several titles name to the first of them by name.
func (p *placer) index(owners map[string][]string) *placedIndex {
	index := &placedIndex{owners: owners, byFolder: map[string][]placedPattern{}}
	for _, e := range slices.SortedFunc(maps.Keys(p.titles), func(a, b errand) int { return strings.Compare(a.title, b.title) }) {
		for _, pattern := range p.titles[e].patterns {
			literal, _, _ := strings.Cut(pattern, "#")
			if res, err := p.node.routes().resolveOwned(e.host, literal); err == nil {
				folder := res.scope() + literal[:strings.LastIndexByte(literal, '/')]
				index.byFolder[folder] = append(index.byFolder[folder], placedPattern{catalog.Patterns{pattern}, owners[e.title]})
			}
		}
	}
	return index
}
