package edge

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func (s *scene) purge(p Purge) int {
	s.Helper()
	count, err := s.node.Purge(p)
	s.must(err)
	return count
}

func TestPurgeRemovesWhatItNamesAndNoMore(t *testing.T) {
	all := []string{"/v/1/m.mpd", "/v/1/init.mp4", "/v/1/7.m4s", "/v/1/7.m4s?a=1", "/v/1/poster.mp4", "/v/10/7.m4s", "/caf%C3%A9.m4s"}
	for want, p := range map[string]Purge{
		"..x....": {URL: "http://edge.example/v/1/7.m4s?token=x"},
		"...x...": {URL: "/v/1/7.m4s?a=1&CMCD=x"},
		"......x": {URL: "/café.m4s"},
		"xxxxx..": {Prefix: "/v/1/"},
		"xxxx...": {Title: "/v/1/m.mpd?token=x"},
		".......": {Prefix: "/", Host: "other.example"},
	} {
		s := newScene(t, withRoutes(Route{KeyIgnore: []string{"token"}}, Route{Host: "other.example"}))
		s.on("/v/1/m.mpd", file(mpd(onDemand, numbered)))
		s.on("*", byPath())
		for _, target := range all {
			s.get(target)
		}
		s.equal("the count", s.purge(p), strings.Count(want, "x"))
		for i, target := range all {
			s.equal(fmt.Sprint("after ", p, " whether it stores ", target), s.stores(target), want[i] == '.')
		}
	}
}

func TestPurgeOfATitleAsksTheOriginForAnUnseenMPD(t *testing.T) {
	s := newScene(t)
	s.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	s.on("/v/3.m4s", byPath())
	s.get("/v/3.m4s")
	s.equal("the count", s.purge(Purge{Title: "/v/m.mpd"}), 1)
	if _, err := s.node.Purge(Purge{Title: "/w/m.mpd"}); !errors.Is(err, ErrUnknownTitle) {
		t.Errorf("an unknown title gives %v", err)
	}
}

func TestUnfinishedPurgeIsFinishedAtTheNextStart(t *testing.T) {
	dir := t.TempDir()
	s := newScene(t, withDisk(dir))
	s.on("*", byPath())
	s.get("/v/3/1.m4s")
	s.get("/v/4/1.m4s")
	s.shutDown()
	sample, err := os.ReadFile("testdata/unfinished-purges-v1")
	s.must(err)
	s.must(s.node.journal.add([]rule{{kindPrefix, "", "/v/3/"}}))
	path := filepath.Join(dir, "unfinished-purges")
	written, _ := os.ReadFile(path)
	s.equal("the journal", string(written), strings.TrimSpace(string(sample)))
	s.start()
	s.get("/v/3/1.m4s").cache("fwd=uri-miss")
	s.get("/v/4/1.m4s").cache("hit")
	testkit.Eventually(t, "the journal to go", func() bool {
		_, err := os.Stat(path)
		return err != nil
	})
}

func TestFillsInFlightCannotUndoAPurge(t *testing.T) {
	c := newCluster(t, 2, withMinReplicas(2))
	entry, owner := c.members[0], c.members[1]
	path, pieces := c.ownedBy(owner), make(chan string, 1)
	c.on(path, drip(pieces))
	pieces <- "old"
	r := entry.stream(path).next("old")
	c.on(path, fixed(200, "new"))
	entry.purge(Purge{URL: path})
	testkit.Eventually(t, "the purge to arrive", func() bool {
		return owner.node.domain.gossip.PurgeDigest() == entry.node.domain.gossip.PurgeDigest()
	})
	close(pieces)
	r.rest().is(200, "")
	entry.get(path).is(200, "new")
	owner.get(path).is(200, "new")
}

func TestOwnerThatMissedAPurgeIsNotBelieved(t *testing.T) {
	c := newCluster(t, 2)
	entry, owner := c.members[0], c.members[1]
	path := c.ownedBy(owner)
	c.on(path, fixed(200, "old"))
	entry.get(path)
	c.on(path, fixed(200, "new"))
	owner.node.journal.mu.Lock() // holds its purge back
	defer owner.node.journal.mu.Unlock()
	entry.purge(Purge{URL: path})
	entry.get(path).is(200, "new")
}

func TestTitleIsPurgedFromNodesThatNeverSawItsMPD(t *testing.T) {
	c := newCluster(t, 3)
	c.on("/v/m.mpd", file(mpd(onDemand, numbered)))
	c.on("*", byPath())
	order := c.owners("/v/m.mpd", whole)
	order[0].get("/v/m.mpd")
	order[0].get("/v/other.m4s")
	for i := range 20 {
		order[0].get(fmt.Sprintf("/v/%d.m4s", i+1))
	}
	c.on("/v/m.mpd", http.NotFound)
	order[2].purge(Purge{Title: "/v/m.mpd"})
	for i := range 20 {
		c.awaitHolders(fmt.Sprintf("/v/%d.m4s", i+1), 0)
	}
	c.awaitHolders("/v/m.mpd", 0)
	c.equal("the holders of its neighbour", c.holders("/v/other.m4s"), 1)
}

func TestWritesReachTheOwnerAndNotThePurgeLog(t *testing.T) {
	c := newCluster(t, 3)
	path := c.ownedBy(c.members[1])
	c.on("*", fixed(200, "old"))
	c.members[2].get(path)
	before := c.members[0].node.domain.gossip.PurgeDigest()
	c.on("*", fixed(200, "new"))
	var flood sync.WaitGroup
	for i := range 100 {
		flood.Go(func() { c.members[0].open(http.MethodPost, fmt.Sprint("/form?", i), nil).rest() })
	}
	c.members[0].open(http.MethodPut, path, nil).rest()
	c.members[2].get(path).is(200, "new")
	flood.Wait()
	c.equal("the purge digest", c.members[0].node.domain.gossip.PurgeDigest(), before)
}

func TestWriteReachesANodeThatCannotBeAsked(t *testing.T) {
	c := newCluster(t, 2)
	path := c.ownedBy(c.members[1])
	c.on("*", byPath())
	c.members[1].get(path)
	c.members[1].link.cut()
	c.members[0].open(http.MethodDelete, path, nil).rest()
	c.awaitHolders(path, 0)
}

func TestEncoderRestartReachesEveryOwner(t *testing.T) {
	c := newCluster(t, 3)
	entry := c.owners("/live/m.mpd", whole)[0]
	for _, run := range []string{"first", "second"} {
		c.on("/live/m.mpd", file(mpd(liveSince(c.now().Add(-time.Minute)), numbered)))
		c.on("*", fixed(200, run))
		entry.get("/live/m.mpd")
		for i := range 20 {
			entry.get(fmt.Sprintf("/live/%d.m4s", i+1)).is(200, run)
		}
		c.pass(time.Minute)
	}
}
