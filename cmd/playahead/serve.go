package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/config"
	"playahead/internal/console"
	"playahead/internal/process"
)

type serveCmd struct {
	Origin string `relative:"" placeholder:"URL|DIR" help:"Where content comes from. Default: a built-in sample."`
	Backup string `relative:"" placeholder:"URL|DIR" help:"Asked when the origin fails."`
	Listen string `default:":8080" help:"Address for players. Port 0 picks a free one."`
	Admin  string `default:"127.0.0.1:8081" help:"Address for the dashboard, the API, health checks and metrics. Off loopback it needs PLAYAHEAD_ADMIN_TOKEN."`

	CacheSize  config.Size   `default:"1GiB" help:"Most bytes to store."`
	MemoryTier config.Size   `default:"64MiB" help:"Most bytes of small objects that the disk store also holds in memory."`
	DataDir    string        `relative:"" placeholder:"DIR" help:"Folder of the store, the model and the session log. Default: playahead in the user's cache folder."`
	Store      string        `default:"disk" enum:"disk,memory" help:"Where to store: ${enum}."`
	Policy     string        `default:"predictive" enum:"predictive,s3fifo,lru" help:"What to evict by: ${enum}."`
	Prefetch   int           `default:"2" help:"Most segments to stay ahead of a viewer; 0 turns prefetching off."`
	Window     time.Duration `default:"10m" help:"Period that demand is forecast and refitted over."`

	Node        string   `placeholder:"NAME" help:"Name in Cache-Status, CMSD and the session log. Default: the host name."`
	CORSOrigins []string `name:"cors-origins" placeholder:"URL" help:"Sites whose pages may read media. Default: all."`

	TLS     tlsFlags    `embed:"" prefix:"tls-"`
	Access  accessFlags `embed:""`
	Domain  domainFlags `embed:""`
	Uplink  uplinkFlags `embed:""`
	Console adminFlags  `embed:""`

	Site      string `placeholder:"NAME" help:"Take viewers from the manager's entry, as a server of this site."`
	PublicURL string `name:"public-url" placeholder:"URL" help:"How those viewers reach this node. Default with --site: --listen, if that names one interface."`

	SessionLogSize config.Size   `default:"256MiB" help:"Most bytes of session log to keep; 0 turns it off."`
	AccessLog      string        `relative:"" placeholder:"FILE" help:"Write a JSON line per request here; - is standard output."`
	Log            logFlags      `embed:"" prefix:"log-"`
	DrainTimeout   time.Duration `default:"25s" help:"How long viewers may take to move, and responses in flight to end, after SIGTERM."`

	Check bool `help:"Check the settings and exit. Opens no port and locks nothing."`
}

func (c *serveCmd) Run(settings *config.Settings) error {
	signals := process.Notify()
	level := c.Log.level()
	log := c.Log.loggerAt(level)
	process.TuneMemory(log)
	warn(log, settings)
	cfg, err := c.nodeConfig(settings, log)
	if err != nil {
		return err
	}
	secure, err := c.tlsConfig(settings, log)
	if err != nil {
		return err
	}
	options, err := c.Console.options(settings, c.Admin, log)
	if err != nil {
		return err
	}
	if c.Check {
		return c.check(settings, cfg)
	}
	players, err := c.openPorts(settings, secure)
	defer players.close()
	if err != nil {
		return err
	}
	operators, err := settings.Listen("admin", c.Admin)
	if err != nil {
		return err
	}
	defer operators.Close()
	if cfg.Domain, err = c.Domain.config(settings, players.Addr().String()); err != nil {
		return err
	}
	cfg.Manager = withPublicURL(cfg.Manager, players)
	node, err := edge.New(cfg)
	if err != nil {
		return err
	}

	// The admin port outlives the drain, so that /readyz can report it.
	options.PlayerURL = cmp.Or(options.PlayerURL, players.withScheme(browserURL(players)))
	admin := console.New(node, options)
	defer admin.Close()
	failed := make(chan error, 3)
	players.serve(node, failed)
	go func() { failed <- admin.Serve(operators) }()
	announce(c.Log, cfg, players, operators.Addr())
	reloads := reloader{node: node, started: settings, log: log, level: level, signed: needsLinks(cfg)}
	return process.RunUntilSignal(log, process.OnSIGHUP(signals, reloads.try), failed, c.DrainTimeout, func(ctx context.Context) error {
		// The last third is left for responses in flight.
		moving, cancel := context.WithTimeout(ctx, c.DrainTimeout*2/3)
		defer cancel()
		node.Drain(moving)
		return node.Shutdown(ctx)
	})
}

// withPublicURL gives a node that names a site, but no public URL, that of its port.
func withPublicURL(m edge.Manager, players ports) edge.Manager {
	if m.Site != "" && m.PublicURL == "" {
		m.PublicURL = players.withScheme("http://" + players.Addr().String())
	}
	return m
}

// check is the rest of start-up, as far as it goes without a port or the data folder.
func (c *serveCmd) check(settings *config.Settings, cfg edge.Config) (err error) {
	if cfg.Domain, err = c.Domain.config(settings, c.Listen); err != nil {
		return err
	}
	if c.Site != "" {
		cfg.Manager.PublicURL = cmp.Or(cfg.Manager.PublicURL, "http://"+c.Listen)
	}
	err = cmp.Or(settings.CheckAddress("listen", c.Listen), settings.CheckAddress("admin", c.Admin),
		c.Domain.check(settings, cfg.Domain.Key), cfg.Validate())
	if err == nil {
		_, err = fmt.Println("the config is valid")
	}
	return err
}

func (c *serveCmd) nodeConfig(settings *config.Settings, log *zap.Logger) (edge.Config, error) {
	switch {
	case c.CacheSize < 64<<10:
		return edge.Config{}, fmt.Errorf("%s: %d bytes hold no video: give a size with its unit, such as 512MiB", settings.Source("cache-size"), c.CacheSize)
	case c.Prefetch < 0:
		return edge.Config{}, fmt.Errorf("%s: %d is negative: 0 turns prefetching off", settings.Source("prefetch"), c.Prefetch)
	case c.Window <= 0:
		return edge.Config{}, fmt.Errorf("%s: %s is no period: give a duration such as 10m", settings.Source("window"), c.Window)
	case c.DrainTimeout < 0:
		return edge.Config{}, fmt.Errorf("%s: %s is negative: give a duration such as 25s", settings.Source("drain-timeout"), c.DrainTimeout)
	}
	routes, err := settings.Routes(c.Origin, c.Backup)
	if err != nil {
		return edge.Config{}, err
	}
	dir := c.DataDir
	if dir == "" {
		if dir, err = config.DefaultDataDir(); err != nil && c.Store == "disk" {
			return edge.Config{}, err
		} else if err != nil {
			log.Warn("running without a session log", zap.Error(err))
		}
	}
	cfg := edge.Config{
		Name: c.Node, Routes: routes, DataDir: dir, Store: c.Store, Policy: c.Policy, Prefetch: c.Prefetch, Window: c.Window,
		CORSOrigins: c.CORSOrigins, AccessLog: c.AccessLog, Log: log, CacheSize: int64(c.CacheSize),
		// In a flag 0 means none, in edge.Config the default. Nothing fits a tier of one byte.
		MemoryTier:     cmp.Or(int64(c.MemoryTier), 1),
		SessionLogSize: cmp.Or(int64(c.SessionLogSize), -1),
	}
	if cfg.Manager, err = c.Uplink.config(settings); err != nil {
		return cfg, err
	}
	cfg.Manager.Site, cfg.Manager.PublicURL = c.Site, strings.TrimRight(c.PublicURL, "/")
	if c.Site != "" && c.PublicURL == "" && isEveryInterface(c.Listen) {
		return cfg, fmt.Errorf("%s: the node listens on every interface: say how players reach it, with --public-url", settings.Source("site"))
	}
	err = c.Access.apply(&cfg, settings)
	return cfg, err
}
