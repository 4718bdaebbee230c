package dash

import (
	"encoding/binary"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

const indexedFile = `<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="100-155"><Initialization range="0-99"/></SegmentBase>`

// sidxBox has two segments, of 2 s and 3 s, that start 4 bytes after it.
func sidxBox() []byte {
	var box []byte
	for _, word := range []uint32{56, 0x73696478, 0, 1, 1000, 0, 4, 2, 500, 2000, 0, 700, 3000, 0} {
		box = binary.BigEndian.AppendUint32(box, word)
	}
	return box
}

func TestSegmentBase(t *testing.T) {
	m := parse(t, mpd(tenSeconds, indexedFile))
	r := m.Representations[0]
	expect(t, brief(r.IndexRange()), "f.mp4[100+56]@init")
	expect(t, play(m.Locate("/v/f.mp4", 120)), "f.mp4[0+100]@init")
	for _, offset := range []int64{-1, 156} {
		s, _ := m.Locate("/v/f.mp4", offset)
		expect(t, s, Segment{Representation: r, Index: -1, URL: "http://origin.test/v/f.mp4"})
	}
	indexed, err := r.WithIndex(sidxBox())
	if err != nil {
		t.Fatal(err)
	}
	expect(t, play(indexed.At(0)), "f.mp4[0+100]@init f.mp4[160+500]@0s f.mp4[660+700]@2s")
	expect(t, brief(indexed.At(1359)), "f.mp4[660+700]@2s")
	expect(t, brief(indexed.At(1360)), "none")
	expect(t, brief(r.Segment(0)), "none")
	first, _ := indexed.Segment(0)
	expect(t, first.CMSD(), `ot=v,sf=d,st=v,d=2000,br=1,nrr="660-1359"`)
}

func TestBadIndex(t *testing.T) {
	r := parse(t, mpd(tenSeconds, indexedFile)).Representations[0]
	lying := sidxBox()
	lying[30] = 0xff
	for want, data := range map[string][]byte{
		"cut short": sidxBox()[:50], "indexRange": lying, "no sidx": []byte("<html>error</html>"), "WebM": {0x1c, 0x53, 0xbb, 0x6b},
	} {
		if _, err := r.WithIndex(data); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestIndexAgreesWithFFmpegsOwnList(t *testing.T) {
	dir := t.TempDir()
	cmd := exec.Command(testkit.Program(t, "ffmpeg"), "-v", "error", "-f", "lavfi", "-i", "sine=d=6", "-c:a", "aac", "-f", "dash",
		"-seg_duration", "2", "-single_file", "1", "-single_file_name", "f.mp4", "-global_sidx", "1", "m.mpd")
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatal(err, string(out))
	}
	text, _ := os.ReadFile(filepath.Join(dir, "m.mpd"))
	file, _ := os.ReadFile(filepath.Join(dir, "f.mp4"))
	list := parse(t, string(text)).Representations[0]
	// The index range may start at any box before the sidx.
	indexed, err := parse(t, mpd("", `<BaseURL>f.mp4</BaseURL><SegmentBase indexRange="0-2000"/>`)).Representations[0].WithIndex(file[:2001])
	if err != nil {
		t.Fatal(err)
	}
	for i := range 3 {
		want, ok := list.Segment(i)
		got, _ := indexed.Segment(i)
		expect(t, ok, true)
		expect(t, [2]int64{got.Offset, got.Length}, [2]int64{want.Offset, want.Length})
	}
}

func FuzzWithIndex(f *testing.F) {
	r := parse(f, mpd(tenSeconds, indexedFile)).Representations[0]
	f.Add(sidxBox())
	f.Fuzz(func(t *testing.T, data []byte) {
		indexed, err := r.WithIndex(data)
		if err != nil {
			return
		}
		for s, ok := indexed.Segment(0); ok; s, ok = s.Next() {
			if found, _ := indexed.At(s.Offset + s.Length - 1); found != s && !found.Init {
				t.Fatalf("%+v was found as %+v", s, found)
			}
		}
	})
}
