package textfile

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// surveyRows is how many rows are searched for the file's way of writing numbers and dates.
const surveyRows = 2000

// spelling is what the file has shown of how it writes numbers and dates.
type spelling struct {
	decimal              byte // '.' or ',', or 0 if the file has both
	proven               bool // decimal comes from the values, not from the separator
	dayFirst, monthFirst bool
	layout               string // of the last date
}

var (
	fraction = regexp.MustCompile(`^[-+]?\d[\d.,]*([.,])\d+$`)
	// eitherWay could be a fraction or a number of thousands.
	eitherWay = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}[.,]\d{3}$`)
	grouped   = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(?:(?:,\d{2,3})*,\d{3}(?:\.\d+)?|(?:\.\d{3})+(?:,\d+)?|(?: \d{3})+(?:[.,]\d+)?)$`)
	numeral   = regexp.MustCompile(`^[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?$`)
	spacers   = strings.NewReplacer("\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "’", " ", "\u2212", "-")
)

// survey looks ahead for values that can be read in one way only.
func (t *Table) survey() {
	row, marks, rows := splitter{separator: t.row.separator}, map[byte]bool{}, 0
	text := t.ahead()
	if len(text) == MaxRow { // the last line may be cut
		text = text[:bytes.LastIndexByte(text, t.eol)+1]
	}
	for line := range bytes.SplitSeq(text, []byte{t.eol}) {
		if rows++; rows > surveyRows {
			break
		}
		row.split(line)
		for _, at := range t.at {
			if at < 0 || at >= len(row.cells) {
				continue
			}
			cell := row.cells[at]
			if m := fraction.FindSubmatch(cell); m != nil && bytes.Count(cell, m[1]) == 1 && !eitherWay.Match(cell) {
				marks[m[1][0]] = true
			}
			t.noteOrder(cell)
		}
	}
	t.proven = len(marks) == 1
	switch semicolons := t.row.separator == ';'; {
	case marks[','] && !marks['.'], len(marks) == 0 && semicolons:
		t.decimal = ','
	case marks['.'] && !marks[','], !semicolons:
		t.decimal = '.'
	}
}

// plain reads digits with at most one mark among them, as units and billionths.
func plain(text []byte, mark byte) (units, nanos int64, ok bool) {
	i := 0
	for ; i < len(text) && text[i]-'0' <= 9; i++ {
		units = units*10 + int64(text[i]-'0')
	}
	if i == 0 || i > 15 || i < len(text) && (text[i] != mark || len(text)-i > 10) {
		return 0, 0, false
	}
	for scale := int64(1e8); i+1 < len(text); i, scale = i+1, scale/10 {
		if text[i+1]-'0' > 9 {
			return 0, 0, false
		}
		nanos += int64(text[i+1]-'0') * scale
	}
	return units, nanos, true
}

// Float returns a number that must be from low to high.
func (t *Table) Float(column int, low, high float64) float64 {
	if units, nanos, ok := plain(t.Bytes(column), t.decimal); ok {
		return t.within(column, float64(units)+float64(nanos)/1e9, low, high)
	}
	return t.within(column, t.spelt(column, false), low, high)
}

// Int returns a whole number that must be from low to high, both within ±2⁵³.
func (t *Table) Int(column int, low, high int64) int64 {
	text := t.Bytes(column)
	if n, _, ok := plain(text, '0'); ok && low <= n && n <= high { // no mark can be a digit
		return n
	}
	v := t.spelt(column, true)
	if v != math.Trunc(v) {
		t.refuse(column, "is not a whole number: round it")
		return low
	}
	return int64(t.within(column, v, float64(low), float64(high)))
}

func (t *Table) within(column int, v, low, high float64) float64 {
	if v < low || v > high {
		t.refuse(column, fmt.Sprintf("is out of range: give a number from %s to %s", strconv.FormatFloat(low, 'f', -1, 64), strconv.FormatFloat(high, 'f', -1, 64)))
		return low
	}
	return v
}

// spelt reads a number with a sign, an exponent, a decimal comma or marks between thousands.
func (t *Table) spelt(column int, whole bool) float64 {
	text := spacers.Replace(string(t.Bytes(column)))
	switch {
	case eitherWay.MatchString(text):
		mark, round := text[len(text)-4], strings.HasSuffix(text, "000")
		switch {
		case mark != t.decimal && (whole || t.proven), whole && !round && t.row.separator != ',':
			text = strings.Replace(text, string(mark), "", 1)
		case mark != t.decimal, whole && round && !t.proven:
			t.refuse(column, fmt.Sprintf("is ambiguous, as %q may mark decimals or thousands: write it without a thousands mark, or with other than three decimals", mark))
			return 0
		}
	case grouped.MatchString(text):
		text = strings.ReplaceAll(text, string(text[strings.IndexAny(text, "., ")]), "")
	}
	text = strings.Replace(text, ",", ".", 1)
	v, err := strconv.ParseFloat(text, 64)
	if err != nil || !numeral.MatchString(text) {
		t.refuse(column, "is not a number: write digits alone, without a unit")
		return 0
	}
	return v
}
