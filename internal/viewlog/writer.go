package viewlog

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"go.uber.org/zap"

	"playahead/internal/atomicfile"
)

const (
	minLogBytes = 64 << 10
	maxEvent    = 32 << 10 // bytes of JSON

	stateName = "state.json"
	// seqLease is how many sequence numbers one write of the state reserves.
	seqLease = 1 << 20
)

// Writer appends events to the session log. It is safe for concurrent use.
type Writer struct{ queue *queue }

// Open continues or starts the log in dir, whose event files it keeps within
// maxBytes by deleting the oldest. Only one Writer may use a folder at a time.
func Open(dir string, maxBytes int64, log *zap.Logger) (*Writer, error) {
	if maxBytes < minLogBytes {
		return nil, fmt.Errorf("session log: a limit of %d bytes is too small; give at least 64KiB", maxBytes)
	}
	log = orNop(log).With(zap.String("log", dir))
	files, err := openSeries(dir, maxBytes)
	if err != nil {
		return nil, fmt.Errorf("session log: %w", err)
	}
	st, err := loadState(filepath.Join(dir, stateName), log)
	if err != nil {
		return nil, fmt.Errorf("session log: %w", err)
	}
	files.next = max(files.next, st.File)
	return &Writer{newQueue(&eventSink{files: files, saved: st, seq: st.Seq}, log)}, nil
}

// Write queues an event, or counts it as dropped. It never waits for the disk.
func (w *Writer) Write(e Event) {
	e.Version, e.Log, e.Seq = 0, "", 0
	line, err := json.Marshal(&e)
	if err != nil || len(line) > maxEvent || e.Type == "" {
		w.queue.dropped.Add(1)
		return
	}
	w.queue.add(line)
}

// Dropped counts the events lost to a full queue or a failing disk.
func (w *Writer) Dropped() uint64 { return w.queue.dropped.Load() }

// Close writes what is queued. Later events are dropped.
func (w *Writer) Close() error { return w.queue.close() }

// state lets numbering go on after a restart. Numbers are reserved here, durably,
// before they are used: reading the last one back from the log would reuse those
// of events that were shipped and then lost to a power cut.
type state struct {
	Version int    `json:"v"`
	Log     string `json:"log"`
	Seq     uint64 `json:"next_seq"`  // no event has this number or a higher one
	File    uint64 `json:"next_file"` // nor has any file this one
}

// loadState starts a new log id if the state is missing or damaged, which keeps
// events distinct although their numbers start again.
func loadState(path string, log *zap.Logger) (state, error) {
	fresh := state{Version: Version, Log: rand.Text()[:16], Seq: 1}
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return fresh, nil
	} else if err != nil {
		return state{}, err
	}
	var st state
	err = json.Unmarshal(text, &st)
	if err != nil || st.Version != Version || !validID(st.Log) || st.Seq == 0 {
		log.Warn("the session log's state is damaged or of another version; continuing under a new log id", zap.String("file", path))
		return fresh, nil
	}
	return st, nil
}

func (st state) save(path string) error {
	text, err := json.Marshal(st)
	if err != nil {
		return err
	}
	return atomicfile.Write(path, filePerm, append(text, '\n'))
}

// eventSink numbers events and appends them to the series of files.
type eventSink struct {
	files *series
	saved state
	seq   uint64 // of the next event
	chunk []byte
}

func (s *eventSink) store(batch []byte) (stored int, err error) {
	for len(batch) > 0 && err == nil {
		batch = s.number(batch)
		rotate := !s.files.fits(len(s.chunk))
		if err = s.reserve(rotate); err != nil {
			break
		}
		var n int
		n, err = s.files.write(s.chunk, rotate)
		stored += countLines(s.chunk[:n])
	}
	return stored, err
}

// number moves lines from batch to s.chunk, stamping each, and returns the rest.
// A chunk is a small part of a file, so that files fill up evenly.
func (s *eventSink) number(batch []byte) []byte {
	s.chunk = s.chunk[:0]
	head := fmt.Sprintf(`{"v":%d,"log":%q,"seq":`, Version, s.saved.Log)
	for len(batch) > 0 && int64(len(s.chunk)) < min(s.files.fileBytes()/8, flushSize) {
		end := bytes.IndexByte(batch, '\n') + 1
		s.chunk = strconv.AppendUint(append(s.chunk, head...), s.seq, 10)
		s.chunk = append(append(s.chunk, ','), batch[1:end]...)
		batch = batch[end:]
		s.seq++
	}
	return batch
}

// reserve makes sure that the saved state covers the chunk and its file.
func (s *eventSink) reserve(rotate bool) error {
	next := s.saved
	if rotate {
		next.File = s.files.next + 1
	}
	if s.seq > next.Seq {
		next.Seq = s.seq + seqLease
	}
	return s.commit(next)
}

func (s *eventSink) commit(next state) error {
	if next == s.saved {
		return nil
	}
	if err := os.MkdirAll(s.files.dir, dirPerm); err != nil {
		return err
	}
	if err := next.save(filepath.Join(s.files.dir, stateName)); err != nil {
		return err
	}
	s.saved = next
	return nil
}

// close hands back the unused numbers, so a clean restart leaves no gap.
func (s *eventSink) close() error {
	next := s.saved
	next.Seq = min(next.Seq, s.seq)
	return errors.Join(s.files.close(), s.commit(next))
}
