package edge

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"playahead/internal/store"
	"playahead/internal/wire"
)

const peerFields = "Content-Type: application/octet-stream\r\nCache-Control: no-store\r\n"

var errNotPeer = &refusal{http.StatusForbidden, "only the nodes of this storage domain may ask this"}

// visit is what an exchange with a peer has beyond one with a player.
type visit struct {
	peerRequest
	signature string
}

// answerPeer deals with a request that claims to be a peer's.
func (x *exchange) answerPeer() error {
	d := x.node.domain
	if x.peer = d.admit(x.request); x.peer == nil {
		x.node.counters.peerRefusals.Add(1)
		return errNotPeer
	}
	switch q := x.peer; {
	case q.Ask == askPreload:
		return x.answerPreload()
	case q.Object != nil:
		return x.answerObject()
	case q.Ask == askModel:
		return x.answerModel()
	case q.Ask == askPatterns && len(q.Rules) == 1:
		return x.reply(&peerReply{Verdict: verdictDone, Patterns: x.node.knownPatterns(q.Rules[0])}, 0)
	case q.Ask == askForget:
		x.node.forget(q.Names, q.Rules)
	case q.Ask != askPing:
		return x.decide(verdictDeclined)
	}
	return x.decide(verdictDone)
}

// admit returns the request in r, or nil unless a node of the domain made it just now, and for this one.
func (d *domain) admit(r *wire.Request) *visit {
	v := &visit{signature: r.Get(signatureField)}
	if d == nil || v.signature == "" || r.Method != http.MethodPost || r.Target != peerPath || r.Body == nil || r.Length > maxPeerMessage {
		return nil
	}
	text, err := io.ReadAll(io.LimitReader(r.Body, maxPeerMessage))
	if err != nil || !d.gossip.Verify(v.signature, "request", peerPath, view(text)) || json.Unmarshal(text, &v.peerRequest) != nil ||
		v.To != d.gossip.Self().ID {
		return nil
	}
	v.signature = strings.Clone(v.signature)
	return v
}

// promise tells the peer that the reply may take a while: it has no length then.
func (x *exchange) promise() error {
	if x.status != 0 {
		return nil
	}
	x.status = http.StatusOK
	x.w.Begin(x.status, []byte(peerFields), -1)
	return x.w.Flush()
}

// reply sends r, which length bytes will follow.
func (x *exchange) reply(r *peerReply, length int64) error {
	x.head = x.node.domain.appendReply(x.head[:0], r, x.peer.signature)
	if x.status == 0 {
		if length >= 0 {
			length += int64(len(x.head))
		}
		x.status = http.StatusOK
		x.w.Begin(x.status, []byte(peerFields), length)
	}
	_, err := x.w.Write(x.head)
	return err
}

func (x *exchange) decide(v verdict) error { return x.reply(&peerReply{Verdict: v}, 0) }

func (x *exchange) answerModel() error {
	d := x.node.domain
	if !d.teaching.TryLock() {
		return x.decide(verdictDeclined)
	}
	defer d.teaching.Unlock()
	if err := x.reply(&peerReply{Verdict: verdictDone}, -1); err != nil {
		return err
	}
	w := bufio.NewWriter(x.w)
	return errors.Join(x.node.model.Save(w), w.Flush())
}

// answerObject does a peer's job as if it were a viewer's request, except that
// nobody is watched and no further peer is asked.
func (x *exchange) answerObject() error {
	q := x.peer.Object
	if digest, settled := x.node.domain.purgeDigest(); !settled || digest != q.Digest {
		return x.decide(verdictBehind)
	}
	if !x.readJob(q) {
		return x.decide(verdictDeclined)
	}
	key, wrong := store.KeyOf(sliceName(x.name, q.Slice)), &x.node.prefetcher.wrong
	if q.Guess && wrong.has(key, x.now) && !x.node.store.Has(key) {
		return x.decide(verdictMissing)
	}
	src, err := x.findForPeer(q)
	defer src.release()
	if q.Guess && src.entry != nil && src.entry.status == http.StatusNotFound {
		wrong.note(key, x.now)
	}
	switch {
	case errors.Is(err, errNoSlices):
		return x.decide(verdictNoSlices)
	case err != nil: // the peer may have better luck with the origin
		return x.decide(verdictDeclined)
	case src.entry == nil:
		return x.decide(verdictLacking)
	case x.peer.Ask == askPull:
		return x.decide(verdictDone)
	}
	return x.deliverToPeer(&src)
}

// readJob makes the exchange that of q, and reports whether this node would do the same with it as the peer.
func (x *exchange) readJob(q *objectRequest) bool {
	scope, _ := splitSite(q.Name)
	x.request = &wire.Request{Method: http.MethodGet, Host: scope, Target: q.Target}
	for name, values := range q.Header {
		for _, value := range values {
			x.request.Fields = append(x.request.Fields, wire.Field{Name: name, Value: value})
		}
	}
	x.readFields()
	var err error
	x.resource, _, err = x.node.routes().resolve(&x.canonical, scope, q.Target)
	if err != nil || site(x.name) != q.Name || q.Slice < whole || x.route.NoStore || x.looped() || x.node.catalog.IsTimeSource(q.Name) {
		return false
	}
	x.asked, x.version = true, q.Version
	if q.Label != nil {
		x.place = &place{label: q.Label.label()}
	} else if !x.speculative() {
		x.locate(nil)
	}
	return true
}

// findForPeer is find for a peer. The source is empty if a replica lacks the object.
func (x *exchange) findForPeer(q *objectRequest) (source, error) {
	for attempt := 0; ; attempt++ {
		held, variant := x.lookup(q.Slice)
		switch {
		case held == nil:
		case q.Version != 0 && held.Meta().version == q.Version: // as in nextSlice, its age does not matter
			return source{entry: held.Meta(), object: held}, nil
		case q.Version != 0 && attempt == 0:
			x.node.store.Remove(held.Meta().name)
			held.Release()
			held = nil
		case x.usable(held, variant):
			return source{entry: held.Meta(), object: held}, nil
		}
		if stale := (source{object: held}); x.peer.Ask != askObject {
			stale.release()
			x.node.domain.pull(x.job(q.Slice, variant))
			return source{}, nil
		} else if err := x.promise(); err != nil {
			stale.release()
			return source{}, err
		}
		if src, err := x.miss(q.Slice, held, variant, attempt); !errors.Is(err, errAgain) {
			return src, err
		}
	}
}

func (x *exchange) deliverToPeer(src *source) error {
	n, e := x.node, src.entry
	status := x.outcome.appendStatus([]byte(n.member), e.freshness.Lifetime-e.freshness.Age(x.now))
	r := &peerReply{Verdict: verdictDone, Record: e.meta, Status: string(status)}
	from, to := e.span()
	to -= e.gzipped
	if have := x.peer.Object.Have; have != 0 && have == e.identity() && src.stream == nil {
		r.Verdict, to = verdictUnchanged, from
	}
	defer x.notePeerRead(e)
	if err := x.reply(r, to-from); err != nil || to == from {
		return err
	}
	var err error
	x.sent, err = src.send(x.w, from, to)
	return err
}

// notePeerRead tells the policy, and nobody else, that e was used.
func (x *exchange) notePeerRead(e *entry) {
	ev := event{place: x.place}
	if ev.read(e, x.outcome.result != resultMiss); ev.size < 0 {
		ev.size = x.sent
	}
	if e.kind == kindManifest {
		ev.manifest = e.name[:len(x.name)]
	}
	if x.storable() {
		x.node.watcher.push(&ev)
	}
}
