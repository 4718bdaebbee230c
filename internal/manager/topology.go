package manager

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/fleet"
)

// titleShares is the number of contents that titles outside every Content fall into.
// They let a plan split an area between sites, and keep each title in one site's cache.
const titleShares = 8

// Topology is a fleet's topology, with what sorts requests into its viewer groups.
// Without sites, every site that a node names is one.
type Topology struct {
	fleet.Topology
	// Ranges gives the area of each network. The narrowest that holds an address counts.
	Ranges   map[netip.Prefix]string
	Contents []Content
}

// Content is the titles whose paths start with Prefix. The longest prefix counts.
type Content struct {
	Name, Prefix string
	Live         bool
	Feed         float64 // as in fleet.Group
}

// group is the viewers of one content in one area. Either is empty if it is unknown.
type group struct{ area, content string }

// atlas answers questions about a topology. It never changes.
type atlas struct {
	Topology
	lengths  []int // of the ranges, the longest first
	contents map[string]Content
	shares   [titleShares]string
	sites    map[string]fleet.Site
	// reach holds the sites with a link to each area; feeds the intermediates with one to each site.
	reach map[string][]string
	feeds map[string][]fleet.Intermediate
}

func newAtlas(t Topology) *atlas {
	a := &atlas{
		Topology: t, contents: map[string]Content{}, sites: map[string]fleet.Site{},
		reach: map[string][]string{}, feeds: map[string][]fleet.Intermediate{},
	}
	for network := range t.Ranges {
		a.lengths = append(a.lengths, network.Bits())
	}
	slices.Sort(a.lengths)
	a.lengths = slices.Compact(a.lengths)
	slices.Reverse(a.lengths)
	for i := range a.shares {
		a.shares[i] = fmt.Sprintf("titles %d/%d", i+1, titleShares)
		a.contents[a.shares[i]] = Content{Name: a.shares[i]}
	}
	for _, c := range t.Contents {
		a.contents[c.Name] = c
	}
	for _, s := range t.Sites {
		a.sites[s.Name] = s
	}
	for _, l := range t.Links {
		if i := slices.IndexFunc(t.Intermediates, func(i fleet.Intermediate) bool { return i.Name == l.From }); i >= 0 {
			a.feeds[l.To] = append(a.feeds[l.To], t.Intermediates[i])
		} else {
			a.reach[l.To] = append(a.reach[l.To], l.From)
		}
	}
	return a
}

func (a *atlas) areaOf(address netip.Addr) string {
	for _, bits := range a.lengths {
		if network, err := address.Prefix(bits); err == nil && a.Ranges[network] != "" {
			return a.Ranges[network]
		}
	}
	return ""
}

func (a *atlas) contentOf(path string) string {
	best := Content{Name: a.shares[xxhash.Sum64String(path)%titleShares]}
	for _, c := range a.Contents {
		if len(c.Prefix) > len(best.Prefix) && strings.HasPrefix(path, c.Prefix) {
			best = c
		}
	}
	return best.Name
}

func (a *atlas) lists(site string) bool {
	_, ok := a.sites[site]
	return ok || len(a.sites) == 0
}

// offers reports whether a site may serve a content.
func (a *atlas) offers(name, content string) bool {
	has := func(list []string) bool { return len(list) == 0 || slices.Contains(list, content) }
	site, feeds := a.sites[name], a.feeds[name]
	return has(site.Contents) && (!site.Temporary || a.contents[content].Live) &&
		(len(feeds) == 0 || slices.ContainsFunc(feeds, func(i fleet.Intermediate) bool { return has(i.Contents) }))
}

func (a *atlas) reaches(site, area string) bool {
	return len(a.reach[area]) == 0 || slices.Contains(a.reach[area], site)
}
