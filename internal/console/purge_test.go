package console

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"go.uber.org/zap"

	"playahead/edge"
	"playahead/origin"
)

func TestPurgeAndMembers(t *testing.T) {
	node, err := edge.New(edge.Config{Name: "alone", Store: "memory"})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = node.Shutdown(t.Context()) }()
	node.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, origin.SamplePath, nil))
	admin := New(node, zap.NewNop()).Handler
	check := func(r *http.Request, status int, part string) {
		t.Helper()
		w := httptest.NewRecorder()
		if admin.ServeHTTP(w, r); w.Code != status || !strings.Contains(w.Body.String(), part) {
			t.Errorf("got %d %q, want %d with %q", w.Code, w.Body, status, part)
		}
	}
	post := func(body string) *http.Request {
		return httptest.NewRequest(http.MethodPost, "/api/v1/purge", strings.NewReader(body))
	}
	for body, problem := range map[string]string{
		``:                               "not a JSON object",
		`{}`:                             "exactly one",
		`{"url": "/a", "title": "/b"}`:   "exactly one",
		`{"prefx": "/"}`:                 `"prefx" is unknown`,
		`{"url": "/a", "url": "/b"}`:     "repeated",
		`{"prefix": ["/"]}`:              "not a JSON string",
		`{"prefix": "/"`:                 "JSON",
		`{"prefix": "/"} {}`:             "closing brace",
		`{"prefix": "sample/"}`:          "not a path",
		`{"prefix": "/sample/*"}`:        "wildcard",
		`{"prefix": "/", "host": "a/b"}`: "not a host name",
	} {
		check(post(body), http.StatusBadRequest, problem)
	}
	check(post(strings.Repeat(" ", maxPurgeBody+1)), http.StatusRequestEntityTooLarge, "64 KiB")
	check(post(`{"title": "/absent.mpd"}`), http.StatusNotFound, "by prefix")
	fromAPage := post(`{"prefix": "/"}`)
	fromAPage.Header.Set("Sec-Fetch-Site", "cross-site")
	check(fromAPage, http.StatusForbidden, "cross-origin")
	check(post("\ufeff"+`{"prefix": "/sample/"}`+"\r\n"), http.StatusOK, `"purged": 1`)
	check(httptest.NewRequest(http.MethodGet, "/api/v1/members", nil), http.StatusOK, `"name": "alone"`)
}

func FuzzParsePurge(f *testing.F) {
	f.Add([]byte(`{"prefix": "/v/3/", "host": "a"}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		if p, err := parsePurge(body); err == nil && p != (edge.Purge{}) && !strings.Contains(string(body), ":") {
			t.Errorf("%q gave %+v", body, p)
		}
	})
}
