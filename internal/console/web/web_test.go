package web

import (
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"go.uber.org/zap"
)

func TestGuard(t *testing.T) {
	routes := http.NewServeMux()
	routes.Handle("GET /{$}", NewPage(Content{}))
	routes.HandleFunc("/", func(http.ResponseWriter, *http.Request) {})
	for _, c := range []struct {
		token, request, field string
		want                  int
	}{
		{"", "POST 127.0.0.1:8081/api", "", 200},
		{"", "POST [::1]:8081/api", "", 200},
		{"", "POST LocalHost/api", "Origin: http://localhost", 200},
		{"", "POST localhost:8081/api", "Origin: http://localhost:3000", 403},
		{"", "POST localhost/api", "Origin: null", 403},
		{"", "GET localhost/api", "Sec-Fetch-Site: same-site", 403},
		{"", "GET localhost/api", "Sec-Fetch-Site: none", 200},
		{"", "GET localhost/", "Sec-Fetch-Site: cross-site", 200},
		{"", "GET other.example/api", "Sec-Fetch-Site: same-origin", 403},
		{"", "GET localhost.other.example/", "", 403},
		{"", "GET other.example/healthz", "", 200},
		{"secret", "GET node.example/api", "Authorization: bearer  secret", 200},
		{"secret", "GET localhost/api", "Authorization: Bearer secre", 401},
		{"secret", "GET localhost/api", "Authorization: Basic secret", 401},
		{"secret", "GET localhost/healthz/../api", "", 401},
		{"secret", "GET localhost/", "", 401},
		{"secret", "GET localhost/readyz", "", 200},
	} {
		method, url, _ := strings.Cut(c.request, " ")
		r, w := httptest.NewRequest(method, "http://"+url, nil), httptest.NewRecorder()
		if name, value, ok := strings.Cut(c.field, ": "); ok {
			r.Header.Set(name, value)
		}
		if NewServer(routes, c.token, zap.NewNop()).Handler.ServeHTTP(w, r); w.Code != c.want {
			t.Errorf("%+v: got %d", c, w.Code)
		}
	}
}

func TestTokenIsRequiredOffLoopback(t *testing.T) {
	for ip, open := range map[string]bool{"127.0.0.1": true, "::1": true, "::": false, "": false, "192.0.2.1": false} {
		addr := &net.TCPAddr{IP: net.ParseIP(ip)}
		if (RequireToken(addr, "") == nil) != open || RequireToken(addr, "secret") != nil {
			t.Errorf("%q is judged wrongly", ip)
		}
	}
}

func FuzzParseObject(f *testing.F) {
	f.Add([]byte(`{"title": "/v/3/", "segments": 3}`))
	f.Fuzz(func(t *testing.T, body []byte) {
		var title string
		err := ParseObject(body, Fields{"title": &title, "segments": new(int)})
		var plain struct{ Title string }
		if err == nil && json.Unmarshal(body, &plain) == nil && plain.Title != title && !strings.ContainsRune(plain.Title, '\ufffd') {
			t.Errorf("%q gave %q, not %q", body, title, plain.Title)
		}
	})
}
