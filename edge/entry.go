package edge

import (
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/evict"
	"playahead/internal/httpcache"
	"playahead/internal/store"
)

// entry is a response's head, worked out once so that a hit only copies bytes.
// Apart from places it is immutable.
type entry struct {
	name string
	key  evict.Key
	meta []byte // the encoded record, if stored or in a storage domain

	status               int
	kind                 kind
	slice, size, gzipped int64
	received             int64
	capped               bool
	// version is equal for slices of one file, and 0 if no validator vouches for the bytes.
	version uint64

	freshness  httpcache.Freshness
	validators httpcache.Validators
	vary       []string
	variant    string

	// fields holds the rendered header lines that are the same in every
	// response. The others are kept apart, as values.
	fields                           []byte
	contentType, etag                string
	upstreamStatus, upstreamDynamics string
	hasCMSD                          bool

	places atomic.Pointer[[]*place]
}

// object is a stored response.
type object = store.Object[*entry]

func decodeEntry(name string, meta []byte) (*entry, error) {
	r, err := decodeRecord(meta)
	if err != nil {
		return nil, err
	}
	e := newEntry(strings.Clone(name), r)
	if e.slice != whole && e.version == 0 {
		return nil, errRecord // nothing ties it to the other slices
	}
	e.meta = slices.Clone(meta)
	return e, nil
}

func (r *record) response() httpcache.Response {
	return httpcache.Response{Status: r.Status, Header: r.Header, Requested: r.Requested, Received: r.Received}
}

func newEntry(name string, r *record) *entry {
	h := r.Header
	e := &entry{
		name: name, key: store.KeyOf(name),
		status: r.Status, kind: r.Kind, slice: r.Slice, size: r.Size, gzipped: r.Gzipped,
		received: r.Received.UnixNano(), capped: r.Cap != uncapped, version: r.version(),
		freshness:  httpcache.NewFreshness(r.response(), r.Fallback),
		validators: httpcache.NewValidators(r.response()),
		vary:       varyOn(h), variant: r.Variant,
		contentType: h.Get("Content-Type"), etag: h.Get("Etag"),
		upstreamStatus: members(h, "Cache-Status"), upstreamDynamics: members(h, "Cmsd-Dynamic"),
		hasCMSD: h.Get("Cmsd-Static") != "",
	}
	if r.Forced > 0 {
		e.freshness = e.freshness.Forced(r.Forced)
	}
	if e.capped {
		e.freshness = e.freshness.Capped(r.Cap)
		h = h.Clone()
		httpcache.CapLifetime(h, r.Cap)
	}
	for _, name := range slices.Sorted(maps.Keys(h)) {
		switch name {
		case "Age", "Content-Length", "Content-Type", "Etag", "Cache-Status", "Cmsd-Dynamic":
			continue
		}
		for _, value := range h[name] {
			e.fields = appendField(e.fields, name, value)
		}
	}
	if r.Gzipped > 0 {
		e.fields = appendField(e.fields, "Vary", "Accept-Encoding")
	}
	return e
}

func (r *record) version() uint64 {
	validator := r.Header.Get("Etag")
	// A weak tag may stay while the bytes change, so it can only tell versions apart.
	if validator == "" || strings.HasPrefix(validator, "W/") {
		modified := r.Header.Get("Last-Modified")
		if modified == "" {
			return 0
		}
		validator += modified
	}
	return xxhash.Sum64String(validator+" "+strconv.FormatInt(r.Size, 10)) | 1
}

// varyOn lists the request headers that select a response. An origin that
// allows one site by name depends on Origin, whether it says so or not. Every
// fetch for the store asks for the same encoding, so that one selects nothing.
func varyOn(h http.Header) []string {
	vary := slices.DeleteFunc(httpcache.Vary(h), func(name string) bool { return name == "Accept-Encoding" })
	if allowed := h.Get("Access-Control-Allow-Origin"); allowed != "" && allowed != "*" && !slices.Contains(vary, "Origin") {
		vary = append(vary, "Origin")
	}
	return vary
}

// members returns a list header's value, ready for one more member to follow.
func members(h http.Header, name string) string {
	if len(h[name]) == 0 {
		return ""
	}
	return strings.Join(h[name], ", ") + ", "
}

func appendField(b []byte, name, value string) []byte {
	return append(append(append(append(b, name...), ": "...), value...), "\r\n"...)
}

// span returns the part of the resource that the entry's body holds. The end is
// -1 while unknown. A compressed copy counts as lying behind the plain bytes.
func (e *entry) span() (from, to int64) {
	switch {
	case e.slice != whole:
		return e.slice * sliceSize, min(e.size, (e.slice+1)*sliceSize)
	case e.size < 0:
		return 0, -1
	}
	return 0, e.size + e.gzipped
}

// staleIfError reports whether the entry may stand in for a failing origin.
func (e *entry) staleIfError(now time.Time) bool {
	if e.capped {
		return false
	}
	var grace time.Duration
	if e.kind != kindOther {
		grace = staleMediaGrace
	}
	return e.freshness.StaleIfError(now, grace)
}
