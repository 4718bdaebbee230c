package token

import "sync"

const (
	// generationBytes bounds each of the cache's two tables.
	generationBytes = 16 << 20
	tokenBytes      = 256
	patternBytes    = 8 << 10
)

// cache holds verified tokens by their whole text. When the recent table is full it
// becomes the old one, so a token that is in use stays and the others go in bulk.
type cache struct {
	mu          sync.RWMutex
	recent, old map[string]*Token
	bytes       int
}

func (c *cache) get(text string) *Token {
	c.mu.RLock()
	t, old := c.recent[text], c.old
	c.mu.RUnlock()
	if t == nil {
		if t = old[text]; t != nil {
			c.put(t)
		}
	}
	return t
}

func (c *cache) put(t *Token) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.recent == nil || c.bytes >= generationBytes {
		c.recent, c.old, c.bytes = map[string]*Token{}, c.recent, 0
	}
	c.recent[t.text] = t
	if c.bytes += tokenBytes + 2*len(t.text); t.container.pattern != nil {
		c.bytes += patternBytes
	}
}
