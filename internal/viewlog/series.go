package viewlog

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	dirPerm  = 0o750
	filePerm = 0o640

	filesPerLog = 16   // deleting the oldest loses this part of a full log
	maxFiles    = 4096 // every restart begins a file, however small
)

type logFile struct {
	number uint64
	size   int64
}

func fileName(number uint64) string { return fmt.Sprintf("views-%010d.jsonl", number) }

// listFiles returns the event files in dir, oldest first.
func listFiles(dir string) ([]logFile, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var files []logFile
	for _, entry := range entries {
		digits := strings.TrimSuffix(strings.TrimPrefix(entry.Name(), "views-"), ".jsonl")
		number, err := strconv.ParseUint(digits, 10, 63)
		if err != nil || entry.Name() != fileName(number) {
			continue
		}
		if info, err := entry.Info(); err == nil {
			files = append(files, logFile{number, info.Size()})
		}
	}
	slices.SortFunc(files, func(a, b logFile) int { return cmp.Compare(a.number, b.number) })
	return files, nil
}

// series is a row of numbered files within a byte bound. A file is never renamed
// or reopened, so a reader's offset stays valid and a torn line is always last.
type series struct {
	dir      string
	maxBytes int64
	files    []logFile // oldest first
	total    int64
	next     uint64
	open     *os.File // the last of files, or nil
}

func openSeries(dir string, maxBytes int64) (*series, error) {
	if err := os.MkdirAll(dir, dirPerm); err != nil {
		return nil, err
	}
	files, err := listFiles(dir)
	if err != nil {
		return nil, err
	}
	s := &series{dir: dir, maxBytes: maxBytes, files: files, next: 1}
	for _, f := range files {
		s.total += f.size
		s.next = f.number + 1
	}
	return s, s.prune(0)
}

func (s *series) fileBytes() int64 { return s.maxBytes / filesPerLog }

// fits reports whether the open file can take n more bytes. A file that somebody
// deleted can take none: they would be lost uncounted.
func (s *series) fits(n int) bool {
	if s.open == nil {
		return false
	}
	if _, err := os.Stat(s.open.Name()); err != nil {
		return false
	}
	size := s.files[len(s.files)-1].size
	return size == 0 || size+int64(n) <= s.fileBytes()
}

// write appends chunk, to a new file if rotate is set.
func (s *series) write(chunk []byte, rotate bool) (int, error) {
	if rotate {
		if err := s.rotate(); err != nil {
			return 0, err
		}
	}
	if err := s.prune(len(chunk)); err != nil {
		return 0, err
	}
	n, err := s.open.Write(chunk)
	s.files[len(s.files)-1].size += int64(n)
	s.total += int64(n)
	if err != nil && n > 0 {
		err = errors.Join(err, s.close())
	}
	return n, err
}

func (s *series) rotate() error {
	_ = s.close() // a fault in the old file is no reason to lose new events
	number := s.next
	s.next++
	f, err := os.OpenFile(filepath.Join(s.dir, fileName(number)), os.O_WRONLY|os.O_CREATE|os.O_EXCL, filePerm)
	if err != nil {
		return err
	}
	s.open, s.files = f, append(s.files, logFile{number: number})
	return nil
}

// prune deletes the oldest closed files until n more bytes fit.
func (s *series) prune(n int) error {
	keep := 0
	if s.open != nil {
		keep = 1
	}
	for len(s.files) > keep && (s.total+int64(n) > s.maxBytes || len(s.files) > maxFiles) {
		err := os.Remove(filepath.Join(s.dir, fileName(s.files[0].number)))
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		s.total -= s.files[0].size
		s.files = s.files[1:]
	}
	return nil
}

func (s *series) close() error {
	if s.open == nil {
		return nil
	}
	f := s.open
	s.open = nil
	return errors.Join(f.Sync(), f.Close())
}
