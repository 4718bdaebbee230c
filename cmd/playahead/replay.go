package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/term"

	"playahead/gossip"
	"playahead/internal/config"
	"playahead/internal/replay"
	"playahead/internal/workload"
)

type replayCmd struct {
	Requests  string `group:"Input, one of" relative:"" placeholder:"FILE" help:"CSV: time,session,title,bandwidth,segment,segments,segment_s,bytes."`
	Views     string `group:"Input, one of" relative:"" placeholder:"FILE" help:"CSV: time,user,title,watch_s,duration_s. A viewer model makes the requests."`
	Log       string `group:"Input, one of" relative:"" placeholder:"DIR" help:"A node's session log, or its data folder."`
	AccessLog string `group:"Input, one of" placeholder:"FILE" help:"An access log of nginx (combined format) or CloudFront."`
	Daily     string `group:"Input, one of" relative:"" placeholder:"FILE" help:"CSV: day,title,views,watch_min,shares,age_days. Scores forecasts instead of caches."`
	Scenario  string `group:"Input, one of" placeholder:"NAME" help:"Made-up views: zipf, scan, flash-crowd or change-of-taste."`

	Policy    []string      `help:"Policies to compare. Default: predictive,s3fifo,lru,belady. Others: fifo, lfu, jw-lfu, sw-lfu, fifo-lfu, tinylfu, all, ablations."`
	CacheSize []string      `default:"0.5%,2%,5%" help:"Sizes such as 50GiB, or shares of the unique bytes."`
	Prefetch  int           `default:"2" help:"Most segments to stay ahead of a viewer; 0 turns prefetching off."`
	Warmup    float64       `default:"0.25" help:"Share of the input, from its start, that is not scored."`
	Window    time.Duration `default:"10m" help:"Period that the predictor forecasts and refits over."`
	FetchTime time.Duration `default:"0s" help:"How long a fetch from the origin takes."`
	Seed      uint64        `default:"1" help:"Seed of the viewer model and of fifo-lfu."`
	JSON      bool          `help:"Print JSON."`
	HTML      string        `relative:"" placeholder:"FILE" help:"Also write a page with curves of offload against cache size."`

	Segment time.Duration `group:"Viewer model, for --views and --scenario" default:"10s" help:"Length of a segment."`
	Bounce  float64       `group:"Viewer model, for --views and --scenario" default:"0.35" help:"Share of viewers who leave in the first tenth."`
	Finish  float64       `group:"Viewer model, for --views and --scenario" default:"0.3" help:"Share of viewers who watch to the end."`
	Switch  float64       `group:"Viewer model, for --views and --scenario" default:"0.06" help:"Chance per minute of a change of bitrate."`
	Seek    float64       `group:"Viewer model, for --views and --scenario" default:"0.01" help:"Chance per minute of a jump forward."`
	Pause   float64       `group:"Viewer model, for --views and --scenario" default:"0.006" help:"Chance per minute of a pause."`

	ScenarioTitles int           `group:"Scenario" default:"1000" help:"Titles in the catalogue."`
	ScenarioViews  int           `group:"Scenario" default:"30000" help:"Views of them. A flash crowd adds a third as many."`
	ScenarioPeriod time.Duration `group:"Scenario" default:"6h" help:"Time over which they start."`

	Domain replayDomain `embed:"" group:"Storage domain"`
}

func (c *replayCmd) Run(settings *config.Settings) error {
	input, path, err := c.input(settings)
	if err != nil {
		return err
	}
	if err := c.checkRanges(settings); err != nil {
		return err
	}
	var progress replay.Progress
	if term.IsTerminal(int(os.Stderr.Fd())) {
		progress.Terminal = os.Stderr
	}
	if input == "daily" {
		return c.forecast(settings, progress)
	}
	plan, err := c.plan(settings)
	if err != nil {
		return err
	}
	domain, err := c.Domain.plan(settings, plan)
	if err != nil {
		return err
	}
	if err := c.checkPage(settings, path); err != nil {
		return err
	}
	trace, err := c.read(input, path, progress)
	if err != nil {
		return err
	}
	if domain != nil {
		report, err := replay.RunDomain(trace, *domain, progress)
		if err != nil {
			return err
		}
		return c.publish(report, &report.Report, input, path)
	}
	report, err := replay.Run(trace, plan, progress)
	if err != nil {
		return err
	}
	return c.publish(report, report, input, path)
}

type replayReporter interface {
	WriteText(io.Writer) error
	WriteHTML(w io.Writer, source string) error
}

// publish prints a report and writes its page, after noting in its head what was made up.
func (c *replayCmd) publish(report replayReporter, head *replay.Report, input, path string) error {
	if head.Modelled = input == "views" || input == "scenario"; input == "scenario" {
		head.Scenario = path
	}
	if err := printResult(report, c.JSON); err != nil || c.HTML == "" {
		return err
	}
	return writePage(c.HTML, func(w io.Writer) error { return report.WriteHTML(w, filepath.Base(path)) })
}

func inherited(settings *config.Settings, flag string) bool {
	return settings.Source(flag) != "--"+flag
}

// input returns the flag that names the input, and its value. One on the command line beats
// variables and the file. There, access-log is the log that serve writes, and never an input.
func (c *replayCmd) input(settings *config.Settings) (flag, path string, err error) {
	paths := map[string]string{"requests": c.Requests, "views": c.Views, "log": c.Log, "access-log": c.AccessLog, "daily": c.Daily, "scenario": c.Scenario}
	var given, others []string
	for _, flag := range []string{"requests", "views", "log", "access-log", "daily", "scenario"} {
		switch {
		case paths[flag] == "":
		case !inherited(settings, flag):
			given = append(given, flag)
		case flag != "access-log":
			others = append(others, flag)
		}
	}
	if len(given) == 0 {
		given = others
	}
	switch len(given) {
	case 0:
		return "", "", errors.New("nothing to replay: give one of --requests, --views, --log, --access-log, --daily and --scenario")
	case 1:
		return given[0], paths[given[0]], nil
	}
	return "", "", fmt.Errorf("%s and %s are both inputs: give one", settings.Source(given[0]), settings.Source(given[1]))
}

func (c *replayCmd) checkRanges(settings *config.Settings) error {
	share := func(v float64) bool { return v >= 0 && v <= 1 }
	return checkRules(settings, "%s: must be %s", []rule{
		{"prefetch", c.Prefetch >= 0, "0 or more"},
		{"warmup", share(c.Warmup) && c.Warmup < 1, "at least 0 and below 1, such as 0.25"},
		{"window", c.Window >= time.Millisecond && c.Window <= 720*time.Hour, "from 1ms to 720h"},
		{"fetch-time", c.FetchTime >= 0 && c.FetchTime <= time.Hour, "from 0s to 1h"},
		{"segment", c.Segment >= 10*time.Millisecond && c.Segment <= time.Hour, "from 10ms to 1h"},
		{"bounce", share(c.Bounce), "from 0 to 1"},
		{"finish", share(c.Finish) && c.Bounce+c.Finish <= 1+1e-9, "from 0 to what --bounce leaves of 1"},
		{"switch", share(c.Switch), "from 0 to 1"},
		{"seek", share(c.Seek), "from 0 to 1"},
		{"pause", share(c.Pause), "from 0 to 1"},
		{"scenario-titles", c.ScenarioTitles >= 1 && c.ScenarioTitles <= 1e6, "from 1 to 1000000"},
		{"scenario-views", c.ScenarioViews >= 1 && c.ScenarioViews <= 5e6, "from 1 to 5000000"},
		{"scenario-period", c.ScenarioPeriod >= time.Second && c.ScenarioPeriod <= 8760*time.Hour, "from 1s to 8760h"},
		{"nodes", c.Domain.Nodes >= 1 && c.Domain.Nodes <= replay.MaxNodes, fmt.Sprint("from 1 to ", replay.MaxNodes)},
		{"nodes", c.Domain.Nodes == 1 || c.Daily == "", "1 with --daily, which simulates no cache"},
		{"min-replicas", c.Domain.MinReplicas >= 1, "1 or more"},
	})
}

func (c *replayCmd) plan(settings *config.Settings) (plan replay.Plan, err error) {
	plan.Setup = replay.Setup{Prefetch: c.Prefetch, Window: c.Window, FetchTime: c.FetchTime, Seed: c.Seed}
	if plan.Warmup = c.Warmup; c.Prefetch > replay.MaxPrefetch {
		return plan, fmt.Errorf("%s: must be at most %d", settings.Source("prefetch"), replay.MaxPrefetch)
	}
	if len(c.Policy) > 0 {
		if plan.Policies, err = replay.ParsePolicies(c.Policy); err != nil {
			return plan, fmt.Errorf("%s: %w", settings.Source("policy"), err)
		}
	} else if c.Domain.Nodes == 1 { // in a domain, each strategy has its own default
		plan.Policies = []string{"predictive", "s3fifo", "lru", "belady"}
	}
	if plan.Sizes, err = replay.ParseSizes(c.CacheSize); err != nil {
		return plan, fmt.Errorf("%s: %w", settings.Source("cache-size"), err)
	}
	// These may have been set with a node in mind.
	for _, shared := range [][2]string{
		{"policy", strings.Join(c.Policy, ",")}, {"cache-size", strings.Join(c.CacheSize, ",")},
		{"prefetch", fmt.Sprint(c.Prefetch)}, {"window", c.Window.String()},
	} {
		if flag := shared[0]; inherited(settings, flag) {
			note(fmt.Sprintf("using %s from %s; --%s overrides it", shared[1], settings.Source(flag), flag))
		}
	}
	return plan, nil
}

// checkPage finds the usual mistakes in --html before a long run, not after it.
func (c *replayCmd) checkPage(settings *config.Settings, input string) error {
	if c.HTML == "" {
		return nil
	}
	if dir, err := os.Stat(filepath.Dir(c.HTML)); err != nil || !dir.IsDir() {
		return fmt.Errorf("%s: there is no folder %s: make it first", settings.Source("html"), filepath.Dir(c.HTML))
	}
	if page, err := os.Stat(c.HTML); err == nil {
		if in, err := os.Stat(input); page.IsDir() || err == nil && os.SameFile(in, page) {
			return fmt.Errorf("%s: %s is a folder or the input: name another file", settings.Source("html"), c.HTML)
		}
	}
	return nil
}

func (c *replayCmd) read(input, path string, progress replay.Progress) (*workload.Trace, error) {
	switch input {
	case "requests":
		return replay.ReadFile(path, progress, replay.ReadRequests)
	case "access-log":
		return replay.ReadFile(path, progress, replay.ReadAccessLog)
	case "log":
		return replay.ReadSessionLog(path, note)
	}
	views, err := c.views(input, path, progress)
	if err != nil {
		return nil, err
	}
	return workload.Expand(views, workload.Habits{Segment: c.Segment, Bounce: c.Bounce, Finish: c.Finish, Switch: c.Switch, Seek: c.Seek, Pause: c.Pause}, c.Seed)
}

func (c *replayCmd) views(input, path string, progress replay.Progress) ([]workload.View, error) {
	if input == "scenario" {
		return workload.Scenario{Titles: c.ScenarioTitles, Views: c.ScenarioViews, Period: c.ScenarioPeriod, Skew: 0.8, Seed: c.Seed}.Named(path)
	}
	return replay.ReadFile(path, progress, replay.ReadViews)
}

func (c *replayCmd) forecast(settings *config.Settings, progress replay.Progress) error {
	if c.HTML != "" {
		return fmt.Errorf("%s: the page shows caches, and --daily simulates none: leave it out", settings.Source("html"))
	}
	days, err := replay.ReadFile(c.Daily, progress, replay.ReadDaily)
	if err != nil {
		return err
	}
	scores, err := replay.Forecast(days, c.Warmup, progress)
	if err != nil {
		return fmt.Errorf("%s: %w", c.Daily, err)
	}
	return printResult(scores, c.JSON)
}

// replayDomain is the flags that make replay simulate several nodes.
type replayDomain struct {
	Nodes         int      `default:"1" help:"Nodes that share --cache-size. Over 1, strategies are compared."`
	Strategy      []string `help:"Strategies to compare. Default: independent,hashing,ranked,oracle. Another: single, one node as large as all."`
	NodeBandwidth []string `placeholder:"RATE" help:"What a node can send to viewers and peers, such as 10Gbit/s, or 1.5x its share of the peak minute. Default: no limit."`
	Replication   string   `default:"linear" help:"How replicas grow with a title's rank: uniform, linear, quadratic or exponential."`
	MinReplicas   int      `default:"1" help:"Nodes that hold any object."`
	Spread        string   `default:"viewer" enum:"viewer,request" help:"What the load balancer sends to a random node: each viewer, or each request."`
}

// plan returns nil for a single node.
func (c *replayDomain) plan(settings *config.Settings, base replay.Plan) (_ *replay.DomainPlan, err error) {
	if c.Nodes == 1 {
		if len(c.Strategy)+len(c.NodeBandwidth) > 0 {
			return nil, fmt.Errorf("%s and %s are about several nodes: add --nodes, such as --nodes 8", settings.Source("strategy"), settings.Source("node-bandwidth"))
		}
		return nil, nil
	}
	plan := &replay.DomainPlan{
		Plan: base, Nodes: c.Nodes, PerRequest: c.Spread == "request",
		Replication: gossip.Replication{Policy: c.Replication, Minimum: c.MinReplicas},
	}
	if err := plan.Check(); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("policy"), err)
	}
	if plan.Strategies, err = replay.ParseStrategies(c.Strategy); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("strategy"), err)
	}
	if plan.Bandwidths, err = replay.ParseBandwidths(c.NodeBandwidth); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("node-bandwidth"), err)
	}
	if err := plan.Replication.Validate(); err != nil {
		return nil, fmt.Errorf("%s: %w", settings.Source("replication"), err)
	}
	return plan, nil
}
