package edge

import (
	"errors"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"playahead/dash"
	"playahead/internal/httpcache"
	"playahead/internal/viewlog"
	"playahead/internal/wire"
	"playahead/origin"
)

// exchange is one request and its response. Exchanges are pooled with their
// buffers, and their strings are views that die with the request.
type exchange struct {
	node    *Node
	request *wire.Request
	w       wire.Writer
	now     time.Time
	rules   *rules
	address netip.Addr // the client's, behind any trusted proxies
	secure  bool       // the client used TLS
	link    tokens

	resource
	wanted
	cmcd   dash.CMCD
	player bool // the request carries CMCD

	outcome outcome
	status  int // 0 until the response has begun
	sent    int64
	place   *place
	asked   bool // the watcher knows of this request
	segment bool // a viewer got a media segment
	private bool // the resource was not to be shared a moment ago
	// version is that of the slices sent so far, if any.
	version uint64
	peer    *visit // nil for a player

	buffers
}

// wanted holds the request headers that the node acts on.
type wanted struct {
	conditions                          httpcache.Conditions
	cacheControl, pragma, encodings     string
	authorization, origin, agent, loop  string
	purpose, rangeField                 string
	cmcdRequest, cmcdObject, cmcdStatus string
	cmcdSession, claim                  string
}

type buffers struct {
	canonical, stored, signature, decoded, head, uri []byte
	ranges                                           []httpcache.Range
}

func (n *Node) newExchange(r *wire.Request, w wire.Writer) *exchange {
	x, _ := n.exchanges.Get().(*exchange)
	if x == nil {
		x = &exchange{buffers: buffers{decoded: make([]byte, 0, 1024)}}
	}
	x.node, x.request, x.w, x.now, x.rules = n, r, w, n.now(), n.rules.Load()
	return x
}

func (x *exchange) readFields() {
	for _, f := range x.request.Fields {
		switch field := x.field(f.Name); {
		case field == nil:
		case *field == "":
			*field = f.Value
		default:
			*field += ", " + f.Value
		}
	}
}

// read takes the request apart.
func (x *exchange) read() (err error) {
	x.readFields()
	if x.claim != "" {
		x.node.counters.peerRefusals.Add(1)
		return errNotPeer
	}
	if x.asksFor("/robots.txt") {
		x.node.watcher.push(&event{at: x.now, client: x.client(), robots: true})
	}
	var query string
	if x.resource, query, err = x.rules.routes.resolve(&x.canonical, x.request.Host, x.request.Target); err != nil {
		return err
	}
	if x.cmcdRequest != "" || x.cmcdObject != "" || x.cmcdStatus != "" || x.cmcdSession != "" {
		x.player = true
		x.cmcd = dash.ParseCMCD(x.cmcdRequest, x.cmcdObject, x.cmcdStatus, x.cmcdSession)
	} else if query != "" {
		x.player = true
		x.cmcd = dash.ParseCMCDQuery(x.decoded, query)
	}
	if x.rangeField != "" && x.request.Method == http.MethodGet {
		x.ranges = httpcache.ParseRange(x.ranges, x.rangeField)
	}
	return nil
}

func (w *wanted) field(name string) *string {
	var lower [len("if-unmodified-since")]byte
	if len(name) > len(lower) {
		return nil
	}
	for i := range len(name) {
		lower[i] = name[i] | 0x20 // lowers letters, and leaves '-'
	}
	switch string(lower[:len(name)]) {
	case "range":
		return &w.rangeField
	case "if-range":
		return &w.conditions.IfRange
	case "if-match":
		return &w.conditions.IfMatch
	case "if-none-match":
		return &w.conditions.IfNoneMatch
	case "if-modified-since":
		return &w.conditions.IfModifiedSince
	case "if-unmodified-since":
		return &w.conditions.IfUnmodifiedSince
	case "cache-control":
		return &w.cacheControl
	case "pragma":
		return &w.pragma
	case "accept-encoding":
		return &w.encodings
	case "authorization":
		return &w.authorization
	case "origin":
		return &w.origin
	case "user-agent":
		return &w.agent
	case "cdn-loop":
		return &w.loop
	case "sec-purpose":
		return &w.purpose
	case "playahead-peer":
		return &w.claim
	case "cmcd-request":
		return &w.cmcdRequest
	case "cmcd-object":
		return &w.cmcdObject
	case "cmcd-status":
		return &w.cmcdStatus
	case "cmcd-session":
		return &w.cmcdSession
	}
	return nil
}

func (x *exchange) reads() bool {
	return x.request.Method == http.MethodGet || x.request.Method == http.MethodHead
}

// speculative reports whether the request is a prefetch of a node further down.
func (x *exchange) speculative() bool { return strings.HasPrefix(x.purpose, "prefetch") }

// directives returns the client's cache directives. Those for media are
// ignored: a player's reload must not become a fetch from the origin.
func (x *exchange) directives(k kind) httpcache.Request {
	if k != kindOther {
		return httpcache.ParseRequest("", "")
	}
	return httpcache.ParseRequest(x.cacheControl, x.pragma)
}

func (x *exchange) begin(status int, fields []byte, length int64) {
	if x.link.granted != nil {
		fields = x.signHead(status, fields)
	}
	x.status, x.head = status, fields
	x.node.counters.firstByte.observe(x.node.now().Sub(x.now))
	x.w.Begin(status, fields, length)
}

func (x *exchange) appendDate(b []byte) []byte {
	return append(x.now.UTC().AppendFormat(append(b, "Date: "...), http.TimeFormat), "\r\n"...)
}

// refuse answers with an error of the node's own. It names no origin.
func (x *exchange) refuse(err error) error {
	var r *refusal
	switch {
	case errors.As(err, &r):
	case errors.Is(err, origin.ErrTimeout):
		r = &refusal{http.StatusGatewayTimeout, "the origin did not answer in time"}
	default:
		r = &refusal{http.StatusBadGateway, "the origin could not be reached, or its answer was broken"}
	}
	x.outcome = outcome{result: resultError}
	b := x.appendCORS(x.appendDate(x.head[:0]))
	b = append(b, "Content-Type: text/plain; charset=utf-8\r\nX-Content-Type-Options: nosniff\r\nCache-Control: no-store\r\n"...)
	if r.status == http.StatusTooManyRequests {
		// No limit is under one a second.
		b = append(b, "Retry-After: 1\r\nAccess-Control-Expose-Headers: Retry-After\r\n"...)
	}
	body := strconv.Itoa(r.status) + " " + r.reason + "\n"
	x.begin(r.status, b, int64(len(body)))
	_, err = x.w.Write([]byte(body))
	return err
}

// finish accounts for the exchange and recycles it.
func (x *exchange) finish() {
	n := x.node
	n.counters.served(x)
	if n.accessLog != nil && x.peer == nil {
		n.accessLog.Write(viewlog.Access{
			Time: x.now, Method: x.request.Method, Host: x.request.Host, Target: x.loggedTarget(),
			Status: x.status, Bytes: x.sent, Took: n.now().Sub(x.now),
			Outcome: x.outcome.result.String(), Detail: string(x.outcome.detail), Viewer: n.pseudonyms.of(x.client().Agent, new([16]byte)),
		})
	}
	x.ranges = x.ranges[:0]
	*x = exchange{buffers: x.buffers}
	n.exchanges.Put(x)
}
