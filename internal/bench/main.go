// Bench measures Playahead beside other caches and prints Markdown tables.
//
//	go run ./internal/bench hits|misses|mixed|tls|memory|viewers|players [flags]
//
// It needs Linux, two idle cores, taskset, wrk, and the peers' programs. The cache under test has
// one core; wrk or the players, and the origin, share the other.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// bench holds the settings, and what every measurement shares.
type bench struct {
	duration             time.Duration
	rounds, connections  int
	serverCPU, clientCPU string
	peers                []peer
	sizes, objects       []int
	audience             audience
	crowd                crowd
	binary, dir          string
	origin               *origin
	certificate          *certificate // nil for plain HTTP
}

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	b := &bench{}
	modes := map[string]func(context.Context) error{
		"hits": b.hits, "misses": b.misses, "mixed": b.mixed, "tls": b.tls,
		"memory": b.memory, "viewers": b.viewers, "players": b.players,
	}
	if len(args) == 0 || modes[args[0]] == nil {
		return errors.New("say what to measure: hits, misses, mixed, tls, memory, viewers or players; -h after it lists the flags")
	}
	err := b.parse(args[0], args[1:])
	if err != nil {
		return err
	}
	if runtime.GOOS != "linux" {
		return errors.New("the benchmarks read /proc and run on Linux only")
	}
	if b.dir, err = os.MkdirTemp(b.dir, "playahead-bench-"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(b.dir) }()
	if b.binary == "" {
		b.binary = filepath.Join(b.dir, "playahead")
		if _, err := output(ctx, "go", "build", "-o", b.binary, "playahead/cmd/playahead"); err != nil {
			return err
		}
	}
	// The origin runs in this process, and wrk inherits the core.
	if _, err := output(ctx, "taskset", "-a", "-p", "-c", b.clientCPU, strconv.Itoa(os.Getpid())); err != nil {
		return err
	}
	b.origin = newOrigin()
	defer b.origin.Close()
	fmt.Printf("`go run ./internal/bench %s` on %s.\n\n", strings.Join(args, " "), hardware())
	return modes[args[0]](ctx)
}

func (b *bench) parse(mode string, args []string) (err error) {
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	duration, rounds, caches, kibibytes := 5*time.Second, 5, "playahead,nginx,varnish,trafficserver", "4,64,1024"
	switch mode {
	case "tls":
		caches = "playahead,nginx"
	case "mixed":
		kibibytes = "128"
	case "viewers":
		duration, rounds = 30*time.Second, 1
		b.audience.flags(f)
	case "players":
		duration, caches = 40*time.Second, "playahead,nginx"
		b.crowd.flags(f)
	}
	f.DurationVar(&b.duration, "duration", duration, "length of one run, in whole seconds")
	f.IntVar(&b.rounds, "rounds", rounds, "runs per cache and size; the median is reported, or for viewers each run")
	f.IntVar(&b.connections, "connections", 64, "connections that wrk keeps open")
	f.StringVar(&b.serverCPU, "server-cpu", "0", "core for the cache")
	f.StringVar(&b.clientCPU, "client-cpu", "1", "core for wrk and the origin")
	f.StringVar(&b.binary, "binary", "", "playahead program to measure (default: build it)")
	f.StringVar(&b.dir, "dir", "", "folder for the caches' files (default: the temporary folder)")
	peers := f.String("peers", caches, "caches to measure")
	sizes := f.String("sizes", kibibytes, "segment sizes in KiB")
	objects := f.String("objects", "100000,1000000", "object counts, for memory")
	if err := f.Parse(args); err != nil {
		return err
	}
	if f.NArg() > 0 || b.duration < time.Second || b.duration%time.Second != 0 || b.rounds < 1 || b.connections < 1 {
		return errors.New("give only flags, a -duration of whole seconds, and -rounds and -connections of 1 or more")
	}
	if b.peers, err = choosePeers(*peers); err != nil {
		return err
	}
	if b.sizes, err = numbers(*sizes, 1<<10); err != nil {
		return err
	}
	b.objects, err = numbers(*objects, 1)
	return err
}

func numbers(list string, unit int) ([]int, error) {
	var all []int
	for word := range strings.SplitSeq(list, ",") {
		n, err := strconv.Atoi(strings.TrimSpace(word))
		if err != nil || n < 1 {
			return nil, fmt.Errorf("%q is not a list of positive numbers such as 4,64", list)
		}
		all = append(all, n*unit)
	}
	return all, nil
}

// output runs a program to its end.
func output(ctx context.Context, name string, args ...string) (string, error) {
	out, err := exec.CommandContext(ctx, name, args...).CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", name, err, out)
	}
	return string(out), err
}

func progress(format string, args ...any) { fmt.Fprintf(os.Stderr, format+"\n", args...) }
