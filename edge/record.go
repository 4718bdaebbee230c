package edge

import (
	"encoding/binary"
	"errors"
	"maps"
	"net/http"
	"slices"
	"time"
)

const recordVersion = 1

var errRecord = errors.New("unreadable response record")

// uncapped, as a record's Cap, leaves the lifetime to the origin.
const uncapped time.Duration = -1

// record is what the store keeps beside a body. On disk it is a version byte,
// the numbers as varints in the order of encode, and length-prefixed strings.
type record struct {
	Status              int
	Header              http.Header
	Requested, Received time.Time
	Kind                kind
	// Slice is the body's number within the resource, or whole.
	Slice int64
	// Size is the length of the whole resource, or -1 while it is unknown.
	Size int64
	// Gzipped is the length of a compressed copy that follows the plain body.
	Gzipped int64
	// Fallback is the lifetime if the origin gives none, Forced replaces the
	// origin's, and Cap limits it, also downstream.
	Fallback, Forced, Cap time.Duration
	// Variant holds the values of the request headers that the response varies on.
	Variant string
}

func (r *record) encode() []byte {
	b := append(make([]byte, 0, 512), recordVersion)
	for _, n := range []int64{
		int64(r.Status), r.Requested.UnixNano(), r.Received.UnixNano(), int64(r.Kind),
		r.Slice, r.Size, r.Gzipped, int64(r.Fallback), int64(r.Forced), int64(r.Cap),
	} {
		b = binary.AppendVarint(b, n)
	}
	text := func(s string) { b = append(binary.AppendVarint(b, int64(len(s))), s...) }
	text(r.Variant)
	for _, name := range slices.Sorted(maps.Keys(r.Header)) {
		for _, value := range r.Header[name] {
			text(name)
			text(value)
		}
	}
	return b
}

// decodeRecord reads the record of a stored body.
func decodeRecord(b []byte) (*record, error) {
	r, err := parseRecord(b)
	if err == nil && r.Size < 0 {
		return nil, errRecord
	}
	return r, err
}

// parseRecord also reads the record of a body that is still growing.
func parseRecord(b []byte) (*record, error) {
	if len(b) == 0 || b[0] != recordVersion {
		return nil, errRecord
	}
	d := decoder{rest: b[1:]}
	r := &record{
		Status: int(d.number()), Requested: time.Unix(0, d.number()), Received: time.Unix(0, d.number()), Kind: kind(d.number()),
		Slice: d.number(), Size: d.number(), Gzipped: d.number(),
		Fallback: time.Duration(d.number()), Forced: time.Duration(d.number()), Cap: time.Duration(d.number()),
		Variant: d.text(), Header: http.Header{},
	}
	for len(d.rest) > 0 && d.err == nil {
		name := d.text()
		r.Header[name] = append(r.Header[name], d.text())
	}
	if d.err != nil || r.Status < 200 || r.Status > 999 || r.Slice < whole || r.Size < -1 || r.Gzipped < 0 {
		return nil, errRecord
	}
	return r, nil
}

// decoder keeps its first error.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) number() int64 {
	n, width := binary.Varint(d.rest)
	if width <= 0 {
		d.err = errRecord
		return 0
	}
	d.rest = d.rest[width:]
	return n
}

func (d *decoder) text() string {
	n := d.number()
	if n < 0 || n > int64(len(d.rest)) {
		d.err = errRecord
		return ""
	}
	s := string(d.rest[:n])
	d.rest = d.rest[n:]
	return s
}
