package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
	"go.yaml.in/yaml/v3"

	"playahead/internal/textfile"
)

const (
	maxFileSize = 4 << 20
	// maxValues bounds what anchors and aliases may expand to.
	maxValues = 1 << 20
	maxDepth  = 32
)

// file is the YAML file. The zero value is a file with no keys.
type file struct {
	path    string
	entries map[string]entry
}

type entry struct{ key, value *yaml.Node }

func readFile(path string, keys []string) (*file, error) {
	in, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the config file: %w", err)
	}
	defer in.Close()
	data, err := io.ReadAll(io.LimitReader(in, maxFileSize+1))
	if err != nil {
		return nil, fmt.Errorf("cannot read the config file: %w", err)
	}
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("%s is over %d MiB, the limit for a config file: check that it is the right file", path, maxFileSize>>20)
	}
	return parseFile(path, data, keys)
}

func parseFile(path string, data []byte, keys []string) (*file, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// YAML takes this for the start of a key, which would then apply one level up.
	if at := hardIndent.FindIndex(data); at != nil {
		return nil, fmt.Errorf("%s:%d: this line is indented with a no-break space: type a plain one", path, bytes.Count(data[:at[0]], []byte("\n"))+1)
	}
	f := &file{path: path}
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		if err := decoder.Decode(&doc); errors.Is(err, io.EOF) {
			return f, nil
		} else if err != nil {
			return nil, syntaxError(path, data, err)
		}
		if len(doc.Content) == 0 || isNull(doc.Content[0]) {
			continue
		}
		if f.entries != nil {
			return nil, fmt.Errorf("%s:%d: a second YAML document starts here: remove the --- line", path, doc.Line)
		}
		if budget := maxValues; !expand(&doc, 0, &budget) {
			return nil, fmt.Errorf("%s: nests over %d deep or has over %d values: look for an alias that includes itself", path, maxDepth, maxValues)
		}
		if f.entries, err = f.fields(doc.Content[0], "", keys); err != nil {
			return nil, err
		}
	}
}

var (
	yamlLine    = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	hardIndent  = regexp.MustCompile(`(?m)^ *\x{a0}`)
	curlyQuoted = regexp.MustCompile(`^[“„‘«].*[”“’»]$`)
)

func syntaxError(path string, data []byte, err error) error {
	// Text pasted from a web page brings these along, and the parser blames another line.
	for _, pasted := range [][2]string{{"\u00a0", "a no-break space: type a plain one"}, {"```", "a Markdown fence: remove it"}} {
		if before, _, found := bytes.Cut(data, []byte(pasted[0])); found {
			return fmt.Errorf("%s:%d: not valid YAML, and this line has %s", path, bytes.Count(before, []byte("\n"))+1, pasted[1])
		}
	}
	text := err.Error()
	if m := yamlLine.FindStringSubmatch(text); m != nil {
		text = text[len(m[0]):]
		path = strings.TrimSuffix(path+":"+m[1], ":")
	}
	return fmt.Errorf(`%s: not valid YAML: %s; indent with spaces, and put values that start with * or hold ": " in quotes`, path, text)
}

// expand replaces aliases by what they name, and reports whether the result is within the limits.
func expand(n *yaml.Node, depth int, budget *int) bool {
	if *budget--; *budget < 0 || depth > maxDepth {
		return false
	}
	for i, child := range n.Content {
		if child.Kind == yaml.AliasNode {
			n.Content[i] = child.Alias
		}
		if !expand(n.Content[i], depth+1, budget) {
			return false
		}
	}
	return true
}

// at names a place in the file, to start an error.
func (f *file) at(n *yaml.Node, name string) string {
	return strings.TrimSuffix(fmt.Sprintf("%s:%d: %s", f.path, n.Line, name), ": ")
}

// fields reads a mapping whose keys must be among the known ones.
func (f *file) fields(n *yaml.Node, name string, known []string) (map[string]entry, error) {
	entries, err := f.mapping(n, name, normal)
	if err != nil {
		return nil, err
	}
	var unknown *yaml.Node
	for key, e := range entries {
		if !slices.Contains(known, key) && (unknown == nil || e.key.Line < unknown.Line) {
			unknown = e.key
		}
	}
	if unknown == nil {
		return entries, nil
	}
	hint := "the keys here are " + strings.Join(known, ", ")
	if near := nearest(normal(unknown.Value), known); near != "" {
		hint = fmt.Sprintf("did you mean %q?", near)
	}
	if unknown.Value != "" && strings.Trim(unknown.Value, "0123456789") == "" {
		hint = "within { }, a comma ends a number: write it like 1.5 or 10000"
	}
	// With no space after the colon, a key takes in the value, which may be a secret.
	shown, _, _ := strings.Cut(unknown.Value, ":")
	return nil, fmt.Errorf("%s: unknown key %.64q; %s", f.at(unknown, name), shown, hint)
}

// mapping reads a mapping, with YAML's "<<" merges. Keys that spell alike are the same key.
func (f *file) mapping(n *yaml.Node, name string, spell func(string) string) (map[string]entry, error) {
	if n.Kind != yaml.MappingNode {
		return nil, fmt.Errorf(`%s: expected "key: value" lines, with a space after each colon`, f.at(n, name))
	}
	entries := map[string]entry{}
	var merges []*yaml.Node
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], pair[1]
		switch first, twice := entries[spell(key.Value)]; {
		case key.Tag == "!!merge" && value.Kind == yaml.SequenceNode:
			merges = append(merges, value.Content...)
		case key.Tag == "!!merge":
			merges = append(merges, value)
		case twice:
			return nil, fmt.Errorf("%s: key %.64q is already set on line %d: remove one", f.at(key, name), key.Value, first.key.Line)
		default:
			entries[spell(key.Value)] = entry{key, value}
		}
	}
	for _, merge := range merges {
		inherited, err := f.mapping(merge, name, spell)
		if err != nil {
			return nil, err
		}
		for key, e := range inherited {
			if _, own := entries[key]; !own {
				entries[key] = e
			}
		}
	}
	return entries, nil
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

// scalar returns a value as written, so that a node named 007 or no keeps its name.
func scalar(n *yaml.Node) (string, error) {
	if n.Kind != yaml.ScalarNode {
		return "", errors.New("takes one value, not a list or keys; put it in quotes if it starts with [ or {")
	}
	if isNull(n) {
		return "", nil
	}
	if n.Style == 0 && curlyQuoted.MatchString(n.Value) {
		return "", errors.New(`is in typographic quotes, which would be part of it: type plain ones, as in "text"`)
	}
	return strings.TrimSpace(n.Value), nil
}

// scalars reads a YAML list, or one value with commas in it.
func scalars(n *yaml.Node) ([]string, error) {
	items := n.Content
	if n.Kind != yaml.SequenceNode {
		items = []*yaml.Node{n}
	}
	var list []string
	for _, item := range items {
		text, err := scalar(item)
		if err != nil {
			return nil, errors.New("takes a list of plain values, such as [a, b]")
		}
		for part := range strings.SplitSeq(text, ",") {
			if part = strings.TrimSpace(part); part != "" {
				list = append(list, part)
			}
		}
	}
	return list, nil
}

// flagText turns a value into what would follow the flag on the command line.
func (f *file) flagText(flag *kong.Flag, n *yaml.Node) (string, error) {
	if flag.IsSlice() {
		list, err := scalars(n)
		for i := range list {
			if flag.Tag.Has("relative") {
				list[i] = f.locate(list[i])
			}
		}
		return strings.Join(list, ","), err
	}
	text, err := scalar(n)
	if flag.Tag.Has("relative") {
		text = f.locate(text)
	}
	return text, err
}

// locate resolves a path against the file's folder. URLs, what looks like
// host:port, and "-" for a standard stream stay as they are.
func (f *file) locate(path string) string {
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(path, "~/") {
		return filepath.Join(home, path[2:])
	}
	first, _, _ := strings.Cut(path, "/")
	if path == "" || path == "-" || filepath.IsAbs(path) || strings.Contains(first, ":") {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}
