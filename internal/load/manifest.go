package load

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"playahead/dash"
)

const (
	// maxManifestBytes bounds the parsed MPDs that are kept for players to share.
	maxManifestBytes = 64 << 20
	minUpdatePeriod  = 500 * time.Millisecond
)

// manifest is an MPD as a player uses it.
type manifest struct {
	*dash.Manifest
	// periods hold, by kind, the first adaptation set of that kind, lowest bitrate first.
	periods  []map[string][]*dash.Representation
	kinds    []string
	pathways pathways
}

func parseManifest(data []byte, base string) (*manifest, error) {
	parsed, err := dash.Parse(data, base)
	if err != nil {
		return nil, err
	}
	m := &manifest{Manifest: parsed, pathways: readPathways(data, base)}
	for _, rep := range parsed.Representations {
		kind := cmp.Or(rep.Kind, "video")
		_, listed := rep.Segment(0)
		if _, indexed := rep.IndexRange(); kind != "video" && kind != "audio" || !listed && !indexed {
			continue
		}
		for len(m.periods) <= rep.Period {
			m.periods = append(m.periods, map[string][]*dash.Representation{})
		}
		if ladder := m.periods[rep.Period][kind]; len(ladder) == 0 || ladder[0].Track == rep.Track {
			ladder = append(ladder, rep)
			slices.SortStableFunc(ladder, func(a, b *dash.Representation) int { return cmp.Compare(a.Bandwidth, b.Bandwidth) })
			m.periods[rep.Period][kind] = ladder
		}
		if !slices.Contains(m.kinds, kind) {
			m.kinds = append(m.kinds, kind)
		}
	}
	if len(m.kinds) == 0 {
		return nil, errors.New("it has no video or audio segments")
	}
	slices.SortFunc(m.kinds, func(a, b string) int { return cmp.Compare(b, a) })
	return m, nil
}

// newest returns the segment at the live edge.
func (m *manifest) newest(now time.Time) (dash.Segment, bool) {
	for _, period := range slices.Backward(m.periods) {
		if ladder := period[m.kinds[0]]; len(ladder) > 0 {
			if s, ok := ladder[0].Newest(now); ok {
				return s, true
			}
		}
	}
	return dash.Segment{}, false
}

// manifests lets the players of one title share its index. Each still fetches the MPD.
type manifests struct {
	mu     sync.Mutex
	parsed map[[2]uint64]*manifest
	size   int64
}

func (ms *manifests) parse(data []byte, base string) (*manifest, error) {
	key := [2]uint64{xxhash.Sum64(data), xxhash.Sum64String(base)}
	ms.mu.Lock()
	defer ms.mu.Unlock()
	if m := ms.parsed[key]; m != nil {
		return m, nil
	}
	m, err := parseManifest(data, base)
	if err != nil {
		return nil, err
	}
	if ms.size += m.Size(); ms.parsed == nil || ms.size > maxManifestBytes {
		ms.parsed, ms.size = map[[2]uint64]*manifest{}, m.Size()
	}
	ms.parsed[key] = m
	return m, nil
}

// refresh fetches the MPD from the URL that the viewer was given. Segments resolve against where that led.
func (p *player) refresh(ctx context.Context) error {
	got, err := p.get(ctx, request{url: p.url, object: "m", keep: true})
	if err != nil {
		return err
	}
	m, err := p.manifests.parse(got.body, got.url)
	if err != nil {
		return failure{"unreadable MPD", p.url + ": " + err.Error()}
	}
	for _, t := range p.tracks {
		if m != p.manifest && (!m.Live || len(m.periods) > 1) {
			t.ready = nil
		}
		t.period = 0 // periods may have left the MPD
	}
	if p.manifest, p.refreshAt = m, (time.Time{}); m.Live && m.UpdatePeriod > 0 {
		p.refreshAt = time.Now().Add(max(m.UpdatePeriod, minUpdatePeriod))
	}
	return nil
}
