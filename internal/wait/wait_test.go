package wait

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestForEndsWithItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		if !For(ctx, time.Second) || time.Since(began) != time.Second {
			t.Errorf("a pause of a second ended after %v", time.Since(began))
		}
		if For(ctx, time.Hour) || For(ctx, 0) || time.Since(began) != time.Minute {
			t.Errorf("a pause outlasted its context: %v", time.Since(began))
		}
	})
}
