package edge

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"go.uber.org/zap"
	"golang.org/x/net/http/httpguts"

	"playahead/internal/catalog"
)

const (
	maxPurgeValue = 16 << 10
	// maxTitleCopies bounds the stored copies of one manifest that a purge reads.
	maxTitleCopies = 16
)

var (
	// ErrBadPurge is matched by the error for a Purge that is not well formed.
	ErrBadPurge = errors.New("cannot purge")
	// ErrUnknownTitle is matched by the error for a title whose MPD neither a node nor the origin has.
	ErrUnknownTitle = errors.New("unknown title")
)

// Purge says what to remove. Exactly one of URL, Prefix and Title is set, to a
// path as players ask for it, or to a whole URL.
type Purge struct {
	// URL names one resource, with all its slices and variants.
	URL string
	// Prefix is the start of the path and query of every resource to remove.
	Prefix string
	// Title is an MPD. It is removed with all that it names, under any query.
	Title string
	// Host limits the purge to what players get under this name. Default: the URL's host, or else every host.
	Host string
}

// Purge removes objects, stored or in flight, and returns how many this node had
// stored. In a storage domain it returns without waiting for the other nodes.
func (n *Node) Purge(p Purge) (int, error) {
	r, err := p.rule()
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrBadPurge, err)
	}
	rules := []rule{r}
	if r.Kind == kindTitle {
		patterns := n.titlePatterns(r)
		if len(patterns) == 0 {
			err = fmt.Errorf("%w: neither a node nor the origin has a readable MPD at %.256q, so only that URL is purged; purge its segments by prefix", ErrUnknownTitle, r.Value)
		}
		rules = titleRules(r.Host, append([]string{r.Value}, patterns...))
	}
	// The domain will have this node do it once more, but gives no count.
	count := n.carryOut(rules...)
	n.log.Info("purged", zap.String("by", string(r.Kind)), zap.String("host", r.Host), zap.String("path", strings.Split(r.Value, "?")[0]), zap.Int("objects", count))
	for _, r := range rules {
		if n.domain != nil {
			err = cmp.Or(n.domain.publish(r), err)
		}
	}
	return count, err
}

func (p Purge) rule() (r rule, err error) {
	set := slices.DeleteFunc([]rule{{kindURL, p.Host, p.URL}, {kindPrefix, p.Host, p.Prefix}, {kindTitle, p.Host, p.Title}},
		func(r rule) bool { return r.Value == "" })
	if len(set) != 1 {
		return r, errors.New("give exactly one of url, prefix and title")
	}
	r = set[0]
	if scheme, rest, _ := strings.Cut(r.Value, "://"); strings.EqualFold(scheme, "http") || strings.EqualFold(scheme, "https") {
		host, path, _ := strings.Cut(rest, "/")
		r.Host, r.Value = cmp.Or(r.Host, host), "/"+path
	}
	r.Value, _, _ = strings.Cut(r.Value, "#")
	switch {
	case len(r.Value) > maxPurgeValue:
		return r, fmt.Errorf("the %s is over %d KiB; use a prefix of it", r.Kind, maxPurgeValue>>10)
	case !strings.HasPrefix(r.Value, "/") || hasControl(r.Value):
		return r, fmt.Errorf("the %s %.64q is not a path; write it like /v/3/", r.Kind, r.Value)
	case len(r.Host) > 255 || !httpguts.ValidHostHeader(r.Host):
		return r, fmt.Errorf("the host %.64q is not a host name; write it like video.example.com", r.Host)
	case r.Kind == kindPrefix && strings.HasSuffix(r.Value, "*"):
		return r, errors.New("a prefix takes no wildcard; leave the * out")
	}
	path, query, hasQuery := strings.Cut(escapeBytes(r.Value), "?")
	if r.Value, err = cleanPath(path); hasQuery && r.Kind != kindTitle {
		r.Value += "?" + query
	}
	return r, err
}

// titlePatterns finds out what the MPD of a title names. The owners of its
// segments may never have seen it, and the origin may have deleted it.
func (n *Node) titlePatterns(title rule) []string {
	patterns := n.knownPatterns(title)
	if n.domain != nil {
		for _, r := range n.domain.tellAll(peerRequest{Ask: askPatterns, Rules: []rule{title}}) {
			patterns = append(patterns, r.Patterns...)
		}
	}
	if len(patterns) == 0 {
		for _, res := range n.resourcesOf(title) {
			patterns = append(patterns, n.originPatterns(res)...)
		}
	}
	slices.Sort(patterns)
	return slices.Compact(patterns)
}

// knownPatterns returns what the index and the stored copies of a title's MPD say that it names.
func (n *Node) knownPatterns(title rule) (patterns []string) {
	for _, res := range n.resourcesOf(title) {
		patterns = append(patterns, n.catalog.Patterns(site(res.name))...)
	}
	matches, left := n.matcher(title), maxTitleCopies
	for name := range n.store.Names() {
		if left > 0 && matches(name) {
			left--
			named, _ := catalog.PatternsIn(title.Value, n.readStored(name, 0, 0)) // an unreadable one names nothing
			patterns = append(patterns, named...)
		}
	}
	return patterns
}

// resourcesOf returns what the path of r is under its host, or under the host of each route.
func (n *Node) resourcesOf(r rule) (all []resource) {
	for _, rt := range n.routes() {
		res, err := n.routes().resolveOwned(cmp.Or(r.Host, rt.Host), r.Value)
		if err == nil && res.route == rt {
			all = append(all, res)
		}
	}
	return all
}

func (n *Node) originPatterns(res resource) []string {
	a, err := n.download(&job{resource: res, slice: whole, header: http.Header{"User-Agent": {"playahead"}}}, nil)
	if err != nil {
		return nil
	}
	defer a.body.Close()
	if a.Status != http.StatusOK || a.Size < 0 || a.Size > maxManifest {
		return nil
	}
	data, _ := io.ReadAll(io.LimitReader(a.body, a.Size)) // a part of an MPD does not parse
	patterns, _ := catalog.PatternsIn(res.path(), data)
	return patterns
}

// escapeBytes percent-encodes spaces and all that is not ASCII, as players do.
func escapeBytes(s string) string {
	plain := func(c byte) bool { return c > ' ' && c < 0x7f }
	i := 0
	for i < len(s) && plain(s[i]) {
		i++
	}
	if i == len(s) {
		return s
	}
	b := []byte(s[:i])
	for ; i < len(s); i++ {
		if plain(s[i]) {
			b = append(b, s[i])
		} else {
			b = append(b, url.PathEscape(s[i:i+1])...)
		}
	}
	return string(b)
}
