package console

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/internal/testkit"
	"playahead/origin"
)

func TestAdminPortFollowsTheNode(t *testing.T) {
	node, err := edge.New(edge.Config{Store: "memory"})
	if err != nil {
		t.Fatal(err)
	}
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = node.Serve(l) }()
	admin := New(node, zap.NewNop()).Handler
	ask := func(method, path string, want int) string {
		t.Helper()
		w := httptest.NewRecorder()
		admin.ServeHTTP(w, httptest.NewRequest(method, path, nil))
		if w.Code != want {
			t.Errorf("%s %s: status %d, want %d", method, path, w.Code, want)
		}
		return w.Body.String()
	}

	before := ask("GET", "/metrics", http.StatusOK)
	resp, err := http.Get("http://" + l.Addr().String() + origin.SamplePath)
	if err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	testkit.Eventually(t, "a request to show in the metrics", func() bool {
		return own(ask("GET", "/metrics", http.StatusOK)) != own(before)
	})
	if !strings.Contains(before, "\ngo_goroutines ") {
		t.Error("the metrics lack those of the runtime")
	}
	var stats map[string]any
	if err := json.Unmarshal([]byte(ask("GET", "/api/v1/stats", http.StatusOK)), &stats); err != nil || len(stats) == 0 {
		t.Errorf("stats: %v, %v", stats, err)
	}
	if resp, err = http.Get("http://" + l.Addr().String() + "/sample/segment-0-1.m4s"); err != nil {
		t.Fatal(err)
	}
	resp.Body.Close()
	testkit.Eventually(t, "the view to be listed", func() bool {
		var got struct{ Titles []map[string]any }
		err := json.Unmarshal([]byte(ask("GET", "/api/v1/titles", http.StatusOK)), &got)
		return err == nil && len(got.Titles) == 1 && got.Titles[0]["title"] == origin.SamplePath && got.Titles[0]["views"] == 1.0
	})
	ask("GET", "/api/v1/titles?limit=all", http.StatusBadRequest)
	ask("GET", "/readyz", http.StatusOK)
	ask("POST", "/readyz", http.StatusMethodNotAllowed)
	ask("GET", "/absent", http.StatusNotFound)

	if err := node.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	ask("GET", "/readyz", http.StatusServiceUnavailable)
	ask("GET", "/healthz", http.StatusOK)
}

// own keeps the node's request counters.
func own(metrics string) (kept string) {
	for line := range strings.Lines(metrics) {
		if strings.HasPrefix(line, "playahead_") && strings.Contains(line, "requests") {
			kept += line
		}
	}
	return kept
}
