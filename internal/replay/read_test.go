package replay

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"playahead/internal/testkit"
	"playahead/internal/viewlog"
	"playahead/internal/workload"
)

const requestsHeader = "time,session,title,bandwidth,segment,segments,segment_s,bytes\n"

// describe lists what a node would know of each request.
func describe(trace *workload.Trace) (requests []string) {
	for _, r := range trace.Requests {
		o := trace.Objects[r.Object]
		s := trace.Segment(o.Place, r.Time)
		requests = append(requests, fmt.Sprint(time.Unix(0, r.Time).UTC().Format("15:04:05 "), strings.TrimPrefix(s.Title, "cdn.example"), " ", s.Start, " ", o.Size))
	}
	return requests
}

func TestRequestsAreSortedByTime(t *testing.T) {
	lines := strings.SplitAfter(string(testkit.Must(os.ReadFile("testdata/requests.csv"))), "\n")
	want := describe(testkit.Must(ReadRequests("f", strings.NewReader(strings.Join(lines, "")))))
	slices.Reverse(lines[1:])
	if got := describe(testkit.Must(ReadRequests("f", strings.NewReader(strings.Join(lines, ""))))); !slices.Equal(got, want) || got[2] != "18:30:04 film 5s 230000" {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestAccessLogsAgree(t *testing.T) {
	// The shape is known only from the second number on.
	want := []string{"18:30:00  0s 900", "18:30:01  0s 1000", "18:30:03 /v/a/ 2s 1000", "18:30:05 /v/a/ 3s 1000", "18:30:08 /v/a/ 1s 1000"}
	for _, name := range []string{"nginx.log", "cloudfront.log"} {
		trace := testkit.Must(ReadFile("testdata/"+name, Progress{}, ReadAccessLog))
		if got := describe(trace); !slices.Equal(got, want) || trace.UniqueBytes != 3900 {
			t.Fatalf("%s: got %q, %d bytes", name, got, trace.UniqueBytes)
		}
		player, robot := trace.Clients[trace.Requests[1].Client], trace.Clients[trace.Requests[4].Client]
		if player.Crawler || player.Viewer == player.Agent || !robot.Crawler || len(trace.Robots) != 1 {
			t.Errorf("%s: player %+v, robot %+v", name, player, robot)
		}
	}
}

func TestWhoAsksForRobotsTxtIsNoViewer(t *testing.T) {
	line := func(path string) string {
		return `192.0.2.1 - - [31/Jan/2024:19:30:00 +0100] "GET ` + path + ` HTTP/1.1" 200 900 "-" "Mozilla/5.0"` + "\n"
	}
	for first, sessions := range map[string]int{"/index.html": 1, "/robots.txt": 0} {
		trace := testkit.Must(ReadAccessLog("f", strings.NewReader(line(first)+line("/a/1.m4s")+line("/a/2.m4s"))))
		if got := run(trace, 100, 0, "predictive")[0].Model.Sessions; got != sessions {
			t.Errorf("after %s: %d sessions", first, got)
		}
	}
}

func TestSessionLogGivesTheRequestsBack(t *testing.T) {
	data := t.TempDir()
	dir := filepath.Join(data, "sessions")
	writer := testkit.Must(viewlog.Open(dir, 1<<20, zap.NewNop()))
	tracker, start := viewlog.NewTracker("n", writer.Write), time.Date(2024, 1, 31, 18, 30, 0, 0, time.UTC)
	var want []string
	for i := range 40 {
		at, position := start.Add(time.Duration(i)*2*time.Second), time.Duration(i%20)*2*time.Second
		tracker.Observe(&viewlog.Request{
			Time: at, Session: uint64(1 + i/20), Viewer: 7, Title: "/a.mpd", Representation: "hd", Kind: "video", Bandwidth: 4000,
			Index: i % 20, Count: 20, Position: position, Duration: 2 * time.Second, Bytes: 1000,
		})
		want = append(want, fmt.Sprint(at.Format("15:04:05"), " /a.mpd ", position, " 1000"))
	}
	tracker.Close(start.Add(time.Hour))
	if err := writer.Close(); err != nil {
		t.Fatal(err)
	}
	file := testkit.Must(filepath.Glob(filepath.Join(dir, "views-*")))[0]
	if err := os.WriteFile(file, append([]byte("torn\n"), testkit.Must(os.ReadFile(file))...), 0o600); err != nil {
		t.Fatal(err)
	}
	var warnings []string
	trace := testkit.Must(ReadSessionLog(data, func(text string) { warnings = append(warnings, text) }))
	if got := describe(trace); !slices.Equal(got, want) || len(trace.Clients) != 2 || trace.UniqueBytes != 20_000 {
		t.Errorf("got %q of %d clients", got, len(trace.Clients))
	}
	if len(warnings) != 1 || !strings.Contains(warnings[0], ".jsonl:1: not an event") {
		t.Errorf("warnings %q", warnings)
	}
}

func errorOf[T any](read func(string, io.Reader) (T, error), text string) error {
	_, err := read("f", strings.NewReader(text))
	return err
}

func TestBadInputNamesLineAndFix(t *testing.T) {
	for want, err := range map[string]error{
		"f:3: segment 4 is past the end":   errorOf(ReadRequests, requestsHeader+"1,a,t,1,0,4,2,9\n1,a,t,1,4,4,2,9\n"),
		`f:2: segment_s "0" is out of`:     errorOf(ReadRequests, requestsHeader+"1,a,t,1,0,4,0,9\n"),
		"f: there are no requests":         errorOf(ReadRequests, requestsHeader),
		"f: every time looks like":         errorOf(ReadViews, "time,title\n45322.75,a\n"),
		"f:2: title is empty":              errorOf(ReadViews, "time,title\n1,\n"),
		`f:3: title "a" has a second row`:  errorOf(ReadDaily, "day,title,views\n2024-01-01,a,1\n2024-01-01,a,2\n"),
		"f:2: not in nginx's combined":     errorOf(ReadAccessLog, "\n{\"json\":1}\n"),
		"f:1: #Fields has no c-ip":         errorOf(ReadAccessLog, "#Fields: date time\n"),
		"f:2: 1 values, but #Fields names": errorOf(ReadAccessLog, "#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\nx\n"),
		"f:1: the line is over":            errorOf(ReadAccessLog, strings.Repeat("x", 1<<20)),
	} {
		if err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

// FuzzInputs gives the text to every reader, and carries on with whatever one accepts.
func FuzzInputs(f *testing.F) {
	for _, name := range testkit.Must(filepath.Glob("testdata/*.*")) {
		f.Add(string(testkit.Must(os.ReadFile(name))))
	}
	f.Fuzz(func(t *testing.T, text string) {
		var results []any
		for _, read := range []func(string, io.Reader) (*workload.Trace, error){ReadRequests, ReadAccessLog} {
			if trace, err := read("f", strings.NewReader(text)); err == nil {
				results = append(results, run(trace, 50, 2, "predictive", "belady"))
			}
		}
		if views, err := ReadViews("f", strings.NewReader(text)); err == nil {
			results = append(results, run(testkit.Must(workload.Expand(views, workload.Habits{Segment: time.Hour}, 1)), 50, 2, "lru"))
		}
		if days, err := ReadDaily("f", strings.NewReader(text)); err == nil {
			scores, _ := Forecast(days, 0.25, Progress{})
			results = append(results, scores)
		}
		if _, err := json.Marshal(results); err != nil {
			t.Errorf("a result is not finite: %v", err)
		}
	})
}
