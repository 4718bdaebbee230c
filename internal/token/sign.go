package token

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// The values of cdnistt.
const (
	byCookie = 1
	byQuery  = 2
)

// maxCookiePath is the longest Path attribute that browsers take.
const maxCookiePath = 1024

// Grant is what a new token allows.
type Grant struct {
	// Prefix is a path. It matches whole elements, on Host or, without one, on every host.
	Prefix, Host string
	Expires      time.Time
	// Renew, if set, has each response set a cookie that lasts this long.
	Renew time.Duration
	// KeyID picks the key. Default: the first that can sign.
	KeyID string
}

// Sign makes a token. No two are alike, so each names a session.
func (k *Keys) Sign(g Grant) (string, error) {
	signer := k.signer(g.KeyID)
	switch {
	case signer == nil && g.KeyID != "":
		return "", fmt.Errorf("no secret or private key has the id %q: give a JWK's kid, or a key file's name without its extension", g.KeyID)
	case signer == nil:
		return "", errors.New("public keys cannot sign: give the private key or a secret")
	}
	// Times are rounded up, so that a link lasts no less than was asked.
	claims := jwt.MapClaims{"exp": g.Expires.Add(time.Second - 1).Unix(), "cdniuc": containerFor(g.Host, g.Prefix), "sid": rand.Text()[:12]}
	if g.Renew > 0 {
		claims["cdnistt"], claims["cdniets"] = byCookie, int64((g.Renew+time.Second-1)/time.Second)
		claims["cdnistd"] = strings.Count(g.Prefix, "/") - 1
	}
	text, err := signer.issue(claims)
	if len(text) > maxLength {
		return "", errors.New("the token would be over 4 KiB: use a shorter prefix")
	}
	return text, err
}

// renewal is the successor that a token was last given.
type renewal struct {
	text string
	ends float64
}

// AppendRenewal appends the header lines that hand a client the successor of t, if t asks
// for one and a key can sign it. path is the request's, without a token. lead is the
// element with a token that came before it, if any: the client's further URLs start with that too.
func (k *Keys) AppendRenewal(b []byte, t *Token, lead, path string, secure bool, now time.Time) []byte {
	if t.transport == 0 || t.extension == 0 {
		return b
	}
	scope, ok := leadingElements(path, t.depth)
	if !ok {
		return b
	}
	text := k.successor(t, now)
	switch {
	case text == "":
		return b
	case t.transport == byQuery:
		return append(append(append(b, "DASH-IF-IETF-Token: "...), text...), "\r\nAccess-Control-Expose-Headers: DASH-IF-IETF-Token\r\n"...)
	}
	b = append(append(b, "Set-Cookie: "+Name+"="...), text...)
	if strings.Contains(lead, ";") || len(lead)+len(scope) > maxCookiePath {
		lead, scope = "", "/"
	} else if t.depth == 0 {
		lead = ""
	}
	b = append(append(append(b, "; Path="...), lead...), scope...)
	b = append(strconv.AppendInt(append(b, "; Max-Age="...), int64(t.extension), 10), "; HttpOnly"...)
	if secure {
		b = append(b, "; Secure; SameSite=None"...)
	}
	return append(b, "\r\n"...)
}

// leadingElements returns the first n elements of path, if it has them and they can be a cookie's path.
func leadingElements(path string, n int) (string, bool) {
	end := 0
	for ; n > 0 && end < len(path); n-- {
		element, _, _ := strings.Cut(path[end+1:], "/")
		end += 1 + len(element)
	}
	return path[:max(1, end)], n == 0 && !strings.Contains(path[:end], ";")
}

// successor signs anew only once an eighth of the extension has passed, so that a run of hits costs one signature.
func (k *Keys) successor(t *Token, now time.Time) string {
	ends := float64(now.Unix() + int64(t.extension))
	recent := func(other float64) bool { return other <= ends && ends-other <= float64(t.extension)/8 }
	if recent(t.ends) {
		return t.text
	}
	if last := t.renewed.Load(); last != nil && recent(last.ends) {
		return last.text
	}
	// The first key signs, so that sessions move to it and an old one can be retired.
	signer, claims := k.signer(""), jwt.MapClaims{}
	if _, _, err := jwt.NewParser().ParseUnverified(t.text, claims); err != nil || signer == nil {
		return ""
	}
	claims["exp"], claims["sid"] = int64(ends), sessionName(claims, t.text)
	if claims["iat"] != nil {
		claims["iat"] = now.Unix()
	}
	text, err := signer.issue(claims)
	if err != nil {
		return ""
	}
	t.renewed.Store(&renewal{text, ends})
	return text
}
