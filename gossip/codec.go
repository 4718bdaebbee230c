package gossip

import (
	"encoding/binary"
	"net/netip"
)

// protocolVersion leads every message and card. A field may be added at the end
// of either without changing it, because readers ignore what follows their last.
const protocolVersion = 1

// The kinds of message.
const (
	kindSummary = 1 + iota // view statistics
	kindDigest             // the sender's purge digest
	kindAsk                // which purges the sender has applied; asks for the rest
	kindAnswer             // the rest
	kindPush               // purges just made at the sender
	kindGoodbye            // the sender is leaving
)

// seal puts the envelope on a message.
func seal(kind byte, boot uint64, body []byte) []byte {
	return append(appendID([]byte{protocolVersion, kind}, boot), body...)
}

// unseal returns kind 0, which nothing handles, for another version or a short message.
func unseal(message []byte) (kind byte, boot uint64, body *reader) {
	r := &reader{rest: message}
	version, kind, boot := r.byte(), r.byte(), r.id()
	if r.failed || version != protocolVersion {
		return 0, 0, r
	}
	return kind, boot, r
}

func appendID(b []byte, id uint64) []byte { return binary.BigEndian.AppendUint64(b, id) }

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

// reader decodes fields in turn. After a failure it returns zeros, so callers check once.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) fail() { r.rest, r.failed = nil, true }

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.rest)) {
		r.fail()
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) byte() byte {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (r *reader) id() uint64 {
	if b := r.take(8); b != nil {
		return binary.BigEndian.Uint64(b)
	}
	return 0
}

func (r *reader) number() uint64 {
	v, n := binary.Uvarint(r.rest)
	if n <= 0 {
		r.fail()
		return 0
	}
	r.rest = r.rest[n:]
	return v
}

// upTo reads a count or a length.
func (r *reader) upTo(limit uint64) uint64 {
	n := r.number()
	if n > limit {
		r.fail()
		return 0
	}
	return n
}

func (r *reader) text(limit uint64) string { return string(r.take(r.upTo(limit))) }

func (r *reader) address() netip.AddrPort {
	address, err := netip.ParseAddrPort(r.text(128))
	if err != nil {
		r.fail()
	}
	return address
}
