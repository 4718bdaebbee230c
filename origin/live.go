package origin

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// LivePath is the manifest of a packaged channel, and LiveClockPath the time source that it names.
const (
	LivePath      = "/manifest.mpd"
	LiveClockPath = "/time"
)

const (
	maxRungs     = 8
	audioBitrate = 128_000
	// spareSegments stay after they have left the window, for players that are late.
	spareSegments = 3
	maxLiveMemory = 2 << 30
)

// Live describes a channel that ffmpeg packages as low-latency DASH. Only Source is required.
type Live struct {
	// Source is a URL that ffmpeg can read, a file to loop, or "lavfi:" and a filter graph.
	Source string `yaml:"source"`
	// Ladder lists the video's heights and bitrates, such as "720p@3M". Default: 720p@3M and 360p@800k.
	Ladder []string `yaml:"ladder"`
	// Preset is x264's trade of CPU for picture. Default: "veryfast".
	Preset string `yaml:"preset"`
	// Segment is the length of a segment. Default: 2 s.
	Segment time.Duration `yaml:"segment"`
	// TimeShift is how far back a player may go. Default: 30 s.
	TimeShift time.Duration `yaml:"time-shift"`
	// Idle is how long ffmpeg runs on after the last viewer's request. Default: 30 s.
	Idle time.Duration `yaml:"idle"`
	// MaxChannels keeps the channel from starting while its Packager runs so many. Default: 8.
	MaxChannels int `yaml:"max-channels"`
}

// recipe is a Live that has been checked and completed.
type recipe struct {
	Live
	program string
	input   []string
	rungs   []rung
	memory  int // the most bytes of segments to hold
}

type rung struct{ height, bitrate int }

// Validate reports the first setting that cannot work, or that ffmpeg is missing. It starts nothing.
func (l Live) Validate() error {
	_, err := l.recipe()
	return err
}

func (l Live) recipe() (r recipe, err error) {
	l.Segment, l.Preset, l.MaxChannels = cmp.Or(l.Segment, 2*time.Second), cmp.Or(l.Preset, "veryfast"), cmp.Or(l.MaxChannels, 8)
	l.TimeShift, l.Idle = cmp.Or(l.TimeShift, 30*time.Second), cmp.Or(l.Idle, 30*time.Second)
	const presets = "ultrafast, superfast, veryfast, faster, fast, medium, slow"
	switch {
	case l.Segment < 500*time.Millisecond || l.Segment > 10*time.Second:
		return r, fmt.Errorf("segment %s is out of range: use 500ms to 10s", l.Segment)
	case l.TimeShift < 3*l.Segment || l.TimeShift > 6*time.Hour:
		return r, fmt.Errorf("time-shift %s is out of range: use three segments (%s) to 6h", l.TimeShift, 3*l.Segment)
	case l.Idle < 2*l.Segment:
		return r, fmt.Errorf("idle %s would stop the channel between a viewer's requests: use two segments (%s) or more", l.Idle, 2*l.Segment)
	case l.MaxChannels < 0:
		return r, fmt.Errorf("max-channels %d is negative: use 1 or more", l.MaxChannels)
	case !slices.Contains(strings.Split(presets, ", "), l.Preset):
		return r, fmt.Errorf("preset %q is unknown: use one of %s", l.Preset, presets)
	}
	r.Live = l
	if r.rungs, err = parseLadder(l.Ladder); err != nil {
		return r, err
	}
	bitrate := int64(audioBitrate)
	for _, rung := range r.rungs {
		bitrate += int64(rung.bitrate)
	}
	// Half as much again covers the encoder's bursts and the boxes around each chunk.
	memory := bitrate/8*3/2*int64((l.TimeShift+(spareSegments+2)*l.Segment)/time.Second) + 4<<20
	if memory >= maxLiveMemory {
		return r, fmt.Errorf("this ladder and time-shift need %d MiB of memory, and the limit is %d: shorten the time-shift", memory>>20, maxLiveMemory>>20)
	}
	r.memory = int(memory)
	if r.input, err = inputArguments(l.Source); err != nil {
		return r, err
	}
	if r.program, err = exec.LookPath("ffmpeg"); err != nil {
		return r, errors.New("a live source needs ffmpeg, which is not on PATH: install it, or use the image's ffmpeg target")
	}
	return r, nil
}

var rungForm = regexp.MustCompile(`^(\d{1,4})p?\s*@\s*(\d{1,9}(?:\.\d{1,2})?)\s*([km]?)(?:bps|bit/s)?$`)

func parseLadder(ladder []string) (rungs []rung, err error) {
	if len(ladder) == 0 {
		ladder = []string{"720p@3M", "360p@800k"}
	}
	if len(ladder) > maxRungs {
		return nil, fmt.Errorf("the ladder has %d steps: use at most %d", len(ladder), maxRungs)
	}
	for _, text := range ladder {
		m := rungForm.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
		if m == nil {
			return nil, fmt.Errorf("ladder step %.40q is not a height and a bitrate: write it like 720p@2.5M or 360p@800k", text)
		}
		height, _ := strconv.Atoi(m[1])
		bitrate, _ := strconv.ParseFloat(m[2], 64)
		bitrate *= map[string]float64{"": 1, "k": 1e3, "m": 1e6}[m[3]]
		if height < 16 || height > 4320 || height%2 != 0 || bitrate < 1e4 || bitrate > 2e8 {
			return nil, fmt.Errorf("ladder step %q is out of range: use an even height of 16 to 4320, and 10k to 200M bit/s", text)
		}
		rungs = append(rungs, rung{height, int(bitrate)})
	}
	return rungs, nil
}

func inputArguments(source string) ([]string, error) {
	if graph, ok := strings.CutPrefix(source, "lavfi:"); ok && graph != "" {
		return []string{"-f", "lavfi", "-i", graph}, nil
	}
	if strings.Contains(source, "://") {
		return []string{"-i", source}, nil
	}
	if source == "" {
		return nil, errors.New("source is missing: give a URL, a file, or a pattern such as lavfi:testsrc2")
	}
	file, err := filepath.Abs(source)
	if info, _ := os.Stat(file); err != nil || info == nil || !info.Mode().IsRegular() {
		// It is not quoted: it may be a mistyped URL with a password.
		return nil, errors.New("source is not a file that exists, a URL with ://, or lavfi: and a filter graph")
	}
	return []string{"-stream_loop", "-1", "-i", "file:" + file}, nil
}

// arguments are ffmpeg's for one run. They come from the configuration and the packager alone.
func (r *recipe) arguments(id, manifestURL string) []string {
	seconds := func(d time.Duration) string { return strconv.FormatFloat(d.Seconds(), 'f', -1, 64) }
	args := append(strings.Fields("-hide_banner -nostdin -loglevel error -re"), r.input...)
	add := func(format string, values ...any) {
		args = append(args, strings.Fields(fmt.Sprintf(format, values...))...)
	}
	for i, rung := range r.rungs {
		add("-map 0:v:0 -filter:v:%[1]d scale=-2:%[2]d -b:v:%[1]d %[3]d -maxrate:v:%[1]d %[3]d -bufsize:v:%[1]d %[3]d", i, rung.height, rung.bitrate)
	}
	add("-c:v libx264 -preset %s -tune zerolatency -pix_fmt yuv420p", r.Preset)
	add("-g 9999 -sc_threshold 0 -force_key_frames expr:gte(t,n_forced*%s)", seconds(r.Segment))
	add("-map 0:a:0? -c:a aac -ac 2 -ar 48000 -b:a %d", audioBitrate)
	add("-f dash -ldash 1 -streaming 1 -use_template 1 -use_timeline 0 -frag_type duration -frag_duration 0.2")
	add("-seg_duration %s -window_size %d -extra_window_size %d", seconds(r.Segment), r.TimeShift/r.Segment, spareSegments)
	add("-target_latency %s -update_period %d -utc_timing_url %s", seconds(r.Segment*3/2), 2*r.Segment/time.Second, LiveClockPath[1:])
	add("-init_seg_name %[1]s-$RepresentationID$-init.m4s -media_seg_name %[1]s-$RepresentationID$-$Number$.m4s", id)
	return append(args, "-adaptation_sets", "id=0,streams=v id=1,streams=a", "-method", "PUT", manifestURL)
}

// environment keeps the node's secrets from ffmpeg, and its uploads from any proxy.
func environment() []string {
	env := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PLAYAHEAD_") })
	return append(env, "no_proxy=127.0.0.1,"+os.Getenv("no_proxy"))
}

var anyURL = regexp.MustCompile(`\w+://\S+`)

// hideSource takes URLs out of ffmpeg's messages, and each part of the source that may be a password or a stream key.
func (r *recipe) hideSource(text string) string {
	_, rest, isURL := strings.Cut(r.Source, "://")
	if !isURL {
		return anyURL.ReplaceAllString(text, "[url]")
	}
	text = anyURL.ReplaceAllString(strings.ReplaceAll(text, r.Source, "[url]"), "[url]")
	parts := strings.FieldsFunc(rest, func(c rune) bool { return strings.ContainsRune(":@/?&=;# ", c) })
	slices.SortFunc(parts, func(a, b string) int { return len(b) - len(a) })
	for _, part := range parts {
		if plain, _ := url.PathUnescape(part); len(part) >= 4 {
			text = strings.NewReplacer(part, "***", cmp.Or(plain, part), "***").Replace(text)
		}
	}
	return text
}
