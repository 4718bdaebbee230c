package store

import (
	"sync"
	"sync/atomic"
)

const (
	overflowBudget = 32 << 20
	chunkSize      = 64 << 10
)

type chunk [chunkSize]byte

// overflow is the heap lent to objects that are not being stored, so that their readers still share one fetch.
type overflow struct {
	budget int64
	used   atomic.Int64
	pool   sync.Pool
}

// claim takes n bytes of the budget, or none.
func (o *overflow) claim(n int64) bool {
	for {
		used := o.used.Load()
		if n > o.budget-used {
			return false
		}
		if o.used.CompareAndSwap(used, used+n) {
			return true
		}
	}
}

func (o *overflow) chunk() *chunk {
	if c, ok := o.pool.Get().(*chunk); ok {
		return c
	}
	return new(chunk)
}
