package viewlog

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"

	"playahead/internal/textfile"
)

const maxLine = 2 * maxEvent

// Read yields the events in dir, oldest first; a Writer may be at work there.
// A damaged line yields an error that names it, and reading can go on. A file's
// unfinished last line is no event and is skipped.
func Read(dir string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		files, err := listFiles(dir)
		if err != nil {
			yield(Event{}, fmt.Errorf("session log: %w", err))
			return
		}
		for _, f := range files {
			if !readFile(filepath.Join(dir, fileName(f.number)), yield) {
				return
			}
		}
	}
}

// readFile and readLines report whether the caller wants more.
func readFile(path string, yield func(Event, error) bool) bool {
	f, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return true // rotated away since it was listed
	} else if err != nil {
		return yield(Event{}, err)
	}
	defer func() { _ = f.Close() }()
	return readLines(path, textfile.NewLenientReader(f), yield)
}

func readLines(name string, r io.Reader, yield func(Event, error) bool) bool {
	lines := bufio.NewReaderSize(r, maxLine)
	for number := 1; ; number++ {
		line, err := lines.ReadSlice('\n')
		tooLong := false
		for errors.Is(err, bufio.ErrBufferFull) {
			tooLong = true
			_, err = lines.ReadSlice('\n')
		}
		var e Event
		switch {
		case errors.Is(err, io.EOF) && (tooLong || !json.Valid(line)):
			return true
		case err != nil && !errors.Is(err, io.EOF):
			return yield(Event{}, fmt.Errorf("%s:%d: %w", name, number, err))
		case tooLong:
			err = fmt.Errorf("not an event: longer than %d bytes", maxLine)
		case len(bytes.TrimSpace(line)) == 0:
			continue
		default:
			e, err = parseEvent(line)
		}
		if err != nil {
			err = fmt.Errorf("%s:%d: %w", name, number, err)
		}
		if !yield(e, err) {
			return false
		}
	}
}

func parseEvent(line []byte) (Event, error) {
	var e Event
	err := json.Unmarshal(line, &e)
	switch {
	case e.Version > Version:
		return Event{}, fmt.Errorf("format %d is newer than %d; upgrade Playahead to read it", e.Version, Version)
	case err != nil:
		return Event{}, fmt.Errorf("not an event: %w", err)
	case e.Version < 1 || e.Type == "":
		return Event{}, errors.New(`not an event: "v" or "event" is missing`)
	}
	return e, nil
}
