package analytics

import "testing"

func TestTitlesJoinTheirViewsInAnotherSpelling(t *testing.T) {
	h := History{Views: map[string][]float64{"/caf%C3%A9.mpd": {5}, "/%C3%A9.mpd": {1}}}
	catalogue := []Entry{{Title: "/cafe%CC%81.mpd"}, {Title: "/e%CC%81.mpd"}, {Title: "/%C3%A9.mpd"}}
	h.Respell(catalogue)
	// The catalogue lists the last two as different titles, and so they stay.
	for i, want := range []string{"/caf%C3%A9.mpd", "/e%CC%81.mpd", "/%C3%A9.mpd"} {
		if catalogue[i].Title != want {
			t.Errorf("title %d is %s, want %s", i, catalogue[i].Title, want)
		}
	}
}
