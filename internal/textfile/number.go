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

const twoReadings = "is ambiguous, as %q may mark decimals or thousands: write it without a thousands mark, or with other than three decimals"

// spelling is what the file has shown of how it writes numbers and dates.
type spelling struct {
	decimal              byte // '.' or ',', or 0 if the file does not say
	proven               bool // decimal comes from the values, not from the separator
	dayFirst, monthFirst bool
	layout               string // of the last date
	// times counts the instants that were read, and dayLike those that may be a day in disguise.
	times, dayLike int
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
		text = text[:bytes.LastIndexByte(text, '\n')+1]
	}
	for line := range bytes.SplitSeq(text, []byte{'\n'}) {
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
	switch {
	case t.proven && marks[',']:
		t.decimal = ','
	case t.proven, t.row.separator == ',':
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
	if eitherWay.MatchString(text) {
		mark, round := text[len(text)-4], strings.HasSuffix(text, "000")
		switch {
		case mark != t.decimal && (t.proven || whole && t.decimal != 0), whole && !round && t.row.separator != ',':
			text = strings.Replace(text, string(mark), "", 1)
		case mark != t.decimal, whole && round && !t.proven:
			t.refuse(column, fmt.Sprintf(twoReadings, mark))
			return 0
		}
	}
	v, ok := parseNumber(text)
	if !ok {
		t.refuse(column, "is not a number: write digits alone, without a unit")
	}
	return v
}

// parseNumber takes a lone point or comma for a decimal mark.
func parseNumber(text string) (float64, bool) {
	if grouped.MatchString(text) && !eitherWay.MatchString(text) {
		text = strings.ReplaceAll(text, string(text[strings.IndexAny(text, "., ")]), "")
	}
	text = strings.Replace(text, ",", ".", 1)
	if v, err := strconv.ParseFloat(text, 64); err == nil && numeral.MatchString(text) {
		return v, true
	}
	return 0, false
}

// Number reads a number that has no table around it to show how it is meant. It takes 1.125 for
// a fraction, but refuses 1,125 and 10.000: only for thousands do people write that last zero.
func Number(text string) (float64, error) {
	plain := spacers.Replace(text)
	if eitherWay.MatchString(plain) && (strings.Contains(plain, ",") || strings.HasSuffix(plain, "0")) {
		return 0, fmt.Errorf("%q "+twoReadings, text, plain[len(plain)-4])
	}
	v, ok := parseNumber(plain)
	if !ok {
		return 0, fmt.Errorf("%.64q is not a number: write one such as 2.5, without a unit", text)
	}
	return v, nil
}
