package gossip

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.uber.org/zap"

	"playahead/internal/atomicfile"
)

const (
	nodeFileName    = "member.json"
	nodeFileVersion = 1
	idLength        = 16
)

// nodeFile is what a node remembers of itself. With Peers, a node that has no
// seeds of its own still finds its domain, and its missed purges, at a restart.
type nodeFile struct {
	Version int              `json:"version"`
	ID      string           `json:"id"`
	Peers   []netip.AddrPort `json:"peers"`
}

func randomID() uint64 {
	var b [8]byte
	_, _ = rand.Read(b[:]) // documented never to fail
	return binary.BigEndian.Uint64(b[:])
}

func formatID(id uint64) string { return fmt.Sprintf("%016x", id) }

func decodeNodeFile(data []byte) (f nodeFile, ok bool) {
	err := json.Unmarshal(data, &f)
	return f, err == nil && f.Version == nodeFileVersion && f.ID != "" && len(f.ID) <= idLength && len(f.Peers) <= maxContacts
}

// loadNodeFile reads the node's identity, or makes one and reports that it is new.
func loadNodeFile(dir string, log *zap.Logger) (f nodeFile, isNew bool, err error) {
	fresh := nodeFile{Version: nodeFileVersion, ID: formatID(randomID())}
	if dir == "" {
		return fresh, true, nil
	}
	path := filepath.Join(dir, nodeFileName)
	data, err := os.ReadFile(path)
	if err == nil {
		if f, ok := decodeNodeFile(data); ok {
			return f, false, nil
		}
		log.Warn("the member file is damaged or of another version: this node takes a new ID", zap.String("file", path))
	}
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = fresh.save(dir)
	}
	if err != nil {
		return f, false, fmt.Errorf("keep the node's identity: %w: use a data folder that this user can write", err)
	}
	return fresh, true, nil
}

func (f nodeFile) save(dir string) error {
	data, err := json.Marshal(f)
	if err != nil {
		return err
	}
	return replaceFile(filepath.Join(dir, nodeFileName), append(data, '\n'))
}

// replaceFile leaves either the old contents or the new, whenever the process dies.
func replaceFile(path string, data []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return atomicfile.Write(path, 0o600, data)
}

// saveChanges saves the peers as soon as they change. A node without seeds that was
// killed before that would have nobody to ask for the purges that it missed.
func (d *Domain) saveChanges() {
	for {
		select {
		case <-d.roster.changed:
			d.saveNode()
		case <-d.ctx.Done():
			return
		}
	}
}

// saveNode writes the member file if the ID or the peers have changed.
func (d *Domain) saveNode() {
	d.saving.Lock()
	defer d.saving.Unlock()
	d.contacts.observe(d.roster, time.Now())
	f := nodeFile{Version: nodeFileVersion, ID: d.Self().ID, Peers: d.contacts.remembered()}
	if d.cfg.DataDir == "" || f.ID == d.saved.ID && slices.Equal(f.Peers, d.saved.Peers) {
		return
	}
	if err := f.save(d.cfg.DataDir); err != nil {
		d.warn.about("cannot save the member file: check the data folder's free space and permissions", zap.Error(err))
		return
	}
	d.saved = f
}

// settleIdentity takes a new ID if an older run with this node's ID answers a
// ping. One that is silent is this node's own past, from before it moved.
func (d *Domain) settleIdentity() {
	for _, twin := range d.roster.view().twins {
		if _, err := d.list.Ping(formatID(twin.boot), net.UDPAddrFromAddrPort(twin.address)); err != nil {
			continue
		}
		d.cfg.Log.Warn("another node has this node's ID, so its data folder is a copy or is shared: taking a new ID",
			zap.Stringer("other", twin.address))
		d.roster.change(func() { d.roster.self.id = formatID(randomID()) })
		// A timeout only means that the news is still spreading.
		_ = d.list.UpdateNode(leaveWait)
		return
	}
}
