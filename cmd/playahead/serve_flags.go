package main

import (
	"cmp"
	"fmt"
	"net"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/config"
	"playahead/internal/console"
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

type adminFlags struct {
	PlayerURL    string `name:"player-url" placeholder:"URL" help:"Where the operator's browser reaches this node as a player. Default: the admin port's host, with the port of --listen."`
	PlayerScript string `relative:"" placeholder:"URL|FILE" help:"dash.js for the player page: a file, or URL#sha384-HASH. Default: a pinned release on a CDN."`
	Pprof        bool   `help:"Serve Go's profiles under /debug/pprof/ on the admin port."`
}

// options checks the settings of an admin port at address, before that is opened.
func (f adminFlags) options(settings *config.Settings, address string, log *zap.Logger) (console.Options, error) {
	o := console.Options{PlayerURL: f.PlayerURL, PlayerScript: f.PlayerScript, Pprof: f.Pprof, Log: log}
	var err error
	if o.Token, err = adminToken(settings, "admin", address); err != nil {
		return o, err
	}
	if err := console.CheckPlayerScript(f.PlayerScript); err != nil {
		return o, fmt.Errorf("%s: %w", settings.Source("player-script"), err)
	}
	if f.PlayerURL != "" && !isWebURL(f.PlayerURL) {
		return o, fmt.Errorf("%s: %q is not a URL: write it like https://video.example.com", settings.Source("player-url"), f.PlayerURL)
	}
	return o, nil
}

type domainFlags struct {
	Gossip      string   `placeholder:"HOST:PORT" help:"Join a storage domain, and gossip on this address by UDP and TCP. Beyond loopback it needs PLAYAHEAD_DOMAIN_KEY."`
	Join        []string `placeholder:"HOST:PORT" help:"Gossip addresses or DNS names of other nodes. They need not be up, and may include this one."`
	Domain      string   `placeholder:"NAME" help:"Name of the storage domain. Nodes of other names are refused."`
	Advertise   string   `placeholder:"HOST[:PORT]" help:"Where other nodes reach the gossip address, if that differs."`
	PeerURL     string   `placeholder:"URL" help:"Where other nodes reach the players' port. Default: that port at the gossip address."`
	Replication string   `default:"linear" enum:"uniform,linear,quadratic,exponential" help:"How a title's copies grow with its rank: ${enum}."`
	MinReplicas int      `default:"1" help:"How many nodes hold every object."`
}

func (f *domainFlags) config(settings *config.Settings, players string) (edge.Domain, error) {
	if f.MinReplicas < 1 {
		return edge.Domain{}, fmt.Errorf("%s: every object needs a node: give 1 or more", settings.Source("min-replicas"))
	}
	key, err := settings.Secret("domain-key")
	return edge.Domain{
		Gossip: f.Gossip, Name: f.Domain, Advertise: f.Advertise, Join: f.Join, Key: key,
		PeerURL: cmp.Or(f.PeerURL, "http://"+players), Replication: f.Replication, MinReplicas: f.MinReplicas,
	}, err
}

// check finds what can be told of the gossip address without opening it or resolving a name.
func (f *domainFlags) check(settings *config.Settings, key string) error {
	if f.Gossip == "" {
		return nil
	}
	if err := settings.CheckAddress("gossip", f.Gossip); err != nil {
		return err
	}
	host, _, _ := net.SplitHostPort(f.Gossip)
	if address := net.ParseIP(host); key == "" && (host == "" || address != nil && !address.IsLoopback()) {
		return fmt.Errorf("%s: %s can be reached from other machines: set PLAYAHEAD_DOMAIN_KEY, or gossip on 127.0.0.1", settings.Source("gossip"), f.Gossip)
	}
	return nil
}

const maxMbps = 10_000_000

type uplinkFlags struct {
	Manager      string `placeholder:"URL" help:"Ship the session log to this manager, and follow its plans. The token is PLAYAHEAD_MANAGER_TOKEN, or else PLAYAHEAD_ADMIN_TOKEN."`
	CapacityMbps int64  `placeholder:"N" help:"Megabits a second that this node can send to players, for the manager's placement. Default: no limit."`
}

func (f *uplinkFlags) config(settings *config.Settings) (m edge.Manager, err error) {
	if f.CapacityMbps < 0 || f.CapacityMbps > maxMbps {
		return m, fmt.Errorf("%s: %d is out of range: give megabits a second, up to %d", settings.Source("capacity-mbps"), f.CapacityMbps, maxMbps)
	}
	m = edge.Manager{URL: f.Manager, BitsPerSecond: f.CapacityMbps * 1e6}
	if m.Token, err = settings.Secret("manager-token"); err == nil && m.Token == "" {
		m.Token, err = settings.Secret("admin-token")
	}
	return m, err
}
