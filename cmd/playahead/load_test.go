package main

import (
	"encoding/json"
	"net/http"
	"os"
	"runtime"
	"strings"
	"testing"

	"playahead/internal/load"
	"playahead/internal/testkit"
)

func TestLoadAgainstTheDemoUntilCtrlC(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs signals")
	}
	demo := testkit.Start(t, binary.Command(t, "demo", "--admin=127.0.0.1:0"))
	if status, _ := get(t, demo.Await(`Dashboard +(\S+)\n`)+"healthz"); status != http.StatusOK {
		t.Errorf("the dashboard's port answers %d", status)
	}
	cmd := binary.Command(t, "load", "--players=3", "--duration=5m", "--ramp=0s", "--speed=10", "--verify", "--json", demo.Await(`A title +(\S+)\n`))
	cmd.Env = append(cmd.Env, "PLAYAHEAD_ORIGIN=absent", "PLAYAHEAD_CACHE_SIZE=2%", "PLAYAHEAD_ADMIN=:8081")
	players := testkit.Start(t, cmd)
	players.Await(`players, (\d\d+) segments`)
	players.Signal(os.Interrupt)
	var r load.Report
	if err := json.Unmarshal([]byte(players.Output()), &r); err != nil || r.Views.Played == 0 || r.Cache["hit"] == 0 || r.Failed() > 0 {
		t.Errorf("got %+v, %v", r, err)
	}

	// The sample is real video, and so not what --verify expects.
	wrong := testkit.Start(t, binary.Command(t, "load", "--players=1", "--verify", demo.Await(`Sample +(\S+)\n`)))
	if code := wrong.Wait(); code != 1 || !strings.Contains(wrong.Stderr(), "nothing played: not of the generated") || !strings.Contains(wrong.Stdout(), "1 failed") {
		t.Errorf("exit code %d: %s%s", code, wrong.Stdout(), wrong.Stderr())
	}
	demo.Signal(os.Interrupt)
	demo.Output()
}

func TestLoadAndDemoNameABadSetting(t *testing.T) {
	for args, want := range map[string]string{
		"load m.mpd": "not the URL of an MPD",
		"load --players=0 http://127.0.0.1/m.mpd": "--players is out of range",
		"load --link=fast http://127.0.0.1/m.mpd": "such as 10Mbit/s",
		"demo --admin=8081":                       "loopback only",
	} {
		if out, err := binary.Command(t, strings.Fields(args)...).CombinedOutput(); err == nil || !strings.Contains(string(out), want) {
			t.Errorf("%s: %v: %s", args, err, out)
		}
	}
}
