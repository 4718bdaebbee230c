package edge

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"playahead/internal/fill"
)

// detailPeer says that the object is another node's to keep.
const detailPeer detail = "peer"

// obtain gets j from one of its owners or, failing that, from the origin.
func (n *Node) obtain(j *job, held *object) (answer, error) {
	for _, h := range j.hops {
		if h.peer.avoided.Load() {
			continue
		}
		a, v, err := n.domain.hop(h, j, held)
		switch v {
		case verdictDone:
			return a, err
		case verdictNoSlices:
			return a, errNoSlices
		case verdictMissing: // a viewer who follows this fetch must ask for itself
			return a, errAgain
		case verdictLacking, "":
			continue
		case verdictBehind:
			n.domain.gossip.Sync(h.peer.Member)
		default:
		}
		break
	}
	if len(j.hops) > 0 {
		n.counters.peerFallbacks.Add(1)
	}
	return n.download(j, held)
}

// portable reports whether another node may do j, and would read it as it is written.
func (j *job) portable() bool {
	for _, values := range j.header {
		if !utf8.ValidString(strings.Join(values, " ")) {
			return false
		}
	}
	return j.header.Get("Authorization") == "" && utf8.ValidString(j.target)
}

// request describes j to a peer. It is nil while a purge is under way here.
func (d *domain) request(j *job) *objectRequest {
	digest, settled := d.purgeDigest()
	if !settled {
		return nil
	}
	q := &objectRequest{
		Name: site(j.name), Target: j.target, Slice: j.slice, Header: j.header.Clone(), Digest: digest, Version: j.version,
		Label: j.intent.label.forPeer(), Listed: j.listed, Guess: j.guess, Available: j.available,
	}
	// If the owner's origin leads back here, the request must not wait for the fill that caused it.
	q.Header.Set("Cdn-Loop", members(q.Header, "Cdn-Loop")+d.node.loopID)
	return q
}

// hop asks one owner for j. The verdict is empty if the owner failed.
func (d *domain) hop(h hop, j *job, held *object) (answer, verdict, error) {
	n, q := d.node, d.request(j)
	if q == nil {
		return answer{}, verdictDeclined, nil
	}
	if held != nil {
		q.Have = held.Meta().identity()
	}
	sent := n.now()
	n.counters.peerRequests.Add(1)
	c, err := d.call(h.peer, peerRequest{Ask: h.ask, Object: q})
	if err != nil {
		return answer{}, "", nil
	}
	r, err := parseRecord(c.Record)
	if err != nil {
		c.finish()
		if c.Verdict == verdictDone {
			return answer{}, verdictDeclined, nil // its records are of a newer version
		}
		return answer{}, c.Verdict, nil
	}
	r.correctClock(c.Time, sent, n.now())
	a := answer{record: r, status: r.Status, via: c.Status}
	if c.Verdict == verdictUnchanged {
		c.finish()
		a.status = http.StatusNotModified
		return a, verdictDone, nil
	}
	if r.Slice != whole {
		a.status = http.StatusPartialContent
	}
	r.Gzipped = 0
	a.body = newPeerBody(c, j, r)
	if r.Status == http.StatusOK && r.Kind == kindManifest {
		a.body, err = n.readManifest(j.resource, r, a.body)
	}
	return a, verdictDone, err
}

// correctClock moves the record's times by the least that the peer's clock must
// be off: it read then between this node's sent and received.
func (r *record) correctClock(then, sent, received time.Time) {
	off := max(0, sent.Sub(then)) + min(0, received.Sub(then))
	r.Requested, r.Received = r.Requested.Add(off), r.Received.Add(off)
}

// peerBody is a body from a peer. If the peer fails, the rest comes from the origin.
type peerBody struct {
	call *call
	rest io.ReadCloser // the origin's, once the peer has failed
	job  job
	// These tell whether the origin still has what the peer was sending.
	status       int
	etag         string
	size, length int64
	sum          *xxhash.Digest
	read         int64
}

func newPeerBody(c *call, j *job, r *record) *peerBody {
	b := &peerBody{call: c, job: *j, status: r.Status, etag: r.Header.Get("Etag"), size: r.Size, sum: xxhash.New()}
	from, to := (&entry{slice: r.Slice, size: r.Size}).span()
	b.job.slice, b.length = r.Slice, to-from
	return b
}

func (b *peerBody) Read(p []byte) (int, error) {
	if b.rest != nil {
		return b.rest.Read(p)
	}
	n, err := b.call.Read(p)
	_, _ = b.sum.Write(p[:n]) // a hash does not fail
	b.read += int64(n)
	b.call.domain.node.counters.peerBytes.Add(int64(n))
	switch {
	case err == nil:
		return n, nil
	case b.read == b.length, b.length < 0 && errors.Is(err, io.EOF):
		return n, io.EOF
	}
	return n, b.resume()
}

// resume goes on with the origin's body, if that starts with the very bytes that
// have been read. Whatever the validators are worth, the whole is then the origin's.
func (b *peerBody) resume() error {
	n := b.call.domain.node
	n.counters.peerFallbacks.Add(1)
	_ = b.call.Close()
	a, err := n.download(&b.job, nil)
	if err != nil {
		return err
	}
	fresh := xxhash.New()
	same := a.Status == b.status && a.Header.Get("Etag") == b.etag && (b.size < 0 || a.Size < 0 || a.Size == b.size) &&
		max(0, a.Slice) == max(0, b.job.slice)
	if same {
		_, err = fill.Relay(fresh, a.body, 0, b.read)
	}
	if !same || err != nil || fresh.Sum64() != b.sum.Sum64() {
		_ = a.body.Close()
		return cmp.Or(err, errReplaced)
	}
	// More may follow: the rest of a sliced file, or a manifest's compressed copy.
	if b.rest = a.body; b.length >= 0 && a.Size >= 0 {
		b.rest = prefixedBody{io.LimitReader(a.body, b.length-b.read), a.body}
	}
	return nil
}

func (b *peerBody) Close() error {
	if b.rest != nil {
		return b.rest.Close()
	}
	if b.read == b.length {
		b.call.finish()
		return nil
	}
	return b.call.Close()
}
