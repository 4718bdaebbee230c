package origin

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/testkit"
)

func tinyChannel(t *testing.T, p *Packager, l Live) (*Origin, *observer.ObservedLogs) {
	t.Helper()
	testkit.Program(t, "ffmpeg")
	l.Ladder, l.Preset, l.Segment = []string{"90p@60k"}, "ultrafast", 500*time.Millisecond
	core, logs := observer.New(zap.InfoLevel)
	o, err := p.Open(l, zap.New(core))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(o.Close)
	return o, logs
}

func askChannel(t *testing.T, o *Origin, target string, want int, purpose ...string) string {
	t.Helper()
	resp, err := o.Fetch(t.Context(), Request{Target: target, Header: http.Header{"Sec-Purpose": purpose}})
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err != nil || resp.StatusCode != want {
		t.Fatalf("%s: status %d and error %v, want %d: %.200q", target, resp.StatusCode, err, want, body)
	}
	return string(body)
}

func firstSegment(mpd string) string {
	return "/" + regexp.MustCompile(`media="(\w+)-`).FindStringSubmatch(mpd)[1] + "-0-1.m4s"
}

const silentPattern = "lavfi:testsrc2=size=160x90:rate=10"

func TestChannelRunsOnlyForViewers(t *testing.T) {
	t.Parallel()
	var p Packager
	o, _ := tinyChannel(t, &p, Live{Source: silentPattern, Idle: 3 * time.Second})
	other, _ := tinyChannel(t, &p, Live{Source: silentPattern, MaxChannels: 1})
	askChannel(t, o, LivePath, http.StatusServiceUnavailable, "prefetch")

	mpd := askChannel(t, o, LivePath, http.StatusOK)
	if strings.Count(mpd, "<AdaptationSet") != 1 || !strings.Contains(mpd, "availabilityTimeOffset") || strings.Contains(mpd, "127.0.0.1") {
		t.Errorf("want low-latency video alone, and no private address: %s", mpd)
	}
	segment := firstSegment(mpd)
	if !strings.Contains(askChannel(t, o, segment, http.StatusOK), "moof") {
		t.Error("the segment holds no media")
	}
	askChannel(t, other, LivePath, http.StatusServiceUnavailable)

	testkit.Eventually(t, "the channel to stop in spite of prefetches", func() bool {
		running := p.Stats().Channels
		return !o.Watch(segment, false) && running == 0
	})
	askChannel(t, o, segment, http.StatusNotFound)
	if firstSegment(askChannel(t, o, LivePath, http.StatusOK)) == segment {
		t.Error("a new run has the old one's segment names")
	}
	if starts, failures := p.Stats().Starts, p.Stats().Failures; starts != 2 || failures != 0 {
		t.Errorf("%d starts and %d failures, want 2 and 0", starts, failures)
	}
}

func TestFileIsLoopedAndOldSegmentsGo(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "-a clip.mp4")
	clip := strings.Fields("-nostdin -f lavfi -i testsrc2=size=160x90:rate=10 -f lavfi -i sine -t 1 -preset ultrafast")
	if out, err := exec.Command(testkit.Program(t, "ffmpeg"), append(clip, file)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	o, _ := tinyChannel(t, &Packager{}, Live{Source: file, TimeShift: 1500 * time.Millisecond})
	mpd := askChannel(t, o, LivePath, http.StatusOK)
	if !strings.Contains(mpd, "mp4a") {
		t.Errorf("no audio in %s", mpd)
	}
	testkit.Eventually(t, "the first segment to leave the window of a run that goes on", func() bool {
		resp, err := o.Fetch(t.Context(), Request{Target: firstSegment(mpd)})
		return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusNotFound && o.Watch(firstSegment(mpd), true)
	})
}

func TestFailingSourceIsRetriedAndItsSecretsAreNotLogged(t *testing.T) {
	t.Parallel()
	source := httptest.NewServer(http.NotFoundHandler())
	defer source.Close()
	o, logs := tinyChannel(t, &Packager{}, Live{Source: strings.Replace(source.URL, "//", "//user:hunter2@", 1) + "/streamkey?t=sesame"})
	askChannel(t, o, LivePath, http.StatusServiceUnavailable)
	testkit.Eventually(t, "a second failure", func() bool { return logs.FilterLevelExact(zap.WarnLevel).Len() >= 2 })
	for i, entry := range logs.FilterLevelExact(zap.WarnLevel).All()[:2] {
		fields := entry.ContextMap()
		if text, _ := fields["error"].(string); !strings.Contains(text, "404") || regexp.MustCompile("hunter2|streamkey|sesame").MatchString(text) || fields["after"] != firstPause<<i {
			t.Errorf("failure %d logged %v", i, fields)
		}
	}
}

func TestUploadsStreamAndStayWithinTheBound(t *testing.T) {
	r := newRun(&recipe{Live: Live{Segment: time.Minute}, memory: 10_000})
	for i := range 20 {
		r.receive("x-0-"+strconv.Itoa(i+1)+".m4s", bytes.NewReader(make([]byte, 3000)))
	}
	if len(r.files) != 3 || r.files["x-0-20.m4s"] == nil {
		t.Errorf("%d segments are held, want the last 3", len(r.files))
	}

	body, encoder := io.Pipe()
	go r.receive("x-0-21.m4s", body)
	resp := r.segment(t.Context(), Request{}, "x-0-21.m4s")
	defer resp.Body.Close()
	encoder.Write([]byte("chunk"))
	if _, err := io.ReadFull(resp.Body, make([]byte, 5)); err != nil {
		t.Errorf("the first chunk: %v", err)
	}
	encoder.CloseWithError(io.ErrUnexpectedEOF)
	if _, err := io.ReadAll(resp.Body); err == nil {
		t.Error("a segment that was cut short looks whole")
	}
}

func TestLiveSettingsAreChecked(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	for want, l := range map[string]Live{
		"source is missing":      {},
		"not a file":             {Source: "user:hunter2@host/live"},
		"like 720p@2.5M":         {Source: silentPattern, Ladder: []string{"720p -i x"}},
		"10k to 200M":            {Source: silentPattern, Ladder: []string{"720p@3000"}},
		"500ms to 10s":           {Source: silentPattern, Segment: time.Minute},
		"two segments":           {Source: silentPattern, Idle: time.Second},
		"shorten the time-shift": {Source: silentPattern, TimeShift: 5 * time.Hour},
		"not on PATH":            {Source: silentPattern, Ladder: []string{"1080P @ 4.5 Mbps"}},
	} {
		if err := l.Validate(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzLadder(f *testing.F) {
	f.Add("720p@2.5M")
	f.Fuzz(func(t *testing.T, step string) {
		if rungs, err := parseLadder([]string{step}); err == nil && (rungs[0].height < 16 || rungs[0].bitrate < 1e4) {
			t.Errorf("%q gave %v", step, rungs)
		}
	})
}
