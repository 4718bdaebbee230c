package replay

import (
	"testing"
	"time"

	"playahead/internal/workload"
	"playahead/predictor"
)

func TestPreloadsCountAsFetched(t *testing.T) {
	now := time.Unix(1_700_000_000, 0)
	trace, err := workload.Expand([]workload.View{{Time: now.Add(time.Hour), Title: "new", Length: time.Minute}}, workload.Habits{Segment: time.Second}, 1)
	if err != nil {
		t.Fatal(err)
	}
	n, err := NewNode(trace, nil, Setup{Policy: "predictive", Capacity: 1 << 30, Window: time.Minute})
	if err != nil {
		t.Fatal(err)
	}
	defer n.Close()
	n.Scoring = true
	n.Preload(now, trace.Segment(trace.Objects[trace.Requests[0].Object].Place, now.UnixNano()))
	n.Preload(now, predictor.Segment{Title: "never watched", Bandwidth: 8000, Duration: time.Second})
	if hit := n.Serve(trace.Requests[0]); !hit || n.Wasted != 1000 || n.Fetched != n.Delivered+1000 {
		t.Errorf("hit %v with %+v, want a hit, and 1000 bytes fetched in vain", hit, n.Tally)
	}
}
