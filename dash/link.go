package dash

import (
	"fmt"
	"strings"
)

// link is a URL as a browser would send it. net/url does not serve here: it refuses a stray %
// and re-escapes paths, and the index must hold the very bytes that players ask for.
type link struct {
	origin string // scheme://host, or only "scheme:" for the likes of data: URLs
	path   string
	query  string // with its ?
}

func (l link) String() string { return l.origin + l.path + l.query }

func (l link) absolute() bool {
	return strings.Contains(l.origin, "://") && !strings.HasSuffix(l.origin, "/")
}

func (l link) size() int { return len(l.origin) + len(l.path) + len(l.query) }

// resolve follows RFC 3986, section 5.2.
func (l link) resolve(ref string) link {
	ref, query := splitReference(ref)
	if scheme, rest, ok := cutScheme(ref); ok {
		l, ref = link{origin: strings.ToLower(scheme) + ":"}, rest
	}
	switch {
	case strings.HasPrefix(ref, "//"):
		scheme, _, _ := strings.Cut(l.origin, ":")
		if scheme == "" {
			return link{}
		}
		host, path, _ := strings.Cut(ref[2:], "/")
		return link{scheme + "://" + host, removeDots("/" + path), query}
	case ref == "" && query == "":
		return l
	case ref == "":
		return link{l.origin, l.path, query}
	case ref[0] != '/':
		ref = l.path[:strings.LastIndexByte(l.path, '/')+1] + ref
	}
	return link{l.origin, removeDots(ref), query}
}

// splitReference escapes a reference, drops its fragment and cuts it before the query.
func splitReference(ref string) (path, query string) {
	path, _, _ = strings.Cut(strings.TrimSpace(ref), "#")
	if i := strings.IndexByte(path, '?'); i >= 0 {
		path, query = path[:i], path[i:]
	}
	return escape(strings.ReplaceAll(path, `\`, "/"), "\"<>`{}"), escape(query, `"<>'`)
}

func cutScheme(ref string) (scheme, rest string, ok bool) {
	scheme, rest, ok = strings.Cut(ref, ":")
	return scheme, rest, ok && scheme != "" && strings.Contains(letters, scheme[:1]) &&
		strings.Trim(scheme, letters+"0123456789+-.") == ""
}

const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

// escape percent-encodes spaces, controls, non-ASCII bytes and those in special.
// Tabs and line ends are dropped, as browsers do.
func escape(s, special string) string {
	var b strings.Builder
	b.Grow(len(s))
	for i := range len(s) {
		switch c := s[i]; {
		case c == '\t' || c == '\n' || c == '\r':
		case c != marker[0] && (c <= ' ' || c > '~' || strings.IndexByte(special, c) >= 0):
			fmt.Fprintf(&b, "%%%02X", c)
		default:
			b.WriteByte(c)
		}
	}
	return b.String()
}

// removeDots resolves . and .. but, unlike path.Clean, keeps empty elements.
func removeDots(path string) string {
	if !strings.Contains(path, "/.") {
		return path
	}
	parts := strings.Split(path, "/")
	kept := parts[:1]
	for i, part := range parts[1:] {
		if part != "." && part != ".." {
			kept = append(kept, part)
			continue
		}
		if part == ".." && len(kept) > 1 {
			kept = kept[:len(kept)-1]
		}
		if i == len(parts)-2 {
			kept = append(kept, "")
		}
	}
	return strings.Join(kept, "/")
}

// relative returns the reference that leads from l to another link of the same origin.
func (l link) relative(to link) string {
	shared := strings.LastIndexByte(commonPrefix(l.path, to.path), '/') + 1
	ref := strings.Repeat("../", strings.Count(l.path[shared:], "/")) + to.path[shared:]
	if ref == "" || ref[0] == '/' || strings.Contains(ref, ":") {
		ref = "./" + ref
	}
	return ref + to.query
}

func commonPrefix(a, b string) string {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return a[:n]
}
