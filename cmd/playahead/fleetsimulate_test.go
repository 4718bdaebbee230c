package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

func TestFleetSimulate(t *testing.T) {
	page := filepath.Join(t.TempDir(), "fleet.html")
	out := testkit.Start(t, binary.Command(t, "fleet", "simulate", "--days=1", "--json", "--html", page)).Output()
	var report struct {
		Results []struct {
			Strategy    string  `json:"strategy"`
			ServerHours float64 `json:"server_hours"`
			Degraded    float64 `json:"degraded_share"`
		} `json:"results"`
	}
	if err := json.Unmarshal([]byte(out), &report); err != nil || len(report.Results) != 3 {
		t.Fatalf("%v: %s", err, out)
	}
	static, reactive, predictive := report.Results[0], report.Results[1], report.Results[2]
	if predictive.Strategy != "predictive" || predictive.ServerHours >= static.ServerHours || predictive.Degraded >= reactive.Degraded {
		t.Error(out)
	}
	if text, err := os.ReadFile(page); err != nil || !strings.Contains(string(text), "<polyline") {
		t.Errorf("%v: %.200s", err, text)
	}
	if p := testkit.Start(t, binary.Command(t, "fleet", "simulate", "--days=0")); p.Wait() != 1 || !strings.Contains(p.Stderr(), "from 1 to 90") {
		t.Error(p.Stderr())
	}
}
