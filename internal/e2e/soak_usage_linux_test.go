package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// gauge is a figure of a process that must stay flat, with the growth that counts as noise.
type gauge struct {
	name         string
	share, slack float64
	read         func(s *soak, admin string, pid int) float64
}

func gauges() []gauge {
	return []gauge{
		{"live heap, MiB", 0.15, 4, func(s *soak, admin string, _ int) float64 {
			// The collector's goal follows from what its last run left alive.
			return s.metric("go_memstats_next_gc_bytes", admin) / (1 + s.metric("go_gc_gogc_percent", admin)/100) / (1 << 20)
		}},
		{"resident, MiB", 0.25, 16, func(s *soak, admin string, _ int) float64 {
			return s.metric("process_resident_memory_bytes", admin) / (1 << 20)
		}},
		{"goroutines", 0.1, 20, func(s *soak, admin string, _ int) float64 { return s.metric("go_goroutines", admin) }},
		{"descriptors", 0.1, 15, func(s *soak, _ string, pid int) float64 { return s.descriptors(pid) }},
	}
}

// descriptors leaves out one for each stored object, as those vary with what is in the cache. Those of
// deleted files count, unless the test deleted them: the node learns of that at the next request.
func (s *soak) descriptors(pid int) (n float64) {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	seen := map[string]bool{}
	for _, link := range links {
		target, _ := os.Readlink(link)
		name, _ := strings.CutSuffix(filepath.Base(target), " (deleted)")
		if stored := strings.HasSuffix(target, ".pho") || s.disks[0].deleted[name]; !stored || seen[target] {
			n++
		}
		seen[target] = true
	}
	return n
}

// measure samples the first node and the manager. It runs at the end of each cycle, with no request under way.
func (s *soak) measure() {
	s.atRest(func() {
		// How many connections lie idle depends on which fault came last.
		s.client.CloseIdleConnections()
		s.origin.server.SetKeepAlivesEnabled(false)
		s.origin.server.SetKeepAlivesEnabled(true)
		for range 2 { // the second collection empties the pools
			s.page(s.nodes[0].Admin + "/debug/pprof/heap?gc=1")
		}
		for _, g := range gauges() {
			s.usage["node "+g.name] = append(s.usage["node "+g.name], g.read(s, s.nodes[0].Admin, s.nodes[0].Pid()))
			s.usage["manager "+g.name] = append(s.usage["manager "+g.name], g.read(s, s.managerURL, s.manager.Pid()))
		}
	})
}

// checkFlat compares the medians of the second and the last quarter of the cycles. In the first, tables and pools fill.
func (s *soak) checkFlat(table io.Writer) {
	median := func(samples []float64) float64 { return slices.Sorted(slices.Values(samples))[len(samples)/2] }
	for _, process := range []string{"node ", "manager "} {
		for _, g := range gauges() {
			all := s.usage[process+g.name]
			n := len(all)
			early, late := median(all[n/4:n/2]), median(all[n*3/4:])
			fmt.Fprintf(table, "%s, early and late\t%.1f\t%.1f\n", process+g.name, early, late)
			slack := g.slack
			if n < 8 {
				slack *= 6 // single samples of young processes: only a leak in each request shows
			}
			if late > early*(1+g.share)+slack {
				s.t.Errorf("%s grew from %.1f to %.1f; by cycle: %.0f", process+g.name, early, late, all)
			}
		}
	}
}

func (s *soak) page(url string) string {
	s.t.Helper()
	resp, err := s.client.Get(url)
	must(s.t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if must(s.t, err); resp.StatusCode != http.StatusOK {
		s.t.Fatalf("GET %s: %s", url, resp.Status)
	}
	return string(body)
}

// metric adds up a series over admin ports.
func (s *soak) metric(series string, admins ...string) (sum float64) {
	s.t.Helper()
	for _, admin := range admins {
		_, rest, _ := strings.Cut(s.page(admin+"/metrics"), "\n"+series+" ")
		text, _, _ := strings.Cut(rest, "\n")
		value, err := strconv.ParseFloat(text, 64)
		if err != nil {
			s.t.Fatalf("%s has no metric %s", admin, series)
		}
		sum += value
	}
	return sum
}

func (s *soak) admins(nodes ...int) (admins []string) {
	for _, i := range nodes {
		admins = append(admins, s.nodes[i].Admin)
	}
	return admins
}

// rise reads a counter, and returns a function that waits until it has risen.
func (s *soak) rise(series string, admins ...string) (wait func()) {
	before := s.metric(series, admins...)
	return func() {
		s.t.Helper()
		s.until(series+" to rise", func() bool { return s.metric(series, admins...) > before })
	}
}
