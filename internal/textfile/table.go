package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxRow is the most bytes in a row of a table.
	MaxRow = 256 << 10
	// maxPreamble is how many lines with text may stand above the header.
	maxPreamble = 20
)

// Table reads CSV as people and spreadsheets write it: plain or gzipped, in any
// encoding that NewReader knows, separated by commas, semicolons, tabs or what a
// "sep=" line names, with title rows above the header, empty rows anywhere and totals at the end.
//
// A column is addressed by its place among the names given to NewTable. A Table
// keeps its first error, which names the file and the line: read a row's values,
// then ask Err. Reading plain values allocates nothing.
type Table struct {
	name string
	in   *bufio.Reader
	row  splitter
	err  error

	line, lines int // where the present row starts, and how many have been read
	joined      []byte

	columns  []string
	required int   // how many of them, from the first
	at       []int // each column's place in a row, or -1
	header   [][]byte

	spelling
}

// NewTable finds the header, which must have the required columns, in any order
// and letter case. Errors start with name.
func NewTable(name string, r io.Reader, required []string, optional ...string) (*Table, error) {
	content, err := Unzip(r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	t := &Table{name: name, required: len(required), columns: slices.Concat(required, optional)}
	t.in = bufio.NewReaderSize(&sticky{r: NewReader(content)}, MaxRow)
	if t.findHeader(required); t.err != nil {
		return nil, t.err
	}
	t.survey()
	return t, nil
}

// sticky repeats a reader's error, which bufio forgets once Peek has met it.
type sticky struct {
	r   io.Reader
	err error
}

func (s *sticky) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// ahead returns text that is yet to be read. An error comes again when reading reaches it.
func (t *Table) ahead() []byte {
	text, _ := t.in.Peek(MaxRow)
	return text
}

func (t *Table) findHeader(required []string) {
	separators, missing, nearest := []byte(",;\t"), required, 1
	for tried := 0; tried <= maxPreamble; {
		line, ok := t.readLine()
		if !ok {
			break
		}
		if hint := bytes.Trim(line, `"`); len(hint) >= 5 && bytes.EqualFold(hint[:4], []byte("sep=")) {
			separators = []byte{hint[4]}
			continue
		}
		if len(bytes.Trim(line, ",;\t \"")) > 0 {
			tried++
		}
		for _, t.row.separator = range separators {
			t.row.split(line)
			absent := t.locate(required)
			if len(absent) == 0 {
				t.keepHeader()
				return
			} else if len(absent) < len(missing) {
				missing, nearest = absent, t.lines
			}
		}
	}
	t.line = nearest
	t.Fail("no column named %s: the header must have %s", strings.Join(missing, ", "), strings.Join(required, ","))
}

// locate takes the present row for the header, and returns the required columns that it lacks.
func (t *Table) locate(required []string) (absent []string) {
	t.at = t.at[:0]
	for i, column := range t.columns {
		want := Key(column)
		at := slices.IndexFunc(t.row.cells, func(cell []byte) bool { return Key(string(cell)) == want })
		if t.at = append(t.at, at); at < 0 && i < len(required) {
			absent = append(absent, column)
		}
	}
	return absent
}

func (t *Table) keepHeader() {
	t.line = t.lines
	for i, cell := range t.row.cells {
		t.header = append(t.header, bytes.Clone(cell))
		for column, at := range t.at {
			if at >= 0 && at < i && Key(string(cell)) == Key(string(t.header[at])) {
				t.Fail("two columns are named %s: remove or rename one", t.columns[column])
			}
		}
	}
}

func (t *Table) readLine() ([]byte, bool) {
	line, err := t.in.ReadSlice('\n')
	t.lines++
	switch {
	case err == nil:
	case errors.Is(err, bufio.ErrBufferFull):
		t.line = t.lines
		t.Fail("the line is over %d KiB: check that this is a CSV file", MaxRow>>10)
		return nil, false
	case !errors.Is(err, io.EOF):
		t.err = fmt.Errorf("%s: %w", t.name, err)
		return nil, false
	case len(line) == 0:
		return nil, false
	}
	for len(line) > 0 && (line[len(line)-1] == '\n' || line[len(line)-1] == ctrlZ) {
		line = line[:len(line)-1]
	}
	return line, true
}

// ctrlZ ends files that were joined with the copy command of Windows.
const ctrlZ = 0x1a

// Next moves to the next row with text in it, and reports whether there is one.
func (t *Table) Next() bool {
	totals := 0
	for t.err == nil && t.readRow() {
		cells := t.row.cells
		for len(cells) > 0 && len(cells[len(cells)-1]) == 0 {
			cells = cells[:len(cells)-1]
		}
		switch {
		case len(cells) > len(t.header):
			t.Fail("%d values under %d columns: put values that contain %q in double quotes", len(cells), len(t.header), t.row.separator)
		case len(cells) == 0 || t.repeatsHeader():
		case t.isTotals():
			totals = t.line
		case totals > 0:
			t.line = totals
			t.Fail("this looks like a row of totals, but more rows follow: remove it, or fill it in")
		default:
			return true
		}
	}
	t.checkTimes()
	return false
}

var totalsLabel = regexp.MustCompile(`(?i)^(?:(?:grand |sub)?totals?|sum|summe|gesamt|totale|totaal):?$`)

// isTotals reports whether the row starts with a word such as Total, and lacks a required value.
// The first column is a time or a path, for which that word cannot stand.
func (t *Table) isTotals() bool {
	first := t.Bytes(0)
	lacks := len(first) > 0 && first[0] > '9' && totalsLabel.Match(first) // most rows are spared the pattern
	for column := range t.required {
		lacks = lacks || len(t.Bytes(column)) == 0
	}
	return lacks && totalsLabel.Match(t.row.cells[slices.IndexFunc(t.row.cells, func(cell []byte) bool { return len(cell) > 0 })])
}

// repeatsHeader finds the seam of files that were joined.
func (t *Table) repeatsHeader() bool {
	cells := t.row.cells
	return len(cells) == len(t.header) && bytes.Equal(bytes.TrimPrefix(cells[0], []byte(bom)), t.header[0]) &&
		slices.EqualFunc(cells[1:], t.header[1:], bytes.Equal)
}

func (t *Table) readRow() bool {
	line, ok := t.readLine()
	if t.line = t.lines; !ok || t.row.split(line) {
		return ok
	}
	// A quoted value goes on in the next line.
	t.joined = append(t.joined[:0], line...)
	for len(t.joined) <= MaxRow {
		if line, ok = t.readLine(); !ok {
			break
		}
		t.joined = append(append(t.joined, '\n'), line...)
		if bytes.Count(line, []byte{'"'})%2 == 1 && t.row.split(t.joined) {
			return true
		}
	}
	t.Fail(`a quote is not closed: close it, and write "" for a quote within a value`)
	return false
}

// Err returns the first error.
func (t *Table) Err() error { return t.err }

// Fail ends the reading with an error about the present row, unless there is one already.
func (t *Table) Fail(format string, args ...any) {
	if t.err == nil {
		t.err = fmt.Errorf("%s:%d: %w", t.name, t.line, fmt.Errorf(format, args...))
	}
}

// Bytes returns a value without the space around it. It is valid until Next.
func (t *Table) Bytes(column int) []byte {
	if at := t.at[column]; at >= 0 && at < len(t.row.cells) {
		return t.row.cells[at]
	}
	return nil
}

// Has reports whether a number or a time is given: neither empty nor a mark such as NULL.
func (t *Table) Has(column int) bool {
	switch string(t.Bytes(column)) {
	case "", "-", "NA", "N/A", "n/a", "#N/A", "NULL", "Null", "null", "None", "NaN", "nan", `\N`:
		return false
	}
	return true
}

func (t *Table) refuse(column int, problem string) {
	if value := t.Bytes(column); len(value) > 0 {
		t.Fail("%s %.64q %s", t.columns[column], value, problem)
	} else {
		t.Fail("%s is empty: fill it in, or remove the row", t.columns[column])
	}
}

// splitter cuts rows into cells.
type splitter struct {
	separator byte
	cells     [][]byte
	unquoted  []byte
}

// split reports whether every quote in row is closed.
func (s *splitter) split(row []byte) bool {
	s.cells, s.unquoted = s.cells[:0], s.unquoted[:0]
	for at := 0; at <= len(row); at++ {
		for at < len(row) && row[at] == ' ' && s.separator != ' ' {
			at++
		}
		quoted, from := at < len(row) && row[at] == '"', len(s.unquoted)
		if quoted {
			if at = s.unquote(row, at+1); at < 0 {
				return false
			}
		}
		start := at
		for at < len(row) && row[at] != s.separator {
			at++
		}
		cell := row[start:at]
		if quoted {
			s.unquoted = append(s.unquoted, cell...)
			cell = s.unquoted[from:]
		}
		if n := len(cell); n > 0 && (cell[0] <= ' ' || cell[n-1] <= ' ' || cell[0]|cell[n-1] >= utf8.RuneSelf) {
			cell = bytes.TrimFunc(cell, func(r rune) bool { return r == 0 || unicode.IsSpace(r) }) // fixed-width exports pad with NUL
		}
		s.cells = append(s.cells, cell)
	}
	return true
}

// unquote copies the text from at to the closing quote, and returns the place after that, or -1.
func (s *splitter) unquote(row []byte, at int) int {
	for {
		n := bytes.IndexByte(row[at:], '"')
		if n < 0 {
			return -1
		}
		s.unquoted = append(s.unquoted, row[at:at+n]...)
		if at += n + 1; at == len(row) || row[at] != '"' {
			return at
		}
		s.unquoted, at = append(s.unquoted, '"'), at+1
	}
}
