package demo

import (
	"context"
	"net/http"
	"testing"
	"time"

	"playahead/origin"
)

func TestViewersFromOneAddressCountAsAnAudienceOfTheWholeDomain(t *testing.T) {
	d, err := Start()
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	stopped := make(chan struct{})
	go func() { d.Play(ctx, func(string) {}); close(stopped) }()
	for {
		s, top := d.Nodes[0].Stats(), d.Nodes[0].Titles(1)
		if s.Domain.Members == nodes && s.Domain.PeerBytes > 0 && s.PrefetchUsedBytes > 0 && len(top) > 0 && top[0].Views >= 4 {
			break
		} else if ctx.Err() != nil {
			t.Errorf("got %+v and %+v", s, top)
			break
		}
		time.Sleep(50 * time.Millisecond)
	}
	if resp, err := http.Get(d.URLs[0] + origin.SamplePath); err != nil || resp.Body.Close() != nil || resp.StatusCode != http.StatusOK {
		t.Errorf("the sample: %v, %v", resp, err)
	}
	stop()
	<-stopped
	if err := d.Close(); err != nil {
		t.Error(err)
	}
	if _, err := http.Get(d.URLs[0] + origin.SamplePath); err == nil {
		t.Error("a node still answers")
	}
}
