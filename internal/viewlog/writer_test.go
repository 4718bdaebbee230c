package viewlog

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"playahead/internal/testkit"
)

func open(t *testing.T, dir string) *Writer {
	t.Helper()
	w, err := Open(dir, 256<<10, nil)
	testkit.Check(t, err)
	return w
}

func write(t *testing.T, dir string, events ...Event) {
	t.Helper()
	w := open(t, dir)
	for _, e := range events {
		w.Write(e)
	}
	testkit.Check(t, w.Close())
	if w.queue.written.Load() != uint64(len(events)) || w.Dropped() != 0 {
		t.Fatalf("of %d events, %d written and %d dropped", len(events), w.queue.written.Load(), w.Dropped())
	}
}

func read(t *testing.T, dir string) (events []Event) {
	t.Helper()
	for e, err := range Read(dir) {
		testkit.Check(t, err)
		events = append(events, e)
	}
	return events
}

func sampleEvents() []Event {
	p := newPlayer()
	p.get("sd", 0, func(r *Request) { r.Hit, r.Outcome = false, "miss" })
	p.play("sd", 1, 2)
	p.play("hd", 3)
	p.wait(10 * time.Second)
	p.get("hd", 98, func(r *Request) { r.Starved = true })
	p.play("hd", 99)
	p.wait(10 * time.Second)
	return p.events
}

func TestSampleAndRoundTrip(t *testing.T) {
	want, fresh := sampleEvents(), t.TempDir()
	write(t, fresh, want...)
	continued := t.TempDir()
	testkit.Check(t, os.CopyFS(continued, os.DirFS("testdata/v1")))
	write(t, continued, want...)
	for dir, copies := range map[string]int{fresh: 1, continued: 2} {
		got := read(t, dir)
		if len(got) != copies*len(want) {
			t.Fatalf("got %d events, want %d", len(got), copies*len(want))
		}
		for i, e := range got {
			w := want[i%len(want)]
			if w.Version, w.Log, w.Seq = 1, got[0].Log, uint64(i+1); !reflect.DeepEqual(e, w) {
				t.Errorf("got %+v\nwant %+v", e, w)
			}
		}
	}
}

func TestRotationKeepsTheNewestWithinTheBound(t *testing.T) {
	dir, events := t.TempDir(), make([]Event, 1000)
	for i := range events {
		events[i] = Event{Type: Play}
	}
	write(t, dir, events...)
	write(t, dir, events...)
	files, err := openSeries(dir, 1<<30)
	testkit.Check(t, err)
	if files.total > 256<<10 || files.total < 224<<10 || files.files[0].number == 1 {
		t.Errorf("%d bytes in %v", files.total, files.files)
	}
	got := read(t, dir)
	for i, e := range got {
		if want := uint64(2001 - len(got) + i); e.Seq != want {
			t.Fatalf("event %d has number %d, want %d", i, e.Seq, want)
		}
	}
}

func TestNumbersSurviveAKill(t *testing.T) {
	if dir := os.Getenv("VIEWLOG_CHILD"); dir != "" {
		w := open(t, dir)
		for w.Write(Event{Type: Play}); w.queue.written.Load() == 0; {
			time.Sleep(time.Millisecond)
		}
		fmt.Println("written")
		_, _ = os.Stdin.Read(make([]byte, 1)) // until killed, or the parent is gone
		return
	}
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestNumbersSurviveAKill$")
	child.Env = append(os.Environ(), "VIEWLOG_CHILD="+dir)
	_, err := child.StdinPipe()
	testkit.Check(t, err)
	out, err := child.StdoutPipe()
	testkit.Check(t, err)
	testkit.Check(t, child.Start())
	_, err = bufio.NewReader(out).ReadString('\n')
	testkit.Check(t, err)
	testkit.Check(t, child.Process.Kill())
	_ = child.Wait()

	shipped := read(t, dir)[0]
	testkit.Check(t, os.Truncate(filepath.Join(dir, fileName(1)), 40)) // as a power cut would
	write(t, dir, Event{Type: Stop})
	if got := read(t, dir); len(got) != 1 || got[0].Log != shipped.Log || got[0].Seq <= shipped.Seq {
		t.Errorf("after %+v came %+v", shipped, got)
	}
}

func TestDamagedStateStartsANewLog(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, Event{Type: Play})
	testkit.Check(t, os.WriteFile(filepath.Join(dir, stateName), []byte("{"), filePerm))
	write(t, dir, Event{Type: Stop})
	if got := read(t, dir); len(got) != 2 || got[0].Log == got[1].Log {
		t.Errorf("got %+v", got)
	}
}

func TestAFailingDiskOnlyDrops(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "log")
	synctest.Test(t, func(t *testing.T) {
		w := open(t, dir)
		testkit.Check(t, os.Remove(dir))
		testkit.Check(t, os.WriteFile(dir, nil, filePerm))
		w.Write(Event{Type: Play})
		time.Sleep(200 * time.Millisecond)
		testkit.Check(t, os.Remove(dir))
		w.Write(Event{Type: Stop})
		time.Sleep(200 * time.Millisecond)
		if got := read(t, dir); w.Dropped() != 1 || len(got) != 1 || got[0].Type != Stop {
			t.Errorf("%d dropped, read %+v", w.Dropped(), got)
		}
		testkit.Check(t, w.Close())
	})
}

type hungSink chan struct{}

func (s hungSink) store(batch []byte) (int, error) { <-s; return countLines(batch), nil }
func (s hungSink) close() error                    { return nil }

func TestAHungDiskBlocksNobody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 3 * maxQueued / 1024
		disk := make(hungSink)
		q := newQueue(disk, zap.NewNop())
		for range lines {
			q.add(make([]byte, 1023))
		}
		if q.close() == nil {
			t.Error("close hid that lines were unwritten")
		}
		close(disk)
		testkit.Check(t, q.close())
		if w, d := q.written.Load(), q.dropped.Load(); w+d != lines || d < lines/3 || w < lines/3 {
			t.Errorf("%d written, %d dropped", w, d)
		}
	})
}

func TestReadNamesBadLinesAndGoesOn(t *testing.T) {
	dir := t.TempDir()
	text := "junk\n" + `{"v":2,"event":5}` + "\n" + strings.Repeat("x", 3*maxLine) + "\n{}\n" +
		`{"v":1,"event":"share","to":"x"}` + "\r\n" + `{"v":1,"eve`
	testkit.Check(t, os.WriteFile(filepath.Join(dir, fileName(7)), []byte(text), filePerm))
	want := []string{"07.jsonl:1: not an event", ":2: format 2 is newer", ":3: not an event: longer", ":4: not an event", "share <nil>"}
	var got []string
	for e, err := range Read(dir) {
		got = append(got, fmt.Sprintf("%s %v", e.Type, err))
	}
	for i := range want {
		if len(got) != len(want) || !strings.Contains(got[i], want[i]) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	sample, err := os.ReadFile("testdata/v1/" + fileName(1))
	testkit.Check(f, err)
	f.Add(sample[:bytes.IndexByte(sample, '\n')+20])
	f.Add([]byte(`{"v":1,"event":"x","position":1e99}` + "\n"))
	f.Fuzz(func(t *testing.T, text []byte) {
		lines := 0
		readLines("f", bytes.NewReader(text), func(e Event, err error) bool {
			if lines++; err == nil && (e.Version != Version || e.Type == "") {
				t.Errorf("accepted %+v", e)
			}
			return true
		})
		want := 0
		for line := range bytes.Lines(text) {
			// A last line without an end is torn, unless it is whole JSON.
			if ended := bytes.HasSuffix(line, []byte("\n")); ended && len(bytes.TrimSpace(line)) > 0 || !ended && json.Valid(line) {
				want++
			}
		}
		if lines != want && len(text) < maxLine {
			t.Errorf("%d results for %d lines", lines, want)
		}
	})
}

func TestAccessLog(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.jsonl")
	testkit.Check(t, os.WriteFile(path, []byte("torn"), filePerm))
	l, err := OpenAccess(path, nil)
	testkit.Check(t, err)
	l.Write(Access{epoch, "GET", "cdn.example", "/é/\"\n\x1b\xff.m4s?token=secret", 206, 1000, 1500 * time.Microsecond, "miss", "no-store", 7})
	testkit.Check(t, l.Close())
	got, err := os.ReadFile(path)
	testkit.Check(t, err)
	want, err := os.ReadFile("testdata/access-v1.jsonl")
	testkit.Check(t, err)
	if string(got) != "torn\n"+string(want) || !json.Valid(want) {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestAccessLogRotates(t *testing.T) {
	dir := t.TempDir()
	s := &accessSink{path: filepath.Join(dir, "a"), maxBytes: 4}
	for i := range 12 {
		_, err := s.store(fmt.Appendf(nil, "%x\n", i))
		testkit.Check(t, err)
	}
	testkit.Check(t, s.close())
	for name, want := range map[string]string{"a": "a\nb\n", "a.1": "8\n9\n", "a.3": "4\n5\n", "a.4": ""} {
		if got, _ := os.ReadFile(filepath.Join(dir, name)); string(got) != want {
			t.Errorf("%s holds %q, want %q", name, got, want)
		}
	}
}
