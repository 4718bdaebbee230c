package config

import (
	"net/netip"
	"strings"
	"testing"

	"playahead/internal/manager"
)

func readTopology(text string) (manager.Topology, error) {
	f, err := parseFile("m.yaml", []byte("topology:\n"+text), []string{"topology"})
	if err != nil {
		return manager.Topology{}, err
	}
	return (&Settings{file: f}).Topology()
}

const smallTopology = `  areas: [{name: hills, ranges: [198.51.100.7/24]}]
  sites:
    - {name: east, Server_Mbps: 2.5}
  links:
    - {from: east, to: hills, max-mbps: 40}
`

func TestTopology(t *testing.T) {
	got, err := readTopology(smallTopology)
	if err != nil || got.Sites[0].ServerCapacity != 2.5e6 || got.Links[0].Capacity != 40e6 || got.Ranges[netip.MustParsePrefix("198.51.100.0/24")] != "hills" {
		t.Errorf("got %+v and error %v", got, err)
	}
	for _, c := range [][3]string{
		{"198.51.100.7/24", "hills", `m.yaml:2: topology.areas[0].ranges: "hills" is not a network`},
		{"2.5", "10G", `m.yaml:4: topology.sites[0].server-mbps: "10G" is not a number`},
		{"Server_Mbps", "hit-ratio", `m.yaml:4: topology.sites[0]: site "east": the hit ratio`},
		{"Server_Mbps: 2.5", "contents: news", `m.yaml:4: topology.sites[0].contents: there is no content "news"`},
		{"to: hills", "to: dales", `m.yaml:6: topology.links[0]: link from "east" to "dales"`},
		{"links", "link", `m.yaml:5: topology: unknown key "link"; did you mean "links"?`},
	} {
		if _, err := readTopology(strings.Replace(smallTopology, c[0], c[1], 1)); err == nil || !strings.HasPrefix(err.Error(), c[2]) {
			t.Errorf("with %s: error %v, want %s", c[1], err, c[2])
		}
	}
}

func FuzzTopology(f *testing.F) {
	f.Add(smallTopology)
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := readTopology(text); err == nil && len(got.Sites) > 0 && got.Validate() != nil {
			t.Errorf("accepted a topology that the planner refuses: %v", got.Validate())
		}
	})
}
