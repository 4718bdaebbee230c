package predictor

import "time"

// quietSegments is how many segment lengths of silence take a playhead off the report.
const quietSegments = 6

// Playhead stands for the viewers of a title who last asked for one segment.
type Playhead struct {
	Representation string
	// Position is the segment's start in presentation time.
	Position time.Duration
	Viewers  int
}

// Playheads returns where the viewers of a title are, in order of position.
// It leaves out those who have gone quiet, though their sessions are still open.
func (m *Model) Playheads(title string) (all []Playhead) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.titles.byName[title]
	if t == nil {
		return nil
	}
	quiet := quietSegments * t.Unit * m.habits.pace(t)
	for _, h := range t.heads {
		if m.now-h.last <= quiet {
			all = append(all, Playhead{t.Representations[h.rep].ID, time.Duration(h.position * float64(time.Second)), int(h.viewers)})
		}
	}
	return all
}
