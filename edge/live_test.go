package edge

import (
	"regexp"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/origin"
)

func TestPackagedRouteIsNeverAskedOfPeers(t *testing.T) {
	testkit.Program(t, "ffmpeg")
	c := newCluster(t, 0)
	live := &origin.Live{Source: "lavfi:testsrc2=size=160x90:rate=10", Ladder: []string{"90p@60k"}, Preset: "ultrafast", Segment: 500 * time.Millisecond}
	packaged := func(c *Config) { c.Routes = []Route{{Prefix: "/tv", Live: live}} }
	watched, other := c.add(packaged), c.add(packaged)

	run := regexp.MustCompile(`media="(\w+)-`).FindStringSubmatch(watched.get("/tv/manifest.mpd").code(200).body)[1]
	// The query makes names that both nodes own some of.
	for _, query := range "abcdefghijklmnop" {
		watched.get("/tv/" + run + "-0-init.m4s?" + string(query)).code(200)
	}
	other.get("/tv/" + run + "-0-init.m4s").code(404)
	c.equal("the requests to peers", watched.node.counters.peerRequests.Load()+other.node.counters.peerRequests.Load(), int64(0))
	starts := other.node.channels.packager.Stats().Starts
	c.equal("the other node's starts of ffmpeg", starts, int64(0))
}
