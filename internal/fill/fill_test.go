package fill

import (
	"bytes"
	"errors"
	"io"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
)

// text is a body that counts how often it is closed.
type text struct {
	bytes  string
	closed atomic.Int32
}

func (b *text) Span(off int64) ([]byte, *os.File, int64) { return []byte(b.bytes[off:]), nil, 0 }
func (b *text) Close()                                   { b.closed.Add(1) }

type reader struct {
	bytes.Buffer
	err  error
	done bool
}

func (*reader) SendFile(*os.File, int64, int64) error { return errors.ErrUnsupported }

// follow reads the fill called "a" until it blocks.
func follow(g *Group[int], from, to int64) *reader {
	r, f := &reader{}, g.Follow("a")
	go func() {
		defer f.Release()
		if _, r.err = f.Wait(); r.err == nil {
			_, r.err = f.Copy(r, from, to)
		}
		r.done = true
	}()
	synctest.Wait()
	return r
}

func (r *reader) want(t *testing.T, got string, done bool, err error) {
	t.Helper()
	synctest.Wait()
	if r.String() != got || r.done != done || !errors.Is(r.err, err) {
		t.Errorf("got %q, done %v, %v; want %q, %v, %v", r.String(), r.done, r.err, got, done, err)
	}
}

func TestReadersFollowEachPiece(t *testing.T) {
	for _, end := range []error{nil, errors.New("reset")} {
		synctest.Test(t, func(t *testing.T) {
			var g Group[int]
			f, _ := g.Join("a")
			body, all, part := &text{bytes: "abcdef"}, follow(&g, 0, -1), follow(&g, 1, 3)
			f.Publish(1, body)
			f.Release()
			f.Grew(2)
			all.want(t, "ab", false, nil)
			f.Grew(4)
			part.want(t, "bc", true, nil)
			if body.closed.Load() != 0 {
				t.Error("the body was closed in use")
			}
			f.Finish(6, end)
			all.want(t, "abcdef", true, end)
			if body.closed.Load() != 1 || g.Len() != 0 || g.Follow("a") != nil {
				t.Error("the fill did not end once")
			}
		})
	}
}

func TestFailureBeforeTheHeadAndShortBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Group[int]
		f, _ := g.Join("a")
		r := follow(&g, 0, -1)
		f.Finish(0, os.ErrDeadlineExceeded)
		r.want(t, "", true, os.ErrDeadlineExceeded)

		f, _ = g.Join("a")
		r = follow(&g, 0, 9)
		f.Publish(1, &text{bytes: "ab"})
		f.Finish(2, nil)
		r.want(t, "ab", true, io.ErrUnexpectedEOF)
	})
}

func TestOneReaderTakesWhatOutgrewTheBody(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var g Group[int]
		f, _ := g.Join("a")
		first := follow(&g, 3, 5)
		f.Publish(1, &text{bytes: "ab"})
		f.Outgrow(2, io.NopCloser(strings.NewReader("cdef")))
		first.want(t, "de", true, nil)
		if n, err := f.Copy(&reader{}, 0, -1); n != 2 || !errors.Is(err, ErrOutgrown) {
			t.Errorf("the second reader got %d bytes, %v", n, err)
		}
	})
}

func TestNames(t *testing.T) {
	var g Group[int]
	alone := g.Alone("a")
	f, leads := g.Join("a")
	g.Alias(f, "b")
	alone.Finish(0, nil)
	if !leads || g.Follow("a") != f || g.Follow("b") != f {
		t.Fatal("the shared fill is not under both names")
	}
	g.Void(func(name string) bool { return name == "a" })
	f.Keep(func() { t.Error("a void fill was kept") })
	next, leads := g.Join("b")
	f.Finish(0, nil)
	g.Alias(f, "c")
	if !leads || g.Follow("b") != next || g.Follow("c") != nil {
		t.Error("an ended fill disturbed the names")
	}
}

// A purge that came back during Keep would clear the store before the object was in it.
func TestVoidWaitsForKeep(t *testing.T) {
	var g Group[int]
	var stored atomic.Bool
	f, _ := g.Join("a")
	matched, purged := make(chan struct{}), make(chan bool)
	f.Keep(func() {
		go func() {
			g.Void(func(string) bool { close(matched); return true })
			purged <- stored.Load()
		}()
		<-matched
		g.Len() // returns once Void has left the group's lock
		stored.Store(true)
	})
	if !<-purged {
		t.Error("Void returned during Keep")
	}
}
