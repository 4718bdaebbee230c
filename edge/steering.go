package edge

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/gzip"

	"playahead/dash"
	"playahead/internal/evict"
	"playahead/internal/httpcache"
	"playahead/internal/token"
	"playahead/origin"
)

// maxSteeredBytes bounds the rewritten MPDs that are kept beside the store.
const maxSteeredBytes = 64 << 20

// steering is what the MPDs of routes with Steering tell players.
type steering struct {
	serverURL string
	own       string // the id of this node's pathway
	pathways  []pathway
}

// pathway is a node as players reach it. baseURL is its public URL, such as "https://east.example.com".
type pathway struct{ id, baseURL string }

// steerer is one version of the list, with the MPDs that have been rewritten for it.
type steerer struct {
	steering // the node's own pathway comes first
	// movingUntil is how long requests for MPDs are sent to the second pathway.
	movingUntil atomic.Pointer[time.Time]

	mu    sync.RWMutex
	kept  map[evict.Key]*steered
	bytes int
}

// steered is one version of an MPD. All but from is nil if the MPD is left alone.
type steered struct {
	from     *entry
	document *dash.Steerable
	// entry and body are the response to a request without a token in its path.
	entry *entry
	body  []byte
}

// setSteering replaces the list. Without a server or a pathway, MPDs are served as they are.
// Setting the same list again costs nothing.
func (n *Node) setSteering(s steering) {
	if s.serverURL == "" || len(s.pathways) == 0 {
		n.steerer.Store(nil)
		return
	}
	s.pathways = slices.Clone(s.pathways)
	if i := slices.IndexFunc(s.pathways, func(p pathway) bool { return p.id == s.own }); i > 0 {
		own := s.pathways[i]
		s.pathways = slices.Insert(slices.Delete(s.pathways, i, i+1), 0, own)
	}
	if old := n.steerer.Load(); old == nil || old.serverURL != s.serverURL || !slices.Equal(old.pathways, s.pathways) {
		n.steerer.Store(&steerer{steering: s, kept: map[evict.Key]*steered{}})
	}
}

// steer replaces an MPD in src by one that lists the pathways. On a draining node it may answer with a redirect instead.
func (x *exchange) steer(src *source) error {
	s, e := x.node.steerer.Load(), src.entry
	if s == nil || e.kind != kindManifest || e.status != http.StatusOK || e.size <= 0 || e.size > maxManifest || !x.reads() {
		return nil
	}
	if x.request.Method == http.MethodHead && src.stream != nil && !x.wantsWholeMPD() {
		return nil // there is no body to rewrite
	}
	m, err := x.rewritten(s, src)
	if m == nil || m.document == nil {
		return err
	}
	if x.sendOn(s) {
		return nil
	}
	if x.link.lead == "" {
		src.replace(m.entry, m.body)
	} else {
		src.replace(x.node.render(s, m, x.link.lead))
	}
	x.conditions.IfModifiedSince = "" // the origin's date says nothing of the list
	return nil
}

// rewritten finds or makes the steered version of the MPD in src. It returns nil if there is no memory for that now.
func (x *exchange) rewritten(s *steerer, src *source) (*steered, error) {
	e := src.entry
	if m := s.find(e); m != nil {
		return m, nil
	}
	done, late := x.node.manifestTurn(e.size)
	defer done()
	if m := s.find(e); m != nil || late != nil { // another request may have made it meanwhile
		return m, nil
	}
	var original memorySink
	if _, err := src.send(&original, 0, e.size+e.gzipped); err != nil {
		return nil, err
	}
	m := &steered{from: e, document: dash.NewSteerable(original.bytes[:e.size], strings.Clone(x.path()))}
	if m.document != nil {
		m.entry, m.body = x.node.render(s, m, "")
	}
	if src.stream == nil {
		s.keep(m)
	}
	src.replace(e, original.bytes) // a stream cannot be read twice
	return m, nil
}

// sendOn redirects a request for an MPD while the node is drained, and reports whether it did.
// Steering moves only segments: a live player would reload its MPD from here for ever.
func (x *exchange) sendOn(s *steerer) bool {
	until, target := s.movingUntil.Load(), x.request.Target
	if until == nil || !x.now.Before(*until) || !strings.HasPrefix(target, "/") {
		return false
	}
	if x.link.text != "" {
		target = token.Attach(target, x.link.text, x.link.carrier)
	} else if x.link.granted != nil {
		return false // its cookie would not follow the player to another host
	}
	b := append(x.appendCORS(x.appendDate(x.head[:0])), "Cache-Control: no-store\r\n"...)
	x.begin(http.StatusFound, appendField(b, "Location", strings.TrimRight(s.pathways[1].baseURL, "/")+target), 0)
	return true
}

func (s *source) replace(e *entry, body []byte) {
	s.release()
	*s = source{entry: e, stream: bufferedBody{bytes.NewReader(body)}}
}

func (x *exchange) wantsWholeMPD() bool {
	return x.route.Steering && x.reads() && kindOfPath(x.path()) == kindManifest
}

// askForWholeMPD keeps a passed request's ranges and conditions from the origin, whose bytes they are not about.
func (x *exchange) askForWholeMPD(req *origin.Request) {
	if !x.wantsWholeMPD() {
		return
	}
	req.Method = http.MethodGet
	for name := range req.Header {
		if name == "Range" || strings.HasPrefix(name, "If-") {
			delete(req.Header, name)
		}
	}
}

// render makes the response for requests whose path starts with lead.
func (n *Node) render(s *steerer, m *steered, lead string) (*entry, []byte) {
	pathways := make([]dash.Pathway, len(s.pathways))
	for i, p := range s.pathways {
		pathways[i] = dash.Pathway{ID: p.id, Root: strings.TrimRight(p.baseURL, "/") + lead}
	}
	body, from := m.document.Steer(s.serverURL, pathways), m.from
	etag := fmt.Sprintf(`"steered-%016x"`, xxhash.Sum64(body))
	e := &entry{
		name: from.name, key: from.key, status: from.status, kind: from.kind, slice: whole, size: int64(len(body)),
		received: from.received, capped: from.capped, freshness: from.freshness, vary: from.vary, variant: from.variant,
		validators: httpcache.Validators{ETag: etag}, etag: etag, contentType: from.contentType,
		upstreamStatus: from.upstreamStatus, upstreamDynamics: from.upstreamDynamics, hasCMSD: from.hasCMSD,
	}
	for line := range bytes.Lines(from.fields) {
		switch name, _, _ := bytes.Cut(line, []byte(":")); string(name) {
		case "Last-Modified", "Content-Md5", "Digest", "Content-Digest", "Repr-Digest":
		default:
			e.fields = append(e.fields, line...)
		}
	}
	if from.gzipped > 0 {
		body = n.appendGzip(body)
		e.gzipped = int64(len(body)) - e.size
	}
	return e, body
}

// appendGzip returns data followed by a compressed copy.
func (n *Node) appendGzip(data []byte) []byte {
	both := bytes.NewBuffer(slices.Clip(data))
	zw := n.compressors.Get().(*gzip.Writer)
	defer n.compressors.Put(zw)
	zw.Reset(both)
	_, _ = zw.Write(data) // a buffer does not fail
	_ = zw.Close()
	zw.Reset(io.Discard)
	return both.Bytes()
}

func (s *steerer) find(e *entry) *steered {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if m := s.kept[e.key]; m != nil && m.from == e {
		return m
	}
	return nil
}

// keep makes room by dropping MPDs at random, which is the order of a map.
func (s *steerer) keep(m *steered) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bytes += m.cost() - s.kept[m.from.key].cost()
	s.kept[m.from.key] = m
	for key, other := range s.kept {
		if s.bytes <= maxSteeredBytes {
			break
		}
		s.bytes -= other.cost()
		delete(s.kept, key)
	}
}

// cost counts the original, which the document holds, as no larger than the body.
func (m *steered) cost() int {
	if m == nil {
		return 0
	}
	return 2*cap(m.body) + 2*len(m.from.fields) + 1024
}
