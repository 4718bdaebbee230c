package edge

import (
	"bytes"
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"playahead/internal/token"
	"playahead/internal/wire"
)

// maxCookieTokens bounds the signatures that one request can have checked.
const maxCookieTokens = 4

// tokens are what a request brings to show that it is allowed.
type tokens struct {
	text    string // the token in the URL
	carrier token.Carrier
	lead    string // the path's first element, if that held the token
	cookies [maxCookieTokens]string
	granted *token.Token // the one that was accepted
}

// takeTokens moves the tokens out of the request before anything else reads
// it, so that no key, log or upstream request can come to hold one.
func (x *exchange) takeTokens() {
	if x.rules.keys == nil {
		return
	}
	r, cookies := x.request, 0
	sent := r.Target
	r.Target, x.link.text, x.link.carrier = token.Cut(sent)
	if lead, ok := strings.CutSuffix(sent, r.Target); ok && x.link.carrier == token.InPath {
		x.link.lead = lead
	}
	for i := range r.Fields {
		f := &r.Fields[i]
		if !strings.EqualFold(f.Name, "Cookie") || !token.Mentioned(f.Value) {
			continue
		}
		for text := range token.Cookies(f.Value) {
			if cookies < maxCookieTokens {
				x.link.cookies[cookies] = text
				cookies++
			}
		}
		f.Value = token.OtherCookies(f.Value)
	}
	// Referer is one such header. Those of CMCD go nowhere, and hold more than a URL.
	r.Fields = slices.DeleteFunc(r.Fields, func(f wire.Field) bool {
		return f.Value == "" && strings.EqualFold(f.Name, "Cookie") ||
			token.Mentioned(f.Value) && !strings.HasPrefix(strings.ToLower(f.Name), "cmcd-")
	})
}

// checkLink lets the request go on if one of its tokens is good for its canonical URL.
func (x *exchange) checkLink() error {
	keys := x.rules.keys
	if keys == nil {
		return nil
	}
	x.uri = token.AppendURI(x.uri[:0], x.secure, x.request.Host, x.path())
	if _, query, ok := strings.Cut(x.request.Target, "?"); ok {
		kept, _ := appendQuery(x.head[:0], query, nil, nil)
		x.uri = token.AppendTarget(x.uri, view(kept))
	}
	var why error
	// A renewed cookie outlives the token that the player goes on sending in the URL.
	for i := range 1 + maxCookieTokens {
		text := x.link.text
		if i > 0 {
			text = x.link.cookies[i-1]
		}
		if text == "" {
			continue
		}
		granted, err := keys.Verify(text, x.uri, x.now)
		if x.link.granted = granted; err == nil {
			return nil
		}
		why = cmp.Or(why, err)
	}
	return &refusal{http.StatusForbidden, cmp.Or[error](why, token.ErrMissing).Error()}
}

// signHead adds to a response's header what the client needs to go on: its token in a redirect, and a renewal.
func (x *exchange) signHead(status int, fields []byte) []byte {
	if status/100 == 3 && x.link.text != "" {
		fields = x.signLocation(fields)
	}
	if status >= http.StatusBadRequest {
		return fields
	}
	return x.rules.keys.AppendRenewal(fields, x.link.granted, x.link.lead, x.path(), x.secure, x.now)
}

// signLocation keeps the token in a redirect to this host. No other host gets to see it.
func (x *exchange) signLocation(fields []byte) []byte {
	var signed []byte
	base, err := url.ParseRequestURI(x.target)
	for line := range bytes.Lines(fields) {
		if ref, ok := bytes.CutPrefix(line, []byte("Location: ")); ok && err == nil {
			to, err := base.Parse(string(bytes.TrimSpace(ref)))
			if err == nil && (to.Host == "" && to.Scheme == "" || strings.EqualFold(to.Host, x.request.Host)) && !token.Mentioned(to.String()) {
				target := token.Attach(to.RequestURI(), x.link.text, x.link.carrier)
				if to.Host != "" {
					target = strings.TrimPrefix(to.Scheme+"://", ":") + to.Host + target
				} else if strings.HasPrefix(target, "//") {
					target = "/." + target // or a browser would read a host name here
				}
				line = appendField(nil, "Location", target)
			}
		}
		signed = append(signed, line...)
	}
	return signed
}

// loggedTarget also leaves out a token that was not recognised as one, as in a mistyped link.
func (x *exchange) loggedTarget() string {
	target := x.request.Target
	if x.rules.keys != nil && x.link.granted == nil {
		target, _, _ = strings.Cut(target, "eyJ") // how every JWT starts
	}
	return target
}

// mayHint reports whether the link that the hints came with is good for w too.
func (r *rarities) mayHint(w *want) bool {
	return r.granted == nil || r.granted.Covers(token.AppendURI(nil, r.secure, r.host, w.target))
}
