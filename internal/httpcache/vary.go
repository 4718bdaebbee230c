package httpcache

import (
	"net/http"
	"slices"
	"strings"
)

// Vary returns the request fields that select a response: canonical, sorted
// and distinct.
func Vary(h http.Header) []string {
	names := members(joined(h, "Vary"))
	for i, name := range names {
		names[i] = http.CanonicalHeaderKey(name)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// AppendVariant appends a signature that is equal for two requests when the
// fields in vary match (RFC 9111 §4.1). get returns a field's lines joined by
// commas, or "". It allocates only to grow dst.
func AppendVariant(dst []byte, vary []string, get func(name string) string) []byte {
	for _, name := range vary {
		switch value := get(name); name {
		case "Accept-Encoding", "Accept-Language", "Accept-Charset":
			dst = appendWeighted(dst, value)
		case "Cookie", "Authorization", "User-Agent", "Referer", "Origin":
			dst = append(dst, trim(value)...) // not lists: space beside a comma is data
		default:
			dst = appendList(dst, value)
		}
		dst = append(dst, '\n') // cannot occur in a field value
	}
	return dst
}

func appendList(dst []byte, list string) []byte {
	for list != "" {
		var m string
		m, list = cutMember(list)
		dst = append(append(dst, m...), ',')
	}
	return dst
}

// appendWeighted normalises a list in which case, space and order mean nothing.
// Members past the sixteenth keep their order.
func appendWeighted(dst []byte, list string) []byte {
	var sorted [16]string
	n := 0
	for list != "" && n < len(sorted) {
		if sorted[n], list = cutMember(list); sorted[n] == "" {
			continue
		}
		for i := n; i > 0 && lessFold(sorted[i], sorted[i-1]); i-- {
			sorted[i], sorted[i-1] = sorted[i-1], sorted[i]
		}
		n++
	}
	for _, m := range sorted[:n] {
		dst = append(appendFolded(dst, m), ',')
	}
	return appendFolded(dst, list)
}

func appendFolded(dst []byte, s string) []byte {
	for i := range len(s) {
		if s[i] != ' ' && s[i] != '\t' {
			dst = append(dst, lower(s[i]))
		}
	}
	return dst
}

func lessFold(a, b string) bool {
	for i := range min(len(a), len(b)) {
		if x, y := lower(a[i]), lower(b[i]); x != y {
			return x < y
		}
	}
	return len(a) < len(b)
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// AcceptsGzip reports whether an Accept-Encoding field allows gzip. A client
// that sends none gets no compression. It does not allocate.
func AcceptsGzip(acceptEncoding string) bool {
	wildcard := false
	for acceptEncoding != "" {
		var m string
		m, acceptEncoding = cutMember(acceptEncoding)
		coding, weight, _ := strings.Cut(m, ";")
		name, q := splitDirective(weight)
		allowed := !strings.EqualFold(name, "q") || strings.ContainsAny(q, "123456789")
		switch coding = trim(coding); {
		case strings.EqualFold(coding, "gzip"), strings.EqualFold(coding, "x-gzip"):
			return allowed
		case coding == "*":
			wildcard = allowed
		}
	}
	return wildcard
}
