package origin

import (
	"cmp"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
)

// hideAddress rewrites the references in resp that would lead a player past the cache.
func (o *Origin) hideAddress(from *upstream, r Request, resp *http.Response) error {
	for _, name := range []string{"Location", "Content-Location"} {
		values := resp.Header[name]
		for i, ref := range values {
			path, elsewhere := o.localize(from, r.Host, ref)
			if elsewhere != nil && path == r.Target && name == "Location" && redirects(resp.StatusCode) {
				// Only the server differs, so the player would be sent back here for ever.
				return fmt.Errorf("origin %s://%s redirects to the same path on %s: use that as the origin's address",
					from.url.Scheme, from.url.Host, elsewhere)
			}
			values[i] = path
		}
	}
	return nil
}

func redirects(status int) bool { return status/100 == 3 && status != http.StatusNotModified }

var authority = regexp.MustCompile(`^(?i:(https?):)?//(?:[^/?#]*@)?([^/?#]*)`)

// localize turns a reference to one of the origin's hosts into a path from its root.
// Scheme and port do not matter: a server behind a port mapping or a TLS proxy
// misstates them, and its host is private all the same. If they are not those of
// from, elsewhere holds them. Other references are returned as they are.
func (o *Origin) localize(from *upstream, sentHost, ref string) (path string, elsewhere *url.URL) {
	m := authority.FindStringSubmatch(ref)
	if m == nil {
		if strings.HasPrefix(ref, "/") {
			return from.relative(ref), nil
		}
		return ref, nil
	}
	named := &url.URL{Scheme: cmp.Or(strings.ToLower(m[1]), from.url.Scheme), Host: m[2]}
	rest := ref[len(m[0]):]
	if sentHost != "" && sameServer(named, &url.URL{Scheme: from.url.Scheme, Host: sentHost}) || sameServer(named, from.url) {
		return from.relative(rest), nil
	}
	owners := o.hosts[hostKey(named.Hostname())]
	if len(owners) == 0 {
		if owner := o.loopbackOwner(from, named); owner != nil {
			return owner.relative(rest), named
		}
		return ref, nil
	}
	owner := from
	for _, up := range owners {
		if sameServer(named, up.url) || hostKey(from.url.Hostname()) != hostKey(named.Hostname()) {
			owner = up
		}
	}
	return owner.relative(rest), named
}

// loopbackOwner returns the upstream that named stands for under another name
// for this host, or nil. Here the port must match: it is all that tells local servers apart.
func (o *Origin) loopbackOwner(from *upstream, named *url.URL) (owner *upstream) {
	if !isLoopback(named) {
		return nil
	}
	for _, ups := range o.hosts {
		for _, up := range ups {
			if owner != from && isLoopback(up.url) && port(up.url) == port(named) {
				owner = up
			}
		}
	}
	return owner
}

func isLoopback(u *url.URL) bool {
	address, _ := netip.ParseAddr(u.Hostname())
	return address.IsLoopback() || hostKey(u.Hostname()) == "localhost"
}

// relative takes the base path off a path on the server. A path outside the base
// has no name in the cache; it is kept, since another route may serve it.
func (u *upstream) relative(path string) string {
	if rest, ok := strings.CutPrefix(path, u.base); ok && (rest == "" || strings.ContainsAny(rest[:1], "/?#")) {
		path = rest
	}
	if !strings.HasPrefix(path, "/") {
		return "/" + path
	}
	if strings.HasPrefix(path, "//") || strings.HasPrefix(path, `/\`) {
		return "/." + path // or a browser would read a host name here
	}
	return path
}

func sameServer(a, b *url.URL) bool {
	return a.Scheme == b.Scheme && hostKey(a.Hostname()) == hostKey(b.Hostname()) && port(a) == port(b)
}

func port(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}

func hostKey(name string) string { return strings.ToLower(strings.TrimSuffix(name, ".")) }
