package e2e

import (
	"io"
	"net/http"
	"regexp"
	"testing"

	"playahead/internal/testkit"
)

// Both are costly to make and never change, so all tests share them.
var (
	playahead testkit.Binary
	titles    library
)

func TestMain(m *testing.M) {
	defer playahead.Remove()
	defer titles.remove()
	m.Run()
}

// open asks for url, and fails the test unless the answer is 200.
func open(t *testing.T, url string) *http.Response {
	t.Helper()
	client := http.Client{Timeout: testkit.Patience}
	resp, err := client.Get(url)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { resp.Body.Close() })
	if resp.StatusCode != http.StatusOK {
		t.Fatalf("GET %s: %s", url, resp.Status)
	}
	return resp
}

func get(t *testing.T, url string) ([]byte, http.Header) {
	t.Helper()
	resp := open(t, url)
	body, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatalf("GET %s: %v", url, err)
	}
	return body, resp.Header
}

// isHit reports whether the cache nearest the client, the last member of Cache-Status, had a hit.
func isHit(cacheStatus string) bool {
	return regexp.MustCompile(`;\s*hit\b[^,]*$`).MatchString(cacheStatus)
}
