package edge

import (
	"cmp"
	"fmt"
	"slices"

	"playahead/internal/catalog"
)

const (
	maxMapRows = 48
	// maxMapSegments is how many segments of a row are looked at. In a longer one, each stands for those after it.
	maxMapSegments  = 600
	maxMapPlayheads = 2000
)

// TitleMap shows what a node stores of a title, and where its viewers are. Times are seconds of presentation time.
type TitleMap struct {
	Title string   `json:"title"`
	Live  bool     `json:"live"`
	Rows  []MapRow `json:"representations"`
}

// MapRow is one representation, through all periods.
type MapRow struct {
	ID        string        `json:"id"`
	Kind      string        `json:"kind"`
	Bandwidth int64         `json:"bandwidth"`
	Spans     []MapSpan     `json:"spans"`
	Playheads []MapPlayhead `json:"playheads"`
}

// MapSpan is a run of segments in one state.
type MapSpan struct {
	Start    float64 `json:"start"`
	End      float64 `json:"end"`
	Segments int     `json:"segments"`
	// State is "stored", "absent", or "peer": not stored here, and another node's to keep.
	State string `json:"state"`
}

// MapPlayhead stands for the viewers, in the whole domain, who last asked for the segment at Position.
type MapPlayhead struct {
	Position float64 `json:"position"`
	Viewers  int     `json:"viewers"`
}

// TitleMap maps a title, named as by Titles: video first, and the highest bandwidth first. It fetches nothing.
func (n *Node) TitleMap(title string) (TitleMap, error) {
	renditions := n.catalog.Renditions(title)
	if renditions == nil {
		return TitleMap{}, fmt.Errorf("%w: this node has not read an MPD at %.256q; play or preload it first", ErrUnknownTitle, title)
	}
	m := TitleMap{Title: title, Live: renditions[0].Live()}
	scope, _ := splitSite(title)
	row := func(id string) int { return slices.IndexFunc(m.Rows, func(r MapRow) bool { return r.ID == id }) }
	allowance := max(1, min(maxMapSegments, maxMapRows*maxMapSegments/len(renditions)))
	for _, r := range renditions {
		if row(r.ID) < 0 && len(m.Rows) < maxMapRows {
			m.Rows = append(m.Rows, MapRow{r.ID, cmp.Or(r.Kind, "video"), r.Bandwidth, []MapSpan{}, []MapPlayhead{}})
		}
		if i := row(r.ID); i >= 0 {
			m.Rows[i].Spans = append(m.Rows[i].Spans, n.spans(scope, r.Indexed(), allowance)...)
		}
	}
	n.watcher.flush()
	heads := n.model.Playheads(title)
	for _, h := range heads[:min(len(heads), maxMapPlayheads)] {
		if i := row(h.Representation); i >= 0 {
			m.Rows[i].Playheads = append(m.Rows[i].Playheads, MapPlayhead{h.Position.Seconds(), h.Viewers})
		}
	}
	slices.SortStableFunc(m.Rows, func(a, b MapRow) int {
		return cmp.Or(cmp.Compare(b.Kind, a.Kind), cmp.Compare(b.Bandwidth, a.Bandwidth))
	})
	return m, nil
}

func (n *Node) spans(scope string, r catalog.Rendition, allowance int) (all []MapSpan) {
	from, to := r.Range(n.now(), allowance)
	stride := (to-from-1)/allowance + 1
	for i := from; i < to; i += stride {
		at, ok := r.Place(i)
		if !ok {
			break
		}
		count, state := min(stride, to-i), n.stateOf(scope, at)
		if len(all) == 0 || all[len(all)-1].State != state {
			all = append(all, MapSpan{Start: at.Start.Seconds(), State: state})
		}
		last := &all[len(all)-1]
		last.End, last.Segments = at.Start.Seconds()+float64(count)*at.Duration.Seconds(), last.Segments+count
	}
	return all
}

func (n *Node) stateOf(scope string, at catalog.Place) string {
	wants := n.wantsAt(scope, at)
	i := slices.IndexFunc(wants, func(w want) bool { return !n.holds(&w) })
	switch d := n.domain; {
	case len(wants) == 0:
	case i < 0:
		return "stored"
	case d != nil && d.position(sliceName(wants[i].name, wants[i].slice)) >= d.degree(at.Title.Name):
		return "peer"
	}
	return "absent"
}
