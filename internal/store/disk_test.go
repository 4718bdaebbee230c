package store

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"playahead/internal/evict"
)

func flip(path string, fromEnd int) error {
	p, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	p[len(p)-fromEnd] ^= 2
	return os.WriteFile(path, p, 0o600)
}

func TestDamageIsAMiss(t *testing.T) {
	for kind, damage := range map[string]func(string) error{
		"body":      func(p string) error { return flip(p, 100) },
		"meta":      func(p string) error { return flip(p, footerLen+1) },
		"version":   func(p string) error { return flip(p, 8) },
		"truncated": func(p string) error { return os.Truncate(p, 150) },
		"emptied":   func(p string) error { return os.Truncate(p, 0) },
		"deleted":   os.Remove,
	} {
		t.Run(kind, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				o := testOptions{Dir: t.TempDir()}
				s := open(t, o)
				for name, n := range map[string]int{"hot": large, "large": large, "small": 200} {
					put(t, s, name, content(1, n), "meta")
					check(t, damage(s.disk.path(KeyOf(name))))
				}
				time.Sleep(1100 * time.Millisecond)
				wantMiss(t, s, "hot")
				check(t, s.Close())
				s = open(t, o)
				wantMiss(t, s, "hot", "large", "small")
				if files, _ := os.ReadDir(o.Dir); len(files) > 0 || s.Stats().Bytes != 0 {
					t.Fatalf("left %v, %+v", files, s.Stats())
				}
			})
		})
	}
}

func TestConcurrentGetsShareOneLoad(t *testing.T) {
	o := testOptions{Dir: t.TempDir()}
	put(t, open(t, o), "a", content(1, 1<<20), "m")
	var decoded atomic.Int32
	o.Decode = func(string, []byte) (string, error) { decoded.Add(1); return "", nil }
	s := open(t, o)
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() { s.Get("a").Release() })
	}
	wg.Wait()
	if n := decoded.Load(); n != 1 {
		t.Fatalf("loaded %d times", n)
	}
	o.Decode = func(string, []byte) (string, error) { return "", errors.New("unreadable") }
	s = open(t, o)
	if wantMiss(t, s, "a"); s.Stats().Damaged != 1 {
		t.Fatalf("undecodable metadata: %+v", s.Stats())
	}
}

func TestFullDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		s, body := open(t, testOptions{Dir: t.TempDir(), Log: zap.New(core)}), content(1, 300_000)
		s.disk.writeAt = func(f *os.File, p []byte, off int64) (int, error) {
			if off > 100_000 {
				n, _ := f.WriteAt(p[:len(p)/2], off)
				return n, syscall.ENOSPC
			}
			return f.WriteAt(p, off)
		}
		for range 3 {
			w, err := s.Create("a", int64(len(body)))
			check(t, err)
			for p := range slices.Chunk(body, 30_000) {
				_, err = w.Write(p)
				check(t, err)
			}
			if w.Commit(nil) == nil || !bytes.Equal(follow(w, nil), body) {
				t.Fatal("stored on a full disk, or the reader noticed")
			}
			w.Close()
		}
		if st := s.Stats(); st.DiskErrors != 1 || logs.Len() != 1 || st.Bytes+st.OverflowBytes != 0 {
			t.Fatalf("%d warnings, %+v", logs.Len(), st)
		}
		s.overflow.budget = 0
		if _, err := s.Create("a", 1); !errors.Is(err, ErrNoRoom) {
			t.Fatalf("with the overflow spent: %v", err)
		}
		time.Sleep(diskPause)
		put(t, s, "a", body[:large], "")
	})
}

func TestDeletedFolderHeals(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "cache")
	s := open(t, testOptions{Dir: dir})
	check(t, os.RemoveAll(dir))
	put(t, s, "a", content(1, large), "")
	wantHit(t, open(t, testOptions{Dir: dir}), "a", content(1, large), "")
}

func TestTinyObjectsStayWithinTheCapacity(t *testing.T) {
	o := testOptions{Dir: t.TempDir(), Capacity: 2 << 20}
	s := open(t, o)
	for i := range 1500 {
		put(t, s, strconv.Itoa(i), []byte{1}, "")
	}
	if use := diskUse(t, o.Dir); use > o.Capacity || use < o.Capacity*9/10 {
		t.Fatalf("%d bytes on disk for a capacity of %d", use, o.Capacity)
	}
}

func TestRestartShrinksOldestFirst(t *testing.T) {
	now := time.Unix(1e9, 0)
	o := testOptions{Dir: t.TempDir(), Now: func() time.Time { now = now.Add(time.Second); return now }}
	s := open(t, o)
	for i := range 10 {
		put(t, s, strconv.Itoa(i), content(i, 100_000), "")
	}
	check(t, s.Close())
	s = open(t, testOptions{Dir: o.Dir, Capacity: 350_000, Policy: evict.NewLRU()})
	if got := strings.Join(slices.Sorted(s.Names()), ""); got != "789" || diskUse(t, o.Dir) > 350_000 {
		t.Fatalf("kept %s in %d bytes", got, diskUse(t, o.Dir))
	}
}

func TestUseDuringTheScan(t *testing.T) {
	o := withDefaults(testOptions{Dir: t.TempDir()})
	s := open(t, o)
	for _, name := range []string{"found", "unasked", "one", "g", "g\x001", "g\x002", "p/1", "p/2"} {
		put(t, s, name, []byte(name), "")
	}
	check(t, s.Close())

	s, err := newStore(o)
	check(t, err)
	wantHit(t, s, "found", []byte("found"), "")
	s.Remove("one")
	s.RemoveGroup("g")
	s.RemoveIf(func(name string) bool { return strings.HasPrefix(name, "p/") })
	wantMiss(t, s, "one", "g", "g\x001", "p/1")
	if err := tryPut(s, "early", nil, ""); !errors.Is(err, ErrNotAdmitted) {
		t.Fatalf("storing before the bytes in use are known gave %v", err)
	}
	s.scan()
	put(t, s, "p/3", nil, "")
	if got := strings.Join(slices.Sorted(s.Names()), " "); got != "found p/3 unasked" {
		t.Fatalf("left %q", got)
	}
	wantEmptied(t, s)
}

// writeUntilKilled is the child process of TestWarmAfterKill.
func writeUntilKilled(t *testing.T, dir string) {
	lock, err := Lock(dir)
	check(t, err)
	defer lock.Close()
	s := open(t, testOptions{Dir: filepath.Join(dir, "cache"), Capacity: 1 << 30})
	torn, err := s.Create("torn", large)
	check(t, err)
	_, err = torn.Write(content(0, large/2))
	check(t, err)
	for i := range 2000 {
		put(t, s, strconv.Itoa(i), content(i, i%7*9000), "m")
		fmt.Println(i)
	}
	_, _ = os.Stdin.Read(make([]byte, 1))
}

func TestWarmAfterKill(t *testing.T) {
	if dir := os.Getenv("STORE_TEST_CHILD"); dir != "" {
		writeUntilKilled(t, dir)
		return
	}
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestWarmAfterKill$")
	child.Env = append(os.Environ(), "STORE_TEST_CHILD="+dir)
	out, err := child.StdoutPipe()
	check(t, err)
	_, err = child.StdinPipe()
	check(t, err)
	check(t, child.Start())
	for lines := bufio.NewScanner(out); lines.Scan() && lines.Text() != "50"; {
		t.Log(lines.Text())
	}
	if _, err := Lock(dir); err == nil || !strings.Contains(err.Error(), "in use by another") {
		t.Errorf("a second process got %v", err)
	}
	check(t, child.Process.Kill())
	_ = child.Wait()

	lock, err := Lock(dir)
	check(t, err)
	defer lock.Close()
	cache := filepath.Join(dir, "cache")
	foreign := []string{"notes.txt", "holiday.pho", "x.pho-tmp"}
	for _, name := range foreign {
		check(t, os.WriteFile(filepath.Join(cache, name), nil, 0o600))
	}
	s := open(t, testOptions{Dir: cache, Capacity: 1 << 30})
	n := int(s.Stats().Objects)
	for i := range max(n, 51) {
		wantHit(t, s, strconv.Itoa(i), content(i, i%7*9000), "m")
	}
	if files, _ := os.ReadDir(cache); len(files) != n+len(foreign) {
		t.Fatalf("%d files for %d objects and %d of someone else's", len(files), n, len(foreign))
	}
}

func TestFormatSample(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	wantHit(t, open(t, testOptions{Dir: dir}), "/sample", []byte("a body\n"), "its metadata")
}

func FuzzTrailer(f *testing.F) {
	for _, pad := range []int{0, 2 * tailRead} {
		f.Add(trailer{name: "n", meta: []byte("m"), size: 4}.appendTo([]byte("body"), pad))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		got, err := readTrailer(bytes.NewReader(file), int64(len(file)))
		if err != nil {
			if !errors.Is(err, errDamaged) && !errors.Is(err, errVersion) {
				t.Fatalf("untyped error %v", err)
			}
			return
		}
		if again := got.appendTo(slices.Clone(file[:got.size]), len(file)-int(got.size)); !bytes.Equal(again, file) {
			t.Fatalf("accepted %q, which is written as %q", file, again)
		}
	})
}
