package manager

import (
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/bus"
	"playahead/internal/viewlog"
)

const (
	// visitGap is the silence after which a node, too, ends a session.
	visitGap      = 5 * time.Minute
	maxVisits     = 200_000 // in a generation
	maxVisitNodes = 64
)

// visits follows sessions across the nodes of a domain, each of which logs a play
// when it first meets the viewer. It forgets a generation at a time, by the log's
// own times, so that reading the log again gives the same answers.
type visits struct {
	Since time.Time         `json:"since"`
	Young map[uint64]*visit `json:"young"`
	Old   map[uint64]*visit `json:"old"`
}

type visit struct {
	Last  int64    `json:"last"`  // Unix seconds
	Nodes []uint32 `json:"nodes"` // hashes of those that logged a play
}

func (v *visits) age(now time.Time) {
	if v.Young == nil || now.Sub(v.Since) > 2*visitGap || len(v.Young) >= maxVisits {
		v.Since, v.Old, v.Young = now, v.Young, map[uint64]*visit{}
	}
}

// continues notes an event, and reports whether it is the play of a view that is
// already counted. A second play on one node is a new view, as it is for that node.
func (v *visits) continues(b *bus.Batch, e *viewlog.Event) bool {
	if b.Domain == "" || e.Session == "" {
		return false
	}
	key := xxhash.Sum64String(b.Domain + "\x00" + e.Session + "\x00" + e.Title)
	known := v.Young[key]
	if known == nil {
		if known = v.Old[key]; known == nil {
			known = &visit{}
		}
		v.Young[key] = known
	}
	silent := e.Time.Sub(time.Unix(known.Last, 0)) > visitGap
	known.Last = max(known.Last, e.Time.Unix())
	if e.Type != viewlog.Play {
		return false
	}
	node := uint32(xxhash.Sum64String(b.Node))
	if silent || slices.Contains(known.Nodes, node) {
		known.Nodes = nil
	}
	if len(known.Nodes) < maxVisitNodes {
		known.Nodes = append(known.Nodes, node)
	}
	return len(known.Nodes) > 1
}
