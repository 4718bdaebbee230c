package wire

import (
	"runtime"
	"slices"
	"sync"
)

// queue restores the order of arrival on a single processor.
//
// Go's poller wakes each batch of ready connections newest first. Under load, a connection served
// first in one batch is then served last in the next, which doubles the worst wait.
type queue struct {
	mu        sync.Mutex
	gathering bool
	waiting   []chan struct{}
}

// enter returns when it is the caller's turn to start. The first of a batch yields until the rest
// have lined up, and releases them in reverse. Nobody waits for another's handler to return.
// turn must have room for one value.
func (q *queue) enter(turn chan struct{}) {
	q.mu.Lock()
	if q.gathering {
		q.waiting = append(q.waiting, turn)
		q.mu.Unlock()
		<-turn
		return
	}
	q.gathering = true
	for seen := -1; seen < len(q.waiting); {
		seen = len(q.waiting)
		q.mu.Unlock()
		runtime.Gosched()
		q.mu.Lock()
	}
	for _, next := range slices.Backward(q.waiting) {
		next <- struct{}{}
	}
	q.gathering, q.waiting = false, q.waiting[:0]
	q.mu.Unlock()
}
