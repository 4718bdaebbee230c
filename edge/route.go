package edge

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/net/http/httpguts"

	"playahead/origin"
)

// tagLength is the length of the part of a stored name that stands for the origin.
const tagLength = 8

// route is a Route at work.
type route struct {
	Route
	tag    string
	origin *origin.Origin
}

// Validate reports the first setting of r that cannot work. It does not open the origin.
func (r Route) Validate() error {
	switch host := strings.TrimPrefix(r.Host, "*."); {
	case strings.ContainsAny(host, "/:* ") || !httpguts.ValidHostHeader(host):
		return fmt.Errorf("host: %q is not a host name; write it like video.example.com or *.example.com, without scheme or port", r.Host)
	case r.Prefix != "" && r.Prefix[0] != '/' || strings.ContainsAny(r.Prefix, "?#*"):
		return fmt.Errorf("prefix: %q is not a path; write it like /live/", r.Prefix)
	case r.Timeout < 0 || r.Lifetime < 0 || r.DefaultLifetime < 0:
		return errors.New("timeout, lifetime and default-lifetime cannot be negative")
	}
	for key, fields := range map[string]map[string]string{"request-headers": r.RequestHeaders, "response-headers": r.ResponseHeaders} {
		for name, value := range fields {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return fmt.Errorf("%s: %q is not a valid header; use a name without spaces and a value on one line", key, name)
			}
		}
	}
	return r.validateLive()
}

// routes is ordered so that the first match is the best.
type routes []*route

// origins holds every origin that the node has had a route to. One that a reload
// removes stays open, since a response in flight may need further slices from it.
type origins map[address]*origin.Origin

type address struct {
	primary, backup string
	timeout         time.Duration
}

func (all origins) open(a address) (*origin.Origin, error) {
	if all[a] == nil {
		o, err := origin.Open(origin.Config{Address: a.primary, Backup: a.backup, Timeout: a.timeout})
		if err != nil {
			return nil, err
		}
		all[a] = o
	}
	return all[a], nil
}

func (all origins) close() {
	for _, o := range all {
		o.Close()
	}
}

func openRoutes(configured []Route, known origins) (routes, error) {
	if len(configured) == 0 {
		configured = []Route{{}}
	}
	var all routes
	for i, r := range configured {
		opened, err := openRoute(r, known)
		if err == nil && slices.ContainsFunc(all, func(o *route) bool { return o.Host == opened.Host && o.Prefix == opened.Prefix }) {
			err = errors.New("prefix: an earlier route has the same host and prefix; remove one of them")
		}
		if err != nil {
			return nil, fmt.Errorf("routes[%d].%w", i, err)
		}
		all = append(all, opened)
	}
	exact := func(r *route) int { return len(r.Host) + 1000*(1-strings.Count(r.Host, "*"))*min(1, len(r.Host)) }
	slices.SortStableFunc(all, func(a, b *route) int {
		return cmp.Or(exact(b)-exact(a), len(b.Prefix)-len(a.Prefix))
	})
	return all, nil
}

func openRoute(r Route, known origins) (*route, error) {
	if err := r.Validate(); err != nil {
		return nil, err
	}
	r.Host, r.StripPrefix = strings.ToLower(r.Host), r.StripPrefix || r.Live != nil
	r.Prefix = strings.TrimRight(r.Prefix, "/")
	if !strings.Contains(r.Prefix, "%") {
		r.Prefix = (&url.URL{Path: r.Prefix}).EscapedPath()
	}
	o, err := known.open(address{r.Origin, r.Backup, r.Timeout})
	if err != nil {
		return nil, fmt.Errorf("origin: %w", err)
	}
	identity := cmp.Or(r.KeyName, strings.TrimRight(r.Origin, "/"))
	if r.StripPrefix {
		identity += " " + r.Prefix
	}
	return &route{Route: r, tag: fmt.Sprintf("%08x", uint32(xxhash.Sum64String(identity))), origin: o}, nil
}

func (rs routes) match(host, path string) *route {
	for _, r := range rs {
		if r.serves(host) && strings.HasPrefix(path, r.Prefix) && (len(path) == len(r.Prefix) || path[len(r.Prefix)] == '/') {
			return r
		}
	}
	return nil
}

func (r *route) serves(host string) bool {
	if r.Host == "" {
		return true
	}
	host, _, _ = strings.Cut(host, ":")
	host = strings.TrimSuffix(host, ".")
	want, wild := strings.CutPrefix(r.Host, "*")
	if wild && len(host) > len(want) {
		host = host[len(host)-len(want):]
	}
	return strings.EqualFold(host, want)
}

// upstreamTarget is what the origin is asked for.
func (r *route) upstreamTarget(target string) string {
	if !r.StripPrefix {
		return target
	}
	if target = target[len(r.Prefix):]; !strings.HasPrefix(target, "/") {
		return "/" + target
	}
	return target
}
