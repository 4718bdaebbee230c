package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/origin"
)

func TestLiveRoutes(t *testing.T) {
	testkit.Program(t, "ffmpeg")
	clip := filepath.Join(t.TempDir(), "clip.mp4")
	if err := os.WriteFile(clip, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	const route = "origin: http://vod.example\nroutes:\n  - prefix: /tv/\n    live:\n"
	got, err := load(t, route+"      source: "+clip+"\n      ladder: 720p@3M, 360p@800k\n      Max_Channels: 2\n      idle: 1 m")
	want := &origin.Live{Source: clip, Ladder: []string{"720p@3M", "360p@800k"}, MaxChannels: 2, Idle: time.Minute}
	if err != nil || !reflect.DeepEqual(got.routes[0].Live, want) || got.routes[0].Origin != "" {
		t.Errorf("got %+v, %v", got.routes, err)
	}
	for text, want := range map[string]string{
		"":                         ":4: routes[0].live: source is missing",
		"      sorce: x":           `:5: routes[0].live: unknown key "sorce"; did you mean "source"?`,
		"      max-channels: many": `:5: routes[0].live.max-channels: "many" is not a whole number`,
		"      source: lavfi:testsrc2\n    origin: http://a": "takes the place of origin",
		"      source: lavfi:testsrc2\n    steering: true":   ":6: routes[0].steering: each node packages",
	} {
		if _, err := load(t, route+text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
