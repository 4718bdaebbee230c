package fleet

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

const (
	stateVersion = 1
	// maxStateBytes is the most that Restore reads.
	maxStateBytes = 128 << 20
)

type plannerState struct {
	Version  int            `json:"version"`
	Period   time.Duration  `json:"period_ns"`
	Forecast forecaster     `json:"forecast"`
	Servers  map[string]int `json:"servers"`
	Groups   []*audience    `json:"groups"`
}

// Export returns, as versioned JSON, what the planner has learnt and what it last planned.
func (p *Planner) Export() ([]byte, error) {
	state := plannerState{Version: stateVersion, Period: p.options.Period, Forecast: p.forecaster, Servers: map[string]int{}}
	for s, site := range p.graph.sites {
		state.Servers[site.Name] = p.sites[s].size
	}
	state.Groups = slices.SortedFunc(maps.Values(p.audiences), func(a, b *audience) int {
		return cmp.Or(cmp.Compare(a.Area, b.Area), cmp.Compare(a.Content, b.Content))
	})
	return json.Marshal(state)
}

// Restore takes up what Export returned. Sites that are gone are ignored, and so
// is a forecast that was learnt with another period. On an error nothing changes.
func (p *Planner) Restore(data []byte) error {
	if len(data) > maxStateBytes {
		return fmt.Errorf("the planner's state has %d bytes; the limit is %d", len(data), maxStateBytes)
	}
	var state plannerState
	err := json.Unmarshal(data, &state)
	if state.Version != stateVersion && (err == nil || state.Version != 0) {
		return fmt.Errorf("the planner's state has version %d, and this program reads version %d: use the program that wrote it, or delete it", state.Version, stateVersion)
	}
	if err == nil && (!state.Forecast.valid() || len(state.Groups) > 2*MaxGroups || slices.Contains(state.Groups, nil)) {
		err = errors.New("a value is out of range")
	}
	if err != nil {
		return fmt.Errorf("the planner's state is damaged; delete it to start afresh: %w", err)
	}
	if state.Period == p.options.Period {
		p.forecaster = state.Forecast
	}
	for s, site := range p.graph.sites {
		p.sites[s] = siteState{damper: damper{size: min(max(state.Servers[site.Name], 0), site.MaxServers)}}
	}
	clear(p.audiences)
	for _, who := range state.Groups {
		p.audiences[audienceKey{who.Area, who.Content}] = who
	}
	return nil
}

func (f *forecaster) valid() bool {
	for _, s := range f.History {
		if !validBandwidths(s.Demand) || s.Capacity < 0 {
			return false
		}
	}
	return len(f.History) <= maxWindow && (f.Beta == nil || len(f.Beta) == variables) && validBandwidths(f.Next, f.Missed, f.Seen) &&
		f.Fitted >= 0 && f.Fitted <= maxWindow && (f.Network == nil || f.Network.Valid(lags) && f.Scale >= 1)
}
