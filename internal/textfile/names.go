package textfile

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

var (
	// unseen are the characters that copying from a page brings along.
	unseen = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\u200b", "", "\u200e", "", "\u200f", "", "\u2060", "", bom, "")
	// rounded is what a spreadsheet makes of a long id.
	rounded = regexp.MustCompile(`^\d[.,]\d+E\+\d\d$`)
	hump    = regexp.MustCompile(`([a-z])([A-Z])`)
)

// Normal returns the one spelling of names that look alike: composed (NFC), and with plain spaces.
func Normal(name string) string { return strings.TrimSpace(norm.NFC.String(unseen.Replace(name))) }

// PathKey is Normal for the path of a URL, escaped or not. It is for comparing
// alone, since an origin may know the path by one spelling only.
func PathKey(path string) string {
	if plain, err := url.PathUnescape(path); err == nil {
		path = plain
	}
	return Normal(path)
}

// OptionalName returns a value in its Normal spelling. It is valid until Next.
func (t *Table) OptionalName(column int) []byte {
	value := t.Bytes(column)
	if n := len(value); n > 4 && value[n-3] == '+' && rounded.Match(value) {
		t.refuse(column, "is a long number that a spreadsheet has rounded: format the column as text, and export it again")
	}
	if slices.ContainsFunc(value, func(b byte) bool { return b >= utf8.RuneSelf }) {
		return []byte(Normal(string(value)))
	}
	return value
}

// Name is OptionalName for a value that must be there.
func (t *Table) Name(column int) []byte {
	value := t.OptionalName(column)
	if len(value) == 0 {
		t.refuse(column, "is no name: write one")
	}
	return value
}

// Key returns the one spelling of a column's name or a JSON key, so that watch_s is also "Watch (s)" and watchS.
func Key(name string) string {
	spaced := strings.ToLower(hump.ReplaceAllString(Normal(name), "$1 $2"))
	return strings.Join(strings.FieldsFunc(spaced, func(r rune) bool { return strings.ContainsRune(" _-#()[]", r) }), "_")
}
