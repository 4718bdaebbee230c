package manager

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"playahead/internal/console/web"
	"playahead/internal/fleet"
	"playahead/internal/textfile"
)

const (
	guideBlob     = "guide"
	maxGuideBytes = 4 << 20
	// maxGuideMbps bounds the sum over a guide, so that no overlap is more than the planner takes.
	maxGuideMbps = 1e9
)

// guide is the live events that an operator knows of in advance. It is replaced, never changed.
type guide struct {
	Programmes []programme `json:"programmes"`
}

type programme struct {
	Content string    `json:"content,omitempty"`
	Start   time.Time `json:"start"`
	End     time.Time `json:"end"`
	Mbps    float64   `json:"mbps"`
}

const guideForm = `send one object like {"programmes": [{"start": "2027-05-29T19:00:00Z", "end": "2027-05-29T21:00:00Z", "mbps": 4000}]}`

func readGuide(body []byte, a *atlas) (guide, error) {
	var list []json.RawMessage
	if err := web.ParseObject(body, web.Fields{"programmes": &list}); err != nil {
		return guide{}, fmt.Errorf("%w: %s", err, guideForm)
	} else if list == nil {
		return guide{}, errors.New(guideForm)
	} else if len(list) > fleet.MaxProgrammes {
		return guide{}, fmt.Errorf("there are %d programmes; the limit is %d: leave out those that are over", len(list), fleet.MaxProgrammes)
	}
	g := guide{make([]programme, len(list))}
	for i, object := range list {
		if err := g.Programmes[i].read(object); err != nil {
			return g, fmt.Errorf("programme %d: %w", i+1, err)
		}
	}
	return g, g.check(a)
}

func (p *programme) read(object []byte) error {
	var start, end string
	err := web.ParseObject(object, web.Fields{"content": &p.Content, "start": &start, "end": &end, "mbps": &p.Mbps})
	if err != nil {
		return fmt.Errorf("%w: %s", err, guideForm)
	}
	if start != "" {
		p.Start, err = textfile.Moment(start)
	}
	if end != "" && err == nil {
		p.End, err = textfile.Moment(end)
	}
	p.Start, p.End = p.Start.UTC(), p.End.UTC()
	return err
}

func (g guide) check(a *atlas) error {
	total := 0.0
	for i, p := range g.Programmes {
		total += p.Mbps
		switch _, known := a.contents[p.Content]; {
		case p.Content != "" && !known:
			return fmt.Errorf("programme %d: content %.64q is not among the topology's contents: name one, or leave it out", i+1, p.Content)
		case p.Start.IsZero() || !p.End.After(p.Start):
			return fmt.Errorf("programme %d: give a start, and an end after it", i+1)
		case p.Mbps <= 0 || total > maxGuideMbps:
			return fmt.Errorf("programme %d: mbps must be above 0, and at most %.0f over the whole guide", i+1, maxGuideMbps)
		}
	}
	return nil
}

// programmes is the guide as the planner takes it.
func (s *sizer) programmes() (list []fleet.Programme) {
	for _, p := range s.guide.Load().Programmes {
		list = append(list, fleet.Programme{
			Content: p.Content, Start: p.Start, End: p.End, Bandwidth: p.Mbps * 1e6, Feed: s.leaves.atlas.contents[p.Content].Feed,
		})
	}
	return list
}

func (m *Manager) showGuide(*http.Request) (any, error) {
	return guide{orEmpty(m.sizer.guide.Load().Programmes)}, nil
}

func (m *Manager) putGuide(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, maxGuideBytes)
	if err != nil {
		return err
	}
	s := m.sizer
	g, err := readGuide(body, s.leaves.atlas)
	if err != nil {
		return refuse(http.StatusBadRequest, "guide: %v", err)
	}
	s.saving.Lock()
	if err = save(r.Context(), s.bus, guideBlob, g); err == nil {
		s.guide.Store(&g)
	}
	s.saving.Unlock()
	if err == nil {
		web.JSON(w, http.StatusOK, g)
	}
	return err
}
