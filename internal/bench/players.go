package main

import (
	"bytes"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"time"

	"github.com/dustin/go-humanize"

	players "playahead/internal/load"
	"playahead/internal/load/generated"
)

// crowd holds the settings of the players benchmark.
type crowd struct{ players, titles int }

func (c *crowd) flags(f *flag.FlagSet) {
	f.IntVar(&c.players, "players", 10_000, "players at once")
	f.IntVar(&c.titles, "titles", 200, "titles in the catalogue")
}

// footprint is the most that was seen during a run.
type footprint struct{ memory, goroutines, descriptors, loadMemory int }

// players has `playahead load` keep a large audience on one cache, from cold.
// The bitrates are low, so that the cost is that of the players and not of their bytes.
func (b *bench) players(ctx context.Context) error {
	films := generated.New(generated.Catalogue{Titles: b.crowd.titles, Length: 20 * time.Minute, Video: []int{16, 32}, Audio: 8, Delay: 20 * time.Millisecond})
	b.origin.mux.Handle("GET /films/{title}/{rest...}", films)
	fmt.Printf("%d players for %v, who join in the first half; %d titles at 40 kbit/s; a cold cache; every byte checked.\n\n",
		b.crowd.players, b.duration, b.crowd.titles)
	fmt.Print("| cache | players at once | requests | failures | stalls | segment wait, ms: p50 / p99 | CPU, s | peak memory | goroutines | descriptors | events dropped | load tool: CPU, s / memory |\n",
		"|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|--:|\n")
	for _, p := range b.peers {
		progress("%s", p.name)
		if err := b.throng(ctx, withRoomFor(p, b.crowd.players), films); err != nil {
			return fmt.Errorf("%s: %w", p.name, err)
		}
	}
	return nil
}

// withRoomFor raises nginx's limits, which are set for the other benchmarks.
func withRoomFor(p peer, connections int) peer {
	if p.name != "nginx" {
		return p
	}
	return peer{p.name, func(s site) ([]string, error) {
		args, err := p.command(s)
		if err != nil {
			return nil, err
		}
		config, err := os.ReadFile(s.dir + "/nginx.conf")
		if err != nil {
			return nil, err
		}
		config = regexp.MustCompile(`(worker_connections|worker_rlimit_nofile) \d+`).ReplaceAll(config, fmt.Appendf(nil, "$1 %d", connections+8192))
		_, err = s.write("nginx.conf", string(config))
		return args, err
	}}
}

func (b *bench) throng(ctx context.Context, p peer, films *generated.Origin) error {
	s, err := b.start(ctx, p, 1<<30)
	if err != nil {
		return err
	}
	defer s.discard()
	// One connection a player lets 10,000 fit the ports of one address, and a limit of 20,000 descriptors.
	load := exec.CommandContext(ctx, b.binary, append([]string{
		"load", "--json", "--verify", "--connections=1", "--buffer=12s", "--players", strconv.Itoa(b.crowd.players),
		"--duration", b.duration.String(), "--ramp", (b.duration / 2).String(),
	}, films.URLs("http://"+s.listen)...)...)
	var out, log bytes.Buffer
	load.Stdout, load.Stderr = &out, &log
	before := treeCPU(s.process.Process.Pid)
	most, err := s.follow(ctx, load)
	if err != nil {
		return fmt.Errorf("playahead load: %w\n%s", err, &log)
	}
	var r players.Report
	if err := json.Unmarshal(out.Bytes(), &r); err != nil {
		return err
	}
	for _, f := range r.Failures {
		progress("%d × %s, such as %q", f.Count, f.Cause, f.Example)
	}
	goroutines, dropped := "", ""
	if p.name == subject {
		goroutines, dropped = strconv.Itoa(most.goroutines), strconv.Itoa(s.metric(ctx, "playahead_events_dropped_total"))
	}
	fmt.Printf("| %s | %d | %d | %d | %d | %.1f / %.1f | %.1f | %s | %s | %d | %s | %.1f / %s |\n",
		p.name, r.Views.MostAtOnce, r.Requests, r.Failed(), r.Stalls, r.SegmentWait.P50, r.SegmentWait.P99,
		(treeCPU(s.process.Process.Pid) - before).Seconds(), humanize.IBytes(uint64(most.memory)), goroutines, most.descriptors, dropped,
		(load.ProcessState.UserTime() + load.ProcessState.SystemTime()).Seconds(), humanize.IBytes(uint64(most.loadMemory)))
	return nil
}

// follow runs load to its end, and looks at both processes meanwhile.
func (s *server) follow(ctx context.Context, load *exec.Cmd) (most footprint, err error) {
	if err := load.Start(); err != nil {
		return most, err
	}
	ended := make(chan error, 1)
	go func() { ended <- load.Wait() }()
	for {
		select {
		case err := <-ended:
			return most, err
		case <-time.After(2 * time.Second):
		}
		memory, descriptors := holdings(s.process.Process.Pid)
		loadMemory, _ := holdings(load.Process.Pid)
		most.memory, most.descriptors, most.loadMemory = max(most.memory, memory), max(most.descriptors, descriptors), max(most.loadMemory, loadMemory)
		if s.name == subject {
			most.goroutines = max(most.goroutines, s.metric(ctx, "go_goroutines"))
		}
	}
}

// holdings adds up the peak resident memory and the open descriptors of a process and its descendants.
func holdings(pid int) (memory, descriptors int) {
	_, memory, _ = resident(pid) // it may just have ended
	open, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
	descriptors = len(open)
	children, _ := os.ReadFile(fmt.Sprintf("/proc/%d/task/%[1]d/children", pid))
	for child := range bytes.FieldsSeq(children) {
		id, _ := strconv.Atoi(string(child))
		m, d := holdings(id)
		memory, descriptors = memory+m, descriptors+d
	}
	return memory, descriptors
}

// metric adds up the series of one of Playahead's metrics. It is -1 if there are none.
func (s *server) metric(ctx context.Context, name string) (sum int) {
	text, _ := s.get(ctx, "http://"+s.admin+"/metrics")
	series := regexp.MustCompile(`(?m)^`+name+`(?:\{.*\})? (\S+)$`).FindAllSubmatch(text, -1)
	if len(series) == 0 {
		return -1
	}
	for _, m := range series {
		value, _ := strconv.ParseFloat(string(m[1]), 64)
		sum += int(value)
	}
	return sum
}
