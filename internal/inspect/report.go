package inspect

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"playahead/dash"
)

type report struct {
	Type            string   `json:"type"`
	Representations []entry  `json:"representations"`
	Warnings        []string `json:"warnings,omitempty"`
}

type entry struct {
	Period     int    `json:"period"`
	ID         string `json:"id"`
	Bandwidth  int64  `json:"bandwidth"`
	Init       string `json:"init,omitempty"`
	InitRange  string `json:"init_range,omitempty"`
	Segments   *int   `json:"segments,omitempty"`
	First      string `json:"first,omitempty"`
	FirstRange string `json:"first_range,omitempty"`
	Last       string `json:"last,omitempty"`
	LastRange  string `json:"last_range,omitempty"`
}

func describe(r *dash.Representation) entry {
	e := entry{Period: r.Period, ID: r.ID, Bandwidth: r.Bandwidth}
	e.Init, e.InitRange = place(r.Init())
	if _, indexed := r.IndexRange(); indexed {
		e.First, _ = place(r.At(math.MaxInt64))
		e.Last = e.First
		return e
	}
	n, final := r.Count()
	if final {
		e.Segments = &n
	}
	e.First, e.FirstRange = place(r.Segment(0))
	e.Last, e.LastRange = place(r.Segment(n - 1))
	return e
}

func place(s dash.Segment, ok bool) (url, byteRange string) {
	switch {
	case !ok:
		return "", ""
	case s.Length > 0:
		return s.URL, fmt.Sprintf("%d-%d", s.Offset, s.Offset+s.Length-1)
	case s.Offset > 0:
		return s.URL, fmt.Sprintf("%d-", s.Offset)
	}
	return s.URL, ""
}

func writeJSON(out io.Writer, m *dash.Manifest) error {
	r := report{Type: "static", Representations: []entry{}, Warnings: m.Warnings}
	if m.Live {
		r.Type = "dynamic"
	}
	for _, rep := range m.Representations {
		r.Representations = append(r.Representations, describe(rep))
	}
	var text, safe bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(r); err != nil {
		return err
	}
	// encoding/json lets C1 controls and direction marks through, and terminals act on them.
	for _, c := range text.String() {
		if c == '\n' || unicode.IsPrint(c) {
			safe.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err := safe.WriteTo(out)
	return err
}

// page collects rows of aligned, terminal-safe cells.
type page struct{ bytes.Buffer }

func (p *page) row(cells ...string) {
	for i, cell := range cells {
		if i > 0 {
			p.WriteByte('\t')
		}
		p.WriteString(printable(cell))
	}
	p.WriteByte('\n')
}

func writeTable(out io.Writer, m *dash.Manifest, base string) error {
	var p page
	p.summary(m, base)
	p.row()
	p.row("PERIOD", "ID", "KIND", "KBIT/S", "SEGMENTS", "LENGTH")
	for _, r := range m.Representations {
		length := "-"
		if s, ok := r.Segment(0); ok && s.Duration >= time.Millisecond {
			length = s.Duration.Round(time.Millisecond).String()
		}
		p.row(strconv.Itoa(r.Period), r.ID, cmp.Or(r.Kind, "-"), strconv.FormatInt((r.Bandwidth+500)/1000, 10), count(r, m.Live), length)
	}
	for _, r := range m.Representations {
		p.urls(r)
	}
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if _, err := p.WriteTo(w); err != nil {
		return err
	}
	return w.Flush()
}

func (p *page) summary(m *dash.Manifest, base string) {
	if m.Live {
		p.row("Type", "live")
	} else {
		p.row("Type", "on demand")
	}
	p.row("Base", base)
	if !m.AvailabilityStart.IsZero() {
		p.row("Available from", m.AvailabilityStart.Format(time.RFC3339Nano))
	}
	duration := func(name string, d time.Duration) {
		if d > 0 {
			p.row(name, d.String())
		}
	}
	duration("Duration", m.Duration)
	duration("Updated every", m.UpdatePeriod)
	duration("Time shift", m.TimeShift)
	for _, source := range m.TimeSources {
		p.row("Time source", source)
	}
	for _, warning := range m.Warnings {
		p.row("Warning", warning)
	}
}

func count(r *dash.Representation, live bool) string {
	n, final := r.Count()
	_, indexed := r.IndexRange()
	_, hasFirst := r.Segment(0)
	text := "none"
	switch {
	case final:
		text = strconv.Itoa(n)
	case indexed:
		text = "by index"
	case n > 0:
		text = strconv.Itoa(n) + " so far"
	case hasFirst:
		text = "no end"
	}
	if live && r.LowLatency {
		text += ", low latency"
	}
	return text
}

func (p *page) urls(r *dash.Representation) {
	e := describe(r)
	index, indexRange := place(r.IndexRange())
	rows := [][3]string{{"init", e.Init, e.InitRange}, {"first", e.First, e.FirstRange}, {"last", e.Last, e.LastRange}}
	if index != "" {
		rows = append(rows[:1], [3]string{"index", index, indexRange}, [3]string{"media", e.First})
	}
	p.row()
	p.row(fmt.Sprintf("Period %d, %s", r.Period, cmp.Or(r.ID, "no id")))
	for _, row := range rows {
		if row[2] != "" {
			row[1] += "  bytes " + row[2]
		}
		if row[1] != "" {
			p.row("  "+row[0], row[1])
		}
	}
}

// printable spells out the characters that a terminal would act on.
func printable(s string) string {
	var b strings.Builder
	for _, c := range s {
		if unicode.IsPrint(c) {
			b.WriteRune(c)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRuneToASCII(c), "'"))
		}
	}
	return b.String()
}
