package gossip

import (
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxPurgeValue = 8 << 10
	maxPurgeHost  = 512
	maxPurgeKind  = 32
	// A node that is new to the domain replaces a longer backlog with one purge of everything.
	maxNewcomerBacklog = 64
)

// Purge names objects that every member must drop.
type Purge struct {
	// Kind is "url", "prefix", "title" or "all".
	Kind string
	// Host, of at most 512 bytes, is passed on as given.
	Host string
	// Value is the URL, prefix or title, of at most 8 KiB.
	Value string
}

func (p Purge) knownKind() bool {
	return p.Kind == "url" || p.Kind == "prefix" || p.Kind == "title" || p.Kind == "all"
}

func (p Purge) check() error {
	switch {
	case !p.knownKind():
		return fmt.Errorf("unknown kind of purge %q: use url, prefix, title or all", p.Kind)
	case p.Value == "" && p.Kind != "all":
		return fmt.Errorf("the %s to purge is empty: give one, such as /v/3/", p.Kind)
	case len(p.Value) > maxPurgeValue:
		return fmt.Errorf("the %s to purge has %d bytes and may have %d: purge a shorter prefix", p.Kind, len(p.Value), maxPurgeValue)
	case len(p.Host) > maxPurgeHost:
		return fmt.Errorf("the host to purge has %d bytes and may have %d", len(p.Host), maxPurgeHost)
	}
	return nil
}

// Purge applies p on this node, through OnPurge, records it and sends it to the
// live members in the background. Members that are down or cut off get it from
// any member when they return; one that has missed more than the log holds gets
// a purge of Kind "all" in its place.
//
// If p cannot be written to the data folder, it is still applied and sent, and
// the error says so.
func (d *Domain) Purge(p Purge) error {
	if err := p.check(); err != nil {
		return err
	}
	return d.purges.originate(p, d.repairs.queuePush)
}

// PurgeDigest returns a short text that is equal on two members when they have
// applied the same purges. It takes no lock, and changes only after OnPurge has returned.
func (d *Domain) PurgeDigest() string { return *d.purges.digest.Load() }

// purgeLog applies each purge once and remembers that it did.
type purgeLog struct {
	onPurge func(Purge)
	now     func() time.Time
	digest  atomic.Pointer[string]
	// newcomer is set while a node with a new identity starts, with nothing cached worth keeping.
	newcomer atomic.Bool

	mu      sync.Mutex
	closed  bool
	source  uint64 // names the series of purges made here
	history *history
	file    *purgeFile
}

func openPurgeLog(cfg Config) (*purgeLog, error) {
	l := &purgeLog{onPurge: cfg.OnPurge, now: cfg.Now, history: newHistory()}
	var err error
	if l.file, err = openPurgeFile(cfg.DataDir, l.history, cfg.Log); err != nil {
		return nil, fmt.Errorf("open the purge log: %w: use a data folder that this user can write", err)
	}
	l.publish()
	return l, nil
}

func (l *purgeLog) publish() {
	digest := formatID(l.history.digest)
	l.digest.Store(&digest)
}

func (l *purgeLog) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
}

// originate applies a purge made here, and hands it to send in the order of its number.
func (l *purgeLog) originate(p Purge, send func(entry)) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return errors.New("this node has left its domain: send the purge to another")
	}
	// Each run starts a series of its own. Going on with an old one would reuse
	// numbers if the data folder was copied, or restored from a backup.
	last, ok := l.history.marks[l.source]
	if !ok {
		l.source = randomID()
	}
	e := entry{l.source, mark{last.seq + 1, max(uint64(max(l.now().UnixMilli(), 0)), l.history.latest+1)}, p}
	l.onPurge(p)
	err := l.record(batch{entries: []entry{e}})
	send(e)
	if err == nil {
		err = l.file.sync()
	}
	if err != nil {
		return fmt.Errorf("the purge was applied and sent, but could not be saved for nodes that are down: %w", err)
	}
	return nil
}

func (l *purgeLog) record(b batch) error {
	l.history.add(b)
	l.publish()
	return l.file.append(b, l.history)
}

// apply takes what a peer sent. It reports whether that began beyond the next
// purge expected, so that earlier ones have to be asked for.
func (l *purgeLog) apply(b batch) (gap bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return false, nil
	}
	next, gap, lost := l.history.plan(b)
	if lost || len(b.marks) > 0 && len(next) > maxNewcomerBacklog && l.newcomer.Load() {
		l.onPurge(Purge{Kind: "all"})
		return false, l.record(b)
	}
	for _, e := range next {
		if e.knownKind() {
			l.onPurge(e.Purge)
		} else {
			// A later version made it. Dropping too much is safe; too little is not.
			l.onPurge(Purge{Kind: "all"})
		}
		if failed := l.record(batch{entries: []entry{e}}); failed != nil {
			err = failed
		}
	}
	return gap, err
}

func (l *purgeLog) marks() marks {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.history.marks)
}

// compare returns what a peer with the given marks lacks, and whether it has purges that this node lacks.
func (l *purgeLog) compare(theirs marks) (missing batch, behind bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.history.since(theirs), l.history.lacks(theirs)
}
