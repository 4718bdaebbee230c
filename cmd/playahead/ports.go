package main

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/config"
	"playahead/internal/wire"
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
	case f.Cert == "" || f.Key == "":
		return nil, errors.New("TLS needs a certificate and its key: give both --tls-cert and --tls-key")
	case f.Listen != "":
		if err := checkAddress(settings, "tls-listen", f.Listen); err != nil {
			return nil, err
		}
	case c.Domain.Gossip != "" && !strings.HasPrefix(c.Domain.PeerURL, "https://"):
		return nil, errors.New("the other nodes of the domain fetch by plain HTTP, and --listen speaks only TLS: " +
			"move TLS to a port of its own with --tls-listen :8443, or give --peer-url https://NAME:PORT with a name in the certificate")
	}
	certificate, err := wire.OpenCertificate(f.Cert, f.Key, log, time.Now)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("tls-cert"), err)
	}
	return certificate.Config(), nil
}

// ports are where players connect. plain or secure may be nil.
type ports struct {
	plain, secure net.Listener
	tls           *tls.Config
}

func (c *serveCmd) openPorts(settings *config.Settings, secure *tls.Config) (p ports, err error) {
	p.tls = secure
	if secure != nil && c.TLS.Listen == "" {
		p.secure, err = listen(settings, "listen", c.Listen)
		return p, err
	}
	if p.plain, err = listen(settings, "listen", c.Listen); err == nil && secure != nil {
		p.secure, err = listen(settings, "tls-listen", c.TLS.Listen)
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
