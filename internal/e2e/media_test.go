package e2e

import (
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"

	"playahead/internal/testkit"
)

// The on-demand title lasts 60 s, in 2 s segments, with audio and video 90 and 180 lines high.
const (
	templateMPD = "/template/manifest.mpd"
	rangesMPD   = "/ranges/manifest.mpd"
	titleFrames = 600
)

// source is ffmpeg's input and codecs. Every frame differs, so a misplaced segment changes a checksum.
const source = `-f lavfi -i testsrc2=size=320x180:rate=10[out0];sine=sample_rate=24000[out1]
	-c:v libx264 -preset ultrafast -tune zerolatency -threads 1 -g 20 -pix_fmt yuv420p -c:a aac -aac_coder fast -b:a 32k`

// ffmpeg starts ffmpeg in dir. Arguments are split at white space outside single quotes.
func ffmpeg(t *testing.T, dir string, args ...string) *testkit.Process {
	t.Helper()
	cmd := exec.Command(testkit.Program(t, "ffmpeg"), "-nostdin", "-v", "error")
	for _, word := range regexp.MustCompile(`'[^']*'|\S+`).FindAllString(strings.Join(args, " "), -1) {
		cmd.Args = append(cmd.Args, strings.Trim(word, "'"))
	}
	cmd.Dir = dir
	return testkit.Start(t, cmd)
}

// library is a folder with one title packaged twice: by template and by byte range.
type library struct {
	once  sync.Once
	dir   string
	ready bool
}

func (l *library) folder(t *testing.T) string {
	t.Helper()
	testkit.Program(t, "ffmpeg")
	l.once.Do(func() {
		var err error
		l.dir, err = os.MkdirTemp("", "playahead-titles-")
		must(t, err)
		packageTitle(t, l.dir)
		l.ready = true
	})
	if !l.ready {
		t.Fatal("an earlier test failed to package the title")
	}
	return l.dir
}

func (l *library) remove() {
	if l.dir != "" {
		os.RemoveAll(l.dir)
	}
}

func packageTitle(t *testing.T, dir string) {
	must(t, os.Mkdir(filepath.Join(dir, "template"), 0o755))
	must(t, os.Mkdir(filepath.Join(dir, "ranges"), 0o755))
	ffmpeg(t, dir, source, "-t 60 -map 0:v -map 0:v -map 0:a -s:v:0 160x90 -b:v:0 80k -b:v:1 300k master.mp4").Output()

	const indexed = "-c copy -movflags dash+global_sidx+skip_trailer -frag_duration 2000000"
	ffmpeg(t, dir, "-i master.mp4",
		"-map 0 -c copy -seg_duration 2 -use_timeline 0 -adaptation_sets 'id=0,streams=v id=1,streams=a' template/manifest.mpd",
		"-map 0:0", indexed, "ranges/low.mp4",
		"-map 0:1", indexed, "ranges/high.mp4",
		"-map 0:2", indexed, "ranges/audio.mp4").Output()

	// ffmpeg cannot write SegmentBase manifests.
	mpd := fmt.Sprintf(`<?xml version="1.0" encoding="utf-8"?>
<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-on-demand:2011"
     type="static" mediaPresentationDuration="PT60S" minBufferTime="PT2S">
  <Period>
    <AdaptationSet contentType="video" mimeType="video/mp4" codecs="avc1.42c00d" subsegmentAlignment="true">
      <Representation id="low" bandwidth="80000" width="160" height="90">%s</Representation>
      <Representation id="high" bandwidth="300000" width="320" height="180">%s</Representation>
    </AdaptationSet>
    <AdaptationSet contentType="audio" mimeType="audio/mp4" codecs="mp4a.40.2">
      <Representation id="audio" bandwidth="32000">%s</Representation>
    </AdaptationSet>
  </Period>
</MPD>`, segmentBase(t, dir, "low.mp4"), segmentBase(t, dir, "high.mp4"), segmentBase(t, dir, "audio.mp4"))
	must(t, os.WriteFile(filepath.Join(dir, rangesMPD), []byte(mpd), 0o644))
}

// segmentBase returns the MPD elements that point at a file's sidx box.
func segmentBase(t *testing.T, dir, name string) string {
	file, err := os.ReadFile(filepath.Join(dir, "ranges", name))
	must(t, err)
	for at := 0; at+8 <= len(file); {
		size := int(binary.BigEndian.Uint32(file[at:]))
		if string(file[at+4:at+8]) == "sidx" {
			return fmt.Sprintf(`<BaseURL>%s</BaseURL><SegmentBase indexRange="%d-%d"><Initialization range="0-%d"/></SegmentBase>`,
				name, at, at+size-1, at-1)
		}
		at += max(size, 8)
	}
	t.Fatalf("%s has no sidx box", name)
	return ""
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
