package edge

import (
	"net/http"
	"slices"
	"strings"

	"playahead/internal/httpcache"
)

const exposedFields = "Access-Control-Expose-Headers: Date, Age, Cache-Status, Content-Range, CMSD-Static, CMSD-Dynamic\r\n"

// dropCORS removes the origin's CORS answer from media: the node writes its own per response.
func dropCORS(h http.Header) {
	for name := range h {
		if strings.HasPrefix(name, "Access-Control-") {
			delete(h, name)
		}
	}
	vary := slices.DeleteFunc(httpcache.Vary(h), func(name string) bool {
		return name == "Origin" || name == "Accept-Encoding" || strings.HasPrefix(name, "Access-Control-")
	})
	if h.Del("Vary"); len(vary) > 0 {
		h.Set("Vary", strings.Join(vary, ", "))
	}
}

func (x *exchange) appendCORS(b []byte) []byte {
	allowed := x.rules.corsOrigins
	if len(allowed) == 0 {
		return append(b, "Access-Control-Allow-Origin: *\r\n"+exposedFields...)
	}
	if x.origin == "null" {
		return x.appendRedirectedCORS(b)
	}
	b = append(b, "Vary: Origin\r\n"...)
	if !slices.Contains(allowed, x.origin) {
		return b
	}
	b = appendField(b, "Access-Control-Allow-Origin", x.origin)
	return append(b, "Access-Control-Allow-Credentials: true\r\n"+exposedFields...)
}

// appendRedirectedCORS answers a page whose request was redirected between hosts, which hides its origin.
// Any site can send the null origin from a sandbox, but none can send another's Referer.
func (x *exchange) appendRedirectedCORS(b []byte) []byte {
	b = append(b, "Vary: Origin, Referer\r\n"...)
	referer := x.request.Get("Referer")
	for _, site := range x.rules.corsOrigins {
		if rest, ok := strings.CutPrefix(referer, site); ok && strings.HasPrefix(rest, "/") {
			return append(b, "Access-Control-Allow-Origin: null\r\n"+exposedFields...)
		}
	}
	return b
}

// isPreflight reports whether a browser asks for leave to read media or a
// range. Other preflights are the origin's to answer.
func (x *exchange) isPreflight() bool {
	if !x.asksToRead() {
		return false
	}
	fields := strings.ToLower(x.request.Get("Access-Control-Request-Headers"))
	return kindOfPath(x.path()) != kindOther || strings.Contains(fields, "cmcd-") || strings.TrimSpace(fields) == "range" ||
		x.node.placeOf(x.own(), -1).Title != nil
}

// asksToRead reports whether the request is the preflight of a GET or a HEAD.
func (x *exchange) asksToRead() bool {
	if x.request.Method != http.MethodOptions {
		return false
	}
	method := x.request.Get("Access-Control-Request-Method")
	return method == http.MethodGet || method == http.MethodHead
}

func (x *exchange) answerPreflight() error {
	b := x.appendCORS(x.appendDate(x.head[:0]))
	b = append(b, "Access-Control-Allow-Methods: GET, HEAD\r\nAccess-Control-Max-Age: 86400\r\nVary: Access-Control-Request-Headers\r\n"...)
	if fields := x.request.Get("Access-Control-Request-Headers"); fields != "" && !hasControl(fields) {
		b = appendField(b, "Access-Control-Allow-Headers", fields)
	}
	x.outcome = outcome{result: resultLocal}
	x.begin(http.StatusNoContent, b, 0)
	return nil
}
