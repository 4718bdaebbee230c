package manager

import (
	"cmp"
	"hash/maphash"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"playahead/internal/console/web"
	"playahead/internal/forwarded"
	"playahead/internal/token"
)

const (
	// The entry's own paths. Every other one is a node's.
	steeringPath, entryHealthPath = "/.playahead/steering", "/.playahead/healthz"

	arrivalSlots   = 1 << 16
	maxEntryHeader = 32 << 10
	maxLinkCookies = 4
)

var pathwayForm = regexp.MustCompile(`^[0-9a-f]{12}$`)

// entry is the public port: it admits players, and steers those that are playing.
type entry struct {
	*sizer
	seed maphash.Seed

	mu sync.Mutex
	// arrivals remembers what each client last asked for, until its first
	// steering request, which does not say. A collision forgets one.
	arrivals [arrivalSlots]arrival
}

type arrival struct {
	client  uint64
	content string
}

// EntryServer returns the public entry's server, ready for a listener. It serves nothing of the API.
func (m *Manager) EntryServer() *http.Server {
	return &http.Server{
		Handler: &entry{sizer: m.sizer, seed: maphash.MakeSeed()}, MaxHeaderBytes: maxEntryHeader, ErrorLog: zap.NewStdLog(m.cfg.Log),
		ReadHeaderTimeout: 5 * time.Second, ReadTimeout: 10 * time.Second, WriteTimeout: 10 * time.Second, IdleTimeout: time.Minute,
	}
}

func (e *entry) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	// The wildcard also suits the null origin of a page that has been redirected here.
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Access-Control-Expose-Headers", "Retry-After")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	switch {
	case r.Method == http.MethodOptions:
		h.Set("Access-Control-Allow-Methods", "GET, HEAD")
		h.Set("Access-Control-Allow-Headers", cmp.Or(r.Header.Get("Access-Control-Request-Headers"), "*"))
		h.Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		h.Set("Allow", "GET, HEAD, OPTIONS")
		web.Text(w, http.StatusMethodNotAllowed, "the entry takes GET and HEAD")
	case !strings.HasPrefix(r.URL.Path, "/"): // anything else could lengthen a node's host name
		web.Text(w, http.StatusBadRequest, "ask for a path, such as /v/a/manifest.mpd")
	case r.URL.Path == entryHealthPath:
		web.Text(w, http.StatusOK, "ok")
	case r.URL.Path == steeringPath:
		e.steer(w, r)
	default:
		e.admit(w, r)
	}
}

func (e *entry) admit(w http.ResponseWriter, r *http.Request) {
	address, secure := e.identify(r)
	target := r.URL.RequestURI()
	bare, _, _ := token.Cut(target)
	title, _, _ := strings.Cut(bare, "?")
	title = path.Clean("/" + title)
	target, err := e.checkLink(r, target, title, secure)
	if err != nil {
		e.admissions.WithLabelValues("forbidden").Inc()
		web.Text(w, http.StatusForbidden, err.Error())
		return
	}
	g := group{e.leaves.atlas.areaOf(address), e.leaves.atlas.contentOf(title)}
	node := e.leaves.admit(g, e.now())
	if node == "" {
		e.admissions.WithLabelValues("unavailable").Inc()
		w.Header().Set("Retry-After", strconv.Itoa(max(1, int(e.leaves.every.Seconds()))))
		web.Text(w, http.StatusServiceUnavailable, "no node can serve this now; try again")
		return
	}
	e.recall(address, r, g.content)
	e.admissions.WithLabelValues("redirected").Inc()
	w.Header().Set("Location", node+target)
	w.WriteHeader(http.StatusFound)
}

// checkLink returns the target to send the player to. The node checks the token again.
func (e *entry) checkLink(r *http.Request, target, title string, secure bool) (string, error) {
	keys := e.cfg.Links
	if keys == nil {
		return target, nil
	}
	bare, text, _ := token.Cut(target)
	uri := token.AppendURI(nil, secure, r.Host, title)
	if _, query, ok := strings.Cut(bare, "?"); ok {
		kept := slices.DeleteFunc(strings.Split(query, "&"), func(p string) bool { return strings.HasPrefix(p, "CMCD=") })
		if len(kept) > 0 {
			uri = token.AppendTarget(uri, "?"+strings.Join(kept, "&"))
		}
	}
	var why error
	if text != "" {
		if _, why = keys.Verify(text, uri, e.now()); why == nil {
			return target, nil
		}
	}
	cookies := slices.Collect(token.Cookies(strings.Join(r.Header.Values("Cookie"), "; ")))
	for _, text := range cookies[:min(len(cookies), maxLinkCookies)] {
		_, err := keys.Verify(text, uri, e.now())
		if err == nil { // the cookie would not follow the player to another host
			return token.Attach(bare, text, token.InPath), nil
		}
		why = cmp.Or(why, err)
	}
	return "", cmp.Or[error](why, token.ErrMissing)
}

// identify finds the client behind any trusted proxies: the last stranger in X-Forwarded-For.
func (e *entry) identify(r *http.Request) (address netip.Addr, secure bool) {
	address, secure = forwarded.Address(r.RemoteAddr), r.TLS != nil
	proxies := forwarded.Proxies(e.cfg.TrustedProxies)
	if !proxies.Trust(address) {
		return address, secure
	}
	return proxies.Client(address, strings.Join(r.Header.Values("X-Forwarded-For"), ",")), forwarded.Secure(r.Header.Get("X-Forwarded-Proto"), secure)
}

// recall notes a client's content if it is given, and returns the one noted.
func (e *entry) recall(address netip.Addr, r *http.Request, content string) string {
	client := maphash.String(e.seed, address.String()+" "+r.UserAgent())
	e.mu.Lock()
	defer e.mu.Unlock()
	slot := &e.arrivals[client%arrivalSlots]
	if content != "" {
		*slot = arrival{client, content}
	}
	if slot.client != client {
		return ""
	}
	return slot.content
}

// steer answers a Content Steering request. All that it knows of the session travels in the reload URI.
func (e *entry) steer(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	has := strings.Split(query.Get("has"), ".")
	if len(has) > maxPathways || slices.ContainsFunc(has, func(id string) bool { return !pathwayForm.MatchString(id) }) {
		web.Text(w, http.StatusBadRequest, "use the URL in the ContentSteering element of a node's MPD")
		return
	}
	address, _ := e.identify(r)
	content := e.leaves.atlas.contents[query.Get("content")].Name
	if !query.Has("content") {
		content = e.recall(address, r, "")
	}
	current := currentPathway(query.Get("_DASH_pathway"), query.Get("on"), has[0])
	m, cause := e.leaves.steer(group{e.leaves.atlas.areaOf(address), content}, current, has, e.now())
	e.steered.WithLabelValues(cmp.Or(cause, "stay")).Inc()
	m.Version, m.TTL = 1, int(e.cfg.SteeringTTL.Seconds())
	m.Reload = e.cfg.EntryURL + steeringPath + "?" + url.Values{"has": {query.Get("has")}, "content": {content}, "on": {m.Priority[0]}}.Encode()
	web.JSON(w, http.StatusOK, m)
}

// currentPathway picks from the pathways that a player has used since its last request.
// One that has just moved reports both, in any order; told is where it was sent.
func currentPathway(reported, told, initial string) string {
	current := initial
	if pathwayForm.MatchString(told) {
		current = told
	}
	for id := range strings.SplitSeq(reported, ",") {
		if id = strings.Trim(id, `" `); pathwayForm.MatchString(id) {
			if current = id; id == told {
				break
			}
		}
	}
	return current
}
