package main

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/internal/config"
	"playahead/internal/fleet"
	"playahead/internal/manager"
	"playahead/internal/token"
	"playahead/internal/uplink"
)

// fleetFlags are the manager's flags for steering viewers and sizing the fleet.
type fleetFlags struct {
	Entry          string        `keys:"topology signing-key" placeholder:"HOST:PORT" help:"Public address that redirects players to nodes and steers them. Default: none."`
	EntryURL       string        `name:"entry-url" placeholder:"URL" help:"How players reach --entry. Default: its address, if that names one interface."`
	EntryCert      string        `relative:"" placeholder:"FILE" help:"Certificate chain in PEM, read again when it changes. Makes --entry speak TLS."`
	EntryKey       string        `relative:"" placeholder:"FILE" help:"Its private key in PEM."`
	TrustedProxies []string      `placeholder:"CIDR" help:"Networks whose X-Forwarded-For and X-Forwarded-Proto the entry believes."`
	LinkKeys       []string      `relative:"" placeholder:"FILE" help:"Keys for signed links beside PLAYAHEAD_SIGNING_KEY. With any key, the entry admits only links."`
	LinkIssuers    []string      `placeholder:"NAME" help:"Values of a token's iss to accept."`
	LinkAudiences  []string      `placeholder:"NAME" help:"Values of a token's aud to accept."`
	SteeringTTL    time.Duration `name:"steering-ttl" default:"5s" help:"Time between a player's steering requests, in whole seconds."`

	PlanPeriod time.Duration `default:"1m" help:"Period that the fleet is measured and planned over."`
	PlanLead   int           `default:"2" help:"Periods to plan ahead: one more than a new server takes to serve."`
	PlanTarget float64       `default:"0.6" help:"Utilisation that sites and links are sized for."`
	Webhook    string        `keys:"webhook-token" placeholder:"URL" help:"Gets the desired servers and the nodes that are safe to stop. Its bearer token is PLAYAHEAD_WEBHOOK_TOKEN."`
}

func (f *fleetFlags) check(settings *config.Settings) error {
	err := checkRules(settings, "%s: give %s", []rule{
		{"steering-ttl", f.SteeringTTL >= time.Second && f.SteeringTTL <= time.Hour && f.SteeringTTL%time.Second == 0, "whole seconds from 1s to 1h"},
		{"plan-period", f.PlanPeriod >= time.Second && f.PlanPeriod <= 24*time.Hour, "1s to 24h, such as 1m"},
		{"plan-lead", f.PlanLead >= 1 && f.PlanLead <= 1000, "1 to 1000 periods"},
		{"plan-target", f.PlanTarget >= 0.01 && f.PlanTarget <= 1, "a share from 0.01 to 1"},
		{"webhook", f.Webhook == "" || isWebURL(f.Webhook), "a URL such as https://scaler.example.com/fleet"},
		{"entry", f.Entry != "" || f.EntryURL+f.EntryCert+f.EntryKey == "", "an address such as :8000, which the other entry settings need"},
	})
	if err != nil || f.Entry == "" {
		return err
	}
	if err := settings.CheckAddress("entry", f.Entry); err != nil {
		return err
	}
	if f.EntryURL == "" && isEveryInterface(f.Entry) {
		return fmt.Errorf("%s: %s is every interface: say how players reach it, with --entry-url", settings.Source("entry"), f.Entry)
	}
	if err := uplink.CheckPublicURL(strings.TrimRight(f.EntryURL, "/")); f.EntryURL != "" && err != nil {
		return fmt.Errorf("%s: %w", settings.Source("entry-url"), err)
	}
	return nil
}

func (f *fleetFlags) config(settings *config.Settings) (cfg manager.FleetConfig, err error) {
	cfg = manager.FleetConfig{
		Planner:     fleet.PlannerOptions{Period: f.PlanPeriod, Lead: f.PlanLead, Target: f.PlanTarget},
		SteeringTTL: f.SteeringTTL, Webhook: f.Webhook,
	}
	if err := f.check(settings); err != nil {
		return cfg, err
	}
	if cfg.Topology, err = settings.Topology(); err != nil {
		return cfg, err
	}
	if cfg.TrustedProxies, err = settings.Networks("trusted-proxies", f.TrustedProxies); err != nil {
		return cfg, err
	}
	if cfg.WebhookToken, err = settings.Secret("webhook-token"); err != nil {
		return cfg, err
	}
	links := token.Config{Files: f.LinkKeys, Issuers: f.LinkIssuers, Audiences: f.LinkAudiences}
	if links.Secret, err = settings.Secret("signing-key"); err != nil {
		return cfg, err
	}
	cfg.Links, err = token.Open(links)
	return cfg, err
}

// certificate returns nil without one.
func (f *fleetFlags) certificate(settings *config.Settings, log *zap.Logger) (*tls.Config, error) {
	if f.EntryCert == "" && f.EntryKey == "" {
		return nil, nil
	}
	return openCertificate(settings, "entry", f.EntryCert, f.EntryKey, log)
}

// open returns the entry's listener and its public URL.
func (f *fleetFlags) open(settings *config.Settings, secure *tls.Config) (net.Listener, string, error) {
	l, err := settings.Listen("entry", f.Entry)
	if err != nil {
		return nil, "", err
	}
	scheme := "http://"
	if secure != nil {
		l, scheme = tls.NewListener(l, secure), "https://"
	}
	return l, cmp.Or(strings.TrimRight(f.EntryURL, "/"), scheme+l.Addr().String()), nil
}
