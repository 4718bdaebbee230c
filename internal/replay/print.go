package replay

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/dustin/go-humanize"
)

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

func byteSize(n int64) string { return humanize.IBytes(uint64(n)) }

// share gives a cache's size as a percentage of the unique bytes.
func (r *Report) share(bytes int64) string {
	share := 100 * ratio(bytes, r.UniqueBytes)
	if share >= 100 {
		return fmt.Sprintf("%.0f%%", share)
	}
	return fmt.Sprintf("%.3g%%", share)
}

func (r *Report) summary() string {
	text := fmt.Sprintf("%s requests for %s of unique bytes; prefetch %d; the first %.3g%% is not scored.",
		humanize.Comma(int64(r.Requests)), byteSize(r.UniqueBytes), r.Prefetch, 100*r.Warmup)
	if r.Scenario != "" {
		text += "\nAll of it is made up, by the scenario " + r.Scenario + "."
	} else if r.Modelled {
		text += "\nStarts and titles are from the log; what it lacks is modelled."
	}
	if slices.ContainsFunc(r.Results, func(x Result) bool { return x.CacheBytes >= r.UniqueBytes }) {
		text += "\nA cache of 100% or more holds the whole input, so it cannot tell how policies evict: give a longer log or a smaller size."
	}
	return text
}

// table returns the header and a row for each result.
func (r *Report) table() [][]string {
	rows := [][]string{{"policy", "cache", "of unique", "offload", "ready", "waste", "from origin"}}
	for _, x := range r.Results {
		rows = append(rows, []string{
			x.Policy, byteSize(x.CacheBytes), r.share(x.CacheBytes), percent(x.Offload), percent(x.Ready), percent(x.Waste), byteSize(x.OriginBytes),
		})
	}
	return rows
}

// WriteText prints the report as a table.
func (r *Report) WriteText(w io.Writer) error { return writeTable(w, r.summary(), r.table()) }

func bitRate(bits int64) string { return humanize.SIWithDigits(float64(bits), 2, "bit/s") }

func limit(bits int64) string {
	if bits == 0 {
		return "no limit"
	}
	return bitRate(bits)
}

func (r *DomainReport) summary() string {
	return fmt.Sprintf("%s\n%d nodes share the cache. In the busiest minute viewers ask for %s.", r.Report.summary(), r.Nodes, bitRate(r.PeakDemand))
}

func (r *DomainReport) table() [][]string {
	rows := [][]string{{"strategy", "policy", "cache", "node bandwidth", "offload", "ready", "stored", "replicas", "from peers", "busiest node", "SLA violations"}}
	for _, x := range r.Results {
		rows = append(rows, []string{
			x.Strategy, x.Policy, byteSize(x.CacheBytes), limit(x.NodeBandwidth), percent(x.Offload), percent(x.Ready),
			byteSize(x.StoredBytes), byteSize(x.ReplicaBytes), byteSize(x.PeerBytes), bitRate(x.BusiestNode),
			humanize.Comma(int64(x.Violations)) + " of " + humanize.Comma(int64(x.Sessions)),
		})
	}
	return rows
}

// WriteText prints the report as a table.
func (r *DomainReport) WriteText(w io.Writer) error { return writeTable(w, r.summary(), r.table()) }

// WriteText prints the selection of variables and the scores as tables.
func (f *Forecasts) WriteText(w io.Writer) error {
	steps := [][]string{{"variables", "R²", "MSE", "Cp"}}
	for _, s := range f.Selection {
		name := strings.Join(s.Variables, ", ")
		if s.Chosen {
			name += " (chosen)"
		}
		steps = append(steps, []string{name, fmt.Sprintf("%.4f", s.R2), fmt.Sprintf("%.4g", s.MSE), fmt.Sprintf("%.1f", s.Cp)})
	}
	if err := writeTable(w, fmt.Sprintf("The static fit, on the first %s rows:", humanize.Comma(int64(f.TrainingRows))), steps); err != nil {
		return err
	}
	scores := [][]string{{"method", "R²", "MSE", "MAE"}}
	for _, s := range f.Results {
		scores = append(scores, []string{s.Method, fmt.Sprintf("%.4f", s.R2), fmt.Sprintf("%.4g", s.MSE), fmt.Sprintf("%.1f", s.MAE)})
	}
	return writeTable(w, fmt.Sprintf("\nForecasts of the next day's views, on the %s rows after those:", humanize.Comma(int64(f.ScoredRows))), scores)
}

// writeTable aligns the first column left and the others right.
func writeTable(w io.Writer, caption string, rows [][]string) error {
	if _, err := fmt.Fprintf(w, "%s\n\n", caption); err != nil {
		return err
	}
	width := 0
	for _, row := range rows {
		width = max(width, len(row[0]))
	}
	table := tabwriter.NewWriter(w, 0, 0, 0, ' ', tabwriter.AlignRight)
	for _, row := range rows {
		fmt.Fprintf(table, "%-*s\t  %s\t\n", width, row[0], strings.Join(row[1:], "\t  "))
	}
	return table.Flush()
}
