package edge

import (
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestSpoolJoinsPiecesButHoldsNoneForLong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sink memorySink
		sizes := make(chan int64, 10)
		s := &spool{buf: make([]byte, 4), to: &sink, wait: spoolWait, grew: func(size int64) { sizes <- size }}
		r, w := io.Pipe()
		go func() {
			_, _ = io.WriteString(w, "a")
			_, _ = io.WriteString(w, "b")
			time.Sleep(2 * spoolWait)
			_, _ = io.WriteString(w, "cdefghi")
			_ = w.Close()
		}()
		for err := error(nil); err == nil; {
			err, _ = s.fill(r)
		}
		close(sizes)
		var got []int64
		for size := range sizes {
			got = append(got, size)
		}
		if string(sink.bytes) != "abcdefghi" || !slices.Equal(got, []int64{2, 4, 8, 9}) {
			t.Errorf("wrote %q, up to %v", sink.bytes, got)
		}
	})
}
