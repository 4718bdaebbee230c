package main

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"playahead/internal/config"
	"playahead/internal/console"
	"playahead/internal/demo"
	"playahead/internal/process"
	"playahead/origin"
)

const demoAdmin = "127.0.0.1:8081"

type demoCmd struct {
	Admin        string        `placeholder:"HOST:PORT" help:"Loopback address for the dashboard. Default: 127.0.0.1:8081, or a free port if that is taken."`
	Duration     time.Duration `help:"Stop after this long. Default: at Ctrl-C."`
	PlayerScript string        `relative:"" placeholder:"URL|FILE" help:"dash.js for the player page, as for serve."`
}

func (c *demoCmd) Run(settings *config.Settings) (err error) {
	ctx, stop := process.UntilInterrupt()
	defer stop()
	if c.Duration < 0 {
		return fmt.Errorf("%s: %s is negative: give a duration such as 5m", settings.Source("duration"), c.Duration)
	} else if c.Duration > 0 {
		defer time.AfterFunc(c.Duration, stop).Stop()
	}
	if err := console.CheckPlayerScript(c.PlayerScript); err != nil {
		return fmt.Errorf("%s: %w", settings.Source("player-script"), err)
	}
	operators, err := c.listen(settings)
	if err != nil {
		return err
	}
	defer operators.Close()
	d, err := demo.Start()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, d.Close()) }()
	admin := console.New(d.Nodes[0], console.Options{PlayerURL: d.URLs[0], PlayerScript: c.PlayerScript})
	defer admin.Close()
	go func() { _ = admin.Serve(operators) }()

	fmt.Printf("Dashboard  http://%s/\nSample     %s\nA title    %s\n", operators.Addr(), d.URLs[0]+origin.SamplePath, d.Titles(0)[0])
	fmt.Fprintf(os.Stderr, "\n%d nodes serve simulated viewers in fast-forward; the dashboard is the first one's. Ctrl-C stops it all.\n", len(d.Nodes))
	d.Play(ctx, func(url string) { fmt.Fprintln(os.Stderr, "A crowd rushes to", url) })
	return nil
}

func (c *demoCmd) listen(settings *config.Settings) (net.Listener, error) {
	host, _, _ := net.SplitHostPort(c.Admin)
	switch {
	case host == "localhost" || net.ParseIP(host).IsLoopback():
		return settings.Listen("admin", c.Admin)
	case c.Admin != "" && settings.Source("admin") == "--admin": // a variable or a file means serve
		return nil, fmt.Errorf("--admin: the demo listens on loopback only: write an address such as %s, not %q", demoAdmin, c.Admin)
	}
	if l, err := net.Listen("tcp", demoAdmin); err == nil {
		return l, nil
	}
	return net.Listen("tcp", "127.0.0.1:0")
}
