package edge

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"playahead/internal/atomicfile"
)

const (
	cacheFolder    = "cache"
	journalVersion = 1
	// maxJournal bounds the unfinished purges. Beyond it, a crash would cost the whole cache.
	maxJournal = 1024
)

// journal holds the purges that have begun and not ended, so that a crash or a power
// cut cannot undo them. A purge during the start-up scan lasts as long as the scan does.
type journal struct {
	path    string // empty with the memory store
	running atomic.Int32

	mu    sync.Mutex
	rules []rule
}

type journalFile struct {
	Version int    `json:"version"`
	Purges  []rule `json:"purges"`
}

// openJournal finishes the purges that the last process could not.
func (n *Node) openJournal(c *Config) error {
	if c.Store != "disk" {
		return nil
	}
	n.journal.path = filepath.Join(c.DataDir, "unfinished-purges")
	data, err := os.ReadFile(n.journal.path)
	var file journalFile
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case json.Unmarshal(data, &file) != nil || file.Version != journalVersion:
		n.log.Warn("the list of unfinished purges is damaged or of a newer version; purging everything", zap.String("path", n.journal.path))
		n.carryOut(rule{Kind: kindAll})
	default:
		n.carryOut(file.Purges...)
	}
	n.spawn(func() {
		select {
		case <-n.store.Loaded():
			n.journal.mu.Lock()
			defer n.journal.mu.Unlock()
			n.journal.clear()
		case <-n.ctx.Done():
		}
	})
	return nil
}

// carryOut purges this node for good, and returns how many objects it removed.
func (n *Node) carryOut(rules ...rule) int {
	j := &n.journal
	j.running.Add(1)
	defer j.running.Add(-1)
	j.mu.Lock()
	defer j.mu.Unlock()
	if err := j.add(rules); err != nil {
		n.log.Warn("a purge could not be written down; a crash before its end would undo it", zap.Error(err))
	}
	count := n.dropByRules(rules)
	n.counters.purged.Add(int64(count))
	select {
	case <-n.store.Loaded():
		j.clear()
	default:
	}
	return count
}

func (j *journal) add(rules []rule) error {
	if j.path == "" {
		return nil
	}
	if j.rules = append(j.rules, rules...); len(j.rules) > maxJournal {
		j.rules = []rule{{Kind: kindAll}}
	}
	data, _ := json.Marshal(journalFile{journalVersion, j.rules}) // strings do not fail
	return atomicfile.Write(j.path, 0o600, data)
}

func (j *journal) clear() {
	if j.path != "" {
		j.rules = nil
		// The removals must be on the disk before the note of them is not.
		atomicfile.SyncFolder(filepath.Join(filepath.Dir(j.path), cacheFolder))
		_ = os.Remove(j.path) // one that stays is only carried out again
	}
}
