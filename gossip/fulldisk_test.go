package gossip

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
)

func TestATornPurgeLogThatCannotBeMendedStillOpens(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, purgeFileName)
	purge := func(l *purgeLog, seq uint64) error {
		_, err := l.apply(batch{entries: []entry{{7, mark{seq, seq}, Purge{Kind: "url", Value: "/a"}}}})
		return err
	}
	l := offline(t, dir, func(Purge) {})
	// A folder in the way of the new file fails the rewrite, as a full disk does.
	if err := errors.Join(purge(l, 1), purge(l, 2), os.Truncate(path, int64(l.file.size-3)), os.Mkdir(path+".new", 0o700)); err != nil {
		t.Fatal(err)
	}
	l = offline(t, dir, func(Purge) {})
	if err := errors.Join(os.Remove(path+".new"), purge(l, 2)); err != nil {
		t.Fatal(err)
	}
	if got := offline(t, dir, nil).marks()[7].seq; got != 2 {
		t.Errorf("with room again, the file reaches purge %d, want 2", got)
	}
}
