package replay

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"playahead/internal/textfile"
)

const (
	day          = 24 * time.Hour
	maxDailyRows = 20_000_000
	maxCount     = 1e12
)

// Day is the demand for titles on one date.
type Day struct {
	Date    time.Time
	rows    []demand // by title
	byTitle map[string]int
}

// demand is one title's on one day.
type demand struct {
	title                       string
	views, watched, shares, age float64 // watched is in minutes, and age in days
	dated                       bool
}

// ReadDaily reads a table with a row for each title and day, and returns the days in order.
// A row without views is a gap in its title's series.
func ReadDaily(name string, r io.Reader) ([]*Day, error) {
	const date, title, views, watched, shares, age = 0, 1, 2, 3, 4, 5
	t, err := textfile.NewTable(name, r, []string{"day", "title", "views"}, "watch_min", "shares", "age_days")
	if err != nil {
		return nil, err
	}
	optional := func(column int, low, high float64) float64 {
		if !t.Has(column) {
			return 0
		}
		return t.Float(column, low, high)
	}
	days := map[time.Time]*Day{}
	for count := 1; t.Next(); count++ {
		on, row := t.Day(date), demand{title: string(t.Name(title)), dated: t.Has(age)}
		if !t.Has(views) {
			continue
		}
		row.views, row.watched, row.shares = float64(t.Int(views, 0, maxCount)), optional(watched, 0, maxCount), optional(shares, 0, maxCount)
		row.age = optional(age, -36500, 36500)
		if days[on] == nil {
			days[on] = &Day{Date: on, byTitle: map[string]int{}}
		}
		d := days[on]
		if _, twice := d.byTitle[row.title]; twice {
			t.Fail("title %.64q has a second row for %s: add the two up, or remove one", row.title, on.Format(time.DateOnly))
		} else if count > maxDailyRows {
			t.Fail("over %d million rows, the limit: use a shorter period", maxDailyRows/1_000_000)
		}
		d.byTitle[row.title], d.rows = len(d.rows), append(d.rows, row)
	}
	if t.Err() == nil && len(days) == 0 {
		return nil, fmt.Errorf("%s: there are no views under the header", name)
	}
	return slices.SortedFunc(maps.Values(days), func(a, b *Day) int { return a.Date.Compare(b.Date) }), t.Err()
}
