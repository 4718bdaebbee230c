package store

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"playahead/internal/evict"
)

const (
	objectSuffix = ".pho"
	tempSuffix   = ".pho-tmp"
	diskPause    = 5 * time.Second
	warnEvery    = 10 * time.Second
)

var errPaused = fmt.Errorf("%w: the cache disk failed a moment ago", ErrNotAdmitted)

// disk is the cache folder and its health.
type disk struct {
	dir   string
	block int64
	log   *zap.Logger
	now   func() time.Time
	// writeAt is (*os.File).WriteAt, except in tests of a failing disk.
	writeAt func(*os.File, []byte, int64) (int, error)

	errors               atomic.Int64
	pausedTill, nextWarn atomic.Int64 // Unix nanoseconds
}

func newDisk(dir string, log *zap.Logger, now func() time.Time) *disk {
	if log == nil {
		log = zap.NewNop()
	}
	if now == nil {
		now = time.Now
	}
	return &disk{dir: filepath.Clean(dir), block: blockSize(dir), log: log, now: now, writeAt: (*os.File).WriteAt}
}

// cost is the disk that a file of this length takes.
func (d *disk) cost(length int64) int64 { return (length+d.block-1)/d.block*d.block + direntOverhead }

func (d *disk) path(k evict.Key) string { return d.file(k, objectSuffix) }

func (d *disk) file(id uint64, suffix string) string {
	var raw [8]byte
	var digits [16]byte
	binary.BigEndian.PutUint64(raw[:], id)
	hex.Encode(digits[:], raw[:])
	return d.dir + string(filepath.Separator) + string(digits[:]) + suffix
}

// parseFileName accepts only what file makes, so that nothing of anyone else's is deleted.
func parseFileName(name, suffix string) (evict.Key, bool) {
	digits, ok := strings.CutSuffix(name, suffix)
	if !ok || len(digits) != 16 || digits != strings.ToLower(digits) {
		return 0, false
	}
	id, err := strconv.ParseUint(digits, 16, 64)
	return id, err == nil
}

// createTemp makes a file to write aside, and the folder too if it was deleted.
func (d *disk) createTemp() (*os.File, string, error) {
	const flags = os.O_RDWR | os.O_CREATE | os.O_EXCL
	path := d.file(rand.Uint64(), tempSuffix)
	f, err := openFile(path, flags)
	if errors.Is(err, fs.ErrNotExist) {
		if err = os.MkdirAll(d.dir, 0o700); err == nil {
			f, err = openFile(path, flags)
		}
	}
	return f, path, err
}

// seal dates a file that was just written. The kernel's own dates move in steps
// of milliseconds, which would hide damage done within the same step.
func (d *disk) seal(f *os.File, path string) (stamp, error) {
	// Some file systems refuse; their own date then serves.
	_ = os.Chtimes(path, time.Time{}, d.now())
	st, err := statFile(f)
	return st.stamp(), err
}

func (d *disk) remove(path string) {
	if err := os.Remove(path); err != nil {
		d.fail(err)
	}
}

func (d *disk) paused() bool { return d.now().UnixNano() < d.pausedTill.Load() }

// fail notes a disk error and stops writes for a while. A deleted file or folder is no fault of the disk.
func (d *disk) fail(err error) {
	if errors.Is(err, fs.ErrNotExist) {
		return
	}
	d.errors.Add(1)
	d.pausedTill.Store(d.now().Add(diskPause).UnixNano())
	d.warn("the cache disk is full or failing, so new objects are served without being stored; "+
		"free some space, lower --cache-size or check the disk", d.dir, err)
}

func (d *disk) warn(msg, path string, err error) {
	now, next := d.now(), d.nextWarn.Load()
	if now.UnixNano() >= next && d.nextWarn.CompareAndSwap(next, now.Add(warnEvery).UnixNano()) {
		d.log.Warn(msg, zap.String("path", path), zap.Error(err))
	}
}

// closeFile ignores the error: checksums, not close, decide whether a file is good.
func closeFile(f *os.File) {
	if f != nil {
		_ = f.Close()
	}
}

type fileState struct {
	length, modified int64
	unlinked         bool
}

// stamp is a digest of a file's length and date. It is never 0, which stands for unverified.
type stamp uint32

func (st fileState) stamp() stamp {
	const odd = 0x9e3779b97f4a7c15
	return stamp((uint64(st.length)*odd+uint64(st.modified))*odd>>32) | 1
}

var errLocked = errors.New("locked")

// Lock creates a node's data folder and claims it until Close or the end of the process.
func Lock(dir string) (io.Closer, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the data folder: %w; choose a writable --data-dir", err)
	}
	f, err := os.OpenFile(filepath.Join(dir, "lock"), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("cannot write to the data folder: %w; choose a writable --data-dir", err)
	}
	if err = lockFile(f); err == nil {
		return f, nil
	}
	closeFile(f)
	if errors.Is(err, errLocked) {
		return nil, fmt.Errorf("the data folder %s is in use by another playahead process: stop that one, or give this one its own --data-dir", dir)
	}
	return nil, fmt.Errorf("cannot lock the data folder %s: %w; choose a --data-dir on a local disk", dir, err)
}
