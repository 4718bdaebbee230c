package manager

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	registry          *prometheus.Registry
	received, damaged prometheus.Counter
	runs              *prometheus.CounterVec
}

func newMetrics(m *Manager) *metrics {
	const prefix = "playahead_manager_"
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	with := promauto.With(registry)
	gauge := func(name, help string, value func() int) {
		with.NewGaugeFunc(prometheus.GaugeOpts{Name: prefix + name, Help: help}, func() float64 { return float64(value()) })
	}
	counter := func(name, help string) prometheus.CounterOpts {
		return prometheus.CounterOpts{Name: prefix + name, Help: help}
	}
	gauge("bus_connected", "1 while NATS is in reach.", func() int {
		if m.bus.Connected() {
			return 1
		}
		return 0
	})
	gauge("nodes_online", "Nodes that are checking in.", func() (online int) {
		for _, nodes := range m.roster.domains() {
			online += len(nodes)
		}
		return online
	})
	gauge("titles", "Titles in the retained log.", func() int { return len(m.ledger.totals()) })
	gauge("log_position", "Sequence of the last batch counted.", func() int { return int(m.ledger.next() - 1) })
	return &metrics{
		registry: registry,
		received: with.NewCounter(counter("received_bytes_total", "Bytes of session log accepted, repeats included.")),
		damaged:  with.NewCounter(counter("damaged_lines_total", "Lines of session log that were no events.")),
		runs:     with.NewCounterVec(counter("runs_total", "Runs of applications that ended."), []string{"kind", "outcome"}),
	}
}
