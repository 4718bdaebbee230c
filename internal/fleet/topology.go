package fleet

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// Limits of a topology and of the demand on it. Bandwidths are in bit/s throughout.
const (
	maxSites    = 1000
	maxLinks    = 200_000
	MaxGroups   = 200_000
	maxContents = 10_000

	maxSiteServers = 100_000
	maxBandwidth   = 1e15
	maxPrice       = 1e12
)

// Topology is what a fleet may be built from. One site with a name is enough.
// Costs are per unit of time, in any one currency.
type Topology struct {
	// Areas are where viewers are. An area that no link leads to, listed or
	// not, can be served from every site at no cost.
	Areas         []string
	Sites         []Site
	Intermediates []Intermediate
	Links         []Link
}

// Site is a place where leaf servers can run.
type Site struct {
	Name string
	// ServerCapacity is what one server delivers; 0 means 1 Gbit/s.
	ServerCapacity float64
	// MinServers is at least 1 while the site is open. MaxServers of 0 means 1,000.
	MinServers, MaxServers int
	// ServerCost is per server, and 0 means 1. PackagerCost is per live content served here.
	ServerCost, PackagerCost float64
	// Temporary sites serve live content only. They are open, at OpenCost, only while they do.
	Temporary bool
	OpenCost  float64
	// HitRatio is the share of on-demand bytes that need not come from an intermediate.
	HitRatio float64
	// Contents, if any, are all that the site may serve.
	Contents []string
}

// Intermediate feeds the sites that it has links to. A site without such a link is fed at no cost.
type Intermediate struct {
	Name string
	// Contents, if any, are all that it has.
	Contents []string
}

// Link leads from an intermediate to a site, or from a site to an area. It is bought in connections.
type Link struct {
	From, To string
	// Connection is the bandwidth of one connection, and 0 means 1 Gbit/s. Cost is that of one.
	Connection, Cost float64
	// Capacity is the most that can be bought; 0 means no limit.
	Capacity float64
}

// Group is the viewers of one content in one area. They are served from one site.
type Group struct {
	Area, Content string
	Live          bool
	// Bandwidth is what they need for the quality that they ask for.
	Bandwidth float64
	// Feed is what a live content takes from an intermediate, once for each site that serves it.
	Feed float64
}

// route is a way to reach an area. Its link is none if the area has no links.
type route struct{ site, link int32 }

const none = -1

// graph is a checked topology with its defaults filled in and its names resolved.
type graph struct {
	sites    []Site
	links    []Link
	siteAt   map[string]int
	routes   map[string][]route
	anywhere []route
	feeds    [][]int32  // by site
	offered  [][]string // by link: the contents of its intermediate
}

// Validate reports the first thing that is malformed or beyond a limit.
func (t Topology) Validate() error {
	_, err := newGraph(t)
	return err
}

func newGraph(t Topology) (*graph, error) {
	if len(t.Sites) > maxSites || len(t.Links) > maxLinks {
		return nil, fmt.Errorf("the topology has %d sites and %d links; the limits are %d and %d", len(t.Sites), len(t.Links), maxSites, maxLinks)
	}
	g := &graph{siteAt: map[string]int{}, routes: map[string][]route{}, feeds: make([][]int32, len(t.Sites))}
	for _, site := range t.Sites {
		if err := g.addSite(site); err != nil {
			return nil, fmt.Errorf("site %q: %w", site.Name, err)
		}
	}
	if !slices.ContainsFunc(t.Sites, func(s Site) bool { return !s.Temporary }) {
		return nil, errors.New("the topology needs a site that is not temporary")
	}
	sources := map[string][]string{}
	for _, i := range t.Intermediates {
		_, isSite := g.siteAt[i.Name]
		if _, twice := sources[i.Name]; twice || isSite || i.Name == "" {
			return nil, fmt.Errorf("intermediate %q: give it a name that no site or other intermediate has", i.Name)
		}
		sources[i.Name] = i.Contents
	}
	for _, area := range t.Areas {
		g.routes[area] = nil
	}
	seen := map[[2]string]bool{}
	for _, link := range t.Links {
		err := g.addLink(link, sources)
		if seen[[2]string{link.From, link.To}] {
			err = errors.New("it is listed twice")
		}
		if err != nil {
			return nil, fmt.Errorf("link from %q to %q: %w", link.From, link.To, err)
		}
		seen[[2]string{link.From, link.To}] = true
	}
	return g, nil
}

func (g *graph) addSite(s Site) error {
	s.ServerCapacity, s.ServerCost = cmp.Or(s.ServerCapacity, 1e9), cmp.Or(s.ServerCost, 1)
	s.MinServers, s.MaxServers = cmp.Or(s.MinServers, 1), cmp.Or(s.MaxServers, 1000)
	switch _, twice := g.siteAt[s.Name]; {
	case twice || s.Name == "":
		return errors.New("give it a name that no other site has")
	case !within(s.ServerCapacity, 1, maxBandwidth):
		return fmt.Errorf("the server capacity is %g; it must be from 1 to %g bit/s", s.ServerCapacity, maxBandwidth)
	case s.MinServers < 0 || s.MinServers > s.MaxServers || s.MaxServers > maxSiteServers:
		return fmt.Errorf("it has %d to %d servers; the least must come first, and both be from 1 to %d", s.MinServers, s.MaxServers, maxSiteServers)
	case !within(s.ServerCost, 0, maxPrice) || !within(s.PackagerCost, 0, maxPrice) || !within(s.OpenCost, 0, maxPrice):
		return fmt.Errorf("its costs must be from 0 to %g", maxPrice)
	case !within(s.HitRatio, 0, 1):
		return fmt.Errorf("the hit ratio is %g; it must be from 0 to 1", s.HitRatio)
	}
	g.siteAt[s.Name] = len(g.sites)
	g.anywhere = append(g.anywhere, route{int32(len(g.sites)), none})
	g.sites = append(g.sites, s)
	return nil
}

func (g *graph) addLink(l Link, sources map[string][]string) error {
	if l.Connection == 0 {
		l.Connection = min(1e9, cmp.Or(l.Capacity, 1e9))
	}
	l.Capacity = cmp.Or(l.Capacity, maxBandwidth)
	if !within(l.Connection, 1, l.Capacity) || l.Capacity > maxBandwidth || !within(l.Cost, 0, maxPrice) {
		return fmt.Errorf("a connection must be from 1 bit/s to the capacity, the capacity at most %g bit/s, and the cost from 0 to %g", maxBandwidth, maxPrice)
	}
	from, fromSite := g.siteAt[l.From]
	to, toSite := g.siteAt[l.To]
	contents, fromSource := sources[l.From]
	_, toArea := g.routes[l.To]
	switch at := int32(len(g.links)); {
	case fromSite && toArea:
		g.routes[l.To] = append(g.routes[l.To], route{int32(from), at})
	case fromSource && toSite:
		g.feeds[to] = append(g.feeds[to], at)
	default:
		return errors.New("it must lead from a listed intermediate to a site, or from a site to a listed area")
	}
	g.links, g.offered = append(g.links, l), append(g.offered, contents)
	return nil
}

// routesFor lists the ways in which a group may be served.
func (g *graph) routesFor(group Group) (routes []route) {
	all := g.routes[group.Area]
	if len(all) == 0 {
		all = g.anywhere
	}
	for _, r := range all {
		site, feeds := &g.sites[r.site], g.feeds[r.site]
		if (group.Live || !site.Temporary) && permits(site.Contents, group.Content) &&
			(len(feeds) == 0 || slices.ContainsFunc(feeds, func(l int32) bool { return permits(g.offered[l], group.Content) })) {
			routes = append(routes, r)
		}
	}
	return routes
}

func permits(list []string, content string) bool {
	return len(list) == 0 || slices.Contains(list, content)
}

// within is false for NaN.
func within(v, low, high float64) bool { return v >= low && v <= high }
