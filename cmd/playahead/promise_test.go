package main

import (
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"playahead/internal/testkit"
)

// A flag's name is also its variable and its key in the file.
func TestPromisedFlags(t *testing.T) {
	parser := testkit.Must(kong.New(&cli{}, kong.Name("playahead"), kong.Vars{"version": ""}))
	var lines []string
	for _, command := range append(parser.Model.Leaves(false), parser.Model.Node) {
		add := func(kind string, names ...string) {
			for _, name := range names {
				lines = append(lines, command.FullPath()+" "+kind+name)
			}
		}
		lines = append(lines, command.FullPath())
		if command.Tag != nil {
			add("key ", strings.Fields(command.Tag.Get("keys"))...)
		}
		for _, flag := range command.Flags {
			add("--", append([]string{flag.Name}, flag.Aliases...)...)
			add("key ", strings.Fields(flag.Tag.Get("keys"))...)
			if flag.Enum != "" {
				add("--"+flag.Name+"=", flag.EnumSlice()...)
			}
		}
	}
	testkit.Promised(t, "../../internal/promise/testdata/flags.txt", lines)
}
