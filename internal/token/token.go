package token

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cespare/xxhash/v2"
	"github.com/golang-jwt/jwt/v5"
)

// maxLength bounds a token. It is what browsers allow a cookie.
const maxLength = 4096

// Refusal says why a token is no good. It holds no part of the token.
type Refusal string

func (r Refusal) Error() string { return string(r) }

// The refusals that a well-made link can meet.
const (
	ErrMissing   Refusal = "this URL needs a signed link"
	ErrSignature Refusal = "the token is not signed with a key of this server"
	ErrExpired   Refusal = "the link has expired"
	ErrEarly     Refusal = "the link is not valid yet"
	ErrElsewhere Refusal = "the link is for another URL"
)

// Token is a verified token.
type Token struct {
	// Session stands for the token, and stays the same when it is renewed. It is never 0.
	Session uint64

	text         string
	starts, ends float64 // Unix seconds
	container    container
	transport    int // cdnistt
	extension    int // cdniets
	depth        int // cdnistd
	renewed      atomic.Pointer[renewal]
}

// Covers reports whether the token is for a URI from AppendURI.
func (t *Token) Covers(uri []byte) bool { return t.container.covers(uri) }

// Verify returns the token in text, if that is good for a URI from AppendURI now.
// Only the first call for a token does the cryptography.
func (k *Keys) Verify(text string, uri []byte, now time.Time) (*Token, error) {
	t := k.verified.get(text)
	if t == nil {
		var err error
		if t, err = k.parse(strings.Clone(text)); err != nil {
			return nil, err
		}
		k.verified.put(t)
	}
	switch at := seconds(now); {
	case at >= t.ends:
		return nil, ErrExpired
	case at < t.starts:
		return nil, ErrEarly
	case !t.Covers(uri):
		return nil, ErrElsewhere
	}
	return t, nil
}

func seconds(t time.Time) float64 { return float64(t.UnixMicro()) / 1e6 }

func (k *Keys) parse(text string) (*Token, error) {
	if len(text) > maxLength {
		return nil, Refusal("the token is over 4 KiB")
	}
	c := jwt.MapClaims{}
	// Strict decoding leaves one spelling for each token, and so keeps odd characters out of headers.
	parsed, err := jwt.ParseWithClaims(text, c, k.candidates, jwt.WithoutClaimsValidation(), jwt.WithStrictDecoding())
	switch {
	case errors.Is(err, jwt.ErrTokenMalformed) || strings.ContainsAny(text, "\r\n"):
		return nil, Refusal("the token is not a JWT; check that the link is complete")
	case err != nil:
		return nil, ErrSignature
	case parsed.Header["crit"] != nil:
		return nil, Refusal("the token has a crit header, and this server knows no extensions")
	}
	if err := k.accept(c); err != nil {
		return nil, err
	}
	t := &Token{text: text}
	return t, t.read(c)
}

// accept applies the claims that RFC 9246 tells a server to either enforce or refuse.
func (k *Keys) accept(c jwt.MapClaims) error {
	for _, name := range []string{"jti", "cdniip", "cdnicrit"} {
		if _, ok := c[name]; ok {
			return Refusal("the token has a " + name + " claim, which this server cannot enforce; leave it out")
		}
	}
	if version, ok := c["cdniv"]; ok && version != 1.0 {
		return Refusal("the token's cdniv is not 1")
	}
	if issuer, err := c.GetIssuer(); c["iss"] != nil && (err != nil || !slices.Contains(k.issuers, issuer)) {
		return Refusal("the token's iss is not among this server's link-issuers")
	}
	ours := func(name string) bool { return slices.Contains(k.audiences, name) }
	if audience, _ := c.GetAudience(); c["aud"] != nil && !slices.ContainsFunc(audience, ours) {
		return Refusal("the token's aud is not among this server's link-audiences")
	}
	return nil
}

func (t *Token) read(c jwt.MapClaims) (err error) {
	number := func(name string, absent float64) float64 {
		claim, present := c[name]
		if n, ok := claim.(float64); ok && n >= 0 {
			return n
		} else if present {
			err = Refusal("the token's " + name + " is not a number from 0 up")
		}
		return absent
	}
	count := func(name string) int { return int(min(number(name, 0), math.MaxInt32)) }
	t.starts, t.ends = number("nbf", 0), number("exp", math.Inf(1))
	t.transport, t.extension, t.depth = count("cdnistt"), count("cdniets"), count("cdnistd")
	switch {
	case err != nil:
		return err
	case (c["cdnistt"] == nil) != (c["cdniets"] == nil):
		return Refusal("the token needs both cdnistt and cdniets, or neither")
	case t.transport > byQuery:
		return Refusal("the token's cdnistt is not 0, 1 or 2")
	}
	t.Session = xxhash.Sum64String(sessionName(c, t.text)) | 1
	claim, _ := c["cdniuc"].(string)
	t.container, err = parseContainer(claim)
	return err
}

// sessionName is the sid claim, or a name for a token without one.
func sessionName(c jwt.MapClaims, text string) string {
	name, _ := c["sid"].(string)
	return cmp.Or(name, strconv.FormatUint(xxhash.Sum64String(text), 36))
}
