package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/config"
	"playahead/internal/manager"
	"playahead/internal/process"
	"playahead/internal/store"
)

const maxWorkers = 256

type managerCmd struct {
	// The long name gives it a variable and a key that are not those of a node's --listen.
	Listen  string        `name:"manager-listen" aliases:"listen" default:"127.0.0.1:8090" help:"Address for nodes, the dashboard and the API; --listen for short. Off loopback it needs PLAYAHEAD_ADMIN_TOKEN."`
	Bus     string        `placeholder:"HOST:PORT" help:"Address of the built-in NATS server, for workers. Off loopback it needs PLAYAHEAD_BUS_TOKEN. Default: 127.0.0.1:4222."`
	NATS    string        `name:"nats" placeholder:"URL" help:"Existing NATS servers with JetStream, parted by commas, in place of the built-in one."`
	DataDir string        `relative:"" placeholder:"DIR" help:"The built-in server keeps its files in the folder manager inside this one. Default: playahead in the user's cache folder."`
	Window  time.Duration `default:"10m" help:"Period that demand is forecast and refitted over."`

	Retention     time.Duration `default:"168h" help:"How long the central log keeps events."`
	RetentionSize config.Size   `default:"4GiB" help:"Most bytes of central log, compressed."`
	LocalTasks    int           `default:"2" help:"Tasks that the manager runs at once; 0 leaves all to workers."`
	OffPeak       string        `default:"always" help:"When nodes may fetch for plans, in UTC, such as 22:30-06:00."`
	PreloadBudget config.Size   `default:"10GiB" help:"Most bytes that a node fetches for plans in a day."`
	Log           logFlags      `embed:"" prefix:"log-"`

	Fleet fleetFlags `embed:""`
	Check bool       `help:"Check the settings and exit. Opens no port and locks nothing."`
}

func (c *managerCmd) Run(settings *config.Settings) error {
	ctx, stop := process.UntilStopped()
	defer stop()
	log := c.Log.logger()
	process.TuneMemory(log)
	warn(log, settings)
	if os.Getenv("PLAYAHEAD_LISTEN") != "" {
		log.Warn("PLAYAHEAD_LISTEN is a node's address and is ignored; the manager's is PLAYAHEAD_MANAGER_LISTEN")
	}
	cfg, err := c.config(settings, log)
	if err != nil {
		return err
	}
	busConfig, err := c.busConfig(settings, log)
	if err != nil {
		return err
	}
	secure, err := c.Fleet.certificate(settings, log)
	if err != nil {
		return err
	}
	if c.Check {
		if err = settings.CheckAddress("manager-listen", c.Listen); err == nil {
			_, err = fmt.Println("the config is valid")
		}
		return err
	}
	var entry net.Listener
	if c.Fleet.Entry != "" {
		if entry, cfg.Fleet.EntryURL, err = c.Fleet.open(settings, secure); err != nil {
			return err
		}
		defer entry.Close()
	}
	listener, err := settings.Listen("manager-listen", c.Listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	if busConfig.Dir != "" {
		// NATS does not lock its files, and two servers would ruin them.
		lock, err := store.Lock(busConfig.Dir)
		if err != nil {
			return err
		}
		defer lock.Close()
	}
	b, err := bus.Open(ctx, busConfig)
	if err != nil {
		return process.UnlessStopped(ctx, err)
	}
	defer b.Close()
	m, err := manager.Open(ctx, b, cfg)
	if err != nil {
		return process.UnlessStopped(ctx, err)
	}
	c.announce(listener.Addr(), b.URL(), busConfig.Dir, cfg.Fleet.EntryURL)
	return m.Serve(ctx, listener, entry)
}

func (c *managerCmd) config(settings *config.Settings, log *zap.Logger) (cfg manager.Config, err error) {
	cfg = manager.Config{Window: c.Window, Retention: c.Retention, Workers: c.LocalTasks, BudgetBytes: int64(c.PreloadBudget), Log: log}
	switch {
	case c.Window < time.Second || c.Window > 24*time.Hour:
		return cfg, fmt.Errorf("%s: %s is out of range: give 1s to 24h, such as 10m", settings.Source("window"), c.Window)
	case c.Retention < time.Second:
		return cfg, fmt.Errorf("%s: %s keeps nothing: give 1s or more, such as 168h", settings.Source("retention"), c.Retention)
	case c.RetentionSize < 1<<20:
		return cfg, fmt.Errorf("%s: %d bytes keep nothing: give 1MiB or more", settings.Source("retention-size"), c.RetentionSize)
	case c.LocalTasks < 0 || c.LocalTasks > maxWorkers:
		return cfg, fmt.Errorf("%s: %d is out of range: give 0 to %d", settings.Source("local-tasks"), c.LocalTasks, maxWorkers)
	}
	if cfg.OffPeak, err = manager.ParsePeriod(c.OffPeak); err != nil {
		return cfg, fmt.Errorf("%s: %w", settings.Source("off-peak"), err)
	}
	if cfg.AdminToken, err = adminToken(settings, "manager-listen", c.Listen); err != nil {
		return cfg, err
	}
	if cfg.Fleet, err = c.Fleet.config(settings); err != nil {
		return cfg, err
	}
	cfg.NodeToken, err = settings.Secret("manager-token")
	return cfg, err
}

func (c *managerCmd) busConfig(settings *config.Settings, log *zap.Logger) (cfg bus.Config, err error) {
	cfg = bus.Config{URL: c.NATS, Listen: c.Bus, LogAge: c.Retention, LogBytes: int64(c.RetentionSize), Log: log}
	if c.NATS != "" && c.Bus != "" {
		return cfg, fmt.Errorf("%s runs a NATS server and %s names existing ones: give one of them", settings.Source("bus"), settings.Source("nats"))
	}
	if cfg.Token, err = settings.Secret("bus-token"); err != nil || c.NATS != "" {
		return cfg, err
	}
	if addr, err := net.ResolveTCPAddr("tcp", c.Bus); c.Bus != "" && err == nil && !addr.IP.IsLoopback() && cfg.Token == "" {
		return cfg, fmt.Errorf("%s: a bus off loopback needs a token: set PLAYAHEAD_BUS_TOKEN to the output of `openssl rand -hex 32`, or listen on 127.0.0.1", settings.Source("bus"))
	}
	dir := c.DataDir
	if dir == "" {
		dir, err = config.DefaultDataDir()
	}
	cfg.Dir = filepath.Join(dir, "manager")
	return cfg, err
}

// announce prints whatever the log level: with port 0 there is no other way to know the addresses.
func (c *managerCmd) announce(addr net.Addr, busURL, dir, entry string) {
	if dir == "" {
		dir = "in NATS"
	}
	if flags := c.Log; flags.Format == "json" {
		flags.Level = "info"
		flags.logger().Info("managing", zap.Stringer("listen", addr), zap.String("admin", localURL(addr)), zap.String("bus", busURL), zap.String("data", dir), zap.String("entry", entry))
		return
	}
	fmt.Fprintf(os.Stderr, "Playahead is managing.\n  listen  %s\n  admin   %s\n  bus     %s\n  data    %s\n", addr, localURL(addr), busURL, dir)
	if entry != "" {
		fmt.Fprintf(os.Stderr, "  entry   %s\n", entry)
	}
}
