package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// smallDisk is a data folder that can be filled up.
type smallDisk struct {
	t       *testing.T
	dir     string
	ballast string // empty if no file system could be mounted
	full    bool
	deleted map[string]bool // the names of the files that damage took
}

// newSmallDisk mounts a tmpfs and detaches it at once. It is then reached through
// a descriptor of this process, and so is gone with it however the test ends.
func newSmallDisk(t *testing.T) *smallDisk {
	point := t.TempDir()
	if err := unix.Mount("tmpfs", point, "tmpfs", 0, "size=64m,mode=0700"); err != nil {
		t.Logf("cannot mount a tmpfs (%v): a file size limit of 0 stands in for a full disk", err)
		return &smallDisk{t: t, dir: point, deleted: map[string]bool{}}
	}
	root, err := os.Open(point)
	must(t, errors.Join(err, unix.Unmount(point, unix.MNT_DETACH)))
	t.Cleanup(func() { root.Close() })
	at := fmt.Sprintf("/proc/%d/fd/%d/", os.Getpid(), root.Fd())
	return &smallDisk{t: t, dir: at + "data", ballast: at + "ballast", deleted: map[string]bool{}}
}

// fill makes the writes of a process fail. It needs repeating, as the process deletes files.
func (d *smallDisk) fill(pid int) {
	if d.full = true; d.ballast == "" {
		d.limit(pid, 0)
		return
	}
	f, err := os.OpenFile(d.ballast, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	must(d.t, err)
	defer f.Close()
	for block := make([]byte, 256<<10); err == nil; {
		_, err = f.Write(block)
	}
	if !errors.Is(err, unix.ENOSPC) {
		d.t.Fatal(err)
	}
}

func (d *smallDisk) free(pid int) {
	if d.full = false; d.ballast == "" {
		d.limit(pid, unix.RLIM_INFINITY)
		return
	}
	must(d.t, os.Remove(d.ballast))
}

func (d *smallDisk) limit(pid int, size uint64) {
	var limit unix.Rlimit
	must(d.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(size, limit.Max)
	must(d.t, unix.Prlimit(pid, unix.RLIMIT_FSIZE, &limit, nil))
}

// files lists the cached objects, and the files that hold other state.
func (d *smallDisk) files() (objects, others []string) {
	_ = filepath.WalkDir(d.dir, func(name string, entry fs.DirEntry, err error) error { // files come and go
		switch {
		case err != nil || entry.IsDir() || filepath.Ext(name) == ".pho-tmp":
		case filepath.Ext(name) == ".pho":
			objects = append(objects, name)
		default:
			others = append(others, name)
		}
		return nil
	})
	return objects, others
}

type damage int

const (
	flipped damage = iota
	truncated
	deleted
	decayed // flipped under the old date, as a failing disk does it
)

func (d *smallDisk) damage(name string, how damage, rng *rand.Rand) {
	f, err := os.OpenFile(name, os.O_RDWR, 0)
	if errors.Is(err, fs.ErrNotExist) {
		return // evicted meanwhile
	}
	must(d.t, err)
	defer f.Close()
	info, err := f.Stat()
	must(d.t, err)
	at, b := int64(rng.Float64()*float64(info.Size())), []byte{0}
	switch how {
	case deleted:
		os.Remove(name)
		d.deleted[filepath.Base(name)] = true
	case truncated:
		must(d.t, f.Truncate(at))
	case flipped, decayed:
		_, _ = f.ReadAt(b, at) // an empty file gains a byte
		_, err = f.WriteAt([]byte{b[0] ^ 1<<rng.IntN(8)}, at)
		must(d.t, err)
	}
	if how == decayed {
		must(d.t, os.Chtimes(name, time.Time{}, info.ModTime()))
	}
}
