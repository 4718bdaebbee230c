// Study measures the analytics on public data. docs/analytics.md gives the results.
//
//	go run ./internal/study forecast|recommend|replay -data DIR
package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"text/tabwriter"
)

func main() {
	if err := run(os.Args[1:], os.Stdout); err != nil {
		fmt.Fprintln(os.Stderr, "study:", err)
		os.Exit(1)
	}
}

func run(args []string, out io.Writer) error {
	usage := errors.New("usage: study forecast|recommend|replay -data DIR, where DIR has the folders daily and views")
	studies := map[string]func(dir string, out io.Writer) error{"forecast": studyForecast, "recommend": studyRecommend, "replay": studyReplay}
	if len(args) == 0 || studies[args[0]] == nil {
		return usage
	}
	flags := flag.NewFlagSet(args[0], flag.ContinueOnError)
	flags.SetOutput(io.Discard)
	dir := flags.String("data", "", "")
	if flags.Parse(args[1:]) != nil || *dir == "" || flags.NArg() > 0 {
		return usage
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	return errors.Join(studies[args[0]](*dir, table), table.Flush())
}
