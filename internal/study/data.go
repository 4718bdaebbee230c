package main

import (
	"cmp"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"playahead/internal/analytics"
	"playahead/internal/replay"
	"playahead/internal/textfile"
	"playahead/internal/workload"
)

const day = 24 * time.Hour

func eachRow(path string, columns []string, row func(*textfile.Table)) error {
	_, err := replay.ReadFile(path, replay.Progress{}, func(name string, r io.Reader) (*textfile.Table, error) {
		t, err := textfile.NewTable(name, r, columns)
		if err != nil {
			return nil, err
		}
		for t.Next() {
			row(t)
		}
		return t, t.Err()
	})
	return err
}

// daily is a catalogue with its views by day from start.
type daily struct {
	catalogue []analytics.Entry
	start     time.Time
	views     map[string][]float64
}

// until returns the history that was known after so many days.
func (d *daily) until(days int) analytics.History {
	h := analytics.History{End: d.start.Add(time.Duration(days) * day), Views: map[string][]float64{}}
	for title, views := range d.views {
		h.Views[title] = views[:days:days]
	}
	return h
}

const youTubeDays = 21

func readYouTube(dir string) (*daily, error) {
	d := &daily{views: map[string][]float64{}}
	err := eachRow(filepath.Join(dir, "daily", "youtube-2021-titles.csv.gz"), []string{"title", "category", "channel", "duration_iso", "published"}, func(t *textfile.Table) {
		e := analytics.Entry{Title: string(t.Name(0)), Genres: []string{string(t.Bytes(1))}, Channel: string(t.Bytes(2))}
		e.Length, _ = textfile.ParseLength(string(t.Bytes(3))) // a few have none
		if t.Has(4) {
			e.Release, e.AirTime = t.Time(4), t.Time(4).Format("15:04")
		}
		d.catalogue, d.views[e.Title] = append(d.catalogue, e), slices.Repeat([]float64{math.NaN()}, youTubeDays)
	})
	if err != nil {
		return nil, err
	}
	return d, eachRow(filepath.Join(dir, "daily", "youtube-2021.csv.gz"), []string{"day", "title", "views"}, func(t *textfile.Table) {
		d.start = cmp.Or(d.start, t.Day(0))
		if views, i := d.views[string(t.Name(1))], int(t.Day(0).Sub(d.start)/day); t.Has(2) && i >= 0 && i < len(views) {
			views[i] = t.Float(2, 0, 1e12)
		}
	})
}

func readKuaiRandTitles(dir string) (catalogue []analytics.Entry, err error) {
	err = eachRow(filepath.Join(dir, "views", "kuairand-titles.csv.gz"), []string{"title", "author", "upload_date", "tags"}, func(t *textfile.Table) {
		tags := strings.FieldsFunc(string(t.Bytes(3)), func(r rune) bool { return r == '|' || r == ',' })
		catalogue = append(catalogue, analytics.Entry{Title: string(t.Name(0)), Channel: string(t.Bytes(1)), Release: t.Time(2), Genres: tags})
	})
	return catalogue, err
}

func readViews(dir, name string) ([]workload.View, error) {
	views, err := replay.ReadFile(filepath.Join(dir, "views", name+".csv.gz"), replay.Progress{}, replay.ReadViews)
	slices.SortStableFunc(views, func(a, b workload.View) int { return a.Time.Compare(b.Time) })
	return views, err
}
