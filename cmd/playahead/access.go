package main

import (
	"playahead/edge"
	"playahead/internal/config"
)

// accessFlags say who is served, and how much.
type accessFlags struct {
	LinkKeys       []string `relative:"" placeholder:"FILE" help:"Keys for signed links beside PLAYAHEAD_SIGNING_KEY: a secret, PEM or JWK each. With any key, every request needs a link."`
	LinkIssuers    []string `placeholder:"NAME" help:"Values of a token's iss to accept."`
	LinkAudiences  []string `placeholder:"NAME" help:"Values of a token's aud to accept."`
	TrustedProxies []string `placeholder:"CIDR" help:"Networks whose X-Forwarded-For and X-Forwarded-Proto are believed."`
	MaxConnections int      `placeholder:"N" help:"Most open connections. Default: no limit."`
	RateLimit      int      `placeholder:"N" help:"Most requests a second from one address. Default: no limit."`
	RateBurst      int      `placeholder:"N" help:"Most requests at once from one address. Default: five times --rate-limit."`
}

func (f *accessFlags) apply(cfg *edge.Config, settings *config.Settings) (err error) {
	cfg.MaxConnections, cfg.RateLimit, cfg.RateBurst = f.MaxConnections, f.RateLimit, f.RateBurst
	cfg.Links = edge.Links{Files: f.LinkKeys, Issuers: f.LinkIssuers, Audiences: f.LinkAudiences}
	if cfg.Links.Secret, err = settings.Secret("signing-key"); err != nil {
		return err
	}
	cfg.TrustedProxies, err = settings.Networks("trusted-proxies", f.TrustedProxies)
	return err
}

func needsLinks(cfg edge.Config) bool { return cfg.Links.Secret != "" || len(cfg.Links.Files) > 0 }
