package catalog

import (
	"maps"
	"slices"
	"strings"

	"playahead/dash"
)

// maxListed bounds the segments of one representation whose names are looked at.
const maxListed = 1 << 14

// Patterns describe the paths that a manifest names, for a node that has not
// seen it. In a pattern, # stands for a run of digits.
type Patterns []string

// Match reports whether the path of target fits one of the patterns.
func (ps Patterns) Match(target string) bool {
	path := withoutQuery(target)
	return slices.ContainsFunc(ps, func(p string) bool { return fits(p, path) })
}

func fits(pattern, path string) bool {
	for {
		literal, rest, numbered := strings.Cut(pattern, "#")
		after, ok := strings.CutPrefix(path, literal)
		if !ok || !numbered {
			return ok && after == ""
		}
		if pattern, path = rest, strings.TrimLeft(after, "0123456789"); path == after {
			return false
		}
	}
}

// PatternsIn returns the patterns of the manifest in body, whose path is given.
func PatternsIn(path string, body []byte) (Patterns, error) {
	m, err := dash.Parse(body, "http://"+ownHost+path)
	if err != nil {
		return nil, err
	}
	return patternsOf(m), nil
}

// Patterns returns those of an indexed title, or nil.
func (c *Catalog) Patterns(title string) Patterns {
	if _, m := c.named(title); m != nil {
		return patternsOf(m)
	}
	return nil
}

func patternsOf(m *dash.Manifest) Patterns {
	prefixes := m.Prefixes()
	all, tails, used := map[string]bool{}, map[string]bool{}, map[string]bool{}
	add := func(s dash.Segment, series bool) {
		_, target := splitURL(s.URL)
		path := withoutQuery(target)
		i := slices.IndexFunc(prefixes, func(p string) bool { return strings.HasPrefix(path, p) })
		if i >= 0 {
			tail := path[len(prefixes[i]):]
			if series {
				tail = numbered(tail)
			}
			path, tails[tail], used[prefixes[i]] = prefixes[i]+tail, true, true
		}
		all[path] = true
	}
	for _, rep := range m.Representations {
		if s, ok := rep.Init(); ok {
			add(s, false)
		}
		if s, ok := rep.IndexRange(); ok {
			add(s, false)
		}
		count, _ := rep.Count()
		for i := range max(1, min(count, maxListed)) {
			if s, ok := rep.Segment(i); ok {
				add(s, m.Live || count != 1 && s.Length == 0)
			}
		}
	}
	// The other prefixes are those of alternative BaseURLs, which hold the same names.
	for _, p := range prefixes {
		for tail := range tails {
			if !used[p] && len(all) < maxListed {
				all[p+tail] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(all))
}

// numbered replaces each run of digits by #.
func numbered(s string) string {
	var b []byte
	for _, c := range []byte(s) {
		if c < '0' || c > '9' {
			b = append(b, c)
		} else if len(b) == 0 || b[len(b)-1] != '#' {
			b = append(b, '#')
		}
	}
	return string(b)
}
