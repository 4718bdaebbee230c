package simulation

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strings"
)

//go:embed report.html
var pageSource string

// The plot's corners in the page's SVG.
const left, right, top, bottom = 50.0, 950.0, 10.0, 250.0

type curve struct {
	Name, Points string
	values       []float64
}

type tick struct {
	At    float64
	Label string
}

type chart struct {
	Title        string
	Curves       []curve
	Levels, Days []tick
}

func newChart(title string, days int, curves []curve) chart {
	most := 1.0
	for _, c := range curves {
		most = max(most, slices.Max(c.values))
	}
	unit := math.Pow(10, math.Floor(math.Log10(most/4)))
	step := math.Ceil(most/4/unit) * unit
	y := func(v float64) float64 { return bottom - (bottom-top)*v/(4*step) }
	for i, c := range curves {
		var points strings.Builder
		for t, v := range c.values {
			fmt.Fprintf(&points, "%.1f,%.1f ", left+(right-left)*float64(t)/float64(len(c.values)), y(v))
		}
		curves[i].Points = points.String()
	}
	out := chart{Title: title, Curves: curves}
	for i := range 5 {
		out.Levels = append(out.Levels, tick{y(float64(i) * step), fmt.Sprintf("%.4g", float64(i)*step)})
	}
	for d := 0; d < days; d += (days + 9) / 10 {
		out.Days = append(out.Days, tick{left + (right-left)*(float64(d)+0.5)/float64(days), fmt.Sprint("day ", d+1)})
	}
	return out
}

// WriteHTML writes a page with the tables and with curves over time. It loads nothing else.
func (r *Report) WriteHTML(w io.Writer) error {
	page, err := template.New("report").Parse(pageSource)
	if err != nil {
		return err
	}
	var servers, degraded []curve
	for _, s := range r.Results {
		servers, degraded = append(servers, curve{Name: s.Strategy, values: s.servers}), append(degraded, curve{Name: s.Strategy, values: s.degraded})
	}
	servers = append(servers, curve{Name: "demand, in full servers", values: r.Results[0].demand})
	return page.Execute(w, map[string]any{
		"Summary": r.summary(), "Tables": r.tables(),
		"Charts": []chart{newChart("Servers", r.Days, servers), newChart("Degraded viewing, %", r.Days, degraded)},
	})
}
