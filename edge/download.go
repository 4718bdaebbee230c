package edge

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"playahead/internal/httpcache"
	"playahead/origin"
)

// answer is the origin's response to a job.
type answer struct {
	*record
	body   io.ReadCloser // nil if the origin confirmed the stored copy
	status int           // as the origin sent it
	via    string        // the Cache-Status member of the peer that it came from, if any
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
	a := answer{record: r, body: resp.Body, status: r.Status}
	if j.listed && r.Kind == kindOther {
		r.Kind = kindSegment
		dropCORS(r.Header)
	}
	switch {
	case r.Status == http.StatusNotModified:
		_ = resp.Body.Close()
		return n.notModified(j, old, r)
	case r.Status == http.StatusPartialContent && j.slice != whole:
		if err = r.asSlice(j.slice); err != nil {
			_ = resp.Body.Close()
			return answer{}, err
		}
		// Without a validator, slices of two versions could not be told apart.
		if r.Slice != whole && (r.version() == 0 || r.Kind == kindManifest) {
			_ = resp.Body.Close()
			return n.downloadUnsliced(j, r.Size)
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

// downloadUnsliced fetches a file in one piece, unless that would keep a viewer
// waiting for many bytes before those that it wants.
func (n *Node) downloadUnsliced(j *job, size int64) (answer, error) {
	if size > maxWhole {
		return answer{}, errNoSlices
	}
	unsliced := *j
	unsliced.slice = whole
	return n.download(&unsliced, nil)
}

// notModified renews old, the held copy's record, by the 304 in r.
func (n *Node) notModified(j *job, old, r *record) (answer, error) {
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
	// The route's rules may have changed since the copy was stored. A live
	// manifest's cap comes from its body, which has not.
	limit := old.Cap
	old.setLifetime(j.route, j.available)
	if limit != uncapped {
		old.capLive(limit)
	}
	return answer{record: old, status: r.Status}, nil
}

// validate makes h conditional on the held copy, and returns that copy's record if it did.
func validate(h http.Header, held *object) *record {
	if held == nil || held.Meta().status != http.StatusOK {
		return nil
	}
	e := held.Meta()
	variant := httpcache.AppendVariant(nil, e.vary, func(name string) string { return strings.Join(h[name], ", ") })
	old, err := decodeRecord(e.meta)
	if err != nil || string(variant) != e.variant {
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
