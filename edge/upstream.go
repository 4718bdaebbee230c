package edge

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"go.uber.org/zap"

	"playahead/internal/httpcache"
	"playahead/origin"
)

// upstreamHeader returns the request's header as it may go to the origin.
func (x *exchange) upstreamHeader() http.Header {
	h := make(http.Header, len(x.request.Fields)+4)
	for _, f := range x.request.Fields {
		h.Add(strings.Clone(f.Name), strings.Clone(f.Value))
	}
	httpcache.StripHopByHop(h)
	for name := range h {
		// An origin that believed a client's word on the host or path would
		// answer for another URL than the one in the key.
		if strings.HasPrefix(name, "Cmcd-") || strings.HasPrefix(name, "X-Forwarded-") && name != "X-Forwarded-For" {
			delete(h, name)
		}
	}
	for _, name := range []string{"Expect", "Forwarded", "X-Original-Url", "X-Rewrite-Url", "X-Http-Method-Override"} {
		delete(h, name)
	}
	if x.request.Client.IsValid() {
		h.Set("X-Forwarded-For", members(h, "X-Forwarded-For")+x.request.Client.Unmap().String())
	}
	return h
}

// ask sends a request to the resource's origin, and returns the response with its record. It changes req.Header.
func (n *Node) ask(res resource, req origin.Request) (*http.Response, *record, error) {
	rt := res.route
	req.Target = rt.upstreamTarget(res.target)
	req.Header.Set("Cdn-Loop", members(req.Header, "Cdn-Loop")+n.loopID)
	req.Header.Set("Via", members(req.Header, "Via")+"1.1 playahead")
	req.Header.Set("Surrogate-Capability", members(req.Header, "Surrogate-Capability")+httpcache.SurrogateCapability)
	if rt.ForwardHost {
		req.Host = res.scope()
	}
	setFields(req.Header, rt.RequestHeaders)
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}

	r := &record{Requested: n.now(), Slice: whole, Cap: uncapped}
	n.counters.originRequests.Add(1)
	resp, err := rt.origin.Fetch(n.ctx, req)
	if err == nil && resp.StatusCode < http.StatusOK {
		_ = resp.Body.Close()
		err = errors.New("the origin switched protocols")
	}
	if err != nil {
		n.originFailed(res, err)
		return nil, nil, err
	}
	resp.Body = countedBody{resp.Body, &n.counters.originBytes}
	r.Status, r.Header, r.Size, r.Received = resp.StatusCode, resp.Header, resp.ContentLength, n.now()
	r.tidy(res)
	return resp, r, nil
}

func (n *Node) originFailed(res resource, err error) {
	if n.ctx.Err() != nil {
		return
	}
	n.counters.originErrors.Add(1)
	n.originWarning.Do(func() { n.log.Warn("a fetch from the origin failed", zap.String("path", res.path()), zap.Error(err)) })
}

// tidy makes the origin's header fit to pass on.
func (r *record) tidy(res resource) {
	h := r.Header
	httpcache.StripHopByHop(h)
	setFields(h, res.route.ResponseHeaders)
	if h.Get("Date") == "" {
		h.Set("Date", r.Received.UTC().Format(http.TimeFormat))
	}
	for _, name := range []string{"Location", "Content-Location"} {
		if to := h.Get(name); res.route.StripPrefix && strings.HasPrefix(to, "/") && !strings.HasPrefix(to, "//") {
			h.Set(name, res.route.Prefix+to)
		}
	}
	if r.Kind = kindOfPath(res.path()); r.Kind == kindOther {
		r.Kind = kindOfType(h.Get("Content-Type"))
	}
	if r.Kind != kindOther {
		dropCORS(h)
	}
}

func setFields(h http.Header, fields map[string]string) {
	for name, value := range fields {
		if h.Del(name); value != "" {
			h.Set(name, value)
		}
	}
}

type countedBody struct {
	io.ReadCloser
	count *atomic.Int64
}

func (c countedBody) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	c.count.Add(int64(n))
	return n, err
}

// pass forwards the request as it came, and leaves the store out of it.
func (x *exchange) pass(why forward, because detail) (source, error) {
	res := x.own()
	req := origin.Request{Method: strings.Clone(x.request.Method), Header: x.upstreamHeader(), Body: x.request.Body, Length: x.request.Length}
	if x.reads() {
		req.Header.Set("Accept-Encoding", "identity")
	}
	x.askForWholeMPD(&req)
	resp, r, err := x.node.ask(res, req) //nolint:bodyclose // the source closes it
	if err != nil {
		return source{}, err
	}
	body := resp.Body
	switch {
	case because == detailTimeSource:
		dropCORS(r.Header)
		r.Header.Set("Cache-Control", "no-store")
		r.Cap = 0
	case req.Method == http.MethodGet && r.Kind == kindManifest && r.Status == http.StatusOK:
		if body, err = x.node.readManifest(res, r, body); err != nil {
			return source{}, err
		}
	case x.reads() && r.Kind == kindManifest && r.Status < http.StatusMultipleChoices:
		r.Cap = 0 // it may be live: only the whole body would tell
	case !x.reads() && req.Method != http.MethodOptions && req.Method != http.MethodTrace && r.Status < http.StatusBadRequest:
		x.invalidateAfter(r.Header)
	}
	if r.Status == http.StatusNotModified || r.Status == http.StatusNoContent {
		r.Size = 0
	}
	x.outcome = outcome{resultPass, why, r.Status, because}
	return source{entry: newEntry(res.name, r), stream: body}, nil
}

// invalidateAfter drops what an unsafe request has changed (RFC 9111, 4.4).
func (x *exchange) invalidateAfter(h http.Header) {
	x.node.outdate(x.name)
	base, err := url.ParseRequestURI(x.target)
	if err != nil {
		return
	}
	for _, name := range []string{"Location", "Content-Location"} {
		to, err := base.Parse(h.Get(name))
		if err != nil || h.Get(name) == "" || to.Host != "" && !strings.EqualFold(to.Host, x.request.Host) {
			continue
		}
		if res, err := x.node.routes().resolveOwned(x.request.Host, to.RequestURI()); err == nil {
			x.node.outdate(res.name)
		}
	}
}

// invalidate drops a resource with its slices and variants, stored or in flight.
func (n *Node) invalidate(base string) {
	n.fills.Void(func(name string) bool {
		rest, ok := strings.CutPrefix(name, base)
		return ok && (rest == "" || rest[0] == 0)
	})
	n.store.RemoveGroup(base)
}

// drop removes every resource whose name in the catalog matches, stored or in flight.
func (n *Node) drop(match func(name string) bool) int {
	matches := func(name string) bool {
		name, _, _ = strings.Cut(site(name), "\x00")
		return match(name)
	}
	n.fills.Void(matches)
	return n.store.RemoveIf(matches)
}
