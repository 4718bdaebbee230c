package analytics

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var (
	// Comments and Markdown fences are passed over, so that their error is about JSON.
	jsonStart = regexp.MustCompile(`^\s*(?:(?://|\x60{3}).*\n\s*)*(?:\{\s*["}]|\[\s*(?:[{\]"]|$))`)
	keyMarks  = strings.NewReplacer("_", "", "-", "", " ", "")
)

func isJSON(text []byte) bool { return jsonStart.Match(text) }

// readJSON reads a list of objects, an object that has one under "titles", or an
// object on each line. They become a table's rows, so that both formats read values alike.
func readJSON(name string, text []byte) ([]Entry, error) {
	j := newJSONRows(text)
	if err := j.convert(); err != nil {
		at := j.start
		if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text[at:], new(json.RawMessage))); ok && isSyntax(err) {
			at += int(syntax.Offset)
		}
		if isSyntax(err) {
			err = fmt.Errorf("the JSON is broken (%w): check its quotes, commas and brackets", err)
		}
		return nil, fmt.Errorf("%s:%d: %w", name, j.line(at), err)
	}
	j.out.Flush()
	entries, err := readTable("", j.table.Bytes())
	if err != nil {
		row, problem, _ := strings.Cut(strings.TrimPrefix(err.Error(), ":"), ": ")
		if n, _ := strconv.Atoi(row); n >= 2 && n-2 < len(j.starts) {
			return nil, fmt.Errorf("%s:%d: entry %d: %s", name, j.line(j.starts[n-2]), n-1, problem)
		}
		return nil, fmt.Errorf("%s: %s", name, problem)
	}
	return entries, nil
}

func isSyntax(err error) bool {
	_, syntax := errors.AsType[*json.SyntaxError](err)
	return syntax || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF)
}

type jsonRows struct {
	text   []byte
	in     *json.Decoder
	start  int   // of the value being read
	starts []int // of each row
	keys   [fields][]string
	table  bytes.Buffer
	out    *csv.Writer
}

func newJSONRows(text []byte) *jsonRows {
	j := &jsonRows{text: text}
	j.out = csv.NewWriter(&j.table)
	header := make([]string, fields)
	for f := range fields {
		header[f] = f.names()[0]
		for _, name := range f.names() {
			j.keys[f] = append(j.keys[f], keyMarks.Replace(name))
		}
	}
	j.table.WriteString(strings.Join(header, ",") + "\n")
	return j
}

func (j *jsonRows) line(offset int) int {
	return 1 + bytes.Count(j.text[:min(offset, len(j.text))], []byte("\n"))
}

func (j *jsonRows) convert() error {
	from, list := j.findList()
	j.in = json.NewDecoder(bytes.NewReader(j.text[from:]))
	j.in.UseNumber()
	if list {
		if _, err := j.in.Token(); err != nil {
			return err
		}
	}
	for j.in.More() {
		j.start = len(j.text) - len(bytes.TrimLeft(j.text[from+int(j.in.InputOffset()):], ", \t\r\n"))
		if err := j.row(); err != nil {
			return err
		}
	}
	// A list must be closed, and nothing may follow the document.
	if j.start = 0; list {
		return json.Unmarshal(j.text, new(json.RawMessage))
	}
	if _, err := j.in.Token(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

// findList returns where the list of titles starts, or false if the objects stand alone.
func (j *jsonRows) findList() (offset int, ok bool) {
	in := json.NewDecoder(bytes.NewReader(j.text))
	if first, _ := in.Token(); first == json.Delim('[') {
		return 0, true
	}
	for in.More() {
		key, _ := in.Token()
		name, _ := key.(string)
		rest := bytes.TrimLeft(j.text[in.InputOffset():], ": \t\r\n")
		if slices.Contains([]string{"titles", "catalogue", "catalog", "items", "data"}, strings.ToLower(name)) && bytes.HasPrefix(rest, []byte("[")) {
			return len(j.text) - len(rest), true
		}
		if in.Decode(new(json.RawMessage)) != nil {
			break
		}
	}
	return 0, false
}

func (j *jsonRows) row() error {
	var value any
	if err := j.in.Decode(&value); err != nil {
		return err
	}
	object, ok := value.(map[string]any)
	if !ok {
		return errors.New(`an entry is not an object: write each like {"title": "/films/42/manifest.mpd"}`)
	}
	if len(j.starts) > maxTitles {
		return fmt.Errorf("over %d titles, the limit: leave out old ones", maxTitles)
	}
	byKey := map[string]any{}
	for _, key := range slices.Sorted(maps.Keys(object)) {
		byKey[keyMarks.Replace(strings.ToLower(key))] = object[key]
	}
	row := make([]string, fields)
	for f := range fields {
		for i, key := range j.keys[f] {
			if row[f], ok = cell(byKey[key]); !ok {
				return fmt.Errorf("%s is not text, a number or a list of those: give it as text", f.names()[i])
			} else if row[f] != "" {
				break
			}
		}
	}
	if row[pathField] == "" {
		return errors.New(`an entry has no title: give the path of its MPD, as in {"titles": [{"title": "/films/42/manifest.mpd"}]}`)
	}
	j.starts = append(j.starts, j.start)
	return j.out.Write(row)
}

func cell(value any) (text string, ok bool) {
	switch v := value.(type) {
	case nil:
		return "", true
	case string:
		return strings.Join(strings.FieldsFunc(strings.TrimSpace(v), func(r rune) bool { return r == '\n' || r == '\r' }), " "), true
	case json.Number:
		return v.String(), true
	case []any:
		var list strings.Builder
		for _, item := range v {
			if text, ok = cell(item); !ok {
				return "", false
			}
			list.WriteString(text + "|")
		}
		return list.String(), true
	}
	return "", false
}
