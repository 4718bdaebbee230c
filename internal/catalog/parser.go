package catalog

import (
	"context"
	"runtime"

	"golang.org/x/sync/semaphore"

	"playahead/dash"
)

const (
	// smallManifest is the size up to which a manifest never waits for larger ones.
	smallManifest = 1 << 20
	// maxParsing bounds the text of the larger ones that are being parsed. One above it is parsed alone.
	maxParsing = 8 << 20
)

// parser makes manifests take turns, since parsing needs up to thirty times the memory of the text.
type parser struct{ small, large *semaphore.Weighted }

func newParser() parser {
	return parser{semaphore.NewWeighted(int64(runtime.GOMAXPROCS(0))), semaphore.NewWeighted(maxParsing)}
}

func (p parser) parse(body []byte, target string) (*dash.Manifest, error) {
	lane, weight := p.small, int64(1)
	if len(body) > smallManifest {
		lane, weight = p.large, int64(min(len(body), maxParsing))
	}
	_ = lane.Acquire(context.Background(), weight) // it fails only when its context ends
	defer lane.Release(weight)
	return dash.Parse(body, "http://"+ownHost+target)
}
