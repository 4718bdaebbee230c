package main

import (
	"cmp"
	"fmt"
	"os"
	"time"

	"golang.org/x/term"

	"playahead/internal/config"
	"playahead/internal/load"
	"playahead/internal/process"
	"playahead/internal/replay"
)

type loadCmd struct {
	URLs []string `arg:"" name:"url" sep:"none" help:"MPDs to play, the most popular first."`

	Players  int           `default:"100" help:"Players at once; with --views, the most at once."`
	Duration time.Duration `default:"30s" help:"Length of the run."`
	Ramp     time.Duration `default:"5s" help:"Time in which the players join; at most half of --duration."`
	Speed    float64       `default:"1" help:"How much faster than the clock on-demand titles play, and links carry."`
	Zipf     float64       `default:"0.8" help:"Exponent of the titles' popularity; 0 is even."`
	Views    string        `relative:"" placeholder:"FILE" help:"CSV: time,user,title,watch_s. Views start as logged, in place of --zipf and --ramp."`
	Seed     uint64        `default:"1" help:"Seed of the viewers' choices."`
	Verify   bool          `help:"Check every segment's bytes. The titles must be those of the demo's generated catalogue."`
	Insecure bool          `help:"Accept any TLS certificate."`
	JSON     bool          `help:"Print JSON."`

	Link        []string      `group:"Players" default:"3Mbit/s,10Mbit/s,50Mbit/s" help:"Link speeds; each view gets one of them. 0 is no limit."`
	Connections int           `group:"Players" default:"2" help:"Connections of a player to an HTTP/1.1 server: 2, or 1 that audio and video share."`
	Buffer      time.Duration `group:"Players" default:"20s" help:"Media that a player keeps ahead."`
	CMCD        string        `group:"Players" default:"headers" enum:"headers,query,off" help:"How players report: ${enum}."`
	Bounce      float64       `group:"Players" default:"0.35" help:"Share of viewers who leave in the first tenth."`
	Finish      float64       `group:"Players" default:"0.3" help:"Share of viewers who watch to the end."`
	Seek        float64       `group:"Players" default:"0.05" help:"Chance per minute of a jump forward."`
}

func (c *loadCmd) Run(settings *config.Settings) error {
	cfg, err := c.config(settings)
	if err != nil {
		return err
	}
	ctx, stop := process.UntilInterrupt()
	defer stop()
	terminal, ticks := term.IsTerminal(int(os.Stderr.Fd())), 0
	cfg.Progress = func(r *load.Report) {
		if ticks++; terminal {
			fmt.Fprintf(os.Stderr, "\r%-79s", r.Line())
		} else if ticks%5 == 1 {
			fmt.Fprintln(os.Stderr, r.Line())
		}
		// A wrong URL should not take the whole run to show.
		if r.Views.Played == 0 && r.Views.Failed >= int64(min(c.Players, 20)) {
			stop()
		}
	}
	report := load.Run(ctx, cfg)
	if terminal {
		fmt.Fprintf(os.Stderr, "\r%79s\r", "")
	}
	if err := printResult(report, c.JSON); err != nil {
		return err
	}
	return report.Err()
}

func (c *loadCmd) config(settings *config.Settings) (load.Config, error) {
	cfg := load.Config{
		URLs: c.URLs, Skew: c.Zipf, Players: c.Players, Duration: c.Duration, Ramp: min(c.Ramp, c.Duration/2), Speed: c.Speed, Seed: c.Seed,
		Buffer: c.Buffer, Bounce: c.Bounce, Finish: c.Finish, Seek: c.Seek, CMCD: c.CMCD, Verify: c.Verify, Insecure: c.Insecure,
		Connections: c.Connections,
	}
	err := cmp.Or(c.check(settings), cfg.CheckDescriptors())
	if err != nil {
		return cfg, err
	}
	for _, text := range c.Link {
		rate := 0.0
		if text != "0" {
			parsed, err := replay.ParseBandwidths([]string{text})
			if err != nil || parsed[0].Bits < 1000 {
				return cfg, fmt.Errorf("%s: %q is not a link's speed: write one such as 10Mbit/s, or 0 for no limit", settings.Source("link"), text)
			}
			rate = parsed[0].Bits
		}
		cfg.Links = append(cfg.Links, rate)
	}
	if c.Views != "" {
		if cfg.Views, err = replay.ReadFile(c.Views, replay.Progress{}, replay.ReadViews); err == nil && len(cfg.Views) == 0 {
			err = fmt.Errorf("%s has no views: it needs a row for each", c.Views)
		}
	}
	return cfg, err
}

func (c *loadCmd) check(settings *config.Settings) error {
	for _, address := range c.URLs {
		if !isWebURL(address) {
			return fmt.Errorf("%q is not the URL of an MPD: write one such as http://127.0.0.1:8080/sample/manifest.mpd", address)
		}
	}
	return checkRules(settings, "%s is out of range: give %s", []rule{
		{"players", c.Players >= 1 && c.Players <= load.MaxPlayers, fmt.Sprintf("a number from 1 to %d", load.MaxPlayers)},
		{"connections", c.Connections == 1 || c.Connections == 2, "1 or 2"},
		{"duration", c.Duration > 0, "a duration such as 30s"},
		{"ramp", c.Ramp >= 0, "a duration such as 5s, or 0s"},
		{"speed", c.Speed >= 0.01 && c.Speed <= 10_000, "a factor from 0.01 to 10000"},
		{"zipf", c.Zipf >= 0 && c.Zipf <= 10, "an exponent from 0 to 10"},
		{"buffer", c.Buffer >= time.Second && c.Buffer <= time.Hour, "a duration from 1s to 1h"},
		{"bounce", c.Bounce >= 0 && c.Bounce <= 1, "a share from 0 to 1"},
		{"finish", c.Finish >= 0 && c.Finish+c.Bounce <= 1+1e-9, "a share from 0 to 1, which with --bounce makes at most 1"},
		{"seek", c.Seek >= 0 && c.Seek <= 1, "a chance from 0 to 1"},
	})
}
