package load

import (
	"testing"

	"playahead/internal/workload"
)

func TestALoggedTitleFindsItsURLInAnySpelling(t *testing.T) {
	urls := []string{"http://h/other.mpd", "http://h/cafe%CC%81.mpd"}
	for _, title := range []string{"/café.mpd", "/caf%C3%A9.mpd", "http://h/café.mpd"} {
		if got := assign([]workload.View{{Title: title}}, urls)[title]; got != urls[1] {
			t.Errorf("%s is played from %s", title, got)
		}
	}
}
