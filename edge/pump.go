package edge

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"sync/atomic"

	"playahead/internal/fill"
	"playahead/internal/store"
)

const (
	// maxUnannounced is the most that is stored of a response without a length.
	maxUnannounced = 256 << 20
	// Large writes give a file large pages, which makes each later sendfile cheaper.
	smallBuffer, largeBuffer = 32 << 10, 512 << 10
	maxLargeBuffers          = 32
)

// pumpBuffers lends large buffers to a few fills at a time, and small ones to the rest.
type pumpBuffers struct {
	small, large sync.Pool
	lent         atomic.Int32
}

func (p *pumpBuffers) borrow(length int64) (buf []byte, done func()) {
	pool, size, large := &p.small, smallBuffer, int32(0)
	if length > smallBuffer && p.lent.Load() < maxLargeBuffers {
		pool, size, large = &p.large, largeBuffer, 1
	}
	p.lent.Add(large)
	b, _ := pool.Get().(*[]byte)
	if b == nil {
		b = new(make([]byte, size))
	}
	return *b, func() {
		pool.Put(b)
		p.lent.Add(-large)
	}
}

// startPump finds room for the body and starts to move it there.
func (n *Node) startPump(f *fill.Fill[fetched], j *job, e *entry, a answer) detail {
	from, to := e.span()
	f.Keep(func() { n.dropOtherVersions(j.name, e) })
	create, refused := n.store.Pass, detailPeer
	if n.domain.keeps(j, e, a) {
		create, refused = n.store.Create, ""
		n.introduce(j, e)
	}
	w, err := create(e.name, to-from)
	if err != nil {
		return detailNoRoom
	}
	if e.slice != j.slice {
		n.fills.Alias(f, j.fillOf(e.name))
	}
	if refused == "" {
		refused = n.refusedBy(w)
	}
	f.Publish(fetched{
		entry: e, status: a.status, refused: refused,
		sliceable: j.slice == whole && e.size >= 0 && e.version != 0 && a.Header.Get("Accept-Ranges") == "bytes",
	}, w)
	// A body that is at hand is stored before the response starts.
	if _, buffered := a.body.(bufferedBody); buffered || to == from {
		n.pump(f, j, e, w, a)
	} else {
		n.spawn(func() { n.pump(f, j, e, w, a) })
	}
	return ""
}

// detailNotAdmitted says that the policy prefers what is stored already.
const detailNotAdmitted detail = "not-admitted"

// refusedBy says why the store will not keep what w takes, if so, and counts that.
func (n *Node) refusedBy(w *store.Writer[*entry]) detail {
	err, why := w.Refusal(), detailNoRoom
	if err == nil {
		return ""
	}
	if errors.Is(err, store.ErrNotAdmitted) {
		why = detailNotAdmitted
	}
	n.counters.notStored(why)
	return why
}

// pump moves the bytes of e's span from upstream to the store.
// Readers get the last of them only after the commit, so a player that has the
// whole response and asks again finds it stored.
func (n *Node) pump(f *fill.Fill[fetched], j *job, e *entry, w *store.Writer[*entry], a answer) {
	from, to := e.span()
	length := to - from
	buf, done := n.pumpBuffers.borrow(length)
	defer done()
	body := io.Reader(a.body)
	if a.Slice != whole {
		body = io.LimitReader(body, length)
	}
	var size, shown int64
	var err error
	for err == nil {
		var got int
		got, err = body.Read(buf)
		kept, full := w.Write(buf[:got])
		size += int64(kept)
		if full != nil || length < 0 && size > maxUnannounced && err == nil {
			f.Outgrow(size, prefixedBody{io.MultiReader(bytes.NewReader(bytes.Clone(buf[kept:got])), body), a.body})
			return
		}
		if err == nil && size != length {
			shown = size
			f.Grew(size)
		}
	}
	_ = a.body.Close()
	if errors.Is(err, io.EOF) && length >= 0 && size != length {
		err = io.ErrUnexpectedEOF
	}
	if !errors.Is(err, io.EOF) {
		n.originFailed(j.resource, err)
		f.Finish(shown, err)
		return
	}
	if length < 0 {
		a.Size = size
	}
	// The store counts and reports its own refusals and failures.
	f.Keep(func() {
		if w.Commit(a.encode()) == nil {
			n.domain.stored(j, e, a)
		}
	})
	f.Finish(size, nil)
}

// prefixedBody is a body whose first bytes were read already and are put back.
type prefixedBody struct {
	io.Reader
	io.Closer
}
