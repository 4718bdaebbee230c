package main

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"playahead/internal/replay"
	"playahead/internal/testkit"
)

const replayData = "../../internal/replay/testdata/"

func startReplay(t *testing.T, env []string, flags ...string) *testkit.Process {
	t.Helper()
	cmd := binary.Command(t, append([]string{"replay"}, flags...)...)
	cmd.Env = append(cmd.Env, env...)
	return testkit.Start(t, cmd)
}

func replayReport(t *testing.T, env []string, flags ...string) (report replay.Report, stderr string) {
	t.Helper()
	p := startReplay(t, env, append(flags, "--json")...)
	if err := json.Unmarshal([]byte(p.Output()), &report); err != nil {
		t.Fatal(err)
	}
	return report, p.Stderr()
}

func TestReplayFlags(t *testing.T) {
	page := filepath.Join(t.TempDir(), "report.html")
	r, stderr := replayReport(t, nil, "--requests", replayData+"requests.csv", "--policy=LRU,predictive", "--cache-size=2%,1MB", "--prefetch=0", "--warmup=0.5", "--html", page)
	if r.Requests != 6 || r.UniqueBytes != 875_000 || len(r.Results) != 4 || stderr != "" {
		t.Fatalf("%+v; standard error %q", r, stderr)
	}
	if lru := r.Results[2]; r.Results[0].CacheBytes != 17_500 || lru.Policy != "lru" || lru.Offload != 520.0/645 || r.Results[3].Model == nil {
		t.Errorf("%+v", r.Results)
	}
	if html, err := os.ReadFile(page); err != nil || !strings.Contains(string(html), "80.6%") {
		t.Errorf("page %s, %v", html, err)
	}
	for flags, want := range map[string]string{
		"--views=" + replayData + "views.csv --segment=1m --finish=1 --bounce=0": "what it lacks is modelled",
		"--access-log=" + replayData + "nginx.log":                               "5 requests",
		"--daily=" + replayData + "daily.csv":                                    "production",
	} {
		if out := startReplay(t, nil, strings.Fields(flags)...).Output(); !strings.Contains(out, want) {
			t.Errorf("%s: %s", flags, out)
		}
	}
}

func TestReplayOfADomain(t *testing.T) {
	flags := strings.Fields("--scenario=flash-crowd --scenario-views=300 --scenario-titles=20 --nodes=3 --cache-size=50% --node-bandwidth=1Gbit/s --json")
	var r replay.DomainReport
	if err := json.Unmarshal([]byte(startReplay(t, nil, flags...).Output()), &r); err != nil {
		t.Fatal(err)
	}
	if r.Nodes != 3 || r.Scenario != "flash-crowd" || len(r.Results) != 4 || r.Results[2].NodeBandwidth != 1e9 || r.Results[2].Offload <= r.Results[0].Offload {
		t.Errorf("%+v", r)
	}
}

func TestReplayBesideANodesSettings(t *testing.T) {
	env := []string{"PLAYAHEAD_POLICY=lru", "PLAYAHEAD_ACCESS_LOG=-", "PLAYAHEAD_LOG=debug", "PLAYAHEAD_LOG_LEVEL=error", "PLAYAHEAD_CONFIG=../../configs/single-node.yaml"}
	r, stderr := replayReport(t, env, "--requests", replayData+"requests.csv")
	if len(r.Results) != 1 || r.Results[0].CacheBytes != 20<<30 || !strings.Contains(stderr, "using lru from PLAYAHEAD_POLICY") || !strings.Contains(stderr, "single-node.yaml") {
		t.Errorf("%+v; standard error %q", r, stderr)
	}
}

func TestReplayErrorsNameTheFix(t *testing.T) {
	requests := "--requests=" + replayData + "requests.csv "
	for flags, want := range map[string]string{
		"":                             "give one of --requests",
		requests + "--views=x":         "--requests and --views are both inputs",
		requests + "--strategy=ranked": "add --nodes",
		requests + "--nodes=2 --node-bandwidth=10GB": "such as 2.5Gbit/s",
		requests + "--nodes=2 --policy=belady":       "runs on one node only",
		requests + "--nodes=2 --replication=cubic":   "use uniform, linear",
		"--scenario=storm":                           "choose from zipf",
		requests + "--policy=arc":                    "choose from predictive, lru",
		requests + "--cache-size=0,5%":               "decimals after a point",
		requests + "--warmup=25":                     "--warmup: must be at least 0 and below 1",
		requests + "--html=nowhere/a.html":           "there is no folder nowhere",
		"--log=" + replayData:                        "give the --data-dir of a node",
		"--requests=" + replayData + "views.csv":     "views.csv:1: no column named session",
	} {
		if p := startReplay(t, nil, strings.Fields(flags)...); p.Wait() == 0 || !strings.Contains(p.Stderr(), want) || p.Stdout() != "" {
			t.Errorf("%s: %s", flags, p.Stderr())
		}
	}
}

func TestReplayReadsANodesSessionLog(t *testing.T) {
	dir := t.TempDir()
	node := binary.Serve(t, "--data-dir", dir)
	var sent int64
	for _, sid := range []string{"a", "b"} {
		get(t, node.URL+"/sample/manifest.mpd")
		testkit.Eventually(t, "the manifest to be indexed", func() bool {
			resp, err := http.Get(node.URL + "/sample/init-0.mp4")
			return err == nil && resp.Body.Close() == nil && resp.Header.Get("CMSD-Static") != ""
		})
		for i := range 4 {
			_, body := get(t, node.URL+"/sample/segment-0-"+strconv.Itoa(i+1)+".m4s?CMCD=sid%3D%22"+sid+"%22")
			sent += int64(len(body))
		}
	}
	node.Stop()
	r, _ := replayReport(t, nil, "--log", dir, "--policy=lru", "--cache-size=1GiB", "--prefetch=0", "--warmup=0")
	if got := r.Results[0]; r.Requests != 8 || got.Offload != 0.5 || got.DeliveredBytes < sent-8 || got.DeliveredBytes > sent+8 {
		t.Errorf("%+v after %d bytes", r, sent)
	}
}
