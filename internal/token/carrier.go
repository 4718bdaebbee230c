// Package token signs and checks links as RFC 9246 (URI Signing for CDNI) describes.
package token

import (
	"iter"
	"strings"
)

// Name is what a token is called in a path, a query and a cookie. It is read in any letter
// case, since a token that went unrecognised would reach the origin, the logs and the cache key.
const Name = "URISigningPackage"

// Carrier is the part of a request that holds a token.
type Carrier uint8

// The carriers. A path element and a cookie reach an MPD's relative URLs; a query does not.
const (
	InCookie Carrier = iota
	InPath
	InQuery
)

// Mentioned reports whether text has Name in it.
func Mentioned(text string) bool {
	for i := range len(text) - len(Name) + 1 {
		if text[i]|0x20 == 'u' && named(text[i:]) {
			return true
		}
	}
	return false
}

func named(text string) bool {
	return len(text) >= len(Name) && strings.EqualFold(text[:len(Name)], Name)
}

// value returns the token in a parameter. Some clients escape the "=" of a path.
func value(parameter string) (string, bool) {
	if !named(parameter) {
		return "", false
	}
	switch rest := parameter[len(Name):]; {
	case strings.HasPrefix(rest, "="):
		return rest[1:], true
	case len(rest) >= 3 && strings.EqualFold(rest[:3], "%3d"):
		return rest[3:], true
	}
	return "", false
}

// Cut returns a path and query without any token, and the first token that they had.
// A token is a path element, a ;parameter of one, or a query parameter.
func Cut(target string) (rest, text string, in Carrier) {
	if !strings.HasPrefix(target, "/") || !Mentioned(target) {
		return target, "", InCookie
	}
	// The form that Sign's callers hand out costs no allocation.
	if text, ok := value(target[1:]); ok {
		if end := strings.IndexAny(text, "/;?"); end > 0 && text[end] == '/' && !Mentioned(text[end:]) {
			return text[end:], text[:end], InPath
		}
	}
	without := func(list, separator string, carrier Carrier) (_ string, emptied bool) {
		var kept []string
		for parameter := range strings.SplitSeq(list, separator) {
			if found, ok := value(parameter); !ok {
				kept = append(kept, parameter)
			} else if text == "" && found != "" {
				text, in = found, carrier
			}
		}
		joined := strings.Join(kept, separator)
		return joined, joined == "" && list != ""
	}
	path, query, hasQuery := strings.Cut(target, "?")
	var kept []string
	elements := strings.Split(path[1:], "/")
	for i, element := range elements {
		if element, emptied := without(element, ";", InPath); !emptied || i == len(elements)-1 {
			kept = append(kept, element)
		}
	}
	rest = "/" + strings.Join(kept, "/")
	if query, emptied := without(query, "&", InQuery); hasQuery && !emptied {
		rest += "?" + query
	}
	return rest, text, in
}

// Attach puts a token into a path and query. A cookie needs no help.
func Attach(target, text string, in Carrier) string {
	switch {
	case in == InPath:
		return "/" + Name + "=" + text + target
	case in == InQuery && strings.Contains(target, "?"):
		return target + "&" + Name + "=" + text
	case in == InQuery:
		return target + "?" + Name + "=" + text
	}
	return target
}

// Cookies yields the tokens of a Cookie header. A browser sends one for each matching path.
func Cookies(header string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for cookie := range strings.SplitSeq(header, ";") {
			if text, ok := value(strings.TrimSpace(cookie)); ok && !yield(strings.Trim(text, `"`)) {
				return
			}
		}
	}
}

// OtherCookies returns a Cookie header without its tokens.
func OtherCookies(header string) string {
	var kept []string
	for cookie := range strings.SplitSeq(header, ";") {
		if cookie = strings.TrimSpace(cookie); cookie != "" && !named(cookie) {
			kept = append(kept, cookie)
		}
	}
	return strings.Join(kept, "; ")
}
