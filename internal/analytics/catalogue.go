// Package analytics says which titles to put in place before they are asked
// for: by a forecast from a catalogue, and by recommendation. Every result
// follows from the arguments alone, so a task that is run twice gives the same
// answer. docs/analytics.md describes the methods.
package analytics

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"playahead/internal/textfile"
)

const (
	// MaxCatalogueBytes bounds a catalogue, once unzipped.
	MaxCatalogueBytes = 64 << 20
	// maxTitles bounds a catalogue, and the titles of an Audience.
	maxTitles = 200_000

	maxPath = 8 << 10
	// maxNames is how many genres, directors or actors of a title count, from the first.
	maxNames = 16
)

// Entry is what a catalogue says of a title. Only Title is always set.
type Entry struct {
	// Title is the path of the MPD.
	Title   string    `json:"title"`
	Release time.Time `json:"release,omitzero"`
	// Names are in lower case.
	Genres    []string      `json:"genres,omitempty"`
	Channel   string        `json:"channel,omitempty"`
	Directors []string      `json:"directors,omitempty"`
	Cast      []string      `json:"cast,omitempty"`
	Length    time.Duration `json:"-"` // see MarshalJSON
	// AirTime is the time of day, as 20:30.
	AirTime string `json:"air_time,omitempty"`
}

// entryJSON has the length in seconds, under a name that ReadCatalogue knows: what is downloaded can be uploaded.
type entryJSON struct {
	plainEntry
	Seconds float64 `json:"length_seconds,omitempty"`
}

type plainEntry Entry

// MarshalJSON implements json.Marshaler.
func (e Entry) MarshalJSON() ([]byte, error) {
	return json.Marshal(entryJSON{plainEntry(e), e.Length.Seconds()})
}

// UnmarshalJSON implements json.Unmarshaler.
func (e *Entry) UnmarshalJSON(text []byte) error {
	var in entryJSON
	err := json.Unmarshal(text, &in)
	*e = Entry(in.plainEntry)
	e.Length = time.Duration(math.Round(in.Seconds * float64(time.Second)))
	return err
}

type field int

const (
	pathField field = iota
	releaseField
	genreField
	channelField
	directorField
	castField
	lengthField
	minutesField
	airField
	fields
)

// names lists what a field may be called. Of several that a row fills, the first
// holds: beside a path, "title" is the name that viewers see.
func (f field) names() []string {
	return [fields][]string{
		{"mpd", "mpd_path", "mpd_url", "manifest", "manifest_url", "path", "url", "title"},
		{"release", "release_date", "releasedate", "release_time", "released", "published", "publish_date", "premiere", "upload_date", "air_date", "date", "year"},
		{"genre", "genres", "category", "categories", "tags"},
		{"channel", "network", "publisher", "studio", "author"},
		{"director", "directors"},
		{"cast", "actors", "actor", "stars", "starring"},
		{"length", "length_s", "length_seconds", "duration", "duration_s", "duration_seconds", "duration_iso", "seconds"},
		{"length_min", "length_minutes", "duration_min", "duration_minutes", "runtime", "minutes"},
		{"air_time", "airtime", "broadcast_time", "air_hour"},
	}[f]
}

// ReadCatalogue reads CSV or JSON, which may be gzipped. Errors start with name and the line.
func ReadCatalogue(name string, r io.Reader) ([]Entry, error) {
	text, err := readText(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	read := readTable
	if isJSON(text) {
		read = readJSON
	}
	entries, err := read(name, text)
	if err == nil && len(entries) == 0 {
		err = fmt.Errorf("%s: there are no titles: give at least one, by the path of its MPD", name)
	}
	return entries, err
}

func readText(r io.Reader) ([]byte, error) {
	content, err := textfile.Unzip(r)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(content, MaxCatalogueBytes+1))
	if err != nil {
		return nil, err
	}
	if len(data) > MaxCatalogueBytes {
		return nil, fmt.Errorf("over %d MiB, the limit for a catalogue: leave out unused columns or old titles", MaxCatalogueBytes>>20)
	}
	return textfile.Decode(data)
}

// sheet is a table whose columns are found by field.
type sheet struct {
	*textfile.Table
	first [fields + 1]int // each field's first column
}

// openSheet looks for a header with any name for the path. The error is that for the last, "title".
func openSheet(name string, text []byte) (s sheet, err error) {
	var optional []string
	for f := range fields {
		optional = append(optional, f.names()...)
		s.first[f+1] = len(optional)
	}
	for _, required := range pathField.names() {
		if s.Table, err = textfile.NewTable(name, bytes.NewReader(text), []string{required}, optional...); err == nil {
			break
		}
	}
	return s, err
}

// value returns a field's text in the present row and its column, or "" if it is missing.
func (s sheet) value(f field) (text string, column int) {
	for column := 1 + s.first[f]; column <= s.first[f+1]; column++ {
		if s.Has(column) {
			return string(s.Bytes(column)), column
		}
	}
	return "", 0
}

func readTable(name string, text []byte) ([]Entry, error) {
	s, err := openSheet(name, text)
	if err != nil {
		return nil, err
	}
	var entries []Entry
	at := map[string]int{}
	for s.Next() {
		e := s.entry()
		switch i, twice := at[e.Title]; {
		case twice && !sameEntry(&entries[i], &e):
			s.Fail("title %.64q is listed twice, with different details: keep one", e.Title)
		case len(entries) == maxTitles:
			s.Fail("over %d titles, the limit: leave out old ones", maxTitles)
		case !twice:
			at[e.Title], entries = len(entries), append(entries, e)
		}
	}
	if s.Err() != nil {
		return nil, s.Err()
	}
	return entries, nil
}

func sameEntry(a, b *Entry) bool {
	return a.Release.Equal(b.Release) && a.Channel == b.Channel && a.Length == b.Length && a.AirTime == b.AirTime &&
		slices.Equal(a.Genres, b.Genres) && slices.Equal(a.Directors, b.Directors) && slices.Equal(a.Cast, b.Cast)
}

func (s sheet) entry() Entry {
	channel, _ := s.value(channelField)
	e := Entry{
		Title: s.path(), Release: s.release(), Length: s.length(), Channel: fold(channel),
		Genres: s.list(genreField), Directors: s.list(directorField), Cast: s.list(castField),
	}
	if clock, ok := s.airTime(); ok {
		e.AirTime = time.Time{}.Add(clock).Format(clockLayout)
		if h, m, sec := e.Release.Clock(); !e.Release.IsZero() && h+m+sec == 0 {
			e.Release = e.Release.Add(clock)
		}
	}
	e.Release = e.Release.UTC()
	return e
}

func (s sheet) path() string {
	text, _ := s.value(pathField)
	u, err := url.Parse(text)
	switch {
	case text == "":
		s.Fail("title is empty: give the path of the MPD, or remove the row")
	case len(text) > maxPath:
		s.Fail("title %.64q is over %d KiB: give the path of the MPD alone", text, maxPath>>10)
	case err != nil:
		s.Fail("title %.64q is not a path: write %% as %%25, and remove control characters", text)
	case strings.HasPrefix(u.Path, "/"):
		return u.EscapedPath()
	case strings.HasSuffix(strings.ToLower(u.Path), ".mpd") && !strings.Contains(text, `\`):
		return "/" + u.EscapedPath()
	default:
		s.Fail("title %.64q is not the path of an MPD: write it like /films/42/manifest.mpd, here or in a column named path", text)
	}
	return ""
}

// list splits at the first of | ; and , that the text has, so that names may contain the later ones.
func (s sheet) list(f field) (names []string) {
	text, _ := s.value(f)
	separator := ","
	if strings.Contains(text, "|") {
		separator = "|"
	} else if strings.Contains(text, ";") {
		separator = ";"
	}
	for name := range strings.SplitSeq(text, separator) {
		if name = fold(name); name != "" && len(names) < maxNames && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

func fold(name string) string {
	return strings.ToLower(strings.Join(strings.Fields(textfile.Normal(name)), " "))
}
