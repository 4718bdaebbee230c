package edge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/dash"
)

const (
	// maxManifest is the largest manifest that is read; a larger one is served as a plain file.
	maxManifest = 32 << 20
	// quickManifest is the size up to which parsing takes less time than a player's next request.
	quickManifest = 64 << 10
	minGzip       = 256

	// A manifest over largeManifest waits for its share of maxLargeManifests, for at most largeManifestWait.
	largeManifest     = 1 << 20
	maxLargeManifests = 4 * maxManifest
	largeManifestWait = 5 * time.Second
)

var (
	errLongManifest  = fmt.Errorf("it is over %d MiB; shorten it with SegmentTemplate or repeat counts", maxManifest>>20)
	errManyManifests = fmt.Errorf("over %d MiB of large manifests are being read; shorten them with SegmentTemplate or repeat counts", maxLargeManifests>>20)
)

// bufferedBody is a body that is all in memory.
type bufferedBody struct{ *bytes.Reader }

func (bufferedBody) Close() error { return nil }

// readManifest reads a manifest whole, since its lifetime depends on what it
// says. It returns the unchanged bytes, followed by a compressed copy.
func (n *Node) readManifest(res resource, r *record, body io.ReadCloser) (io.ReadCloser, error) {
	data, done, err := n.gather(body, r.Size)
	defer done()
	if errors.Is(err, errLongManifest) || errors.Is(err, errManyManifests) {
		r.capIfLive(data)
		n.originWarning.Do(func() {
			n.log.Warn("a manifest is served but not indexed", zap.String("path", res.path()), zap.Error(err))
		})
		return prefixedBody{io.MultiReader(bytes.NewReader(data), body), body}, nil
	}
	_ = body.Close()
	if err != nil {
		n.originFailed(res, err)
		return nil, err
	}
	r.Size = int64(len(data))
	r.capIfLive(data)
	if timing, ok := dash.Peek(data); ok && r.Header.Get("Cmsd-Static") == "" {
		r.Header.Set("Cmsd-Static", timing.CMSD())
	}
	if r.Cap != uncapped {
		n.learnPredecessor(res.name)
	}
	// A live manifest may outdate stored segments or name a clock. Its player
	// must not get either from the store, so it waits until that is known.
	if r.Cap != uncapped || len(data) <= quickManifest {
		n.learn(res.name, data)
	} else {
		n.learnLater(res.name, data)
	}
	if len(data) < minGzip || r.Header.Get("Content-Encoding") != "" ||
		strings.Contains(strings.ToLower(members(r.Header, "Cache-Control")), "no-transform") {
		return bufferedBody{bytes.NewReader(data)}, nil
	}
	both := n.appendGzip(data)
	r.Gzipped = int64(len(both)) - r.Size
	return bufferedBody{bytes.NewReader(both)}, nil
}

// gather reads a manifest of the announced size, which may be -1, into memory. With
// errLongManifest or errManyManifests it returns the start. done ends the manifest's turn.
func (n *Node) gather(body io.Reader, size int64) (data []byte, done func(), err error) {
	done = func() {}
	if data, err = io.ReadAll(io.LimitReader(body, largeManifest+1)); err != nil || len(data) <= largeManifest {
		return data, done, err
	}
	if size > maxManifest {
		return data, done, errLongManifest
	} else if size < int64(len(data)) {
		size = maxManifest
	}
	if done, err = n.manifestTurn(size); err != nil {
		return data, done, err
	}
	data, err = io.ReadAll(io.LimitReader(io.MultiReader(bytes.NewReader(data), body), maxManifest+1))
	if err == nil && len(data) > maxManifest {
		err = errLongManifest
	}
	return data, done, err
}

// manifestTurn waits until there is memory for a manifest of size bytes. done may be called even after an error.
func (n *Node) manifestTurn(size int64) (done func(), err error) {
	if size <= largeManifest {
		return func() {}, nil
	}
	ctx, cancel := context.WithTimeout(n.ctx, largeManifestWait)
	defer cancel()
	if n.largeManifests.Acquire(ctx, size) != nil {
		return func() {}, errManyManifests
	}
	return func() { n.largeManifests.Release(size) }, nil
}

func (n *Node) warnOfIndex(name string, err error) {
	n.indexWarning.Do(func() {
		path, _, _ := strings.Cut(name, "?")
		n.log.Warn("a file is served, but its segments are not known: check its sidx box and the MPD's indexRange", zap.String("path", path), zap.Error(err))
	})
}

// learnLater parses in the background, or here if too much is going on there.
func (n *Node) learnLater(name string, data []byte) {
	select {
	case n.parsing <- struct{}{}:
		n.spawn(func() {
			n.learn(name, data)
			<-n.parsing
			n.watcher.push(&event{manifest: name, asked: true, at: n.now()})
		})
	default:
		n.learn(name, data)
	}
}

// learn indexes an MPD, and drops what it shows should not be stored.
func (n *Node) learn(name string, data []byte) {
	if isPlaylist(data) {
		return
	}
	news, err := n.catalog.Learn(site(name), data)
	scope, target := splitName(name)
	path, _, _ := strings.Cut(target, "?")
	if err != nil {
		n.counters.unreadableManifests.Add(1)
		n.log.Warn("an MPD is served but cannot be indexed", zap.String("path", path), zap.Error(err))
	}
	if news.Outdated != nil {
		n.log.Info("a live stream restarted; its old segments are dropped", zap.String("path", path), zap.Int("objects", n.drop(news.Outdated)))
		n.domain.restarted(scope, news.Patterns)
	}
	if len(news.TimeSources) > 0 {
		n.drop(func(name string) bool {
			name, _, _ = strings.Cut(name, "?")
			return slices.Contains(news.TimeSources, name)
		})
	}
}

// relearn indexes a stored MPD that the catalog does not know.
func (n *Node) relearn(name string) {
	if n.catalog.Knows(site(name)) {
		return
	}
	if data := n.readStored(name, 0, 0); data != nil {
		n.learn(name, data)
	}
}

// learnPredecessor indexes the stored copy of an MPD that is about to be replaced,
// or an encoder's restart would go unseen. Unlike relearn it follows no fill:
// its caller leads that.
func (n *Node) learnPredecessor(name string) {
	if n.catalog.Knows(site(name)) {
		return
	}
	held := n.store.Get(name)
	if held == nil {
		return
	}
	src := source{entry: held.Meta(), object: held}
	defer src.release()
	if e := src.entry; e.status == http.StatusOK && e.size <= maxManifest {
		var old memorySink
		if _, err := src.send(&old, 0, e.size); err == nil {
			n.learn(name, old.bytes)
		}
	}
}

// relearnLater is relearn for the watcher, which must not wait.
func (n *Node) relearnLater(name string) {
	if path, _, _ := strings.Cut(name, "?"); strings.HasSuffix(path, ".m3u8") || n.catalog.Knows(site(name)) {
		return
	}
	select {
	case n.parsing <- struct{}{}:
		n.spawn(func() {
			n.relearn(name)
			<-n.parsing
		})
	default:
	}
}

// relearnAll rebuilds the index after a restart. An MPD that is not named .mpd
// is indexed when it is next asked for.
func (n *Node) relearnAll() {
	select {
	case <-n.store.Loaded():
	case <-n.ctx.Done():
		return
	}
	var names []string
	for name := range n.store.Names() {
		if path, _, _ := strings.Cut(name, "?"); strings.HasSuffix(path, ".mpd") {
			names = append(names, name)
		}
	}
	for _, name := range names {
		if n.ctx.Err() != nil {
			return
		}
		n.relearn(name)
	}
}

// readForCatalog is the catalog's Reader.
func (n *Node) readForCatalog(name string, offset, length int64) []byte {
	res, err := n.routes().resolveOwned(splitSite(name))
	if err != nil {
		return nil
	}
	return n.readStored(res.name, offset, length)
}

// readStored returns bytes of a resource that are stored or on their way, or
// nil. It fetches nothing. Length 0 means all of it.
func (n *Node) readStored(name string, offset, length int64) []byte {
	var out memorySink
	for at := offset; length == 0 || at < offset+length; at = offset + int64(len(out.bytes)) {
		src := n.atHand(name)
		if src.entry == nil && length > 0 {
			src = n.atHand(sliceName(name, at/sliceSize))
		}
		if !src.holds(at) || src.entry.status != http.StatusOK || src.entry.size <= at || length == 0 && src.entry.size > maxManifest {
			src.release()
			return nil
		}
		if length == 0 {
			length = src.entry.size
		}
		_, end := src.entry.span()
		_, err := src.send(&out, at, min(end, offset+length))
		if src.release(); err != nil {
			return nil
		}
	}
	return out.bytes
}

func (n *Node) atHand(name string) source {
	f := n.fills.Follow(name)
	if f == nil && n.domain != nil {
		f = n.fills.Follow(name + hopSuffix)
	}
	if f != nil {
		if head, _ := f.Wait(); head.entry != nil {
			return source{entry: head.entry, fill: f}
		}
		f.Release()
	}
	if held := n.store.Get(name); held != nil {
		return source{entry: held.Meta(), object: held}
	}
	return source{}
}
