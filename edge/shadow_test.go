package edge

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"testing"
	"time"

	"playahead/internal/evict"
	"playahead/internal/store"
	"playahead/internal/testkit"
)

func (s *scene) awaitSaved(want int64) {
	s.Helper()
	testkit.Eventually(s, fmt.Sprint(want, " bytes to be saved"), func() bool {
		s.node.watcher.flush()
		return s.node.Stats().OriginSavedBytes == want
	})
}

func TestNodeThatActsAsLRUSavesNothing(t *testing.T) {
	s := newScene(t, withDisk(t.TempDir()))
	s.on("/kept.m4s", file(noise(1, 1000), "Cache-Control: max-age=3600"))
	s.on("/confirmed.m4s", file(noise(1, 2000), "Cache-Control: max-age=5", `Etag: "a"`))
	s.on("/expiring.m4s", file(noise(1, 4000), "Cache-Control: max-age=5"))
	s.on("/private.m4s", file(noise(1, 8000), "Cache-Control: no-store"))
	s.on("/broken.m4s", fixed(http.StatusInternalServerError, "sorry"))
	for range 3 {
		for _, name := range []string{"kept", "confirmed", "expiring", "private", "broken"} {
			s.step("/" + name + ".m4s")
		}
		s.awaitStored("/expiring.m4s", whole)
		s.pass(time.Minute)
	}
	s.awaitSaved(0)
	stats := s.node.Stats()
	s.equal("origin bytes", stats.OriginBytes, int64(1000+2000+3*(4000+8000+5)))
	s.equal("LRU's offload", stats.LRUOffload, stats.Offload)

	s.restart()
	<-s.node.store.Loaded()
	s.step("/kept.m4s").cache("hit")
	s.equal("the saving of a warm start", s.node.Stats().OriginSavedBytes, int64(0))
}

func TestSavingsOfADomainAddUp(t *testing.T) {
	c := newCluster(t, 2)
	c.on("*", file(noise(1, 1000)))
	owner, other := c.members[0], c.members[1]
	path := c.ownedBy(owner)
	other.step(path).code(200)
	other.awaitSaved(1000)
	owner.awaitSaved(-1000) // it fetched for a viewer who is not its own
	owner.awaitStored(path, whole)
	owner.step(path).cache("hit")
	owner.awaitSaved(0)
	c.fetched(path, 1) // where two lone caches would have fetched twice
}

func TestSampledShadowAgreesWithAWholeLRU(t *testing.T) {
	const room, size = 3 * maxShadowed, 100
	var s shadow
	s.open(room * size)
	order, held, want := evict.NewLRU(), map[evict.Key]bool{}, int64(0)
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5 * room {
		key := store.KeyOf(fmt.Sprint(rng.IntN(2 * room)))
		if s.request(key, shadowed{size: size, version: 1}, epoch); held[key] {
			order.Hit(key)
			continue
		}
		if want += size; len(held) == room {
			victim, _ := order.Evict()
			delete(held, victim)
		}
		held[key] = true
		order.Add(key, size)
	}
	if got := s.pulled.Load(); len(s.held) > maxShadowed || got < want*97/100 || got > want*103/100 {
		t.Errorf("%d bytes pulled with %d objects held, want about %d bytes", got, len(s.held), want)
	}
}
