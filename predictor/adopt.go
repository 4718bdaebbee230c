package predictor

import (
	"cmp"
	"io"
	"time"
)

// Adopt gives a running model the knowledge that another node's Save wrote to r,
// unless it knows of as many views itself. Its sessions, its caches and its own
// totals stay. The two nodes should have the same window.
func (m *Model) Adopt(r io.Reader) error {
	peer, err := Load(Config{Window: time.Duration(m.window * 1e9), Without: m.without}, r)
	if err != nil {
		return err
	}
	m.demand.fitting.Lock() // or a refit under way would undo this
	defer m.demand.fitting.Unlock()
	m.mu.Lock()
	defer m.mu.Unlock()
	d, from := &m.demand, &peer.demand
	if !(from.All.Total > d.All.Total) {
		return nil
	}
	if now := cmp.Or(m.saved, m.now); now != 0 {
		peer.resume(now)
	} else {
		m.saved = peer.saved
	}
	for _, t := range m.titles.all {
		t.Audience.in(d.All.Window)
		t.Audience.Window, t.outlook = from.All.Window, outlook{}
	}
	d.All, d.Short, d.Long, d.Totals, d.Started, d.samples = from.All, from.Short, from.Long, from.Totals, from.Started, nil
	m.habits, m.ranker = peer.habits, peer.ranker
	for _, theirs := range peer.titles.all {
		t := m.title(theirs.Name)
		if t.adopt(&theirs.facts); t.Audience.Decayed[2] > 1 {
			d.viewed(t)
		}
	}
	return nil
}

// adopt replaces the audience, since a peer's already counts the viewers that this
// node told it of. Representations keep their numbers, which residents and playheads hold.
func (t *title) adopt(f *facts) {
	t.Audience, t.Born, t.Starts, t.Exits, t.Expected = f.Audience, f.Born, f.Starts, f.Exits, f.Expected
	if t.Unit == 0 {
		t.Unit, t.Length, t.Live, t.Untimed = f.Unit, f.Length, f.Live, f.Untimed
	}
	for _, r := range f.Representations {
		rep := t.representation(&Segment{Representation: r.ID, Bandwidth: r.Bandwidth, Kind: r.Track.kind()})
		t.Representations[rep].Chosen = r.Chosen
	}
}
