package manager

import (
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

func TestAGuideGrowsASiteBeforeItsProgramme(t *testing.T) {
	r := newFleetRig(t, FleetConfig{Topology: Topology{Contents: []Content{{Name: "sport", Prefix: "/sport/", Live: true}}}})
	r.report("east1", 10)
	if got := r.plan().Sites[0].Desired; got != 1 {
		t.Fatalf("%d servers without a guide, want 1", got)
	}
	at := func(d time.Duration) string { return r.began.Add(d).Format(time.RFC3339) }
	call[guide](r.rig, "PUT /api/v1/guide",
		fmt.Sprintf("\ufeff"+`{"programmes": [{"content": "sport", "start": %q, "end": %q, "mbps": 500}]}`, at(90*time.Minute), at(5*time.Hour)))
	r.restart()
	r.elapsed.Add(int64(time.Hour))
	r.report("east1", 10)
	if got := r.plan().Sites[0].Desired; got < 6 {
		t.Errorf("%d servers of 100 Mbit/s before a programme of 500", got)
	}
}

func TestABadGuideLeavesTheStoredOne(t *testing.T) {
	r := newFleetRig(t, FleetConfig{})
	sample, err := os.ReadFile("testdata/guide-v1.json")
	r.must(err)
	r.must(r.bus.PutBlob(t.Context(), guideBlob, sample))
	r.restart()
	const times = `{"programmes": [{"start": "2027-05-29T19:00:00Z", "end": "2027-05-29T21:00:00Z"`
	for body, want := range map[string]string{
		`{}`:                                            "send one object",
		`{"programmes": []} {}`:                         "send one object",
		`{"programmes": [{"start": "19:00"}]}`:          "19:00",
		`{"programmes": [{"mbps": 1}]}`:                 "give a start",
		times + `}]}`:                                   "mbps must be",
		times + `, "mbps": 1e12}]}`:                     "mbps must be",
		times + `, "mbps": 1, "MBPS": 2}]}`:             "repeated",
		`{"programmes": [{"end": "2027-05-29 21:00"}]}`: "and a zone",
		times + `, "gbps": 1}]}`:                        "gbps",
		times + `, "mbps": 1, "content": "x"}]}`:        "topology's contents",
	} {
		if w := r.send("PUT /api/v1/guide", body); w.Code != http.StatusBadRequest || !strings.Contains(w.Body.String(), want) {
			t.Errorf("%s: %d %s, want 400 with %q", body, w.Code, w.Body, want)
		}
	}
	if got := call[guide](r.rig, "GET /api/v1/guide", "").Programmes; len(got) != 1 || got[0].Mbps != 4000 {
		t.Errorf("the stored sample reads as %+v", got)
	}
}
