package edge

import (
	"bytes"
	"errors"
	"io"

	"playahead/internal/fill"
	"playahead/internal/store"
)

// maxUnannounced is the most that is stored of a response without a length.
const maxUnannounced = 256 << 20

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
	buf, done := n.spoolBuffers.borrow(length)
	defer done()
	body := io.Reader(a.body)
	if a.Slice != whole {
		body = io.LimitReader(body, length)
	}
	var shown int64
	s := spool{buf: buf, to: w, grew: func(size int64) {
		if size != length {
			shown = size
			f.Grew(size)
		}
	}}
	if length >= 0 { // a body without a length may be live
		s.wait = spoolWait
	}
	var err, full error
	for err == nil {
		if err, full = s.fill(body); full != nil || length < 0 && s.size > maxUnannounced && err == nil {
			f.Outgrow(s.size, prefixedBody{io.MultiReader(bytes.NewReader(bytes.Clone(s.unwritten())), body), a.body})
			return
		}
	}
	size := s.size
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
