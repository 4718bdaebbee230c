package replay

import (
	"cmp"
	_ "embed" // for the page
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
)

//go:embed report.html
var page string

// The plot's edges, within the view box of the page's SVG.
const plotLeft, plotRight, plotTop, plotBottom = 90, 730, 16, 350

type chart struct {
	Source, Summary string
	Domain          bool
	Table           [][]string
	Sizes, Levels   []tick
	Curves          []curve
}

type tick struct {
	At          float64
	Label, Note string
}

type curve struct {
	Policy string
	Colour int
	Dashed bool
	Points []point
}

type point struct {
	X, Y  float64
	Label string
}

// WriteHTML writes a page with curves of offload against cache size. It needs no other file. Source names the input.
func (r *Report) WriteHTML(w io.Writer, source string) error {
	return r.draw(w, chart{Source: source, Summary: r.summary(), Table: r.table()}, r.Results)
}

// WriteHTML is as for one node, with a curve for each strategy.
func (r *DomainReport) WriteHTML(w io.Writer, source string) error {
	results := make([]Result, len(r.Results))
	for i, x := range r.Results {
		results[i] = Result{Policy: x.Strategy + ", " + x.Policy, CacheBytes: x.CacheBytes, Offload: x.Offload}
		if x.Strategy == ideal { // only its offload depends on the bandwidth
			results[i].Policy += ", " + limit(x.NodeBandwidth)
		}
	}
	return r.draw(w, chart{Source: source, Summary: r.summary(), Table: r.table(), Domain: true}, results)
}

func (r *Report) draw(w io.Writer, c chart, results []Result) error {
	t, err := template.New("report").Parse(page)
	if err != nil {
		return err
	}
	results = slices.SortedStableFunc(slices.Values(results), func(a, b Result) int { return cmp.Compare(a.CacheBytes, b.CacheBytes) })
	x, y := r.sizeAxis(&c, results), offloadAxis(&c, results)
	for _, result := range results {
		i := slices.IndexFunc(c.Curves, func(c curve) bool { return c.Policy == result.Policy })
		if i < 0 {
			const colours = 10
			i = len(c.Curves)
			c.Curves = append(c.Curves, curve{Policy: result.Policy, Colour: i % colours, Dashed: result.Policy == "belady" || i >= colours})
		}
		label := fmt.Sprintf("%s, %s: %s", result.Policy, byteSize(result.CacheBytes), percent(result.Offload))
		c.Curves[i].Points = append(c.Curves[i].Points, point{x(result.CacheBytes), y(result.Offload), label})
	}
	return t.Execute(w, c)
}

// sizeAxis is logarithmic, with a tick at each size that has room for its label.
func (r *Report) sizeAxis(c *chart, bySize []Result) func(int64) float64 {
	const labelWidth = 64
	log := func(bytes int64) float64 { return math.Log1p(float64(bytes)) }
	low, high := log(bySize[0].CacheBytes), log(bySize[len(bySize)-1].CacheBytes)
	if low == high {
		low, high = low-1, high+1
	}
	x := func(bytes int64) float64 {
		return math.Round(plotLeft + (plotRight-plotLeft)*(log(bytes)-low)/(high-low))
	}
	for _, result := range bySize {
		if at := x(result.CacheBytes); len(c.Sizes) == 0 || at-c.Sizes[len(c.Sizes)-1].At >= labelWidth {
			c.Sizes = append(c.Sizes, tick{at, byteSize(result.CacheBytes), r.share(result.CacheBytes)})
		}
	}
	return x
}

// offloadAxis starts at 0, or below it where wasted prefetches outweigh the hits.
func offloadAxis(c *chart, results []Result) func(float64) float64 {
	low, high, step := 0.0, 0.05, 0.01
	for _, result := range results {
		low, high = min(low, result.Offload), max(high, result.Offload)
	}
	for i := 0; (high-low)/step > 8; i++ {
		step *= []float64{2, 2.5, 2}[i%3]
	}
	low, high = math.Floor(low/step), math.Ceil(high/step)
	y := func(offload float64) float64 {
		return math.Round(10*(plotBottom-(plotBottom-plotTop)*(offload/step-low)/(high-low))) / 10
	}
	for level := low; level <= high; level++ {
		c.Levels = append(c.Levels, tick{At: y(level * step), Label: fmt.Sprintf("%.0f%%", 100*level*step)})
	}
	return y
}
