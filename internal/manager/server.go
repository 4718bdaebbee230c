package manager

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	_ "embed" // for the page and the API's description
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"

	"github.com/prometheus/client_golang/prometheus/promhttp"

	"playahead/internal/bus"
	"playahead/internal/console/web"
	"playahead/internal/uplink"
)

const (
	maxScrapes = 16
	maxListed  = 200_000
)

var (
	//go:embed openapi.yaml
	openAPI string
	//go:embed pages/dashboard.html
	dashboardBody string
	//go:embed pages/dashboard.css
	dashboardStyle string
	//go:embed pages/dashboard.js
	dashboardScript string
)

// Server returns the manager's HTTP server, ready for a listener.
func (m *Manager) Server() *http.Server {
	server := web.NewServer(newMux(m.routes(), m.nodeRoutes()), m.cfg.AdminToken, m.cfg.Log)
	if m.cfg.NodeToken == "" {
		return server
	}
	nodeMux := newMux(m.nodeRoutes())
	operators, nodes := server.Handler, web.NewServer(nodeMux, m.cfg.NodeToken, m.cfg.Log).Handler
	server.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, route := nodeMux.Handler(r); route != "" && !bears(r, m.cfg.AdminToken) {
			nodes.ServeHTTP(w, r)
		} else {
			operators.ServeHTTP(w, r)
		}
	})
	return server
}

// bears only picks the guard that then checks the request.
func bears(r *http.Request, token string) bool {
	_, sent, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	a, b := sha256.Sum256([]byte(strings.TrimSpace(sent))), sha256.Sum256([]byte(token))
	return token != "" && subtle.ConstantTimeCompare(a[:], b[:]) == 1
}

func newMux(tables ...map[string]http.Handler) *http.ServeMux {
	mux := http.NewServeMux()
	for _, routes := range tables {
		for pattern, handler := range routes {
			mux.Handle(pattern, handler)
		}
	}
	return mux
}

// routes and nodeRoutes list what openapi.yaml describes.
func (m *Manager) routes() map[string]http.Handler {
	type f = http.HandlerFunc
	return map[string]http.Handler{
		"GET /{$}":                               web.NewPage(web.Content{Title: "Playahead manager", Body: dashboardBody, Style: dashboardStyle, Script: dashboardScript}),
		"GET /healthz":                           f(func(w http.ResponseWriter, _ *http.Request) { web.Text(w, http.StatusOK, "ok") }),
		"GET /readyz":                            f(m.ready),
		"GET /metrics":                           promhttp.HandlerFor(m.metrics.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}),
		"GET /api/v1/openapi.yaml":               f(describe),
		"GET /api/v1/stats":                      answer(m.stats),
		"GET /api/v1/titles":                     answer(m.titles),
		"GET /api/v1/title":                      answer(m.title),
		"GET /api/v1/nodes":                      answer(m.nodes),
		"GET /api/v1/fleet":                      answer(m.showFleet),
		"GET /api/v1/guide":                      answer(m.showGuide),
		"PUT /api/v1/guide":                      endpoint(m.putGuide),
		"POST /api/v1/nodes/{node}/drain":        m.drainNode(byOperator),
		"DELETE /api/v1/nodes/{node}/drain":      m.drainNode(""),
		"GET /api/v1/plan":                       answer(m.showPlan),
		"GET /api/v1/catalogue":                  answer(m.showCatalogue),
		"PUT /api/v1/catalogue":                  endpoint(m.putCatalogue),
		"DELETE /api/v1/catalogue":               endpoint(m.deleteCatalogue),
		"GET /api/v1/applications":               answer(m.listApplications),
		"POST /api/v1/applications":              endpoint(m.createApplication),
		"GET /api/v1/applications/{id}":          answer(m.showApplication),
		"PUT /api/v1/applications/{id}":          endpoint(m.updateApplication),
		"DELETE /api/v1/applications/{id}":       endpoint(m.deleteApplication),
		"GET /api/v1/applications/{id}/result":   answer(m.showResult),
		"POST /api/v1/applications/{id}/start":   m.switchApplication(true, false),
		"POST /api/v1/applications/{id}/stop":    m.switchApplication(false, false),
		"POST /api/v1/applications/{id}/restart": m.switchApplication(true, true),
	}
}

func (m *Manager) nodeRoutes() map[string]http.Handler {
	return map[string]http.Handler{
		"GET " + uplink.LogPath + "{log}":  answer(m.resume),
		"POST " + uplink.LogPath + "{log}": endpoint(m.receive),
		"POST " + uplink.CheckInPath:       endpoint(m.checkIn),
	}
}

// refusal is an error that is the caller's.
type refusal struct {
	error
	status int
}

func refuse(status int, format string, args ...any) error {
	return refusal{fmt.Errorf(format, args...), status}
}

// endpoint answers for a handler that fails.
type endpoint func(http.ResponseWriter, *http.Request) error

func (e endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := e(w, r)
	if own, ok := errors.AsType[refusal](err); ok {
		web.Text(w, own.status, err.Error())
	} else if errors.Is(err, bus.ErrInvalid) {
		web.Text(w, http.StatusBadRequest, err.Error())
	} else if err != nil {
		web.Text(w, http.StatusServiceUnavailable, err.Error())
	}
}

func answer(find func(*http.Request) (any, error)) endpoint {
	return func(w http.ResponseWriter, r *http.Request) error {
		value, err := find(r)
		if err == nil {
			web.JSON(w, http.StatusOK, value)
		}
		return err
	}
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return nil, refuse(http.StatusRequestEntityTooLarge, "the body is over %d KiB, the limit here: send less", limit>>10)
	} else if err != nil {
		return nil, refuse(http.StatusRequestTimeout, "the body broke off (%v): send it again", err)
	}
	return body, nil
}

// limited cuts a list to the request's limit, if it has one.
func limited[T any](r *http.Request, list []T) ([]T, error) {
	limit, err := strconv.Atoi(cmp.Or(r.URL.Query().Get("limit"), strconv.Itoa(maxListed)))
	if err != nil || limit < 1 || limit > maxListed {
		return nil, refuse(http.StatusBadRequest, "limit: give a number from 1 to %d", maxListed)
	}
	return list[:min(limit, len(list))], nil
}

func describe(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = io.WriteString(w, openAPI)
}

func (m *Manager) ready(w http.ResponseWriter, _ *http.Request) {
	if m.bus.Connected() {
		web.Text(w, http.StatusOK, "ready")
	} else {
		web.Text(w, http.StatusServiceUnavailable, "not ready: NATS is out of reach")
	}
}
