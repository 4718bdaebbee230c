package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"

	"go.uber.org/zap"

	"os"

	"github.com/dustin/go-humanize"

	"playahead/edge"
	"playahead/internal/config"
	"playahead/internal/console"
)

type tlsFlags struct {
	Cert   string `relative:"" placeholder:"FILE" help:"Certificate chain in PEM, read again when it changes. Turns on TLS and HTTP/2."`
	Key    string `relative:"" placeholder:"FILE" help:"Its private key in PEM."`
	Listen string `placeholder:"HOST:PORT" help:"Address for TLS, beside plain HTTP on --listen. Default: --listen itself speaks TLS."`
}

// tlsConfig checks the players' addresses and reads the certificate. It returns nil without one.
func (c *serveCmd) tlsConfig(settings *config.Settings, log *zap.Logger) (*tls.Config, error) {
	f := c.TLS
	switch {
	case f == tlsFlags{}:
		return nil, nil
	case f.Cert == "" || f.Key == "": // openCertificate says which are needed
	case f.Listen != "":
		if err := settings.CheckAddress("tls-listen", f.Listen); err != nil {
			return nil, err
		}
	case c.Domain.Gossip != "" && !strings.HasPrefix(c.Domain.PeerURL, "https://"):
		return nil, errors.New("the other nodes of the domain fetch by plain HTTP, and --listen speaks only TLS: " +
			"move TLS to a port of its own with --tls-listen :8443, or give --peer-url https://NAME:PORT with a name in the certificate")
	}
	return openCertificate(settings, "tls", f.Cert, f.Key, log)
}

// ports are where players connect. plain or secure may be nil.
type ports struct {
	plain, secure net.Listener
	tls           *tls.Config
}

func (c *serveCmd) openPorts(settings *config.Settings, secure *tls.Config) (p ports, err error) {
	p.tls = secure
	if secure != nil && c.TLS.Listen == "" {
		p.secure, err = settings.Listen("listen", c.Listen)
		return p, err
	}
	if p.plain, err = settings.Listen("listen", c.Listen); err == nil && secure != nil {
		p.secure, err = settings.Listen("tls-listen", c.TLS.Listen)
	}
	return p, err
}

// Addr is the address of --listen.
func (p ports) Addr() net.Addr {
	if p.plain != nil {
		return p.plain.Addr()
	}
	return p.secure.Addr()
}

// withScheme makes an http URL of Addr an https one, if that port speaks TLS.
func (p ports) withScheme(url string) string {
	if p.plain != nil {
		return url
	}
	return strings.Replace(url, "http:", "https:", 1)
}

// url is how a player on this machine connects, by TLS if it can.
func (p ports) url() string {
	if p.secure != nil {
		return strings.Replace(localURL(p.secure.Addr()), "http", "https", 1)
	}
	return localURL(p.plain.Addr())
}

func (p ports) serve(node *edge.Node, failed chan<- error) {
	if p.plain != nil {
		go func() { failed <- node.Serve(p.plain) }()
	}
	if p.secure != nil {
		go func() { failed <- node.ServeTLS(p.secure, p.tls) }()
	}
}

func (p ports) close() {
	for _, l := range []net.Listener{p.plain, p.secure} {
		if l != nil {
			_ = l.Close()
		}
	}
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

// announce says where the node listens and what to play, whatever the log level:
// with port 0 there is no other way to know.
func announce(flags logFlags, cfg edge.Config, open ports, operators net.Addr) {
	players := open.Addr()
	play, note := console.PlayURL(cfg.Routes, open.url())
	if needsLinks(cfg) {
		note += "  (needs a link from playahead sign)"
	}
	cache := humanize.IBytes(uint64(cfg.CacheSize)) + " in " + cfg.DataDir
	if cfg.Store == "memory" {
		cache = humanize.IBytes(uint64(cfg.CacheSize)) + " in memory"
	}
	if flags.Format == "json" {
		flags.Level = "info"
		flags.logger().Info("serving", zap.Stringer("listen", players), zap.String("play", play),
			zap.String("admin", localURL(operators)), zap.String("cache", cache))
		return
	}
	fmt.Fprintf(os.Stderr, "Playahead is serving.\n  listen  %s\n  play    %s%s\n  admin   %s\n  cache   %s\n",
		players, play, note, localURL(operators), cache)
}
