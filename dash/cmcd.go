package dash

import (
	"strings"
	"time"
	"unsafe"
)

const (
	maxCMCDVersion = 2
	maxCMCDID      = 128 // the longest sid or cid that either version allows
)

// CMCD is what a player says about itself with a request: Common Media Client Data, version 1 or 2.
// Unknown keys and malformed values are ignored, and so is everything of a later version.
// The strings may alias the input.
type CMCD struct {
	Session, Content string        // sid, cid
	ObjectType       string        // ot: "m", "v", "a", "i" and so on
	Starved          bool          // bs, or sta=r
	Startup          bool          // su
	Paused           bool          // pr=0, or sta=a
	Ended            bool          // sta=e, f or q
	Buffer           time.Duration // bl
	Bitrate          int64         // br, in bits per second

	nor, nrr string
	version  int64
}

// ParseCMCD reads the values of the CMCD-Request, CMCD-Object, CMCD-Status and CMCD-Session headers.
// It allocates only for an id that holds a backslash.
func ParseCMCD(request, object, status, session string) CMCD {
	var c CMCD
	for _, rest := range [...]string{request, object, status, session} {
		for rest != "" {
			var member string
			member, rest = cutUnquoted(rest, ",")
			key, value, _ := strings.Cut(strings.TrimSpace(member), "=")
			c.set(key, value)
		}
	}
	if c.version > maxCMCDVersion {
		return CMCD{}
	}
	return c
}

// ParseCMCDQuery reads the value of the CMCD query parameter, still percent-encoded. It decodes into
// scratch[:0], so the result holds only until scratch is written again. With a capacity of
// len(value) it allocates no more than [ParseCMCD].
func ParseCMCDQuery(scratch []byte, value string) CMCD {
	decoded := appendUnescaped(scratch[:0], value)
	return ParseCMCD(unsafe.String(unsafe.SliceData(decoded), len(decoded)), "", "", "")
}

func (c *CMCD) set(key, value string) {
	switch key {
	case "sid":
		c.Session = cmcdID(value)
	case "cid":
		c.Content = cmcdID(value)
	case "ot":
		if len(value) <= 2 && strings.Trim(value, letters) == "" {
			c.ObjectType = value
		}
	case "bs":
		c.Starved = c.Starved || cmcdTrue(value)
	case "su":
		c.Startup = cmcdTrue(value)
	case "pr":
		c.Paused = c.Paused || strings.HasPrefix(value, "0") && strings.Trim(value, "0.") == ""
	case "sta":
		c.setState(value)
	case "bl":
		c.Buffer = time.Duration(cmcdNumber(value)) * time.Millisecond
	case "br":
		c.Bitrate = cmcdNumber(value) * 1000
	case "nor":
		c.nor = value
	case "nrr":
		c.nrr = value
	case "v":
		c.version = cmcdNumber(value)
	}
}

func (c *CMCD) setState(state string) {
	switch state {
	case "a":
		c.Paused = true
	case "r":
		c.Starved = true
	case "e", "f", "q":
		c.Ended = true
	}
}

func cmcdTrue(value string) bool { return value == "" || value == "?1" || value == "true" }

func cmcdID(value string) string {
	if id, ok := unquote(value); ok && len(id) <= maxCMCDID {
		return id
	}
	return ""
}

// cmcdNumber reads the whole part of a number, or of the first in a list such as (3000;v 128;a).
func cmcdNumber(value string) int64 {
	value = strings.TrimLeft(value, "( ")
	digits := leadingDigits(value, 10)
	if digits > 12 || digits < len(value) && strings.IndexByte(".;) +", value[digits]) < 0 {
		return 0
	}
	var n int64
	for i := range digits {
		n = n*10 + int64(value[i]-'0')
	}
	return n
}

// cutUnquoted cuts s at the first of one or two separators that is outside a quoted string.
func cutUnquoted(s, separators string) (before, after string) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c == '"':
			quoted = !quoted
		case quoted:
			if c == '\\' {
				i++
			}
		case c == separators[0] || c == separators[len(separators)-1]:
			return s[:i], s[i+1:]
		}
	}
	return s, ""
}

// unquote reads a string of RFC 8941, but lets UTF-8 pass.
func unquote(s string) (string, bool) {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return "", false
	}
	s = s[1 : len(s)-1]
	var out []byte // stays nil until the first backslash
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case c < ' ' || c == 0x7f || c == '"':
			return "", false
		case c == '\\':
			if out == nil {
				out = append(make([]byte, 0, len(s)), s[:i]...)
			}
			if i++; i == len(s) || s[i] != '"' && s[i] != '\\' {
				return "", false
			}
		}
		if out != nil {
			out = append(out, s[i])
		}
	}
	if out != nil {
		return string(out), true
	}
	return s, true
}

// appendUnescaped percent-decodes s. A + or a stray % stays as it is.
func appendUnescaped(out []byte, s string) []byte {
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c == '%' && i+2 < len(s) {
			if hi, lo := hexValue(s[i+1]), hexValue(s[i+2]); hi < 16 && lo < 16 {
				c = byte(hi<<4 | lo)
				i += 2
			}
		}
		out = append(out, c)
	}
	return out
}
