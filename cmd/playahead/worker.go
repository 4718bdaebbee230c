package main

import (
	"errors"
	"fmt"

	"go.uber.org/zap"

	"playahead/internal/bus"
	"playahead/internal/config"
	"playahead/internal/manager"
	"playahead/internal/process"
)

type workerCmd struct {
	NATS  string   `name:"nats" placeholder:"URL" help:"The manager's bus, such as nats://127.0.0.1:4222. Required."`
	Tasks int      `default:"2" help:"Tasks to run at once."`
	Log   logFlags `embed:"" prefix:"log-"`
}

func (c *workerCmd) Run(settings *config.Settings) error {
	ctx, stop := process.UntilStopped()
	defer stop()
	log := c.Log.logger()
	process.TuneMemory(log)
	warn(log, settings)
	if c.NATS == "" {
		return errors.New("--nats is missing: give the bus that the manager prints at its start, such as nats://127.0.0.1:4222")
	} else if c.Tasks < 1 || c.Tasks > maxWorkers {
		return fmt.Errorf("%s: %d is out of range: give 1 to %d", settings.Source("tasks"), c.Tasks, maxWorkers)
	}
	token, err := settings.Secret("bus-token")
	if err != nil {
		return err
	}
	b, err := bus.Open(ctx, bus.Config{URL: c.NATS, Token: token, Attach: true, Log: log})
	if err != nil {
		return process.UnlessStopped(ctx, err)
	}
	defer b.Close()
	log.Info("working", zap.String("bus", b.URL()), zap.Int("tasks", c.Tasks))
	defer log.Info("stopped")
	return process.UnlessStopped(ctx, manager.Work(ctx, b, c.Tasks))
}
