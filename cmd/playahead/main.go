// Playahead is a caching edge server for MPEG-DASH.
package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/alecthomas/kong"

	"playahead/internal/config"
)

// cli is the command line. Each flag gets a variable and a file key from package config.
type cli struct {
	Config  string           `placeholder:"FILE" help:"YAML file with a key for each flag, and routes."`
	Version kong.VersionFlag `help:"Print the version."`

	Serve   serveCmd   `cmd:"" keys:"routes admin-token manager-token domain-key signing-key" help:"Run a caching node."`
	Sign    signCmd    `cmd:"" keys:"signing-key" help:"Print a signed link."`
	Health  healthCmd  `cmd:"" help:"Exit with 0 if a node is ready."`
	Inspect inspectCmd `cmd:"" help:"Show what a node understands of an MPD."`
	Replay  replayCmd  `cmd:"" help:"Compare cache policies and sizes on a log."`
	Manager managerCmd `cmd:"" keys:"admin-token manager-token bus-token" help:"Collect the session logs of nodes, and send them plans."`
	Worker  workerCmd  `cmd:"" keys:"bus-token" help:"Run the tasks of a manager."`
	Fleet   fleetCmd   `cmd:"" help:"Plan for a fleet of servers."`
	Demo    demoCmd    `cmd:"" help:"Show a domain of three nodes at work, on this machine alone."`
	Load    loadCmd    `cmd:"" help:"Play MPDs from any server with many simulated viewers."`
}

const description = `A caching edge server for MPEG-DASH.

Every flag is also a variable (--cache-size is PLAYAHEAD_CACHE_SIZE) and a key in the file of --config. A flag beats a variable, which beats the file.`

func main() {
	args := withHelpFlags(os.Args[1:])
	ctx, settings, err := config.Parse(&cli{}, args, os.Environ(), kong.Name("playahead"), kong.Description(description),
		kong.Vars{"version": versionLine()})
	if err != nil {
		exit(2, err)
	}
	if err := ctx.Run(settings); err != nil {
		exit(1, err)
	}
}

// withHelpFlags turns what people try first into the flag that they mean.
func withHelpFlags(args []string) []string {
	switch {
	case len(args) == 0:
		return []string{"--help"}
	case args[0] == "help" || args[0] == "version":
		return slices.Concat(args[1:], []string{"--" + args[0]})
	}
	return args
}

func exit(code int, err error) {
	fmt.Fprintln(os.Stderr, "playahead:", err)
	os.Exit(code)
}
