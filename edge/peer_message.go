package edge

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/predictor"
)

// A node asks a peer by a POST of one peerRequest to the peer's player port. The
// answer is one peerReply and perhaps a body. Both are signed as a whole, and
// nothing of them travels in a header that could be passed on.
const (
	peerRoot = "/.playahead/peer"
	// peerPath ends in the protocol's version. A node refuses the others, and is then done without.
	peerPath       = peerRoot + "/v1"
	signatureField = "Playahead-Peer"
	maxPeerMessage = 1 << 20
)

var errPeerMessage = errors.New("the peer's answer is not signed with this domain's key")

// ask is what a peer is wanted for.
type ask string

const (
	askPing ask = "ping"
	// askObject is for the primary owner, which fetches what it lacks.
	askObject ask = "object"
	// askReplica is for a further owner, which says if it lacks the object and then pulls it.
	askReplica ask = "replica"
	// askPull is askReplica without the wish for a body.
	askPull     ask = "pull"
	askModel    ask = "model"
	askPatterns ask = "patterns"
	askForget   ask = "forget"
)

type peerRequest struct {
	Ask    ask
	To     string         // a member's ID
	Object *objectRequest `json:",omitempty"`
	// Names are resources to forget, without the origin's tag. They need not be UTF-8.
	Names [][]byte `json:",omitempty"`
	Rules []rule   `json:",omitempty"`
}

// objectRequest is a job, as another node can do it.
type objectRequest struct {
	// Name has no origin tag. Target is what goes upstream.
	Name, Target string
	Slice        int64
	Header       http.Header
	// Digest stands for the purges that the sender has carried out.
	Digest string
	// Version, if not 0, is that of the slices which the viewer has had so far.
	Version uint64
	// Have, if not 0, is the identity of a stale copy at the sender.
	Have      uint64
	Label     *peerLabel
	Listed    bool
	Available time.Time
	// Guess lets the owner answer from its memory of what was missing.
	Guess bool `json:",omitempty"`
}

// peerLabel lets an owner value a segment whose manifest it has not seen.
type peerLabel struct {
	Segment        predictor.Segment
	Offset, Length int64
	Common         bool
	Expires        time.Time
}

func (l *label) forPeer() *peerLabel {
	if l == nil {
		return nil
	}
	return &peerLabel{l.Segment, l.offset, l.length, l.common, l.expires}
}

func (l *peerLabel) label() label { return label{l.Segment, l.Offset, l.Length, l.Common, l.Expires} }

// verdict is how a peer dealt with a request.
type verdict string

const (
	verdictDone      verdict = "done"      // with the body, if one was asked for
	verdictUnchanged verdict = "unchanged" // the sender's copy is good under the new record
	verdictLacking   verdict = "lacking"
	verdictBehind    verdict = "behind"  // one of the two has missed a purge
	verdictMissing   verdict = "missing" // a guess that the origin lately did not have
	verdictNoSlices  verdict = "no-slices"
	verdictDeclined  verdict = "declined"
)

type peerReply struct {
	Verdict verdict
	Time    time.Time
	Record  []byte `json:",omitempty"`
	// Status is the peer's member of Cache-Status.
	Status   string   `json:",omitempty"`
	Patterns []string `json:",omitempty"`
}

// identity is equal for entries with the same body, and 0 if nothing vouches
// for that. A manifest has none: each node reads it for itself.
func (e *entry) identity() uint64 {
	if e.version == 0 || e.status != http.StatusOK || e.kind == kindManifest {
		return 0
	}
	return (e.version ^ xxhash.Sum64String(e.variant)*uint64(2*e.slice+3)) | 1
}

// appendReply appends the signature and the reply, each after its length. The
// signature covers the request's, so that one reply cannot stand for another.
func (d *domain) appendReply(b []byte, r *peerReply, asked string) []byte {
	r.Time = d.node.now()
	text, _ := json.Marshal(r) // it holds nothing that could fail
	for _, part := range []string{d.gossip.Sign("reply", asked, view(text)), view(text)} {
		b = append(binary.BigEndian.AppendUint32(b, uint32(len(part))), part...)
	}
	return b
}

func (d *domain) readReply(from io.Reader, asked string) (r peerReply, err error) {
	var parts [2][]byte
	for i := range parts {
		var length uint32
		if err := binary.Read(from, binary.BigEndian, &length); err != nil {
			return r, err
		}
		if length > maxPeerMessage {
			return r, errPeerMessage
		}
		parts[i] = make([]byte, length)
		if _, err := io.ReadFull(from, parts[i]); err != nil {
			return r, err
		}
	}
	if !d.gossip.Verify(view(parts[0]), "reply", asked, view(parts[1])) {
		return r, errPeerMessage
	}
	return r, json.Unmarshal(parts[1], &r)
}
