package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"

	"playahead/internal/fleet"
)

type fleetCmd struct {
	Place placeCmd `cmd:"" help:"Choose which titles go on which servers."`
}

type placeCmd struct {
	File   string  `arg:"" help:"The problem as JSON, or - for standard input."`
	Seed   uint64  `default:"1" help:"Seed of the search; the same seed gives the same result."`
	Effort float64 `default:"1" help:"Work that the search may do, as a multiple of the usual."`
	JSON   bool    `help:"Print JSON."`
}

func (c *placeCmd) Run() error {
	if ok := c.Effort > 0 && c.Effort <= fleet.MaxEffort; !ok {
		return fmt.Errorf("--effort is %g; it must be above 0 and at most %d", c.Effort, fleet.MaxEffort)
	}
	in, name := os.Stdin, "standard input"
	if c.File != "-" {
		file, err := os.Open(c.File)
		if err != nil {
			return err
		}
		defer file.Close()
		in, name = file, c.File
	}
	problem, err := fleet.ReadPlacementProblem(in)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	placement, err := fleet.Place(context.Background(), problem, fleet.PlaceOptions{Seed: c.Seed, Effort: c.Effort})
	if err != nil {
		return err
	}
	if c.JSON {
		return json.NewEncoder(os.Stdout).Encode(placement)
	}
	return placement.WriteTable(os.Stdout, problem)
}
