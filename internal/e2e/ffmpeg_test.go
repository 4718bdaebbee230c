package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestFFmpegDecodesTheSameFrames(t *testing.T) {
	t.Parallel()
	for name, mpd := range map[string]string{"template": templateMPD, "ranges": rangesMPD} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := startFileOrigin(t)
			direct := decode(t, origin.URL+mpd)
			// ffmpeg may drop the last segment, whoever serves it.
			if len(direct) != 3 || len(direct[0]) < titleFrames-20 {
				t.Fatalf("straight from the origin, ffmpeg decoded only %v frames", direct)
			}
			node := playahead.Serve(t, "--origin", origin.URL)
			direct.mustEqual(t, "cold", decode(t, node.URL+mpd))

			// Without the origin, the second pass can only come from the store.
			origin.Close()
			direct.mustEqual(t, "warm", decode(t, node.URL+mpd))
		})
	}
}

func TestFFmpegPlaysTheSample(t *testing.T) {
	t.Parallel()
	node := playahead.Serve(t)
	got := decode(t, node.URL+"/sample/manifest.mpd")
	if len(got) != 3 {
		t.Fatalf("got %v frames, want two video streams and audio", got)
	}
	// The sample lasts at least 20 s, which is 200 frames at any plausible rate.
	for stream, frames := range got {
		if len(frames) < 200 {
			t.Errorf("stream %d has only %d frames", stream, len(frames))
		}
	}
}

// checksums holds, for each stream, a line per decoded frame with its time and MD5.
type checksums [][]string

func decode(t *testing.T, url string) checksums {
	t.Helper()
	var streams checksums
	for line := range strings.Lines(ffmpeg(t, t.TempDir(), "-threads 1 -i", url, "-map 0 -f framemd5 -").Output()) {
		var stream int
		if _, err := fmt.Sscanf(line, "%d,", &stream); err != nil {
			continue // a comment
		}
		for len(streams) <= stream {
			streams = append(streams, nil)
		}
		streams[stream] = append(streams[stream], line)
	}
	return streams
}

func (c checksums) mustEqual(t *testing.T, pass string, got checksums) {
	t.Helper()
	if !slices.EqualFunc(c, got, slices.Equal) {
		t.Fatalf("%s: the %v frames through the node differ from the origin's %v", pass, got, c)
	}
}

// String gives the number of frames in each stream.
func (c checksums) String() string {
	counts := make([]int, len(c))
	for i, frames := range c {
		counts[i] = len(frames)
	}
	return fmt.Sprint(counts)
}
