package analytics

import (
	"bytes"
	"encoding/json"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"
)

func sample(t testing.TB, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestBothFormatsGiveTheSameCatalogue(t *testing.T) {
	want := []Entry{
		{
			Title: "/films/harbour/manifest.mpd", Release: time.Date(2026, 3, 14, 20, 30, 0, 0, time.UTC), Genres: []string{"drama", "crime"}, Channel: "one",
			Directors: []string{"director a"}, Cast: []string{"actor a", "actor b"}, Length: 92 * time.Minute, AirTime: "20:30",
		},
		{Title: "/news/%C3%A9t%C3%A9/manifest.mpd", Release: time.Date(2026, 3, 15, 0, 0, 0, 0, time.UTC), Genres: []string{"news"}, Channel: "télé 2", Length: 600500 * time.Millisecond},
		{Title: "/films/old/manifest.mpd", Release: time.Date(1942, 11, 26, 0, 0, 0, 0, time.UTC)},
	}
	for _, name := range []string{"catalogue.csv", "catalogue.json"} {
		if got, err := ReadCatalogue(name, bytes.NewReader(sample(t, name))); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestSpellings(t *testing.T) {
	want := []Entry{{Title: "/a.mpd", Release: time.Date(2012, 1, 1, 0, 0, 0, 0, time.UTC), Genres: []string{"a", "b"}, Length: 90 * time.Minute}}
	for _, text := range []string{
		"\ufeffSpring list\r\n\r\nTitle;MPD Path;Year;Category;Runtime\r\nA film;a.mpd;2012;A, B;90\r\n",
		"title,released,tags,duration\n/a.mpd,1 Jan 2012,a;b,1:30:00\n/a.mpd,20120101,A|B|a,1 h 30 min\n",
		`[{"path": "/a.mpd", "year": 2012, "genre": "a,b", "length": "90:00"}]`,
		`{"title": "/a.mpd", "date": 1325376000, "tags": ["a", "b"], "length": "P0DT90M"}` + "\n",
	} {
		if got, err := ReadCatalogue("c", strings.NewReader(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestOldDatesKeepTheirYear(t *testing.T) {
	if got, err := ReadCatalogue("c", strings.NewReader("title,release\n/a,26/11/1942\n")); err != nil || got[0].Release.Year() != 1942 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestErrorsNameTheLineAndTheFix(t *testing.T) {
	for text, want := range map[string]string{
		"name\nx\n":                      "c:1: no column named title",
		"title\n":                        "c: there are no titles",
		"[]":                             "c: there are no titles",
		"title\n/a.mpd\nA film\n":        `c:3: title "A film" is not the path of an MPD: write it like`,
		"title,genre\n/a,x\n/a,y\n":      "c:3: title \"/a\" is listed twice",
		"title,release\n/a,01/02/2026\n": "c:2: release \"01/02/2026\" is ambiguous",
		"title,release\n/a,46000\n":      "c:2: release \"46000\" is not a date",
		"title,length\n/a,long\n":        "c:2: length \"long\" is not a length",
		"title,air time\n/a,25:00\n":     "c:2: air_time \"25:00\" is not a time of day",
		"[\n{\"title\":\"/a\"},\n\n{\"title\":\"/b\",\"length\":-1}]": "c:4: entry 2: length \"-1\" is out of range",
		"[\n{\"title\":\"/a\",\n\"genre\" \"x\"}]":                    "c:3: the JSON is broken",
		`[{"title":"/a"}`:                    "c:1: the JSON is broken",
		"// films\n[{}]":                     "c:1: the JSON is broken",
		`[{"title":"/a"}] x`:                 "c:1: the JSON is broken",
		`{"films":[{"title":"/a"}]}`:         "c:1: an entry has no title",
		`[{"title":"/a","cast":[{"id":1}]}]`: "c:1: cast is not text",
	} {
		if _, err := ReadCatalogue("c", strings.NewReader(text)); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzReadCatalogue(f *testing.F) {
	f.Add(sample(f, "catalogue.csv"))
	f.Add(sample(f, "catalogue.json"))
	f.Fuzz(func(t *testing.T, data []byte) {
		entries, err := ReadCatalogue("c", bytes.NewReader(data))
		if err != nil {
			return
		}
		for _, e := range entries {
			if !strings.HasPrefix(e.Title, "/") || e.Length < 0 || e.Length > maxLength {
				t.Errorf("read %+v", e)
			}
		}
		for _, o := range forecastOf(entries, History{End: today()}) {
			if !(o.Total() >= 0 && o.Total() < 100) {
				t.Errorf("forecast %+v", o)
			}
		}
	})
}

func TestADownloadedCatalogueReadsBackWhole(t *testing.T) {
	want := []Entry{{
		Title: "/a.mpd", Release: time.Date(2026, 3, 1, 20, 30, 0, 0, time.UTC), Genres: []string{"a", "b"}, Channel: "c",
		Directors: []string{"d"}, Cast: []string{"e"}, Length: 90500 * time.Millisecond, AirTime: "20:30",
	}}
	text, _ := json.Marshal(want)
	if got, err := ReadCatalogue("f", strings.NewReader(string(text))); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("uploaded: %+v, %v", got, err)
	}
	var got []Entry
	if err := json.Unmarshal(text, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("stored: %+v, %v", got, err)
	}
}
