package uplink

import "time"

// The routes that a manager serves to nodes. The path carries the protocol's
// version: within one, fields are only ever added, and both sides ignore those
// that they do not know.
//
// A node sends "Authorization: Bearer TOKEN" if it has a token. A refusal has
// one line of text as its body. After 400 or 413 the same request can
// never succeed; after anything else, send it again later.
const (
	// LogPath is followed by a session log's id. GET answers with the Receipt
	// that says where to resume. POST ships whole lines of that log, exactly as in
	// the node's files and in order, with ?node=ID&domain=NAME, and answers with
	// a Receipt. Lines at or below the stored seq are dropped, so repeats are safe.
	LogPath = "/api/v1/uplink/logs/"
	// CheckInPath takes a POST of a CheckIn and answers with a Reply.
	CheckInPath = "/api/v1/uplink/checkin"

	// MaxBatch is the most bytes of lines in one POST.
	MaxBatch = 4 << 20
	// maxReply is the most bytes in a manager's answer.
	maxReply = 16 << 20
)

// Receipt says how much of a session log the manager has stored.
type Receipt struct {
	Last    uint64 `json:"last"`              // the highest stored seq; 0 for an unknown log
	Damaged int    `json:"damaged,omitempty"` // lines of this batch that were no events
}

// CheckIn is what a node tells the manager about itself, every few seconds.
type CheckIn struct {
	ID       string   `json:"id"` // as the domain knows the node; 1 to 256 bytes
	Name     string   `json:"name"`
	Domain   string   `json:"domain"` // empty for a node on its own
	Capacity Capacity `json:"capacity"`
	// PlanVersion is that of the plan that the node holds, or 0.
	PlanVersion uint64 `json:"plan_version"`
	// Leaf is absent if the node has no public URL.
	Leaf *Leaf `json:"leaf,omitempty"`
}

// Capacity is what a node can hold and send.
type Capacity struct {
	CacheBytes    int64 `json:"cache_bytes"`
	BitsPerSecond int64 `json:"bandwidth_bps,omitempty"` // 0 if there is no known limit
}

// Reply answers a CheckIn.
type Reply struct {
	NextSeconds float64 `json:"next_seconds"` // until the next check-in
	// Plan is absent if the node holds the current version, which then lasts until Expires.
	Plan    *Plan     `json:"plan,omitempty"`
	Expires time.Time `json:"expires"`
	// Steering is absent unless the node is a leaf and the manager has an entry.
	Steering *Steering `json:"steering,omitempty"`
	// Moving is set while the node is being drained, has viewers, and they have somewhere to go.
	Moving bool `json:"moving,omitempty"`
}

// Next is the time until the next check-in.
func (r Reply) Next() time.Duration { return time.Duration(r.NextSeconds * float64(time.Second)) }

// Plan is the manager's advice to a domain. All its nodes get the same one, and
// each replaces the last as a whole. It may be empty.
type Plan struct {
	// Version names the content: it is never 0, and differs when anything but
	// Expires does. Compare it for equality only.
	Version uint64 `json:"version"`
	// Expires is when a node that has heard nothing more drops the plan.
	Expires time.Time `json:"expires"`
	// Priors are the views per second that the domain should expect, by title.
	Priors map[string]float64 `json:"priors,omitempty"`
	// Preloads are worth fetching before anyone asks, the most useful first.
	Preloads []Preload `json:"preloads,omitempty"`
	// Placements gives the sorted ids of the nodes that own and hold each placed title.
	Placements map[string][]string `json:"placements,omitempty"`
	// OffPeak is when preloads and placements may be fetched.
	OffPeak Period `json:"off_peak"`
	// BudgetBytes is the most that one node fetches for plans, of whatever
	// version, in one off-peak period; in one UTC day if it is always off-peak.
	BudgetBytes int64 `json:"budget_bytes"`
}

// Preload names a title by its MPD's path.
type Preload struct {
	Title string `json:"title"`
	Whole bool   `json:"whole,omitempty"` // else only its opening
}

// Period is a part of every day, in minutes since midnight UTC. It may span
// midnight. If both ends are equal, as in the zero value, it is the whole day.
type Period struct {
	From int `json:"from_minute"`
	To   int `json:"to_minute"`
}

// Start returns when the period last began, which tells one day's from the next.
func (p Period) Start(now time.Time) time.Time {
	from := time.Duration(p.From) * time.Minute
	return now.Add(-from).Truncate(24 * time.Hour).Add(from).UTC()
}

// Contains reports whether now is in the period.
func (p Period) Contains(now time.Time) bool {
	const day = 24 * 60
	return p.From == p.To || now.Sub(p.Start(now)) < time.Duration((p.To-p.From+day)%day)*time.Minute
}
