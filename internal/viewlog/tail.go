package viewlog

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Cursor is a place in a log's files. The zero value is the start.
type Cursor struct {
	File   uint64
	Offset int64
}

// Stretch is whole lines of one file, and so of one log id, as they were written unless damaged.
type Stretch struct {
	Lines []byte
	// Log, First and Last are zero if none of the lines is an event.
	Log         string
	First, Last uint64
	// Next is where to read on.
	Next Cursor
	// Detached is set if the file before the stretch is gone, so that events may be missing there.
	Detached bool
}

// Tail reads on from a cursor, while a Writer may be at work in dir. The lines lie
// in buf, which should hold 64 KiB or more. At the end of the log there are none.
func Tail(dir string, at Cursor, buf []byte) (Stretch, error) {
	// The list comes first: a file that has a successor in it will not grow, so its end is final.
	files, err := listFiles(dir)
	if err != nil {
		return Stretch{}, err
	}
	var seen uint64 // the last file that was there to be read
	for _, f := range files {
		if f.number < at.File {
			continue
		}
		from := Cursor{File: f.number}
		if f.number == at.File {
			from = at
		}
		lines, err := readWhole(dir, from, buf)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return Stretch{}, err
		}
		if len(lines) > 0 {
			s := describe(lines)
			s.Next = Cursor{f.number, from.Offset + int64(len(s.Lines))}
			s.Detached = f.number != at.File && (seen == 0 || seen+1 != f.number)
			return s, nil
		}
		seen = f.number
	}
	return Stretch{Next: at}, nil
}

// Find returns the start of the file that holds an event, or else of the last one of its log before it.
func Find(dir, log string, seq uint64) Cursor {
	files, _ := listFiles(dir) // the start is always a safe answer
	buf := make([]byte, maxLine)
	for _, f := range slices.Backward(files) {
		lines, _ := readWhole(dir, Cursor{File: f.number}, buf)
		line, _, _ := bytes.Cut(lines, []byte("\n"))
		if e, err := Decode(line); err == nil && e.Log == log && e.Seq <= seq {
			return Cursor{File: f.number}
		}
	}
	return Cursor{}
}

// readWhole leaves out an unfinished last line, unless that fills buf: it is damage then, and must be got past.
func readWhole(dir string, at Cursor, buf []byte) ([]byte, error) {
	f, err := os.Open(filepath.Join(dir, fileName(at.File)))
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	n, err := f.ReadAt(buf, at.Offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if end := bytes.LastIndexByte(buf[:n], '\n') + 1; end > 0 || n < len(buf) {
		n = end
	}
	return buf[:n], nil
}

// describe blanks the damaged lines. The manager would refuse one that claims a newer format or an
// impossible log id for ever, and would take one whose number is too high for the end of the log.
func describe(lines []byte) Stretch {
	s := Stretch{Lines: lines}
	var end int
	var previous []byte // the line of s.Last
	var earlier uint64  // the number before s.Last
	for line := range bytes.Lines(lines) {
		switch e, err := Decode(line); {
		case err != nil || e.Seq == 0 || len(line) > maxLine || !validID(e.Log):
			blank(line)
		case s.Log == "":
			s.Log, s.First, s.Last, previous = strings.Clone(e.Log), e.Seq, e.Seq, line
		case e.Log != s.Log: // only damage puts two ids in one file
			s.Lines = lines[:end]
			return s
		case e.Seq > s.Last:
			earlier, s.Last, previous = s.Last, e.Seq, line
		case e.Seq > earlier && e.Seq < s.Last && earlier > 0:
			blank(previous)
			s.Last, previous = e.Seq, line
		}
		end += len(line)
	}
	return s
}

func blank(line []byte) {
	for i := range bytes.TrimSuffix(line, []byte("\n")) {
		line[i] = ' '
	}
}

func validID(log string) bool {
	return log != "" && sanitize([]byte(log)) == log && !strings.Contains(log, ".")
}
