package replay

import (
	"bytes"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
	"playahead/internal/workload"
)

func run(trace *workload.Trace, percent float64, prefetch int, policies ...string) []Result {
	plan := Plan{Setup{Prefetch: prefetch, Window: 10 * time.Minute}, testkit.Must(ParsePolicies(policies)), []Size{{Percent: percent}}, 0.25}
	return testkit.Must(Run(trace, plan, Progress{})).Results
}

func play(views []workload.View) *workload.Trace {
	return testkit.Must(workload.Expand(views, workload.Habits{Segment: 10 * time.Second, Bounce: 0.35, Finish: 0.3, Switch: 0.06, Seek: 0.01, Pause: 0.006}, 1))
}

func small() *workload.Trace {
	return play(workload.Scenario{Titles: 100, Views: 800, Period: 4 * time.Hour, Skew: 0.8}.Zipf())
}

func TestTalliesByHand(t *testing.T) {
	trace := testkit.Must(ReadFile("testdata/requests.csv", Progress{}, ReadRequests))
	for name, c := range map[string]struct {
		setup    Setup
		unscored int
		want     Tally
	}{
		"room for all":  {Setup{Capacity: 1e7}, 0, Tally{6, 2, 1395e3, 875e3, 0}},
		"room for two":  {Setup{Capacity: 520e3}, 0, Tally{6, 0, 1395e3, 1395e3, 0}},
		"room for none": {Setup{Capacity: 10, Prefetch: 1}, 0, Tally{6, 0, 1395e3, 1395e3, 0}},
		// The segments that nobody asks for are taken to be as large as those before them.
		"prefetch":    {Setup{Capacity: 1e7, Prefetch: 1}, 0, Tally{6, 4, 1395e3, 1230e3, 355e3}},
		"to the end":  {Setup{Capacity: 1e7, Prefetch: 9}, 0, Tally{6, 4, 1395e3, 1230e3, 355e3}},
		"slow origin": {Setup{Capacity: 1e7, Prefetch: 1, FetchTime: 2 * time.Second}, 0, Tally{6, 3, 1395e3, 1230e3, 355e3}},
		"warm-up":     {Setup{Capacity: 1e7, Prefetch: 1}, 2, Tally{4, 3, 875e3, 480e3, 355e3}},
	} {
		c.setup.Policy = "lru"
		node := testkit.Must(NewNode(trace, trace.Requests, c.setup))
		for i, r := range trace.Requests {
			node.Scoring = i >= c.unscored
			node.Serve(r)
		}
		if node.Close(); node.Tally != c.want {
			t.Errorf("%s: got %+v, want %+v", name, node.Tally, c.want)
		}
	}
}

func TestEveryPolicyKeepsWithinItsSize(t *testing.T) {
	trace := small()
	for _, policy := range testkit.Must(ParsePolicies([]string{"all"})) {
		node := testkit.Must(NewNode(trace, trace.Requests, Setup{Policy: policy, Capacity: trace.UniqueBytes / 20, Prefetch: 2, Window: 10 * time.Minute}))
		for _, r := range trace.Requests {
			node.Serve(r)
		}
		var stored int64
		for id, s := range node.states {
			if s != absent {
				stored += node.object(uint32(id)).Size
			}
		}
		if node.Close(); stored > node.setup.Capacity || stored < node.setup.Capacity*9/10 {
			t.Errorf("%s holds %d of %d bytes", policy, stored, node.setup.Capacity)
		}
	}
}

func TestBeladyIsTheCeilingAndRunsRepeat(t *testing.T) {
	trace := small()
	results := run(trace, 10, 0, "belady", "all")
	for _, r := range results[1:] {
		if r.Offload < 0.1 || r.Offload >= results[0].Offload || r.Waste != 0 || (r.Model != nil) != (r.Policy == "predictive") {
			t.Errorf("%+v beside Belady's %.3f", r, results[0].Offload)
		}
	}
	for i, again := range run(trace, 10, 0, "belady", "all") {
		if again.Policy != "tinylfu" && !reflect.DeepEqual(again, results[i]) {
			t.Errorf("first %+v, then %+v", results[i], again)
		}
	}
}

func TestAblationsReachTheModel(t *testing.T) {
	results := run(small(), 5, 2, "predictive", "predictive-no-playheads-no-forest")
	if results[0].Ready < 0.75 || results[0].OriginBytes == results[1].OriginBytes {
		t.Errorf("%+v", results)
	}
}

func TestPredictiveKeepsUpWithS3FIFOOnHardTraffic(t *testing.T) {
	s := workload.Scenario{Titles: 400, Views: 4000, Period: 12 * time.Hour, Skew: 0.8, Seed: 1}
	steady := play(s.Zipf())
	for name, trace := range map[string]*workload.Trace{
		"zipf": steady, "scan": play(s.Scan()), "flash crowd": play(s.FlashCrowd()), "change of taste": play(s.ChangeOfTaste()),
		"numbered URLs": steady.Numbered(), "opaque URLs": steady.Opaque(),
	} {
		for _, percent := range []float64{2, 10} {
			r := run(trace, percent, 0, "predictive", "s3fifo")
			report := t.Logf
			if r[0].Offload < r[1].Offload-0.01 {
				report = t.Errorf
			}
			report("%s at %v%%: predictive %.2f, S3-FIFO %.2f", name, percent, 100*r[0].Offload, 100*r[1].Offload)
		}
	}
}

func TestTimeRunsOnThroughQuietGaps(t *testing.T) {
	for gap, windows := range map[time.Duration]int64{time.Hour: 6, 100_000 * time.Hour: 600_000} {
		trace := testkit.Must(ReadRequests("f", strings.NewReader(fmt.Sprintf("%s600,a,t,1,0,1,1,1\n%.0f,b,t,1,0,1,1,1\n", requestsHeader, 700+gap.Seconds()))))
		if got := run(trace, 100, 2, "predictive")[0].Model.Windows; got < windows || got > windows+1 {
			t.Errorf("%d windows in %v", got, gap)
		}
	}
}

func TestPageIsWholeAndEscaped(t *testing.T) {
	for _, sizes := range [][]Size{{{Percent: 5}, {Bytes: 1}, {Percent: 200}}, {{Percent: 5}}} {
		var page, bars bytes.Buffer
		report := testkit.Must(Run(small(), Plan{Setup{Prefetch: 8}, []string{"lru", "belady"}, sizes, 0}, Progress{&bars}))
		if err := report.WriteHTML(&page, "<script>.csv"); err != nil {
			t.Fatal(err)
		}
		text := page.String()
		if strings.Count(text, "<circle") != 2*len(sizes) || !strings.Contains(text, percent(report.Results[0].Offload)) || !strings.Contains(bars.String(), "replaying") {
			t.Errorf("page %s, progress %q", text, &bars)
		}
		for _, bad := range []string{"<script", "NaN", "Inf", "ZgotmplZ", "http"} {
			if strings.Contains(text, bad) {
				t.Errorf("the page has %q", bad)
			}
		}
	}
}

// series has 40 titles whose views change by factor(day) each day.
func series(days int, factor func(day int) float64) []*Day {
	text := "day,title,views\n"
	for title := range 40 {
		views := 1e6 * float64(title+1)
		for d := range days {
			text += fmt.Sprintf("2024-01-%02d,%d,%.0f\n", d+1, title, views)
			views *= factor(d)
		}
	}
	return testkit.Must(ReadDaily("f", strings.NewReader(text)))
}

func TestFitsFollowAChangeAtTheirOwnPace(t *testing.T) {
	f := testkit.Must(Forecast(series(13, func(day int) float64 { return []float64{1.1, 0.8}[min(1, day/3)] }), 0.25, Progress{}))
	last, static, dynamic, hybrid, production := f.Results[0], f.Results[1], f.Results[2], f.Results[3], f.Results[4]
	if f.TrainingRows != 120 || f.ScoredRows != 360 || !slices.IsSorted([]float64{dynamic.MSE, hybrid.MSE, last.MSE, static.MSE}) || production.R2 < 0.5 {
		t.Errorf("%+v", f)
	}
}

func TestNoForecastSeesItsDay(t *testing.T) {
	// Demand is flat, and then doubles on the last of three scored days.
	f := testkit.Must(Forecast(series(13, func(day int) float64 { return float64(1 + day/11) }), 0.75, Progress{}))
	const miss = 20.5e6 / 3
	for _, s := range f.Results {
		if s.MAE < 0.99*miss || s.Method != "production" && math.Abs(s.MAE-miss) > 10 {
			t.Errorf("%+v, want a mean error of %.0f", s, miss)
		}
	}
}

func BenchmarkPredictive(b *testing.B) {
	trace := play(workload.Scenario{Titles: 5000, Views: 40_000, Period: 24 * time.Hour, Skew: 0.8}.Zipf())
	for b.Loop() {
		run(trace, 2, 2, "predictive")
	}
	b.ReportMetric(float64(b.N*len(trace.Requests))/b.Elapsed().Seconds(), "requests/s")
}
