package store

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"playahead/internal/evict"
)

type (
	testStore   = Store[string]
	testOptions = Options[string]
)

const large = 5 * smallBody

func decodeText(_ string, meta []byte) (string, error) {
	if string(meta) == "bad" {
		return "", errors.New("bad metadata")
	}
	return string(meta), nil
}

func withDefaults(o testOptions) testOptions {
	if o.Capacity == 0 {
		o.Capacity = 4 << 20
	}
	if o.Decode == nil {
		o.Decode = decodeText
	}
	if o.MemoryTier == 0 {
		o.MemoryTier = 64 << 10
	}
	return o
}

func open(t testing.TB, o testOptions) *testStore {
	t.Helper()
	s, err := Open(withDefaults(o))
	check(t, err)
	t.Cleanup(func() { _ = s.Close() })
	<-s.Loaded()
	return s
}

func bothStores(t *testing.T, test func(*testing.T, testOptions)) {
	t.Run("disk", func(t *testing.T) { test(t, testOptions{Dir: t.TempDir()}) })
	t.Run("memory", func(t *testing.T) { test(t, testOptions{}) })
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func content(seed, size int) []byte {
	p := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16)}).Read(p)
	return p
}

func tryPut(s *testStore, name string, body []byte, meta string) error {
	w, err := s.Create(name, int64(len(body)))
	if err != nil {
		return err
	}
	defer w.Close()
	if _, err := w.Write(body); err != nil {
		return err
	}
	return w.Commit([]byte(meta))
}

func put(t testing.TB, s *testStore, name string, body []byte, meta string) {
	t.Helper()
	check(t, tryPut(s, name, body, meta))
}

// bodyOf returns as much of the body as can be read.
func bodyOf(o *Object[string]) []byte {
	p, _ := io.ReadAll(io.NewSectionReader(o, 0, o.Size()))
	return p
}

func wantHit(t testing.TB, s *testStore, name string, body []byte, meta string) {
	t.Helper()
	o := s.Get(name)
	if o == nil {
		t.Fatalf("%q is a miss", name)
	}
	defer o.Release()
	if !bytes.Equal(bodyOf(o), body) || o.Meta() != meta {
		t.Fatalf("%q has %d bytes and meta %q, or other content; want %d and %q", name, o.Size(), o.Meta(), len(body), meta)
	}
}

func wantMiss(t testing.TB, s *testStore, names ...string) {
	t.Helper()
	for _, name := range names {
		if s.Get(name) != nil {
			t.Fatalf("%q is a hit", name)
		}
	}
}

// follow appends to got what the writer has beyond it.
func follow(w *Writer[string], got []byte) []byte {
	for {
		mem, f, n := w.Span(int64(len(got)))
		if n == 0 {
			return got
		}
		if f != nil {
			mem, _ = readRange(f, int64(len(got)), int64(len(got))+n)
		}
		if mem == nil {
			return got
		}
		got = append(got, mem...)
	}
}

// diskUse is what du would say of a folder on a file system of 4 KiB blocks.
func diskUse(t testing.TB, dir string) int64 {
	t.Helper()
	self, err := os.Stat(dir)
	check(t, err)
	entries, err := os.ReadDir(dir)
	check(t, err)
	total := self.Size()
	for _, e := range entries {
		info, err := e.Info()
		check(t, err)
		total += (info.Size() + 4095) &^ 4095
	}
	return total
}

// picky refuses every newcomer.
type picky struct{ evict.Policy }

func (picky) Admit(evict.Key, int64) bool { return false }
