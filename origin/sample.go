package origin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
)

// SamplePath is the manifest of the built-in sample: 24 s of H.264 in two
// bitrates and AAC audio, in 2 s segments.
const SamplePath = "/sample/manifest.mpd"

//go:generate sh make-sample.sh
//go:embed sample
var sampleFiles embed.FS

type sample struct{}

func (s sample) fetch(_ context.Context, r Request) (*http.Response, error) {
	return serveFile(r, s.open)
}

func (sample) close() {}

func (sample) open(name string) (*file, int, error) {
	data, err := sampleFiles.ReadFile(name)
	if err != nil {
		return nil, http.StatusNotFound, nil //nolint:nilerr // an embedded file can only be absent
	}
	sum := sha256.Sum256(data)
	return &file{
		ReaderAt: bytes.NewReader(data),
		Closer:   http.NoBody,
		size:     int64(len(data)),
		etag:     fmt.Sprintf(`"%x"`, sum[:12]),
	}, 0, nil
}
