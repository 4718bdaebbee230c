// Package web is what Playahead's admin ports share: the guard, JSON in and
// out, and self-contained pages with their style and charts.
package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"go.uber.org/zap"
)

const maxHeaderBytes = 64 << 10

// RequireToken returns an error if others can reach addr and there is no token.
func RequireToken(addr net.Addr, token string) error {
	if tcp, ok := addr.(*net.TCPAddr); token != "" || ok && tcp.IP.IsLoopback() {
		return nil
	}
	return errors.New("an admin port off loopback needs a token: set PLAYAHEAD_ADMIN_TOKEN to the output of `openssl rand -hex 32`, or listen on 127.0.0.1")
}

// NewServer returns a server for routes behind the guard. Without the token, if one
// is set, only /healthz and /readyz answer. A Page is then sent with status 401:
// it holds no data, and asks for the token.
func NewServer(routes *http.ServeMux, token string, log *zap.Logger) *http.Server {
	return &http.Server{
		Handler:           &guard{routes: routes, locked: token != "", digest: sha256.Sum256([]byte(strings.TrimSpace(token)))},
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       15 * time.Second,
		WriteTimeout:      30 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    maxHeaderBytes,
		ErrorLog:          zap.NewStdLog(log),
	}
}

type guard struct {
	routes *http.ServeMux
	locked bool
	digest [sha256.Size]byte
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cross-Origin-Resource-Policy", "same-origin")
	h.Set("Referrer-Policy", "same-origin")
	h.Set("X-Frame-Options", "DENY")
	handler, _ := g.routes.Handler(r)
	page, isPage := handler.(*Page)
	switch {
	case r.URL.Path == "/healthz" || r.URL.Path == "/readyz":
		g.routes.ServeHTTP(w, r)
	case !g.locked && !isLocalName(r.Host):
		Text(w, http.StatusForbidden, fmt.Sprintf("without a token this port answers only to localhost or an IP address, not to %.64q: set PLAYAHEAD_ADMIN_TOKEN to use another name", r.Host))
	case !isPage && isCrossOrigin(r): // a link may lead to a page, which does nothing by itself
		Text(w, http.StatusForbidden, "a cross-origin request from a web page is refused")
	case !g.locked || g.accepts(r):
		g.routes.ServeHTTP(w, r)
	case isPage:
		h.Set("WWW-Authenticate", `Bearer realm="playahead"`)
		page.send(w, http.StatusUnauthorized)
	default:
		h.Set("WWW-Authenticate", `Bearer realm="playahead"`)
		Text(w, http.StatusUnauthorized, "the token is missing or wrong: send the value of PLAYAHEAD_ADMIN_TOKEN as `Authorization: Bearer TOKEN`")
	}
}

// accepts compares digests, so that not even the token's length shows in the time it takes.
func (g *guard) accepts(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	digest := sha256.Sum256([]byte(strings.TrimSpace(token)))
	return subtle.ConstantTimeCompare(digest[:], g.digest[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

// isLocalName reports whether host is a name that no other site can point here by changing its DNS records.
func isLocalName(host string) bool {
	name := strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
	_, err := netip.ParseAddr(name)
	return err == nil || name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost")
}

// isCrossOrigin covers every method, since even a GET can start a CPU profile.
// Browsers send Sec-Fetch-Site only to HTTPS and loopback; elsewhere Origin tells.
func isCrossOrigin(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" {
		return site != "same-origin" && site != "none"
	}
	origin := r.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin != "" && !strings.EqualFold(host, r.Host)
}
