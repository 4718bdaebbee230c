package edge

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"playahead/internal/fill"
	"playahead/internal/httpcache"
	"playahead/internal/store"
	"playahead/origin"
)

const (
	// maxUnannounced is the most that is stored of a response without a length.
	maxUnannounced = 256 << 20
	pumpBuffer     = 64 << 10
)

// answer is the origin's response to a job.
type answer struct {
	*record
	body   io.ReadCloser // nil if the origin confirmed the stored copy
	status int           // as the origin sent it
}

// lead fetches j for the readers of f. It returns once the response's head is
// in; the body follows in the background. The caller's hold on f passes to the source.
func (n *Node) lead(f *fill.Fill[fetched], j *job) (source, outcome, error) {
	stale := source{object: n.store.Get(j.nameOf(j.slice))}
	defer func() { stale.release() }()
	a, err := n.download(j, stale.object)
	if err != nil {
		f.Finish(0, err)
		f.Release()
		return source{}, outcome{}, err
	}
	o := outcome{result: resultMiss, status: a.status, detail: n.unstorable(j, a, stale.object != nil)}
	if o.detail == "" {
		httpcache.StripUnstorable(a.Header)
		a.Variant = string(httpcache.AppendVariant(nil, varyOn(a.Header), func(name string) string { return strings.Join(j.header[name], ", ") }))
	} else if stale.object != nil && outdates(j, a) {
		n.store.Remove(stale.object.Meta().name)
	}
	e := newEntry(j.nameOf(a.Slice), a.record)

	if a.body == nil {
		o.result = resultRevalidated
		src := n.confirm(f, e, a, stale.object, o.detail == "")
		stale.object = nil
		return src, o, nil
	}
	if o.detail == "" {
		if o.detail = n.startPump(f, j, e, a); o.detail == "" {
			return source{entry: e, fill: f}, o, nil
		}
	}
	n.counters.notStored(o.detail)
	f.Publish(fetched{status: a.status}, nil)
	f.Finish(0, nil)
	f.Release()
	return source{entry: e, stream: a.body}, o, nil
}

// download asks the origin for j, conditionally if a copy is held.
func (n *Node) download(j *job, held *object) (answer, error) {
	h := j.header.Clone()
	h.Set("Accept-Encoding", "identity")
	if j.slice != whole {
		h.Set("Range", fmt.Sprintf("bytes=%d-%d", j.slice*sliceSize, j.slice*sliceSize+sliceSize-1))
	}
	old := validate(h, held)
	resp, r, err := n.ask(j.resource, origin.Request{Method: http.MethodGet, Header: h})
	if err != nil {
		return answer{}, err
	}
	a := answer{r, resp.Body, r.Status}
	if j.listed && r.Kind == kindOther {
		r.Kind = kindSegment
		dropCORS(r.Header)
	}
	switch {
	case r.Status == http.StatusNotModified:
		_ = resp.Body.Close()
		if old == nil {
			return answer{}, errors.New("the origin answered 304 to a request without a condition")
		}
		if !httpcache.Confirms(old.Header, r.Header) {
			return n.download(j, nil)
		}
		old.Header, old.Requested, old.Received = httpcache.Update(old.Header, r.Header), r.Requested, r.Received
		if old.Kind != kindOther {
			dropCORS(old.Header)
		}
		return answer{record: old, status: a.status}, nil
	case r.Status == http.StatusPartialContent && j.slice != whole:
		err = r.asSlice(j.slice)
		if err != nil || r.Slice != whole && (r.version() == 0 || r.Kind == kindManifest) {
			_ = resp.Body.Close()
			if err != nil {
				return answer{}, err
			}
			// Without a validator, slices of two versions could not be told apart.
			unsliced := *j
			unsliced.slice = whole
			return n.download(&unsliced, nil)
		}
	case r.Status == http.StatusOK && j.slice == whole && r.Kind != kindManifest &&
		r.Size > maxWhole && r.version() != 0 && r.Header.Get("Accept-Ranges") == "bytes":
		r.Slice = 0 // the rest is fetched in slices, as far as somebody reads
	}
	r.setLifetime(j.route, j.available)
	if r.Status == http.StatusOK && r.Kind == kindManifest {
		a.body, err = n.readManifest(j.resource, r, a.body)
	}
	return a, err
}

// validate makes h conditional on the held copy, and returns that copy's record if it did.
func validate(h http.Header, held *object) *record {
	if held == nil || held.Meta().status != http.StatusOK {
		return nil
	}
	e := held.Meta()
	variant := httpcache.AppendVariant(nil, e.vary, func(name string) string { return strings.Join(h[name], ", ") })
	old, err := decodeRecord(e.meta)
	if err != nil || e.version == 0 || string(variant) != e.variant {
		return nil
	}
	if e.etag != "" {
		h.Set("If-None-Match", e.etag)
	}
	// A live manifest may change twice within the one second that a date can tell.
	if modified := old.Header.Get("Last-Modified"); modified != "" && !e.capped {
		h.Set("If-Modified-Since", modified)
	} else if e.etag == "" {
		return nil
	}
	return old
}

// asSlice turns the record of a 206 into that of the resource which it is part of.
func (r *record) asSlice(slice int64) error {
	got, size, ok := httpcache.ParseContentRange(r.Header.Get("Content-Range"))
	if !ok || size < 0 || got.First != slice*sliceSize || got.Last+1 != min(size, got.First+sliceSize) ||
		r.Size >= 0 && r.Size != got.Last+1-got.First {
		return errNoSlices
	}
	r.Header.Del("Content-Range")
	r.Status, r.Size = http.StatusOK, size
	if size > sliceSize {
		r.Slice = slice
	}
	return nil
}

// unstorable says why a response may not be shared, if so.
func (n *Node) unstorable(j *job, a answer, replacing bool) detail {
	switch {
	case a.Status == http.StatusPartialContent, a.Status == http.StatusRequestedRangeNotSatisfiable:
		return detailRange
	case replacing && originFailed(a.Status):
		return detailOriginDown
	case a.Status != http.StatusOK && (j.speculative || a.Cap == 0):
		return detailMissing
	}
	if refusal := httpcache.Storable(j.header, a.response(), a.Fallback); refusal != "" {
		return detail(refusal)
	}
	if a.Slice == whole && a.Size > max(maxWhole, n.cacheSize/4) {
		return detailTooLarge
	}
	return ""
}

// outdates reports whether an answer that is not stored ends the stored copy,
// rather than telling of a failure or of this one viewer.
func outdates(j *job, a answer) bool {
	return (a.Status < http.StatusBadRequest || a.missing()) && j.header.Get("Authorization") == ""
}

// confirm serves the readers of f from held, which the origin has just validated.
func (n *Node) confirm(f *fill.Fill[fetched], e *entry, a answer, held *object, shared bool) source {
	head := fetched{status: a.status}
	if shared {
		head.entry = e
		// If the new header cannot be written, the next request validates again.
		f.Keep(func() { _ = n.store.SetMeta(held, a.encode()) })
	}
	f.Publish(head, storedBody{held})
	f.Finish(held.Size(), nil)
	return source{entry: e, fill: f}
}

// startPump finds room for the body and starts to move it there.
func (n *Node) startPump(f *fill.Fill[fetched], j *job, e *entry, a answer) detail {
	from, to := e.span()
	f.Keep(func() { n.dropOtherVersions(j.name, e) })
	w, err := n.store.Create(e.name, to-from)
	if err != nil {
		return detailNoRoom
	}
	if e.slice != j.slice {
		n.fills.Alias(f, e.name)
	}
	f.Publish(fetched{e, a.status}, w)
	// A body that is at hand is stored before the response starts.
	if _, buffered := a.body.(bufferedBody); buffered || to == from {
		n.pump(f, j, w, a, to-from)
	} else {
		n.spawn(func() { n.pump(f, j, w, a, to-from) })
	}
	return ""
}

// pump moves length bytes, or all if that is negative, from the origin to the store.
// Readers get the last of them only after the commit, so a player that has the
// whole response and asks again finds it stored.
func (n *Node) pump(f *fill.Fill[fetched], j *job, w *store.Writer[*entry], a answer, length int64) {
	buf := n.pumpBuffers.Get().(*[pumpBuffer]byte)
	defer n.pumpBuffers.Put(buf)
	body := io.Reader(a.body)
	if a.Slice != whole {
		body = io.LimitReader(body, length)
	}
	var size, shown int64
	var err error
	for err == nil {
		var got int
		got, err = body.Read(buf[:])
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
	f.Keep(func() { _ = w.Commit(a.encode()) })
	f.Finish(size, nil)
}

// prefixedBody is a body whose first bytes were read already and are put back.
type prefixedBody struct {
	io.Reader
	io.Closer
}
