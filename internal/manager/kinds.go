package manager

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	popularityKind = "popularity"
	forecastKind   = "forecast"
	recommendKind  = "recommend"
	placementKind  = "placement"

	once        = "once"
	maxSchedule = 7 * 24 * time.Hour
)

// kind is a built-in application. Its run gathers input and joins results in
// the manager, and leaves the work between to tasks.
type kind struct {
	windows    int // the default schedule
	parameters map[string]parameter
	run        func(context.Context, *run) (*result, error)
}

type parameter struct {
	usual, least, most float64
	fraction           bool
}

func kinds() map[string]kind {
	return map[string]kind{
		popularityKind: {1, map[string]parameter{
			"titles": {usual: 2000, least: 1, most: maxPriors},
		}, runPopularity},
		forecastKind: {6, map[string]parameter{
			"titles":       {usual: 200, most: maxPreloads},
			"whole_titles": {most: maxPreloads},
			"replace":      {usual: 50, least: 1, most: maxPreloads},
			"trees":        {usual: 40, least: 1, most: 200},
		}, runForecast},
		recommendKind: {36, map[string]parameter{
			"titles":       {usual: 50, least: 1, most: maxPreloads},
			"whole_titles": {most: maxPreloads},
			"popular":      {usual: 200, most: 100_000},
			"threshold":    {usual: 0.01, most: 1, fraction: true},
			"shards":       {usual: 4, least: 1, most: 64},
		}, runRecommend},
		placementKind: {6, map[string]parameter{
			"titles":      {usual: 100, least: 1, most: 1000},
			"cache_share": {usual: 0.5, least: 0.01, most: 1, fraction: true},
			"title_bytes": {most: 1 << 40},
		}, runPlacement},
	}
}

// application is what an operator sets.
type application struct {
	ID         string             `json:"id"`
	Kind       string             `json:"kind"`
	Parameters map[string]float64 `json:"parameters"`
	// Schedule is the time from the end of a run to the next, or "once". If empty, it follows the window.
	Schedule string `json:"schedule"`
	Started  bool   `json:"started"`
}

var validID = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

func listKeys[V any](m map[string]V) string {
	return strings.Join(slices.Sorted(maps.Keys(m)), ", ")
}

// complete checks a, and fills in the parameters that it leaves out.
func (a *application) complete() error {
	k, ok := kinds()[a.Kind]
	if !ok {
		return fmt.Errorf("kind: %.64q is not one of %s", a.Kind, listKeys(kinds()))
	} else if !validID.MatchString(a.ID) {
		return fmt.Errorf("id: %.80q is not 1 to 64 letters, digits, - and _", a.ID)
	}
	if d, err := time.ParseDuration(a.Schedule); a.Schedule != "" && a.Schedule != once && (err != nil || d < time.Second || d > maxSchedule) {
		return fmt.Errorf(`schedule: %.64q is neither "once" nor a time between runs from 1s to 168h, such as "30m"`, a.Schedule)
	}
	full := map[string]float64{}
	for name, p := range k.parameters {
		full[name] = p.usual
	}
	for name, value := range a.Parameters {
		switch p, ok := k.parameters[name]; {
		case !ok:
			return fmt.Errorf("parameters: %s has no %.64q, only %s", a.Kind, name, listKeys(k.parameters))
		case value < p.least || value > p.most:
			return fmt.Errorf("parameters: %s is %g: give %g to %.0f", name, value, p.least, p.most)
		case !p.fraction && value != math.Trunc(value):
			return fmt.Errorf("parameters: %s is %g: give a whole number", name, value)
		}
		full[name] = value
	}
	a.Parameters = full
	return nil
}

func (a *application) count(name string) int { return int(a.Parameters[name]) }

// period is the time between runs. That of "once" only sets how long the result lasts.
func (a *application) period(window time.Duration) time.Duration {
	if a.Schedule == once {
		return 8 * time.Hour
	}
	d, _ := time.ParseDuration(a.Schedule) // complete has checked it
	return cmp.Or(d, time.Duration(kinds()[a.Kind].windows)*window)
}
