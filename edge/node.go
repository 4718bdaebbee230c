// Package edge is a Playahead node: an HTTP cache for MPEG-DASH that reads
// manifests, follows viewers, and fetches their segments before they ask.
//
// Several nodes can live in one process; they share nothing.
package edge

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/klauspost/compress/gzip"
	"go.uber.org/zap"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"playahead/internal/catalog"
	"playahead/internal/evict"
	"playahead/internal/fill"
	"playahead/internal/hold"
	"playahead/internal/store"
	"playahead/internal/viewlog"
	"playahead/internal/wire"
	"playahead/predictor"
)

// Node serves players from its store and its origins.
type Node struct {
	name               string
	member, quotedName string // the name in Cache-Status and in CMSD
	loopID             string
	cacheSize          int64
	log                *zap.Logger
	now                func() time.Time
	started            time.Time

	rules     atomic.Pointer[rules]
	reloading sync.Mutex // guards origins
	origins   origins
	channels  channels
	rates     *rates // nil until there is a rate limit

	steerer atomic.Pointer[steerer] // nil while MPDs are served as they are

	store      *store.Store[*entry]
	fills      fill.Group[fetched]
	catalog    *catalog.Catalog
	watcher    *watcher
	prefetcher *prefetcher
	pseudonyms pseudonyms
	sessionLog *viewlog.Writer
	accessLog  *viewlog.AccessLog
	front      *wire.Server
	counters   counters
	journal    journal
	holding    hold.Policy
	forecasts  forecasts
	// domain and tiers are nil in a lone node.
	domain *domain
	tiers  *evict.Tiered
	// managed is nil without a manager.
	managed *managed

	// The model always runs. Unless the node is predictive, its cache only keeps the shadows.
	model        *predictor.Model
	cache        *predictor.Cache
	policy       string
	predictive   bool
	modelPath    string     // empty if the model is not saved
	advancing    sync.Mutex // lets one caller at a time end a window
	unsaved      atomic.Bool
	refits       chan func()
	expiry       expiry
	agents       agents
	beaconLimits beaconLimits

	exchanges, compressors sync.Pool
	spoolBuffers           spoolBuffers
	refreshes, parsing     chan struct{} // semaphores
	largeManifests         *semaphore.Weighted
	originWarning          rate.Sometimes
	indexWarning           rate.Sometimes

	// ctx ends the node's own fetches and loops, and background counts them.
	ctx        context.Context
	cancel     context.CancelFunc
	spawning   sync.RWMutex
	background sync.WaitGroup
	closers    []func() error
	draining   atomic.Bool
	closed     func() error
}

// New opens the store and the origins. The caller must call Shutdown.
func New(c Config) (*Node, error) {
	if err := c.complete(); err != nil {
		return nil, err
	}
	n := &Node{
		name: c.Name, member: listMember(c.Name), quotedName: strconv.Quote(c.Name),
		// Nodes on one host have one default name, and must still tell each other apart.
		loopID:    "playahead-" + rand.Text()[:12],
		cacheSize: c.CacheSize, origins: origins{},
		policy: c.Policy, predictive: c.Policy == "predictive", refits: make(chan func(), maxRefits),
		log: c.Log, now: c.Now, started: c.Now(),
		refreshes: make(chan struct{}, maxRefreshes), parsing: make(chan struct{}, 4),
		largeManifests: semaphore.NewWeighted(maxLargeManifests),
		originWarning:  rate.Sometimes{Interval: 5 * time.Second},
		indexWarning:   rate.Sometimes{Interval: time.Minute},
	}
	n.compressors.New = func() any { return gzip.NewWriter(io.Discard) }
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.closed = sync.OnceValue(n.close)
	n.prefetcher = newPrefetcher(n)
	n.front = wire.NewServer(n.serve, n.log)
	for _, open := range []func(*Config) error{n.openRules, n.lockDataDir, n.openModel, n.openManager, n.openStore, n.openJournal, n.openLogs, n.openCatalog, n.joinDomain} {
		if err := open(&c); err != nil {
			return nil, errors.Join(err, n.closed())
		}
	}
	n.watcher = &watcher{
		node: n, wake: make(chan struct{}, 1), tracker: viewlog.NewTracker(n.name, n.logEvent),
		planner: planner{node: n, allHints: rate.NewLimiter(100*hintsPerSecond, 100*hintsPerSecond)},
	}
	n.watcher.shadow.open(c.CacheSize)
	n.spawn(func() { n.watcher.run(n.ctx) })
	n.spawn(func() { n.keepTime(c.Window) })
	n.spawn(n.study)
	n.domain.start(c.Window)
	n.managed.start()
	n.spawn(func() {
		n.relearnAll()
		n.relabel()
	})
	return n, nil
}

func (n *Node) lockDataDir(c *Config) error {
	if c.DataDir == "" {
		return nil
	}
	lock, err := store.Lock(c.DataDir)
	if err != nil {
		return err
	}
	n.onClose(lock.Close)
	return checkDataVersion(c.DataDir)
}

func (n *Node) openStore(c *Config) (err error) {
	options := store.Options[*entry]{
		Capacity: c.CacheSize, MemoryTier: c.MemoryTier, Policy: n.holding.Wrap(c.policy(n.cache), c.CacheSize, c.Window, c.Now), Decode: decodeEntry, Log: n.log, Now: n.now,
	}
	if c.Domain.Gossip != "" {
		n.tiers = evict.NewTiered(options.Policy, c.CacheSize)
		options.Policy = n.tiers
	}
	if c.Store == "disk" {
		options.Dir = filepath.Join(c.DataDir, cacheFolder)
	}
	if n.store, err = store.Open(options); err == nil {
		n.onClose(n.store.Close)
	}
	return err
}

func (n *Node) openLogs(c *Config) (err error) {
	if c.Domain.Gossip != "" && c.Domain.Key != "" {
		n.pseudonyms, err = domainPseudonyms(c.Domain.Key, c.Domain.Name)
	} else {
		n.pseudonyms, err = openPseudonyms(c.DataDir)
	}
	if err != nil {
		return err
	}
	if c.DataDir != "" && c.SessionLogSize > 0 {
		if n.sessionLog, err = viewlog.Open(filepath.Join(c.DataDir, "sessions"), c.SessionLogSize, n.log); err != nil {
			return err
		}
		n.onClose(n.sessionLog.Close)
	}
	if c.AccessLog != "" {
		if n.accessLog, err = viewlog.OpenAccess(c.AccessLog, n.log); err != nil {
			return err
		}
		n.onClose(n.accessLog.Close)
	}
	return nil
}

func (n *Node) openCatalog(*Config) (err error) {
	if n.catalog, err = catalog.New(n.readForCatalog); err == nil {
		n.catalog.BadIndex = n.warnOfIndex
		n.onClose(func() error { n.catalog.Close(); return nil })
	}
	return err
}

func (n *Node) logEvent(e viewlog.Event) {
	if n.sessionLog != nil {
		n.sessionLog.Write(e)
	}
}

// Serve answers plain HTTP/1.1 on l until Shutdown. It is the fastest way to run a node.
func (n *Node) Serve(l net.Listener) error { return n.front.Serve(l) }

// ServeTLS answers HTTP/2 and HTTP/1.1 over TLS on l until Shutdown. config must supply a certificate.
func (n *Node) ServeTLS(l net.Listener, config *tls.Config) error { return n.front.ServeTLS(l, config) }

// ServeHTTP answers one request for a net/http server.
func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	wire.Handler(n.serve).ServeHTTP(w, r)
}

// Ready reports whether the node wants traffic. It stops doing so at Shutdown.
func (n *Node) Ready() bool { return !n.draining.Load() }

// Shutdown leaves the storage domain, lets responses in flight finish, cuts those
// that are left when ctx ends, and closes the store and the logs.
func (n *Node) Shutdown(ctx context.Context) error {
	n.draining.Store(true)
	n.prefetcher.close()
	defer context.AfterFunc(ctx, n.cancel)()
	n.domain.leave()
	return errors.Join(n.front.Shutdown(ctx), n.closed())
}

func (n *Node) onClose(closer func() error) { n.closers = append(n.closers, closer) }

func (n *Node) close() (err error) {
	n.spawning.Lock()
	n.cancel()
	n.spawning.Unlock()
	n.background.Wait()
	for i := len(n.closers) - 1; i >= 0; i-- {
		err = errors.Join(err, n.closers[i]())
	}
	return err
}

// sleep waits for d, and reports whether the node is still open.
func (n *Node) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-n.ctx.Done():
		return false
	}
}

// spawn runs work in the background; close waits for it. Work that starts
// later still runs, since readers may wait for it, but finds the context ended.
func (n *Node) spawn(work func()) {
	n.spawning.RLock()
	defer n.spawning.RUnlock()
	if n.ctx.Err() != nil {
		go work()
		return
	}
	n.background.Go(work)
}
