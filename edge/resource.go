package edge

import (
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/net/http/httpguts"
)

// resource is a URL in its one canonical form.
//
// Its name in the store is the route's tag, a scope (the route's host, or the
// player's if that is forwarded), the path, and the query without ignored
// parameters. Slices and variants add a suffix after a NUL byte.
type resource struct {
	route *route
	name  string
	// target is the path and the query that go upstream.
	target string
}

// site is the name without the origin's tag: the catalog's name for it.
func site(name string) string { return name[min(tagLength, len(name)):] }

// splitName returns the scope and the keyed target of a stored name.
func splitName(name string) (scope, target string) {
	name, _, _ = strings.Cut(site(name), "\x00")
	return splitSite(name)
}

// splitSite takes apart a name without the origin's tag.
func splitSite(name string) (scope, target string) {
	i := max(0, strings.IndexByte(name, '/'))
	return name[:i], name[i:]
}

func (r resource) scope() string {
	scope, _ := splitName(r.name)
	return scope
}

func (r resource) path() string {
	path, _, _ := strings.Cut(r.target, "?")
	return path
}

// own returns a copy that outlives the request.
func (r resource) own() resource {
	return resource{r.route, strings.Clone(r.name), strings.Clone(r.target)}
}

// whole, in place of a slice's number, means an object that is stored in one piece.
const whole = -1

func appendSlice(name []byte, slice int64) []byte {
	if slice == whole {
		return name
	}
	return strconv.AppendInt(append(name, "\x00s"...), slice, 10)
}

func sliceName(name string, slice int64) string {
	if slice == whole {
		return name
	}
	return string(appendSlice([]byte(name), slice))
}

// refusal is a response that the node makes up itself.
type refusal struct {
	status int
	reason string
}

func (r *refusal) Error() string { return r.reason }

// resolve finds the route and the canonical form of a URL, and its CMCD parameter.
// The results are views of the arguments and of *buf, which it overwrites.
func (rs routes) resolve(buf *[]byte, host, target string) (res resource, cmcd string, err error) {
	path, query, hasQuery := strings.Cut(target, "?")
	if !strings.HasPrefix(path, "/") || hasControl(target) {
		return res, "", &refusal{http.StatusBadRequest, "the URL must start with / and hold no control characters"}
	}
	if path, err = cleanPath(path); err != nil {
		return res, "", err
	}
	r := rs.match(host, path)
	if r == nil {
		return res, "", &refusal{http.StatusNotFound, "no route serves this host and path"}
	}
	b := (*buf)[:0]
	b = append(b, r.tag...)
	switch {
	case !r.ForwardHost:
		b = append(b, r.Host...)
	case httpguts.ValidHostHeader(host):
		b = append(b, strings.ToLower(host)...)
	default:
		return res, "", &refusal{http.StatusBadRequest, "the Host header is not a host name"}
	}
	start := len(b)
	b = append(b, path...)
	if hasQuery {
		b, cmcd = appendQuery(b, query, r.DropQuery, r.KeyIgnore)
	}
	end := len(b)
	if hasQuery && len(r.KeyIgnore) > 0 {
		start = end
		b, _ = appendQuery(append(b, path...), query, r.DropQuery, nil)
	}
	*buf = b
	return resource{r, view(b[:end]), view(b[start:])}, cmcd, nil
}

// resolveOwned is resolve for the node's own requests.
func (rs routes) resolveOwned(host, target string) (resource, error) {
	buf := make([]byte, 0, tagLength+len(host)+len(target))
	res, _, err := rs.resolve(&buf, host, target)
	return res, err
}

// appendQuery appends the parameters as sent, but for CMCD and the listed ones.
func appendQuery(b []byte, query string, drop, ignore []string) (_ []byte, cmcd string) {
	listed := func(list []string, key string) bool { return slices.Contains(list, key) || slices.Contains(list, "*") }
	separator := byte('?')
	for more := true; more; {
		var parameter string
		parameter, query, more = strings.Cut(query, "&")
		key, value, _ := strings.Cut(parameter, "=")
		if key == "CMCD" {
			cmcd = value
		} else if !listed(drop, key) && !listed(ignore, key) {
			b = append(append(b, separator), parameter...)
			separator = '&'
		}
	}
	return b, cmcd
}

func hasControl(s string) bool {
	for i := range len(s) {
		if s[i] < ' ' || s[i] == 0x7f {
			return true
		}
	}
	return false
}

// cleanPath resolves . and .. elements, escaped or not, and changes nothing else.
// It refuses a .. that only some origins would see, such as ..%2F or ..;x.
func cleanPath(path string) (string, error) {
	if !strings.Contains(path, "/.") && !strings.Contains(path, "..") && !strings.Contains(path, "%2e") && !strings.Contains(path, "%2E") && !strings.Contains(path, "%252") {
		return path, nil
	}
	elements := strings.Split(path[1:], "/")
	kept := make([]string, 0, len(elements))
	for i, element := range elements {
		plain, err := url.PathUnescape(element)
		switch {
		case err != nil:
			return "", &refusal{http.StatusBadRequest, "the path has a % that two hex digits do not follow"}
		case plain == ".." && len(kept) > 0:
			kept = kept[:len(kept)-1]
		case plain == ".":
		case hidesParent(plain):
			return "", &refusal{http.StatusBadRequest, "the path tries to leave its folder with .."}
		default:
			kept = append(kept, element)
			continue
		}
		if i == len(elements)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/"), nil
}

// hidesParent also allows for a proxy before the origin that unescapes once more.
func hidesParent(element string) bool {
	if again, err := url.PathUnescape(element); err == nil {
		element = again
	}
	return slices.Contains(strings.FieldsFunc(element, func(r rune) bool { return strings.ContainsRune("/\\;#?\x00", r) }), "..")
}

// view returns b as a string without copying. It is valid while b is unchanged.
func view(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
