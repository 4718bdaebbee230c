package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestBrowserResolvesNoNames(t *testing.T) {
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<title>page</title>")
	}))
	defer site.Close()
	page := Open(t, site.URL)
	reaches := func(url string) bool {
		return Eval[bool](page, fmt.Sprintf("fetch(%q, {mode: 'no-cors'}).then(() => true, () => false)", url))
	}

	if !reaches(site.URL) {
		t.Error("the page cannot reach its own server")
	}
	if reaches(strings.Replace(site.URL, "127.0.0.1", "localhost", 1)) {
		t.Error("the page reached its server by name, so it could reach others")
	}
}
