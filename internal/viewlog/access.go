package viewlog

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"go.uber.org/zap"
)

const (
	accessFileBytes = 64 << 20
	accessBackups   = 3
	maxAccessField  = 2 << 10
)

// Access describes one answered request. Write keeps none of its strings.
type Access struct {
	Time                 time.Time
	Method, Host, Target string
	Status               int
	Bytes                int64
	Took                 time.Duration
	Outcome, Detail      string
	Viewer               uint64
}

// AccessLog writes one JSON line per request. It is safe for concurrent use.
type AccessLog struct{ queue *queue }

// OpenAccess appends to the file at path, or to standard output for "-".
// A regular file is rotated to path.1, path.2 and path.3.
func OpenAccess(path string, log *zap.Logger) (*AccessLog, error) {
	s := &accessSink{file: os.Stdout}
	if path != "-" {
		s = &accessSink{path: path, maxBytes: accessFileBytes}
		if err := s.open(); err != nil {
			return nil, fmt.Errorf("access log: %w", err)
		}
	}
	return &AccessLog{newQueue(s, orNop(log).With(zap.String("log", path)))}, nil
}

// Write queues a line, or counts it as dropped. It never waits for the disk.
// The query is left out because it may hold tokens.
func (l *AccessLog) Write(a Access) {
	path, _, _ := strings.Cut(a.Target, "?")
	var buf [1024]byte
	b := strconv.AppendInt(append(buf[:0], `{"v":`...), Version, 10)
	b = a.Time.UTC().Truncate(time.Millisecond).AppendFormat(append(b, `,"time":"`...), time.RFC3339Nano)
	b = appendString(append(b, `","method":`...), a.Method)
	b = appendString(append(b, `,"host":`...), a.Host)
	b = appendString(append(b, `,"path":`...), path)
	b = strconv.AppendInt(append(b, `,"status":`...), int64(a.Status), 10)
	b = strconv.AppendInt(append(b, `,"bytes":`...), a.Bytes, 10)
	b = strconv.AppendInt(append(b, `,"took_us":`...), a.Took.Microseconds(), 10)
	b = appendString(append(b, `,"cache":`...), a.Outcome)
	if a.Detail != "" {
		b = appendString(append(b, `,"detail":`...), a.Detail)
	}
	b = appendHex(append(b, `,"viewer":"`...), a.Viewer)
	l.queue.add(append(b, `"}`...))
}

// Dropped counts the lines lost to a full queue or a failing disk.
func (l *AccessLog) Dropped() uint64 { return l.queue.dropped.Load() }

// Close writes what is queued. Later lines are dropped.
func (l *AccessLog) Close() error { return l.queue.close() }

// appendString appends s as a JSON string that is also safe on a terminal.
// Unlike encoding/json it does not allocate.
func appendString(dst []byte, s string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for _, r := range s[:min(len(s), maxAccessField)] {
		switch {
		case r == '"' || r == '\\':
			dst = append(dst, '\\', byte(r))
		case r < ' ' || 0x7f <= r && r < 0xa0:
			dst = append(dst, '\\', 'u', '0', '0', hex[r>>4], hex[r&15])
		default:
			dst = utf8.AppendRune(dst, r)
		}
	}
	return append(dst, '"')
}

// accessSink writes to a file of a fixed name, as tail -F and log shippers expect.
type accessSink struct {
	path     string // empty for standard output
	maxBytes int64
	file     *os.File
	size     int64
	rotates  bool // false for a device, a pipe or a link such as /dev/stderr
	torn     bool // the file ends within a line
}

func (s *accessSink) open() error {
	if err := os.MkdirAll(filepath.Dir(s.path), dirPerm); err != nil {
		return err
	}
	f, err := os.OpenFile(s.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, filePerm)
	if err != nil {
		return err
	}
	info, err := os.Lstat(s.path)
	if err != nil {
		return errors.Join(err, f.Close())
	}
	s.file, s.size, s.rotates = f, info.Size(), info.Mode().IsRegular()
	s.torn = s.rotates && endsMidLine(s.path, s.size)
	return nil
}

func endsMidLine(path string, size int64) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	var last [1]byte
	_, err = f.ReadAt(last[:], size-1)
	return err == nil && last[0] != '\n'
}

func (s *accessSink) store(batch []byte) (int, error) {
	if s.rotates && s.size > 0 && s.size+int64(len(batch)) > s.maxBytes {
		if err := s.rotate(); err != nil {
			return 0, err
		}
	}
	if s.file == nil {
		if err := s.open(); err != nil {
			return 0, err
		}
	}
	if s.torn {
		if _, err := s.write([]byte{'\n'}); err != nil {
			return 0, err
		}
	}
	n, err := s.write(batch)
	return countLines(batch[:n]), err
}

func (s *accessSink) write(b []byte) (int, error) {
	n, err := s.file.Write(b)
	if n > 0 {
		s.size, s.torn = s.size+int64(n), b[n-1] != '\n'
	}
	return n, err
}

func (s *accessSink) rotate() error {
	_ = s.close() // a fault in the old file is no reason to lose new lines
	for i := accessBackups; i > 0; i-- {
		from := s.path
		if i > 1 {
			from += "." + strconv.Itoa(i-1)
		}
		if err := os.Rename(from, s.path+"."+strconv.Itoa(i)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	s.size = 0
	return nil
}

func (s *accessSink) close() error {
	if s.path == "" || s.file == nil {
		return nil
	}
	f := s.file
	s.file = nil
	return f.Close()
}
