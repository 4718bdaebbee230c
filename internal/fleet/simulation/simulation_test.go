package simulation

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"playahead/internal/testkit"
)

func TestPredictiveBeatsBothBaselines(t *testing.T) {
	for seed := uint64(1); seed <= 5; seed++ {
		o := Options{Seed: seed, Days: 2, StartDelay: 5 * time.Minute}
		s := newScenario(seed, o.Days)
		static, reactive, predictive := s.runStatic(), testkit.Must(s.runPlanned(strategy{reactive: true}, o)), testkit.Must(s.runPlanned(strategy{guide: true}, o))
		servers, degraded := saving(predictive.ServerHours, static.ServerHours), saving(predictive.DegradedShare, reactive.DegradedShare)
		if servers < 0.5 || degraded < 0.45 || static.DegradedShare != 0 {
			t.Errorf("seed %d: saved %.3f of server-hours and %.3f of degraded viewing; static degrades %g", seed, servers, degraded, static.DegradedShare)
		}
		if testing.Short() {
			break
		}
	}
}

func TestReport(t *testing.T) {
	o := Options{Seed: 3, Days: 1, StartDelay: 5 * time.Minute}
	report := testkit.Must(Run(o))
	if report.TemporaryEventSaving < 0.1 || report.WithTemporarySites.PeakTemporarySites == 0 {
		t.Errorf("temporary sites saved %.3f: %+v", report.TemporaryEventSaving, report.WithTemporarySites.PeakTemporarySites)
	}
	if again := testkit.Must(newScenario(o.Seed, o.Days).runPlanned(strategy{name: "predictive", guide: true}, o)); !reflect.DeepEqual(again, report.Results[2]) {
		t.Error("the same seed gave another result")
	}
	var text, page strings.Builder
	if report.WriteText(&text) != nil || !strings.Contains(text.String(), "predictive, no guide") {
		t.Errorf("text: %s", &text)
	}
	if report.WriteHTML(&page) != nil || strings.Count(page.String(), "<polyline") != 7 || strings.Contains(page.String(), "NaN") {
		t.Errorf("page: %.3000s", &page)
	}
}

func TestAServerServesOnlyAfterItsDelay(t *testing.T) {
	w := newWorld(newScenario(1, 1), "", false)
	w.sites[0].resize(2, w.from+5)
	for minute := range 6 {
		if w.serve(w.from + minute); (w.sites[0].up == 2) != (minute == 5) {
			t.Errorf("minute %d: %d servers are up", minute, w.sites[0].up)
		}
	}
	if math.Abs(w.result.ServerHours-2*6.0/60) > 1e-9 {
		t.Errorf("%g server-hours: starting servers must be paid for", w.result.ServerHours)
	}
}

func TestDegradedShare(t *testing.T) {
	for capacity, want := range map[float64]float64{askedBitrate: 0, (askedBitrate + lowerBitrate) / 2: (1 - sd) / 2, lowestBitrate + 1: 1 - sd, 0: 1} {
		if got := degradedShare(askedBitrate, capacity); math.Abs(got-want) > 1e-9 {
			t.Errorf("capacity %g: %g, want %g", capacity, got, want)
		}
	}
}
