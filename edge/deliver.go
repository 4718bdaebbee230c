package edge

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"playahead/internal/httpcache"
)

// deliver answers from src, as the request's conditions, ranges and encodings ask.
func (x *exchange) deliver(src *source) error {
	e := src.entry
	if e.status != http.StatusOK || !x.reads() {
		return x.deliverAll(src)
	}
	if status := x.conditions.Check(e.validators); status != 0 {
		defer x.noteDelivered(e)
		x.begin(status, appendETag(x.appendHead(e), e, x.wantsGzip(e)), 0)
		return nil
	}
	if len(x.ranges) == 0 || !x.conditions.RangeApplies(e.validators) {
		return x.deliverAll(src)
	}
	size := e.size
	if size < 0 {
		// The end of a growing segment is unknown. A player that wants all of it
		// gets it as it grows; any other range waits for the end.
		all := len(x.ranges) == 1 && x.ranges[0] == httpcache.Range{First: 0, Last: -1}
		if all || src.fill == nil {
			return x.deliverAll(src)
		}
		var err error
		if size, err = src.fill.Size(); err != nil {
			return x.deliverAll(src)
		}
	}
	return x.deliverRanges(src, size)
}

func (x *exchange) wantsGzip(e *entry) bool {
	return e.gzipped > 0 && httpcache.AcceptsGzip(x.encodings)
}

func (x *exchange) deliverAll(src *source) error {
	e := src.entry
	x.ranges = x.ranges[:0]
	x.locate(e)
	from, to, gzip := int64(0), e.size, x.wantsGzip(e)
	b := appendType(appendETag(x.appendHead(e), e, gzip), e.contentType)
	if gzip {
		from, to = e.size, e.size+e.gzipped
		b = append(b, "Content-Encoding: gzip\r\n"...)
	}
	x.begin(e.status, b, to-from)
	if x.request.Method == http.MethodHead {
		return nil
	}
	x.noteStarting(e, to-from)
	defer x.noteDelivered(e)
	if to < 0 {
		if err := x.w.Flush(); err != nil {
			return err
		}
	}
	return x.sendBytes(src, from, to)
}

func (x *exchange) deliverRanges(src *source, size int64) error {
	e := src.entry
	x.ranges = httpcache.Resolve(x.ranges, size)
	if len(x.ranges) == 0 {
		b := x.appendStatus(x.appendCORS(x.appendDate(x.head[:0])), e)
		b = strconv.AppendInt(append(b, "Content-Range: bytes */"...), size, 10)
		x.begin(http.StatusRequestedRangeNotSatisfiable, append(b, "\r\n"...), 0)
		return nil
	}
	x.locate(e)
	x.noteStarting(e, x.ranges[0].Last-x.ranges[0].First)
	defer x.noteDelivered(e)
	b := appendETag(x.appendHead(e), e, false)
	if len(x.ranges) > 1 {
		return x.deliverParts(src, b, size)
	}
	r := x.ranges[0]
	x.begin(http.StatusPartialContent, appendRange(appendType(b, e.contentType), r, size), r.Last-r.First+1)
	return x.sendBytes(src, r.First, r.Last+1)
}

func (x *exchange) deliverParts(src *source, head []byte, size int64) error {
	if src.stream != nil { // which cannot go back
		slices.SortFunc(x.ranges, func(a, b httpcache.Range) int { return int(a.First - b.First) })
	}
	boundary := rand.Text()
	closing := []byte("\r\n--" + boundary + "--\r\n")
	parts, length := make([][]byte, len(x.ranges)), int64(len(closing))
	for i, r := range x.ranges {
		parts[i] = fmt.Appendf(nil, "\r\n--%s\r\n%s\r\n", boundary, appendRange(appendType(nil, src.entry.contentType), r, size))
		length += int64(len(parts[i])) + r.Last - r.First + 1
	}
	x.begin(http.StatusPartialContent, appendType(head, "multipart/byteranges; boundary="+boundary), length)
	for i, r := range x.ranges {
		if _, err := x.w.Write(parts[i]); err != nil {
			return err
		}
		if err := x.sendBytes(src, r.First, r.Last+1); err != nil {
			return err
		}
	}
	_, err := x.w.Write(closing)
	return err
}

// appendHead starts the response's header with the lines that every form of it has.
func (x *exchange) appendHead(e *entry) []byte {
	b := x.head[:0]
	b = append(b, e.fields...)
	if age := e.freshness.Age(x.now); x.outcome.result.stored() || age >= time.Second {
		b = append(strconv.AppendInt(append(b, "Age: "...), int64(max(0, age)/time.Second), 10), "\r\n"...)
	}
	if e.kind != kindOther || x.outcome.detail == detailTimeSource {
		b = x.appendCMSD(x.appendCORS(b), e)
	} else if e.upstreamDynamics != "" {
		b = x.appendCMSD(b, e)
	}
	return x.appendStatus(b, e)
}

func (x *exchange) appendStatus(b []byte, e *entry) []byte {
	b = append(append(append(b, "Cache-Status: "...), e.upstreamStatus...), x.node.member...)
	return append(x.outcome.appendStatus(b, e.freshness.Lifetime-e.freshness.Age(x.now)), "\r\n"...)
}

func (x *exchange) appendCMSD(b []byte, e *entry) []byte {
	if x.place != nil && x.place.CMSD != "" && !e.hasCMSD {
		b = appendField(b, "CMSD-Static", x.place.CMSD)
	}
	b = append(append(append(b, "CMSD-Dynamic: "...), e.upstreamDynamics...), x.node.quotedName...)
	if x.outcome.forward != "" {
		b = strconv.AppendInt(append(b, ";rd="...), x.node.now().Sub(x.now).Milliseconds(), 10)
	}
	return append(b, "\r\n"...)
}

// appendETag weakens the tag of a compressed copy, whose bytes are not the origin's.
func appendETag(b []byte, e *entry, gzip bool) []byte {
	if e.etag == "" {
		return b
	}
	if b = append(b, "ETag: "...); gzip && !strings.HasPrefix(e.etag, "W/") {
		b = append(b, "W/"...)
	}
	return append(append(b, e.etag...), "\r\n"...)
}

func appendType(b []byte, contentType string) []byte {
	if contentType == "" {
		return b
	}
	return appendField(b, "Content-Type", contentType)
}

func appendRange(b []byte, r httpcache.Range, size int64) []byte {
	b = strconv.AppendInt(append(b, "Content-Range: bytes "...), r.First, 10)
	b = strconv.AppendInt(append(b, '-'), r.Last, 10)
	b = strconv.AppendInt(append(b, '/'), size, 10)
	return append(b, "\r\n"...)
}
