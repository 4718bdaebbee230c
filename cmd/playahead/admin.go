package main

import (
	"fmt"
	"net"
	"net/url"

	"go.uber.org/zap"

	"playahead/internal/config"
	"playahead/internal/console"
	"playahead/internal/console/web"
)

type adminFlags struct {
	PlayerURL    string `name:"player-url" placeholder:"URL" help:"Where the operator's browser reaches this node as a player. Default: the admin port's host, with the port of --listen."`
	PlayerScript string `relative:"" placeholder:"URL|FILE" help:"dash.js for the player page: a file, or URL#sha384-HASH. Default: a pinned release on a CDN."`
	Pprof        bool   `help:"Serve Go's profiles under /debug/pprof/ on the admin port."`
}

// options checks the settings of an admin port at address, before that is opened.
func (f adminFlags) options(settings *config.Settings, address string, log *zap.Logger) (console.Options, error) {
	o := console.Options{PlayerURL: f.PlayerURL, PlayerScript: f.PlayerScript, Pprof: f.Pprof, Log: log}
	var err error
	if o.Token, err = settings.Secret("admin-token"); err != nil {
		return o, err
	}
	if addr, err := net.ResolveTCPAddr("tcp", address); err == nil { // listening reports a bad one
		if err := web.RequireToken(addr, o.Token); err != nil {
			return o, fmt.Errorf("%s: %w", settings.Source("admin"), err)
		}
	}
	if err := console.CheckPlayerScript(f.PlayerScript); err != nil {
		return o, fmt.Errorf("%s: %w", settings.Source("player-script"), err)
	}
	if u, err := url.Parse(f.PlayerURL); f.PlayerURL != "" && (err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "") {
		return o, fmt.Errorf("%s: %q is not a URL: write it like https://video.example.com", settings.Source("player-url"), f.PlayerURL)
	}
	return o, nil
}

// browserURL leaves out the host of a port on every interface: the page then uses its own.
func browserURL(players ports) string {
	scheme := "http://"
	if players.plain == nil {
		scheme = "https://"
	}
	if tcp, ok := players.Addr().(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return fmt.Sprintf("%s:%d", scheme, tcp.Port)
	}
	return scheme + players.Addr().String()
}
