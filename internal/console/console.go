// Package console is the admin port of a node: health, metrics, the API and the dashboard.
package console

import (
	"cmp"
	_ "embed" // for the pages and the API's description
	"fmt"
	"io"
	"net/http"
	"net/http/pprof"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/console/web"
	"playahead/predictor"
)

const (
	maxScrapes = 16
	maxTitles  = 10_000
)

var (
	//go:embed openapi.yaml
	openAPI string
	//go:embed pages/dashboard.html
	dashboardBody string
	//go:embed pages/dashboard.css
	dashboardStyle string
	//go:embed pages/titlemap.js
	titleMapScript string
	//go:embed pages/dashboard.js
	dashboardScript string
)

// Options are the settings of an admin port. The zero value works on loopback.
type Options struct {
	// Token guards all but the health routes, if set.
	Token string
	// PlayerURL is where a browser reaches the node's player port, such as
	// http://127.0.0.1:8080. Without a host name, that of the admin port stands in.
	PlayerURL string
	// PlayerScript is dash.js, in a form that CheckPlayerScript accepts. Default: a pinned release on a CDN.
	PlayerScript string
	// Pprof adds Go's profiles under /debug/pprof/.
	Pprof bool
	Log   *zap.Logger
}

type console struct {
	Options
	node     *edge.Node
	history  *history
	preloads *preloads
}

// New returns the admin server of node, ready for a listener. Its background work ends with the node.
func New(node *edge.Node, o Options) *http.Server {
	o.Log = cmp.Or(o.Log, zap.NewNop()).Named("admin")
	c := &console{Options: o, node: node, history: newHistory(node), preloads: &preloads{node: node, log: o.Log}}
	go c.history.run()
	mux := http.NewServeMux()
	for pattern, handler := range c.routes() {
		mux.Handle(pattern, handler)
	}
	if o.Pprof {
		mux.HandleFunc("GET /debug/pprof/", pprof.Index)
		mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
		mux.HandleFunc("GET /debug/pprof/trace", pprof.Trace)
	}
	return web.NewServer(mux, o.Token, o.Log)
}

// routes lists what openapi.yaml describes.
func (c *console) routes() map[string]http.Handler {
	// A registry of its own lets several nodes share a process.
	registry := prometheus.NewRegistry()
	registry.MustRegister(c.node.Collector(), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	type f = http.HandlerFunc
	return map[string]http.Handler{
		"GET /{$}":                    web.NewPage(web.Content{Title: "Playahead", Body: dashboardBody, Style: dashboardStyle, Script: titleMapScript + dashboardScript}),
		"GET /player":                 c.playerPage(),
		"GET /healthz":                f(func(w http.ResponseWriter, _ *http.Request) { web.Text(w, http.StatusOK, "ok") }),
		"GET /readyz":                 f(c.ready),
		"GET /metrics":                promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: zap.NewStdLog(c.Log), MaxRequestsInFlight: maxScrapes}),
		"GET /api/v1/openapi.yaml":    f(describe),
		"GET /api/v1/stats":           answer(func() any { return c.node.Stats() }),
		"GET /api/v1/history":         f(c.history.serve),
		"GET /api/v1/titles":          f(c.titles),
		"GET /api/v1/map":             f(c.titleMap),
		"GET /api/v1/members":         answer(func() any { return map[string]any{"members": c.node.Members()} }),
		"POST /api/v1/purge":          f(c.purge),
		"POST /api/v1/preload":        f(c.preloads.start),
		"GET /api/v1/preload":         answer(func() any { return map[string]any{"preloads": c.preloads.list()} }),
		"GET /api/v1/preload/{id}":    f(c.preloads.show),
		"DELETE /api/v1/preload/{id}": f(c.preloads.show),
		"GET /api/v1/player":          f(c.player),
		"GET /api/v1/player/dash.js":  f(c.playerScript),
	}
}

func answer(value func() any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { web.JSON(w, http.StatusOK, value()) }
}

func describe(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = io.WriteString(w, openAPI)
}

func (c *console) ready(w http.ResponseWriter, _ *http.Request) {
	if c.node.Ready() {
		web.Text(w, http.StatusOK, "ready")
	} else {
		web.Text(w, http.StatusServiceUnavailable, "not ready")
	}
}

func (c *console) titles(w http.ResponseWriter, r *http.Request) {
	limit, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("limit"), "100"))
	if err != nil || limit < 1 || limit > maxTitles {
		web.Text(w, http.StatusBadRequest, fmt.Sprintf("limit: give a number from 1 to %d", maxTitles))
		return
	}
	type title struct {
		predictor.Title
		Windows []edge.Forecast `json:"windows"`
	}
	all := []title{}
	for _, t := range c.node.Titles(limit) {
		all = append(all, title{t, append([]edge.Forecast{}, c.node.Forecasts(t.Title)...)})
	}
	web.JSON(w, http.StatusOK, map[string]any{"titles": all})
}

func (c *console) titleMap(w http.ResponseWriter, r *http.Request) {
	title := r.URL.Query().Get("title")
	if title == "" {
		web.Text(w, http.StatusBadRequest, "title: give one as /api/v1/titles names it, such as ?title=/v/a/m.mpd")
	} else if m, err := c.node.TitleMap(title); err != nil {
		web.Text(w, http.StatusNotFound, err.Error())
	} else {
		web.JSON(w, http.StatusOK, m)
	}
}
