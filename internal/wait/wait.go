// Package wait has the two steps that background loops share: pausing, and being woken.
package wait

import (
	"context"
	"time"
)

// For pauses for d or until ctx ends, and reports whether ctx still lasts.
func For(ctx context.Context, d time.Duration) bool {
	if d > 0 {
		select {
		case <-time.After(d):
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

// Wake tells a loop that it has work, without blocking. With a buffer of one,
// the loop runs at least once after each call.
func Wake(loop chan<- struct{}) {
	select {
	case loop <- struct{}{}:
	default:
	}
}
