package edge

import (
	"net/http"
	"testing"
	"time"

	"playahead/internal/evict"
	"playahead/internal/testkit"
)

func TestWrongGuessesBackOffUntilTheObjectAppears(t *testing.T) {
	g, now := wrongGuesses{byKey: map[evict.Key]wrongGuess{}}, time.Now()
	for _, wait := range []time.Duration{time.Second, 4 * time.Second, 16 * time.Second} {
		g.note(1, now)
		if now = now.Add(wait); !g.has(1, now.Add(-1)) || g.has(1, now) {
			t.Fatalf("the wait is not %v", wait)
		}
	}
	g.note(1, now)
	if g.forget(1); g.has(1, now) {
		t.Error("still remembered")
	}
}

func TestOwnerAnswersGuessesFromMemory(t *testing.T) {
	c := newCluster(t, 3)
	c.on("*", http.NotFound)
	path := c.ownedBy(c.members[0])
	for _, m := range c.members[1:] {
		w := m.node.wants("", path, 0, 0)[0]
		c.members[0].node.prefetcher.wrong.mu.Lock()
		for key, g := range c.members[0].node.prefetcher.wrong.byKey { // however slow the machine is
			c.members[0].node.prefetcher.wrong.byKey[key] = wrongGuess{g.at, time.Hour}
		}
		c.members[0].node.prefetcher.wrong.mu.Unlock()
		m.node.prefetcher.fetch(w)
		c.members[0].node.watcher.flush()
	}
	c.fetched(path, 1)
	c.on(path, file("here"))
	c.members[1].get(path).is(200, "here")
}

func TestNodeIndexesATitleThatItHearsOf(t *testing.T) {
	c := newCluster(t, 3, func(c *Config) { c.Window = 50 * time.Millisecond })
	c.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	c.on("*", byPath())
	c.members[0].get("/v/m.mpd")
	c.members[0].get("/v/1.m4s")
	for _, m := range c.members {
		testkit.Eventually(t, "the MPD to be indexed", func() bool { return m.node.catalog.Knows("/v/m.mpd") })
	}
	c.fetched("/v/m.mpd", 1)
}
