package edge

import (
	"net/http"
	"strings"
	"time"

	"playahead/internal/fill"
	"playahead/internal/httpcache"
	"playahead/origin"
)

// lead fetches j for the readers of f. It returns once the response's head is
// in; the body follows in the background. The caller's hold on f passes to the source.
func (n *Node) lead(f *fill.Fill[fetched], j *job) (source, outcome, error) {
	stale := source{object: n.store.Get(j.nameOf(j.slice))}
	defer func() { stale.release() }()
	a, err := n.obtain(j, stale.object)
	if err != nil {
		f.Finish(0, err)
		f.Release()
		return source{}, outcome{}, err
	}
	if a.Status == http.StatusRequestedRangeNotSatisfiable {
		n.dropOtherSizes(j.name, a.Header.Get("Content-Range"))
	}
	o := outcome{result: resultMiss, status: a.status, detail: n.unstorable(j, a, stale.object != nil)}
	if o.detail == "" {
		httpcache.StripUnstorable(a.Header)
		a.Variant = string(httpcache.AppendVariant(nil, varyOn(a.Header), func(name string) string { return strings.Join(j.header[name], ", ") }))
	} else if stale.object != nil && outdates(j, a) {
		n.store.Remove(stale.object.Meta().name)
	}
	e := n.entryFor(j, a)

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
	f.Publish(fetched{status: a.status, failedForAll: a.status >= http.StatusInternalServerError && j.ordinary()}, nil)
	f.Finish(0, nil)
	f.Release()
	if a.status == http.StatusOK && a.Slice != whole {
		// The body holds the whole file, and no slice of it will be stored.
		a.Slice = whole
		e = n.entryFor(j, a)
	}
	return source{entry: e, stream: a.body}, o, nil
}

// entryFor returns the entry that the readers of a fetch see.
func (n *Node) entryFor(j *job, a answer) *entry {
	e := newEntry(j.nameOf(a.Slice), a.record)
	if n.domain != nil {
		e.meta = a.encode() // a peer may be among them
	}
	if a.via != "" {
		e.upstreamStatus += a.via + ", "
	}
	return e
}

// leadBriefly is lead for a caller that waits only staleWait. The fill goes on without it.
func (n *Node) leadBriefly(f *fill.Fill[fetched], j *job) (source, outcome, error) {
	var src source
	var o outcome
	var err error
	handOver, gone := make(chan struct{}), make(chan struct{})
	n.spawn(func() {
		src, o, err = n.lead(f, j)
		select {
		case handOver <- struct{}{}:
		case <-gone:
			src.release()
		}
	})
	select {
	case <-handOver:
		return src, o, err
	case <-time.After(staleWait):
		close(gone)
		return source{}, outcome{}, origin.ErrTimeout
	}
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
