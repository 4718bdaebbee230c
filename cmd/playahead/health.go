package main

import (
	"fmt"

	"playahead/internal/config"
	"playahead/internal/console"
)

type healthCmd struct {
	Admin string `default:"127.0.0.1:8081" help:"The node's admin address."`
}

func (c *healthCmd) Run(settings *config.Settings) error {
	if err := settings.CheckAddress("admin", c.Admin); err != nil {
		return err
	}
	if err := console.Probe(c.Admin); err != nil {
		return err
	}
	_, err := fmt.Println("ready")
	return err
}
