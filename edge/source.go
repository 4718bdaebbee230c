package edge

import (
	"cmp"
	"io"
	"os"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/fill"
)

// source is a response that can be delivered. Its bytes come from one of the
// store, a fill in flight, or a stream from upstream that nobody else reads.
type source struct {
	entry  *entry
	object *object
	fill   *fill.Fill[fetched]
	stream io.ReadCloser
	read   int64 // from stream
}

// send writes the bytes of the resource from offset from up to to, which lie
// within the entry's span. A negative to means the end.
func (s *source) send(w fill.Sink, from, to int64) (int64, error) {
	start, _ := s.entry.span()
	if s.stream != nil {
		start += s.read
	}
	if from -= start; to >= 0 {
		to -= start
	}
	switch {
	case s.object != nil:
		return fill.Send(w, storedBody{s.object}, from, to)
	case s.fill != nil:
		return s.fill.Copy(w, from, to)
	}
	n, err := fill.Relay(w, s.stream, from, to)
	s.read += from + n
	return n, err
}

// holds reports whether send can start at offset.
func (s *source) holds(offset int64) bool {
	if s.entry == nil {
		return false
	}
	from, to := s.entry.span()
	return from+s.read <= offset && (to < 0 || offset < to)
}

func (s *source) release() {
	switch {
	case s.object != nil:
		s.object.Release()
	case s.fill != nil:
		s.fill.Release()
	case s.stream != nil:
		_ = s.stream.Close()
	}
	*s = source{}
}

// resume replaces a fill that outgrew the store by a fetch of the request's own,
// if that starts with the very bytes that the fill holds.
func (x *exchange) resume(src *source) error {
	e := src.entry
	a, err := x.node.download(x.job(e.slice, ""), nil)
	if err != nil {
		return err
	}
	// The head is sent already, and must be true of the new body too.
	same := a.Status == e.status && a.Header.Get("Etag") == e.etag &&
		(e.size < 0 || a.Size == e.size && a.Slice == e.slice && a.version() == e.version)
	held := src.fill.Arrived()
	if same {
		old, fresh := hashSink{xxhash.New()}, xxhash.New()
		if _, err = src.fill.Copy(old, 0, held); err == nil {
			_, err = fill.Relay(fresh, a.body, 0, held)
		}
		same = err == nil && old.Sum64() == fresh.Sum64()
	}
	if !same {
		_ = a.body.Close()
		return cmp.Or(err, errReplaced)
	}
	src.release()
	*src = source{entry: e, stream: a.body, read: held}
	return nil
}

type hashSink struct{ *xxhash.Digest }

func (h hashSink) SendFile(f *os.File, offset, n int64) error {
	_, err := fill.Relay(h, io.NewSectionReader(f, offset, n), 0, n)
	return err
}

// storedBody lets readers follow a stored object as they would a fill.
type storedBody struct{ *object }

func (b storedBody) Span(off int64) ([]byte, *os.File, int64) {
	if mem := b.Bytes(); mem != nil {
		return mem[min(off, int64(len(mem))):], nil, 0
	}
	return nil, b.File(), b.Size() - off
}

func (b storedBody) Close() { b.Release() }

// memorySink collects bytes for the node's own use.
type memorySink struct{ bytes []byte }

func (m *memorySink) Write(p []byte) (int, error) {
	m.bytes = append(m.bytes, p...)
	return len(p), nil
}

func (m *memorySink) SendFile(f *os.File, offset, n int64) error {
	_, err := fill.Relay(m, io.NewSectionReader(f, offset, n), 0, n)
	return err
}
