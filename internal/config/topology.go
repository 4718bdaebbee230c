package config

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"playahead/internal/fleet"
	"playahead/internal/manager"
)

const (
	megabit     = 1e6
	maxContents = 1000
)

type areaKeys struct {
	Name   string   `yaml:"name"`
	Ranges []string `yaml:"ranges"`
}

type contentKeys struct {
	Name   string  `yaml:"name"`
	Prefix string  `yaml:"prefix"`
	Live   bool    `yaml:"live"`
	Feed   float64 `yaml:"feed-mbps"`
}

type siteKeys struct {
	Name         string   `yaml:"name"`
	Capacity     float64  `yaml:"server-mbps"`
	MinServers   int      `yaml:"min-servers"`
	MaxServers   int      `yaml:"max-servers"`
	ServerCost   float64  `yaml:"server-cost"`
	PackagerCost float64  `yaml:"packager-cost"`
	Temporary    bool     `yaml:"temporary"`
	OpenCost     float64  `yaml:"open-cost"`
	HitRatio     float64  `yaml:"hit-ratio"`
	Contents     []string `yaml:"contents"`
}

type intermediateKeys struct {
	Name     string   `yaml:"name"`
	Contents []string `yaml:"contents"`
}

type linkKeys struct {
	From       string  `yaml:"from"`
	To         string  `yaml:"to"`
	Connection float64 `yaml:"connection-mbps"`
	Capacity   float64 `yaml:"max-mbps"`
	Cost       float64 `yaml:"cost"`
}

// topologyReader reads the lists under the key topology.
type topologyReader struct {
	manager.Topology
	file *file
	// places holds the place in the file of each part, by the name that package fleet's errors give it.
	places map[string]string
}

// Topology reads the key topology. Without it the result is empty.
func (s *Settings) Topology() (manager.Topology, error) {
	e, ok := s.file.entries["topology"]
	if !ok || isNull(e.value) {
		return manager.Topology{}, nil
	}
	lists, err := s.file.fields(e.value, "topology", []string{"areas", "contents", "intermediates", "links", "sites"})
	if err != nil {
		return manager.Topology{}, err
	}
	r := topologyReader{file: &file{path: s.file.path, entries: map[string]entry{}}, places: map[string]string{}}
	r.Ranges = map[netip.Prefix]string{}
	for key, list := range lists {
		r.file.entries["topology."+key] = list
	}
	for _, read := range []func() error{r.areas, r.contents, r.sites, r.intermediates, r.links} {
		if err := read(); err != nil {
			return manager.Topology{}, err
		}
	}
	return r.Topology, r.validate(e.key)
}

func (r *topologyReader) validate(key *yaml.Node) error {
	if len(r.Sites)+len(r.Links) == 0 {
		return nil
	}
	err := r.Validate()
	if err == nil {
		return nil
	}
	for part, place := range r.places {
		if strings.HasPrefix(err.Error(), part+":") {
			return fmt.Errorf("%s: %w", place, err)
		}
	}
	return fmt.Errorf("%s: %w", r.file.at(key, "topology"), err)
}

func (r *topologyReader) areas() error {
	items, err := readList[areaKeys](r.file, "topology.areas")
	for _, it := range items {
		name, place := it.value.Name, it.at(r.file, "ranges")
		if name == "" || slices.Contains(r.Areas, name) {
			return fmt.Errorf("%s: give the area a name that no other has", it.at(r.file, "name"))
		}
		networks, err := parseNetworks(place, it.value.Ranges)
		if err != nil {
			return err
		} else if len(networks) == 0 {
			return fmt.Errorf("%s: the area needs ranges, such as [192.0.2.0/24]", place)
		}
		for _, network := range networks {
			if other := cmp.Or(r.Ranges[network.Masked()], name); other != name {
				return fmt.Errorf("%s: %s is already in area %q: remove one", place, network, other)
			}
			r.Ranges[network.Masked()] = name
		}
		r.Areas = append(r.Areas, name)
	}
	return err
}

func (r *topologyReader) contents() error {
	items, err := readList[contentKeys](r.file, "topology.contents")
	for i, it := range items {
		switch c := it.value; {
		case i == maxContents:
			return fmt.Errorf("%s: the limit is %d contents: use shorter prefixes", it.at(r.file, ""), maxContents)
		case c.Name == "" || r.knows(c.Name):
			return fmt.Errorf("%s: give the content a name that no other has", it.at(r.file, "name"))
		case !strings.HasPrefix(c.Prefix, "/"):
			return fmt.Errorf("%s: give a prefix that starts with a slash, such as /live/news/", it.at(r.file, "prefix"))
		case c.Feed < 0 || c.Feed > megabit:
			return fmt.Errorf("%s: give from 0 to 1000000 megabits a second", it.at(r.file, "feed-mbps"))
		default:
			r.Contents = append(r.Contents, manager.Content{Name: c.Name, Prefix: c.Prefix, Live: c.Live, Feed: c.Feed * megabit})
		}
	}
	return err
}

func (r *topologyReader) knows(content string) bool {
	return slices.ContainsFunc(r.Contents, func(c manager.Content) bool { return c.Name == content })
}

func (r *topologyReader) checkContents(place string, names []string) error {
	for _, name := range names {
		if !r.knows(name) {
			return fmt.Errorf("%s: there is no content %q: list it under topology.contents", place, name)
		}
	}
	return nil
}

func (r *topologyReader) sites() error {
	items, err := readList[siteKeys](r.file, "topology.sites")
	for _, it := range items {
		s := it.value
		if err := r.checkContents(it.at(r.file, "contents"), s.Contents); err != nil {
			return err
		}
		r.places[fmt.Sprintf("site %q", s.Name)] = it.at(r.file, "")
		r.Sites = append(r.Sites, fleet.Site{
			Name: s.Name, ServerCapacity: s.Capacity * megabit, MinServers: s.MinServers, MaxServers: s.MaxServers, ServerCost: s.ServerCost,
			PackagerCost: s.PackagerCost, Temporary: s.Temporary, OpenCost: s.OpenCost, HitRatio: s.HitRatio, Contents: s.Contents,
		})
	}
	return err
}

func (r *topologyReader) intermediates() error {
	items, err := readList[intermediateKeys](r.file, "topology.intermediates")
	for _, it := range items {
		if err := r.checkContents(it.at(r.file, "contents"), it.value.Contents); err != nil {
			return err
		}
		r.places[fmt.Sprintf("intermediate %q", it.value.Name)] = it.at(r.file, "")
		r.Intermediates = append(r.Intermediates, fleet.Intermediate{Name: it.value.Name, Contents: it.value.Contents})
	}
	return err
}

func (r *topologyReader) links() error {
	items, err := readList[linkKeys](r.file, "topology.links")
	for _, it := range items {
		l := it.value
		r.places[fmt.Sprintf("link from %q to %q", l.From, l.To)] = it.at(r.file, "")
		r.Links = append(r.Links, fleet.Link{From: l.From, To: l.To, Connection: l.Connection * megabit, Capacity: l.Capacity * megabit, Cost: l.Cost})
	}
	return err
}
