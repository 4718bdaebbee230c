package edge

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"playahead/internal/atomicfile"
	"playahead/predictor"
)

const (
	saveEvery = 5 * time.Minute
	// maxRefits bounds the windows whose refit waits. Beyond it, a window teaches nothing.
	maxRefits = 8
)

func (n *Node) openModel(c *Config) error {
	settings := predictor.Config{Window: c.Window}
	if c.DataDir != "" {
		n.modelPath = filepath.Join(c.DataDir, "model")
		n.model = n.loadModel(settings)
		n.onClose(func() error { n.saveModel(); return nil })
	}
	if n.model == nil {
		n.model = predictor.New(settings)
	}
	n.model.Advance(n.now())
	n.cache = n.model.NewCache(c.CacheSize)
	return nil
}

// loadModel returns the saved model, or nil. A file that it cannot read is set
// aside, since it may be the work of a newer version.
func (n *Node) loadModel(settings predictor.Config) *predictor.Model {
	var model *predictor.Model
	f, err := os.Open(n.modelPath)
	if err == nil {
		model, err = predictor.Load(settings, f)
		_ = f.Close()
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		return model
	}
	kept := n.modelPath + ".unreadable"
	if os.Rename(n.modelPath, kept) != nil {
		kept, n.modelPath = n.modelPath, ""
	}
	n.log.Warn("the saved model is damaged or of a newer version; starting with a cold one", zap.String("kept_as", kept), zap.Error(err))
	return nil
}

// saveModel writes the model if it has learnt anything since it was last written.
func (n *Node) saveModel() {
	if n.modelPath == "" || !n.unsaved.Swap(false) {
		return
	}
	if err := atomicfile.Fill(n.modelPath, 0o600, n.model.Save); err != nil {
		n.unsaved.Store(true)
		n.log.Warn("the model could not be saved", zap.Error(err))
	}
}

// keepTime moves the model from window to window, and ends live segments.
func (n *Node) keepTime(window time.Duration) {
	tick := time.NewTicker(min(window/8, time.Second))
	defer tick.Stop()
	for {
		select {
		case <-tick.C:
			n.advance()
		case <-n.ctx.Done():
			return
		}
	}
}

func (n *Node) advance() {
	n.advancing.Lock()
	defer n.advancing.Unlock()
	n.watcher.flush() // requests belong to the window in which they came
	now := n.now()
	if refit := n.model.Advance(now); refit != nil {
		select {
		case n.refits <- refit:
		default:
		}
		n.forecasts.turn(n.model)
		n.preload()
	}
	n.dropExpired(now)
}

// study does the model's slow work.
func (n *Node) study() {
	save := time.NewTicker(saveEvery)
	defer save.Stop()
	for {
		select {
		case refit := <-n.refits:
			refit()
		case <-save.C:
			n.saveModel()
		case <-n.ctx.Done():
			return
		}
	}
}

// preload fetches the openings of rising titles.
func (n *Node) preload() {
	if !n.predictive || n.ahead() == 0 {
		return
	}
	for _, s := range n.model.Openings() {
		at, ok := n.catalog.Segment(s.Title, s.Representation, int((s.Start+s.Duration/2)/s.Duration))
		if !ok {
			continue
		}
		scope := strings.TrimSuffix(s.Title, at.Title.Path())
		for _, w := range n.wantsAt(scope, at) {
			if !n.holds(&w) {
				n.prefetcher.add(w)
			}
		}
	}
}

// Titles reports on up to limit of the most viewed titles of late, the highest
// forecast first. A title's name is its MPD's path, after the host if its route has one.
func (n *Node) Titles(limit int) []predictor.Title {
	n.watcher.flush()
	for asked := limit; ; asked *= 8 {
		all := n.model.Titles(asked)
		more := len(all) == asked
		all = slices.DeleteFunc(all, func(t predictor.Title) bool { return strings.HasPrefix(t.Title, shapeMark) })
		if len(all) >= limit || !more {
			return all[:min(len(all), max(0, limit))]
		}
	}
}
