package edge

import (
	"sync"
	"time"

	"playahead/internal/evict"
)

// A guess that was missing is left alone for a second, since a live stream's next
// segment does appear, and then for guessBackoff times longer with each repeat.
const (
	guessBackoff = 4
	maxGuessWait = 10 * time.Minute
)

// wrongGuesses remembers prefetches that no manifest listed and the origin did not have.
type wrongGuesses struct {
	mu    sync.Mutex
	byKey map[evict.Key]wrongGuess
}

type wrongGuess struct {
	at   time.Time
	wait time.Duration
}

func (g *wrongGuesses) note(key evict.Key, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last := g.byKey[key]
	if now.Before(last.at.Add(last.wait)) { // another reader of the same fetch
		return
	}
	makeRoom(g.byKey, maxShunned)
	g.byKey[key] = wrongGuess{now, min(max(time.Second, last.wait*guessBackoff), maxGuessWait)}
}

func (g *wrongGuesses) has(key evict.Key, now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	last := g.byKey[key]
	return now.Before(last.at.Add(last.wait))
}

func (g *wrongGuesses) forget(key evict.Key) {
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.byKey, key)
}
