// Package catalog says which segment of which title a URL is, across all the
// manifests that a node has seen.
//
// A name is a scope, which holds no slash, followed by a path and perhaps a
// query. Titles in different scopes never match each other's segments.
package catalog

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/cespare/xxhash/v2"
	"github.com/dgraph-io/ristretto/v2"

	"playahead/dash"
)

const (
	maxTitles       = 200_000
	maxParsedBytes  = 64 << 20
	maxTimeSources  = 10_000
	titlesPerPrefix = 4
	maxReloads      = 16

	// ownHost stands for the node in the URLs of parsed manifests.
	ownHost = "node.invalid"
)

// Title is one presentation.
type Title struct {
	// Name is the scope and the path of its manifest.
	Name string

	version atomic.Uint64 // changes when places in the title may have

	// The rest is guarded by the catalog's lock.
	source   string // the manifest's name, with its query
	digest   uint64
	broken   bool
	large    bool // its text is over smallManifest
	start    time.Time
	prefixes []prefix
}

// Path is the path of the title's manifest.
func (t *Title) Path() string { return t.Name[strings.IndexByte(t.Name, '/'):] }

type prefix struct {
	hash   uint64
	length int
}

// Reader returns stored bytes of the named object, all of them if length is 0,
// or nil if they are not at hand.
type Reader func(name string, offset, length int64) []byte

// Catalog is safe for concurrent use.
type Catalog struct {
	// BadIndex is told of a sidx that cannot be used. It may be replaced before the first use.
	BadIndex func(name string, err error)

	read       Reader
	parser     parser
	parsed     parsedCache   // manifests by title, and representations with their sidx
	generation atomic.Uint64 // changes when unknown URLs may have become known
	reloads    sync.WaitGroup

	mu          sync.RWMutex
	titles      map[string]*Title
	byPrefix    map[prefix][]*Title // newest first
	lengths     []int               // of all prefixes ever seen, ascending
	timeSources map[string]struct{}
	reloading   map[string]struct{}
	closed      bool
}

// New returns an empty catalog. It calls read, in the background, for segment
// indexes and for manifests that no longer fit in memory.
func New(read Reader) (*Catalog, error) {
	parsed, err := ristretto.NewCache(&ristretto.Config[string, any]{
		NumCounters: maxTitles, MaxCost: maxParsedBytes, BufferItems: 64,
	})
	if err != nil {
		return nil, fmt.Errorf("manifest cache: %w", err)
	}
	return &Catalog{
		BadIndex: func(string, error) {},
		read:     read, parser: newParser(), parsed: parsedCache{cache: parsed},
		titles: map[string]*Title{}, byPrefix: map[prefix][]*Title{},
		timeSources: map[string]struct{}{}, reloading: map[string]struct{}{},
	}, nil
}

// Close waits for background work and frees the parsed manifests.
func (c *Catalog) Close() {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.reloads.Wait()
	c.parsed.Close()
}

// News is what a manifest changed.
type News struct {
	// Outdated, if not nil, matches the names of segments from before the encoder restarted.
	Outdated func(name string) bool
	// Patterns then describe those segments to other nodes.
	Patterns Patterns
	// TimeSources are the names of clocks that were not known before.
	TimeSources []string
}

// Learn indexes a manifest. An unreadable one gives an error once, until a
// readable one has come between.
func (c *Catalog) Learn(name string, body []byte) (News, error) {
	titleName, digest := withoutQuery(name), xxhash.Sum64(body)
	if c.unchanged(titleName, digest) {
		return News{}, nil
	}
	scope, target := split(name)
	m, err := c.parser.parse(body, target)

	c.mu.Lock()
	t := c.title(titleName)
	if err != nil {
		if t.broken {
			err = nil
		}
		t.broken, t.digest = true, digest
		c.mu.Unlock()
		return News{}, err
	}
	news := News{TimeSources: c.addTimeSources(scope, titleName, m)}
	// Manifests that differ by query may differ in their start for good. Among
	// those only a later start counts, so that they cannot flush each other in turn.
	moved := m.AvailabilityStart.After(t.start) || name == t.source && !m.AvailabilityStart.Equal(t.start)
	if m.Live && moved {
		if !t.start.IsZero() {
			news.Outdated, news.Patterns = segmentsOf(scope, m), patternsOf(m)
		}
		t.start = m.AvailabilityStart
	}
	t.source, t.digest, t.broken, t.large = name, digest, false, len(body) > smallManifest
	relinked := c.link(t, prefixesOf(scope, m))
	c.mu.Unlock()

	c.keep(titleName, m, m.Size())
	t.version.Add(1)
	if relinked {
		c.generation.Add(1)
	}
	return news, nil
}

func (c *Catalog) unchanged(titleName string, digest uint64) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	t := c.titles[titleName]
	if t == nil || t.digest != digest {
		return false
	}
	_, held := c.parsed.Get(titleName)
	return held || t.broken
}

func (c *Catalog) keep(key string, value any, cost int64) {
	c.parsed.Set(key, value, min(cost, maxParsedBytes/2))
}

// title returns the named title, adding it, at the cost of a random one if the table is full.
func (c *Catalog) title(name string) *Title {
	if t := c.titles[name]; t != nil {
		return t
	}
	if len(c.titles) >= maxTitles {
		for _, old := range c.titles {
			c.link(old, nil)
			old.version.Add(1)
			delete(c.titles, old.Name)
			break
		}
	}
	t := &Title{Name: name}
	c.titles[name] = t
	return t
}

// link files t under prefixes alone, and reports whether that is a change.
func (c *Catalog) link(t *Title, prefixes []prefix) bool {
	if slices.Equal(t.prefixes, prefixes) {
		return false
	}
	for _, p := range t.prefixes {
		c.byPrefix[p] = slices.DeleteFunc(c.byPrefix[p], func(other *Title) bool { return other == t })
		if len(c.byPrefix[p]) == 0 {
			delete(c.byPrefix, p)
		}
	}
	t.prefixes = prefixes
	for _, p := range prefixes {
		others := c.byPrefix[p]
		c.byPrefix[p] = append([]*Title{t}, others[:min(len(others), titlesPerPrefix-1)]...)
		if i, found := slices.BinarySearch(c.lengths, p.length); !found {
			c.lengths = slices.Insert(c.lengths, i, p.length)
		}
	}
	return true
}

func prefixesOf(scope string, m *dash.Manifest) []prefix {
	var all []prefix
	for _, p := range m.Prefixes() {
		all = append(all, prefix{xxhash.Sum64String(scope + p), len(scope) + len(p)})
	}
	return all
}

// segmentsOf matches the names that m gives its segments, also outside its present timeline.
func segmentsOf(scope string, m *dash.Manifest) func(string) bool {
	prefixes, shapes := m.Prefixes(), map[string]bool{}
	for _, rep := range m.Representations {
		if s, ok := rep.Segment(0); ok {
			_, target := splitURL(s.URL)
			shapes[withoutDigits(target)] = true
		}
	}
	return func(name string) bool {
		s, target := split(name)
		if s != scope || !slices.ContainsFunc(prefixes, func(p string) bool { return strings.HasPrefix(target, p) }) {
			return false
		}
		_, listed := m.Locate(target, -1)
		return listed || shapes[withoutDigits(target)]
	}
}

func withoutDigits(target string) string {
	return strings.Join(strings.FieldsFunc(withoutQuery(target), unicode.IsDigit), "#")
}

func (c *Catalog) addTimeSources(scope, titleName string, m *dash.Manifest) (added []string) {
	for _, url := range m.TimeSources {
		_, target := splitURL(url)
		name := scope + withoutQuery(target)
		if _, known := c.timeSources[name]; !known && name != titleName && len(c.timeSources) < maxTimeSources {
			c.timeSources[name] = struct{}{}
			added = append(added, name)
		}
	}
	return added
}

// IsTimeSource reports whether a manifest gives name as a clock.
func (c *Catalog) IsTimeSource(name string) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	_, is := c.timeSources[withoutQuery(name)]
	return is
}

// Knows reports whether the manifest called name has been learnt.
func (c *Catalog) Knows(name string) bool {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.titles[withoutQuery(name)] != nil
}

// Len is the number of titles.
func (c *Catalog) Len() int {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return len(c.titles)
}

// reload runs load in the background, unless it is running or too many others are.
func (c *Catalog) reload(key string, load func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, running := c.reloading[key]; running || c.closed || len(c.reloading) >= maxReloads {
		return
	}
	c.reloading[key] = struct{}{}
	c.reloads.Go(func() {
		load()
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.reloading, key)
	})
}

func split(name string) (scope, target string) {
	i := max(0, strings.IndexByte(name, '/'))
	return name[:i], name[i:]
}

func splitURL(url string) (host, target string) {
	_, rest, _ := strings.Cut(url, "://")
	if !strings.Contains(rest, "/") {
		rest += "/"
	}
	return split(rest)
}

func withoutQuery(name string) string {
	path, _, _ := strings.Cut(name, "?")
	return path
}
