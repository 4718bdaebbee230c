package dash

import (
	"strings"
	"unicode"
)

const maxHints = 4

// Hint names an object that a player expects to ask for next. It is the player's word, and may name any host.
type Hint struct {
	URL            string // an escaped reference, relative to the request; "" is the same object
	Offset, Length int64  // a Length of 0 means up to the end
}

// HasHints reports, at no cost, whether the player sent nor or nrr.
func (c CMCD) HasHints() bool { return c.nor != "" || c.nrr != "" }

// Hints returns at most four well-formed hints. They never alias the input.
func (c CMCD) Hints() []Hint {
	if list, ok := strings.CutPrefix(c.nor, "("); ok {
		return listedHints(list)
	}
	ref, ok := unquote(c.nor)
	if !ok && c.nor != "" {
		return nil
	}
	if c.version < 2 {
		ref = string(appendUnescaped(nil, ref))
	}
	return appendHint(nil, ref, c.nrr)
}

// listedHints reads version 2: "a.m4s";r="0-99" "b.m4s"). A form encoder writes the space as +.
func listedHints(list string) []Hint {
	list, _ = cutUnquoted(list, ")")
	var hints []Hint
	for list != "" && len(hints) < maxHints {
		var item, byteRange string
		item, list = cutUnquoted(list, " +")
		item, parameters := cutUnquoted(item, ";")
		for parameters != "" {
			var parameter string
			parameter, parameters = cutUnquoted(parameters, ";")
			if value, ok := strings.CutPrefix(parameter, "r="); ok {
				byteRange = value
			}
		}
		if ref, ok := unquote(item); ok {
			hints = appendHint(hints, ref, byteRange)
		}
	}
	return hints
}

// appendHint drops a hint whose range is unreadable, rather than widen it to a whole file.
func appendHint(hints []Hint, ref, quotedRange string) []Hint {
	var h Hint
	if quotedRange != "" {
		text, _ := unquote(quotedRange)
		var ok bool
		if h.Offset, h.Length, ok = parseRange(text); !ok {
			return hints
		}
	}
	if stillEncoded(ref) {
		ref = string(appendUnescaped(nil, ref))
	}
	if len(ref) > maxURL || strings.ContainsFunc(ref, unicode.IsControl) {
		return hints
	}
	path, query := splitReference(ref) // copies
	if h.URL = path + query; h == (Hint{}) {
		return hints
	}
	return append(hints, h)
}

// stillEncoded recognises the extra encodeURIComponent of dash.js 5.1: characters that a URL
// holds plainly appear, and appear only, as escapes.
func stillEncoded(ref string) bool {
	if strings.ContainsAny(ref, "/:=,?&@+;") {
		return false
	}
	for _, escaped := range [...]string{"%2F", "%3A", "%3D", "%2C", "%3F", "%25"} {
		if strings.Contains(ref, escaped) {
			return true
		}
	}
	return false
}
