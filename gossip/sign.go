package gossip

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"time"

	"go.uber.org/zap"
)

const (
	// maxSkew is how far a signature's or a summary's date may be from this node's clock.
	maxSkew      = 5 * time.Minute
	secretLength = 16
	// A signature is a version, the signer's run and a time, then their MAC with the parts.
	stampLength = 1 + 8 + 8
)

// deriveKey gives each use of the domain key, in each domain, a key of its own.
func (c Config) deriveKey(use string) []byte {
	return authenticate([]byte(c.Key), []byte("playahead"), []string{use, c.Domain})
}

func randomSecret() string { return rand.Text()[:secretLength] }

func authenticate(key, stamp []byte, parts []string) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(stamp)
	var b []byte
	for _, part := range parts {
		b = appendText(b, part) // with its length, so that parts cannot be cut differently
	}
	mac.Write(b)
	return mac.Sum(nil)
}

// Sign returns a dated proof, fit for an HTTP header, that a member vouches for parts.
func (d *Domain) Sign(parts ...string) string {
	stamp := appendID(appendID([]byte{protocolVersion}, d.boot), uint64(d.cfg.Now().Unix()))
	return base64.RawURLEncoding.EncodeToString(append(stamp, authenticate(d.keyOf(d.boot), stamp, parts)...))
}

// Verify reports whether a member signed exactly these parts within five minutes of now.
func (d *Domain) Verify(signature string, parts ...string) bool {
	if len(signature) != base64.RawURLEncoding.EncodedLen(stampLength+sha256.Size) {
		return false
	}
	raw, err := base64.RawURLEncoding.Strict().DecodeString(signature)
	r := reader{rest: raw}
	version, boot, signed := r.byte(), r.id(), time.Unix(int64(r.id()), 0)
	if err != nil || r.failed || version != protocolVersion {
		return false
	}
	key := d.keyOf(boot)
	return len(key) > 0 && hmac.Equal(r.rest, authenticate(key, raw[:stampLength], parts)) && d.timely(signed, d.cfg.Now())
}

// keyOf returns the key that a run signs with. Without a domain key that is a
// random secret on its card, which members learn by gossip and players do not.
func (d *Domain) keyOf(boot uint64) []byte {
	if d.signKey != nil {
		return d.signKey
	}
	v := d.roster.view()
	if boot == d.boot {
		return []byte(v.self.secret)
	}
	for _, p := range v.peers {
		if p.boot == boot {
			return []byte(p.secret)
		}
	}
	return nil
}

// timely checks the date on something that a member sent.
func (d *Domain) timely(sent, now time.Time) bool {
	skew := now.Sub(sent).Abs()
	if skew > maxSkew {
		d.warn.about("refused a member's message dated more than five minutes from now: synchronise the nodes' clocks",
			zap.Duration("difference", skew))
	}
	return skew <= maxSkew
}
