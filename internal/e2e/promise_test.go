//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

// testdata/data-v1 holds the data folders of a node and its manager, after three viewers played
// one title. What they store lasts for decades. Never make them anew: add a folder beside them.
func TestVersion1DataFoldersOpenWarm(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	testkit.Check(t, os.CopyFS(dir, os.DirFS("testdata/data-v1")))
	testkit.Check(t, os.Mkdir(filepath.Join(dir, "origin"), 0o700)) // empty, so that only hits succeed
	has := func(url string, wants ...string) {
		t.Helper()
		body, _ := get(t, url)
		for _, want := range wants {
			if !strings.Contains(string(body), want) {
				t.Errorf("%s lacks %s: %s", url, want, body)
			}
		}
	}

	var replayed struct{ Requests int }
	report := testkit.Start(t, playahead.Command(t, "replay", "--log", dir+"/node", "--policy=lru", "--cache-size=1MiB", "--json")).Output()
	if err := json.Unmarshal([]byte(report), &replayed); err != nil || replayed.Requests != 9 {
		t.Errorf("the session log replays as %s", report)
	}

	manager := testkit.Start(t, playahead.Command(t, "manager", "--config", dir+"/manager.yaml", "--listen=127.0.0.1:0", "--bus=127.0.0.1:0"))
	api := "http://" + manager.Await(`listen +(\S+)\n`)
	has(api+"/api/v1/titles", `"title": "/v/a/m.mpd"`, `"views": 3,`)
	has(api+"/api/v1/catalogue", `"/v/old/m.mpd"`, `"length_seconds": 5520`)
	has(api+"/api/v1/guide", `"mbps": 4000`)
	has(api+"/api/v1/applications/nightly", `"threshold": 0.25`)

	node := playahead.Serve(t, "--config", dir+"/node.yaml", "--data-dir", dir+"/node", "--gossip=127.0.0.1:0", "--manager", api)
	var member struct{ ID string }
	testkit.Check(t, json.Unmarshal([]byte(fileText(t, "testdata/data-v1/node/member.json")), &member))
	has(node.Admin+"/api/v1/members", `"id": "`+member.ID+`"`)
	has(node.Admin+"/api/v1/titles", `"title": "/v/a/m.mpd"`, `"views": 3,`)
	for name, want := range map[string]string{"m.mpd": "<MPD", "1.m4s": "segment 1", "2.m4s": "segment 2", "3.m4s": "segment 3"} {
		if body, header := get(t, node.URL+"/v/a/"+name); !strings.HasPrefix(string(body), want) || !isHit(header.Get("Cache-Status")) {
			t.Errorf("%s: %q, %s", name, body, header.Get("Cache-Status"))
		}
	}
	node.Stop()
	if log := node.Stderr() + manager.Stderr(); regexp.MustCompile(`(?i)damaged|unreadable|newer|anew`).MatchString(log) {
		t.Errorf("something was not read:\n%s", log)
	}
	key := "/node/viewer.key"
	if fileText(t, dir+key) != fileText(t, "testdata/data-v1"+key) {
		t.Error("viewers have new pseudonyms")
	}
}

func TestPromisedMetrics(t *testing.T) {
	t.Parallel()
	manager := testkit.Start(t, playahead.Command(t, "manager", "--config=../../configs/manager.yaml", "--plan-period=1s", "--window=1s",
		"--listen=127.0.0.1:0", "--bus=127.0.0.1:0", "--entry=127.0.0.1:0", "--data-dir", t.TempDir()))
	url, ofManager := "http://"+manager.Await(`listen +(\S+)\n`)+"/metrics", ""
	testkit.Eventually(t, "a plan and a run", func() bool {
		body, _ := get(t, url)
		ofManager = string(body)
		return strings.Contains(ofManager, "playahead_fleet_desired_link") && strings.Contains(ofManager, "playahead_manager_runs_total")
	})
	var lines []string
	for port, text := range map[string]string{"node": liveMetrics(t), "manager": ofManager} {
		for _, name := range submatches(`(?m)^# TYPE (playahead_.*)`, text) {
			lines = append(lines, port+" "+name)
		}
		for _, series := range submatches(`(?m)^(playahead_\w+\{.*\})`, text) {
			lines = append(lines, port+" "+regexp.MustCompile(`="[^"]*"`).ReplaceAllString(series, ""))
		}
	}
	testkit.Promised(t, "../promise/testdata/metrics.txt", lines)
	promtool(t, ofManager, "check", "metrics")
}
