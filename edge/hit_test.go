package edge

import (
	"net/http"
	"net/netip"
	"os"
	"testing"

	"playahead/internal/wire"
)

// discard is a front that sends nothing.
type discard struct{ status int }

func (d *discard) Begin(status int, _ []byte, _ int64) { d.status = status }
func (*discard) Write(p []byte) (int, error)           { return len(p), nil }
func (*discard) SendFile(*os.File, int64, int64) error { return nil }
func (*discard) Flush() error                          { return nil }

// warmHits returns kinds of hit on a node with the disk store, an index, prefetch and the session log.
func warmHits(t testing.TB) map[string]func() {
	n, err := New(Config{DataDir: t.TempDir(), Prefetch: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = n.closed() })
	hit := func(target string, fields ...wire.Field) func() {
		r, w := &wire.Request{Method: http.MethodGet, Target: target, Host: "edge", Fields: fields, Client: netip.IPv6Loopback()}, &discard{}
		serve := func() {
			if err := n.serve(r, w); err != nil || w.status/100 != 2 {
				t.Fatalf("%s: status %d, %v", target, w.status, err)
			}
		}
		for range 3 {
			serve()
		}
		return serve
	}
	hit("/sample/manifest.mpd")
	const segment = "/sample/segment-0-2.m4s"
	return map[string]func(){
		"plain":        hit(segment),
		"init":         hit("/sample/init-0.mp4"),
		"CMCD query":   hit(segment + "?CMCD=bl%3D2000%2Cnor%3D%22segment-0-3.m4s%22%2Csid%3D%22abc%22"),
		"CMCD headers": hit(segment, wire.Field{Name: "CMCD-Request", Value: "bl=2000"}, wire.Field{Name: "CMCD-Session", Value: `sid="abc"`}),
		"range":        hit(segment, wire.Field{Name: "Range", Value: "bytes=100-199"}),
	}
}

func TestHitDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes pools drop their items")
	}
	hits := warmHits(t)
	for name, hit := range hits {
		if allocations := testing.AllocsPerRun(5000, hit); allocations != 0 {
			t.Errorf("%s: %v allocations a hit", name, allocations)
		}
	}
}

func BenchmarkHit(b *testing.B) {
	hits := warmHits(b)
	for name, hit := range hits {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				hit()
			}
		})
	}
}
