package config

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"playahead/internal/textfile"
	"playahead/origin"
)

// item is one struct of a list in the file.
type item[T any] struct {
	value T
	name  string
	node  *yaml.Node
	keys  map[string]entry
}

// at names the place of one of the item's keys, or of the item if it has no such key.
func (it item[T]) at(f *file, key string) string {
	if e, ok := it.keys[key]; ok {
		return f.at(e.key, it.name+"."+key)
	}
	return f.at(it.node, it.name)
}

// readList reads the list under key into structs, by their yaml tags. The YAML
// library would do that too, but without lenient key spelling, and with errors
// that name Go types in place of keys.
func readList[T any](f *file, key string) ([]item[T], error) {
	e, ok := f.entries[key]
	if !ok || isNull(e.value) {
		return nil, nil
	}
	if e.value.Kind != yaml.SequenceNode {
		return nil, fmt.Errorf(`%s: takes a list: start each entry with "- "`, f.at(e.key, key))
	}
	items := make([]item[T], len(e.value.Content))
	for i, node := range e.value.Content {
		it := &items[i]
		it.name, it.node = fmt.Sprintf("%s[%d]", key, i), node
		var err error
		if it.keys, err = f.readStruct(&it.value, node, it.name); err != nil {
			return nil, err
		}
	}
	return items, nil
}

// readStruct fills the struct that target points to, and returns the keys that it found.
func (f *file) readStruct(target any, n *yaml.Node, name string) (map[string]entry, error) {
	value, fields := reflect.ValueOf(target).Elem(), map[string][]int{}
	for field := range value.Type().Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" && key != "-" {
			fields[key] = field.Index
		}
	}
	known := slices.Sorted(maps.Keys(fields))
	keys, err := f.fields(n, name, known)
	if err != nil {
		return nil, err
	}
	for _, key := range known {
		if e, ok := keys[key]; ok && !isNull(e.value) {
			if err := f.set(value.FieldByIndex(fields[key]).Addr().Interface(), e, name+"."+key); err != nil {
				return nil, err
			}
		}
	}
	return keys, nil
}

func (f *file) set(target any, e entry, name string) error {
	text, err := scalar(e.value)
	switch target := target.(type) {
	case *string:
		*target = text
	case *bool:
		*target, err = parseBool(text)
	case *time.Duration:
		*target, err = parseDuration(text)
	case *[]string:
		*target, err = scalars(e.value)
	case *map[string]string:
		*target, err = f.headers(e.value, name)
		return err
	case *int:
		*target, err = wholeNumber(text)
	case *float64:
		*target, err = textfile.Number(text)
	case **origin.Live:
		*target = new(origin.Live)
		_, err = f.readStruct(*target, e.value, name)
		return err
	default:
		err = e.value.Decode(target)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", f.at(e.key, name), err)
	}
	return nil
}

func wholeNumber(text string) (int, error) {
	v, err := textfile.Number(text)
	if err == nil && (v != math.Trunc(v) || math.Abs(v) > math.MaxInt32) || !strings.ContainsAny(text, "0123456789") {
		return 0, fmt.Errorf("%q is not a whole number up to %d", text, math.MaxInt32)
	}
	return int(v), err
}

// headers reads names that keep their spelling, with a value each.
func (f *file) headers(n *yaml.Node, name string) (map[string]string, error) {
	entries, err := f.mapping(n, name, strings.ToLower)
	if err != nil {
		return nil, err
	}
	headers := map[string]string{}
	byLine := func(a, b entry) int { return cmp.Compare(a.key.Line, b.key.Line) }
	for _, e := range slices.SortedFunc(maps.Values(entries), byLine) {
		if headers[e.key.Value], err = scalar(e.value); err != nil {
			return nil, fmt.Errorf("%s: %w", f.at(e.key, name+"."+e.key.Value), err)
		}
	}
	return headers, nil
}

func parseBool(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on", "1":
		return true, nil
	case "false", "no", "off", "0":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

func parseDuration(text string) (time.Duration, error) {
	d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
	if err != nil || d < 0 {
		return 0, fmt.Errorf("%q is not a duration: write one such as 500ms, 10s, 5m or 24h (h is the largest unit)", text)
	}
	return d, nil
}
