package dash

import (
	"fmt"
	"strconv"
	"strings"
)

// A pattern is a URL template in which only $Number$ and $Time$ are left, each as a variable of
// five bytes: the marker, N or T, two digits of width and the printf verb. XML cannot hold the
// marker, and a variable passes through URL resolution like any other text.
const (
	marker      = "\x01"
	variableLen = 5
)

// position holds the values of a pattern's variables; -1 is unknown.
type position struct{ number, time int64 }

// compile turns a template of r into a pattern.
func compile(template string, r *Representation) (string, error) {
	var b strings.Builder
	for b.Len() <= maxURL {
		literal, rest, _ := strings.Cut(template, "$")
		identifier, rest, closed := strings.Cut(rest, "$")
		if !closed {
			return b.String() + template, nil
		}
		text, err := substitute(identifier, r)
		if err != nil {
			return "", err
		}
		b.WriteString(literal)
		b.WriteString(text)
		template = rest
	}
	return "", errLongURL
}

func substitute(identifier string, r *Representation) (string, error) {
	name, format, _ := strings.Cut(identifier, "%")
	switch {
	case identifier == "":
		return "$", nil
	case name == "RepresentationID":
		return r.ID, nil
	case name != "Number" && name != "Time" && name != "Bandwidth":
		return "", fmt.Errorf("$%.40s$ is not supported; use $RepresentationID$, $Bandwidth$, $Number$, $Time$, or $$ for a dollar sign", escape(identifier, marker))
	}
	verb := byte('d')
	if n := len(format) - 1; n >= 0 && strings.IndexByte("diuxXo", format[n]) >= 0 {
		verb, format = format[n], format[:n]
	}
	width, err := strconv.ParseUint("0"+format, 10, 8)
	if err != nil || width > maxWidth {
		return "", fmt.Errorf("%.40q has a bad format; write one like %%05d, at most %d wide", identifier, maxWidth)
	}
	variable := fmt.Sprintf("%s%c%02d%c", marker, name[0], width, verb)
	if name == "Bandwidth" {
		return string(appendValue(nil, variable, r.Bandwidth)), nil
	}
	return variable, nil
}

func variableFormat(variable string) (width, base int) {
	width = int(variable[2]-'0')*10 + int(variable[3]-'0')
	switch variable[4] {
	case 'x', 'X':
		return width, 16
	case 'o':
		return width, 8
	}
	return width, 10
}

func (p *position) field(variable string) *int64 {
	if variable[1] == 'N' {
		return &p.number
	}
	return &p.time
}

func appendValue(out []byte, variable string, value int64) []byte {
	width, base := variableFormat(variable)
	var buf [24]byte
	digits := strconv.AppendInt(buf[:0], value, base)
	for range width - len(digits) {
		out = append(out, '0')
	}
	for _, c := range digits {
		if c >= 'a' && variable[4] == 'X' {
			c -= 'a' - 'A'
		}
		out = append(out, c)
	}
	return out
}

func expand(pattern string, p position) string {
	out := make([]byte, 0, 256)
	for {
		i := strings.Index(pattern, marker)
		if i < 0 {
			return string(append(out, pattern...))
		}
		variable := pattern[i : i+variableLen]
		out = appendValue(append(out, pattern[:i]...), variable, *p.field(variable))
		pattern = pattern[i+variableLen:]
	}
}

// match reports whether pattern expands to s, and with what values.
// Only the first use of each of the two variables branches, so backtracking is bounded.
func match(pattern, s string, p position) (position, bool) {
	i := strings.Index(pattern, marker)
	if i < 0 {
		return p, pattern == s
	}
	s, ok := strings.CutPrefix(s, pattern[:i])
	if !ok {
		return p, false
	}
	variable, rest := pattern[i:i+variableLen], pattern[i+variableLen:]
	known := *p.field(variable)
	_, base := variableFormat(variable)
	for n := leadingDigits(s, base); n > 0; n-- {
		value, err := strconv.ParseInt(s[:n], base, 64)
		if err != nil || value > maxValue || known >= 0 && value != known || !writtenAs(s[:n], variable, value) {
			continue
		}
		*p.field(variable) = value
		if found, ok := match(rest, s[n:], p); ok {
			return found, true
		}
	}
	return p, false
}

func writtenAs(digits, variable string, value int64) bool {
	var buf [maxWidth]byte
	return string(appendValue(buf[:0], variable, value)) == digits
}

func leadingDigits(s string, base int) int {
	n := 0
	for n < min(len(s), maxWidth) && hexValue(s[n]) < base {
		n++
	}
	return n
}

// hexValue returns the value of a hexadecimal digit, or 16.
func hexValue(c byte) int {
	switch lower := c | 0x20; {
	case '0' <= c && c <= '9':
		return int(c - '0')
	case 'a' <= lower && lower <= 'f':
		return int(lower-'a') + 10
	}
	return 16
}
