package manager

import (
	"encoding/json"
	"net/http"

	"playahead/internal/bus"
	"playahead/internal/console/web"
	"playahead/internal/uplink"
)

const maxName = 256

func (m *Manager) resume(r *http.Request) (any, error) {
	last, err := m.bus.LastSeq(r.Context(), r.PathValue("log"))
	return uplink.Receipt{Last: last}, err
}

func (m *Manager) receive(w http.ResponseWriter, r *http.Request) error {
	lines, err := readBody(w, r, uplink.MaxBatch)
	if err != nil {
		return err
	}
	query := r.URL.Query()
	receipt, err := m.bus.Append(r.Context(), bus.Batch{Node: query.Get("node"), Domain: query.Get("domain"), Log: r.PathValue("log"), Lines: lines})
	if err != nil {
		return err
	}
	m.metrics.received.Add(float64(len(lines)))
	m.metrics.damaged.Add(float64(receipt.Damaged))
	web.JSON(w, http.StatusOK, uplink.Receipt{Last: receipt.Last, Damaged: receipt.Damaged})
	return nil
}

// checkIn does not wait for the bus, so nodes get their plans while it is down.
func (m *Manager) checkIn(w http.ResponseWriter, r *http.Request) error {
	body, err := readBody(w, r, web.MaxBody)
	if err != nil {
		return err
	}
	var c uplink.CheckIn
	if err := json.Unmarshal(body, &c); err != nil {
		return refuse(http.StatusBadRequest, "the body is no check-in: %v", err)
	} else if c.ID == "" || max(len(c.ID), len(c.Name), len(c.Domain)) > maxName {
		return refuse(http.StatusBadRequest, "a check-in needs an id, and that, the name and the domain may have %d bytes each", maxName)
	} else if c.Capacity.CacheBytes < 0 || c.Capacity.BitsPerSecond < 0 {
		return refuse(http.StatusBadRequest, "a capacity cannot be negative")
	} else if err := m.roster.checkIn(c, m.cfg.Now()); err != nil {
		return err
	}
	plan := m.plan(c.Domain)
	reply := uplink.Reply{NextSeconds: m.checkInEvery().Seconds(), Expires: plan.Expires}
	if plan.Version != c.PlanVersion {
		reply.Plan = &plan
	}
	if err := m.sizer.leaves.checkIn(c, &reply, m.cfg.Now()); err != nil {
		return err
	}
	web.JSON(w, http.StatusOK, reply)
	return nil
}

func (m *Manager) nodes(*http.Request) (any, error) {
	return map[string]any{"nodes": m.roster.list()}, nil
}

func (m *Manager) showPlan(r *http.Request) (any, error) {
	return m.plan(r.URL.Query().Get("domain")), nil
}
