package main

import (
	"context"
	"os"

	"playahead/internal/inspect"
)

type inspectCmd struct {
	Source string `arg:"" name:"file|url" help:"The MPD."`
	Base   string `placeholder:"URL" help:"Resolve segment addresses as if the MPD came from here."`
	JSON   bool   `help:"Print JSON."`
}

func (c *inspectCmd) Run() error {
	return inspect.Run(context.Background(), os.Stdout, c.Source, c.Base, c.JSON)
}
