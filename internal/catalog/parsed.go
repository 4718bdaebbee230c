package catalog

import (
	"sync"

	"github.com/dgraph-io/ristretto/v2"
)

// parsedCache is a ristretto cache that may be closed while it is in use, as it
// is when a node shuts down under a preload or a response that was cut short.
type parsedCache struct {
	mu    sync.RWMutex
	cache *ristretto.Cache[string, any] // nil once closed; its methods then do nothing
}

func (p *parsedCache) Get(key string) (any, bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.cache.Get(key)
}

// Set returns once Get can find the value, unless the cache refused it.
func (p *parsedCache) Set(key string, value any, cost int64) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	p.cache.Set(key, value, cost)
	p.cache.Wait()
}

func (p *parsedCache) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cache.Close()
	p.cache = nil
}
