package textfile

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// endYear is the first that is refused. Nanoseconds since 1970 fit 64 bits until well after it.
const endYear = 2200

// shortened is Unix seconds with an exponent, which need nine decimals to tell the second.
var shortened = regexp.MustCompile(`^\d[.,]?(\d*)[eE]\+?0?9$`)

// yearLast is a date that does not say which of its first two numbers is the day.
var yearLast = regexp.MustCompile(`^(\d\d?)[/-](\d\d?)[/-](\d{4})`)

func (s *spelling) noteOrder(text []byte) (first, second int, rest string, ok bool) {
	m := yearLast.FindSubmatchIndex(text)
	if m == nil {
		return 0, 0, "", false
	}
	first, _ = strconv.Atoi(string(text[m[2]:m[3]]))
	second, _ = strconv.Atoi(string(text[m[4]:m[5]]))
	s.dayFirst, s.monthFirst = s.dayFirst || first > 12, s.monthFirst || second > 12
	return first, second, string(text[m[6]:]), true
}

// Time returns an instant from 1970 to 2199, written as Unix seconds or as a date.
// A date without a zone is in UTC.
func (t *Table) Time(column int) time.Time { return t.since(column, 1970) }

// Date is Time for what may be as old as film, and be given as a year alone or like 20240131.
func (t *Table) Date(column int) time.Time {
	const firstYear = 1870
	text := t.Bytes(column)
	if year, _, ok := plain(text, '0'); ok && firstYear <= year && year < endYear {
		return time.Date(int(year), 1, 1, 0, 0, 0, 0, time.UTC)
	}
	if at, ok := t.compactDay(column, firstYear); ok {
		return at
	}
	return t.since(column, firstYear)
}

func (t *Table) since(column, firstYear int) time.Time {
	at, ok := t.instant(column)
	if ok && (at.UTC().Year() < firstYear || at.UTC().Year() >= endYear) {
		t.refuse(column, fmt.Sprintf("is not from %d to 2199: check the year, give Unix time in seconds, and divide milliseconds by 1000", firstYear))
		ok = false
	}
	if !ok {
		return time.Unix(0, 0).UTC()
	}
	// The first are a spreadsheet's numbers for the days of 2000 to 2050.
	if t.times++; 36526 <= at.Unix() && at.Unix() <= 55000 || 2000_01_01 <= at.Unix() && at.Unix() <= 2050_12_31 {
		t.dayLike++
	}
	return at
}

func (t *Table) instant(column int) (time.Time, bool) {
	if seconds, nanos, ok := plain(t.Bytes(column), t.decimal); ok {
		return time.Unix(seconds, nanos).UTC(), true
	}
	if at, ok := t.date(column); ok {
		return at, true
	}
	text := spacers.Replace(string(t.Bytes(column)))
	if _, ok := parseNumber(text); !ok {
		t.refuse(column, "is not a time: write Unix seconds, or a date like 2024-01-31 18:30:00")
		return time.Time{}, false
	}
	if m := shortened.FindStringSubmatch(text); m != nil && len(m[1]) < 9 {
		t.refuse(column, "may have been rounded by a spreadsheet: give the column a format with all its digits, and export it again")
	}
	return time.UnixMicro(int64(math.Round(max(-1e12, min(t.spelt(column, false), 1e12)) * 1e6))).UTC(), true
}

// checkTimes is for the end of a table, since any one time may well be in 1970.
func (t *Table) checkTimes() {
	if t.err == nil && t.times > 0 && t.dayLike == t.times {
		t.err = fmt.Errorf("%s: every time looks like a spreadsheet's day number, or a date without marks: write dates like 2024-01-31 18:30:00, or Unix seconds", t.name)
	}
}

// compactDay reports whether the value is a number too small for Unix seconds, which must then be like 20240131.
func (t *Table) compactDay(column, firstYear int) (time.Time, bool) {
	if number, _, ok := plain(t.Bytes(column), t.decimal); !ok || number >= 1e8 {
		return time.Time{}, false
	}
	at, err := time.Parse("20060102", string(t.Bytes(column)))
	if err != nil || at.Year() < firstYear || at.Year() >= endYear {
		t.refuse(column, "is not a date: write it like 2024-01-31")
	}
	return at, true
}

// Day returns midnight in UTC of the date as it is written. Besides what Time reads, it knows 20240131.
func (t *Table) Day(column int) time.Time {
	at, ok := t.compactDay(column, 1970)
	if !ok {
		at = t.Time(column)
	}
	year, month, day := at.Date()
	return time.Date(year, month, day, 0, 0, 0, 0, time.UTC)
}

// date reports whether the value has the form of a date, even if it is then refused.
func (t *Table) date(column int) (time.Time, bool) {
	text := string(t.Bytes(column))
	if first, second, rest, ok := t.noteOrder(t.Bytes(column)); ok {
		if t.dayFirst == t.monthFirst && first != second {
			t.refuse(column, "is ambiguous, as the day or the month may come first: write dates like 2024-01-31")
		} else if t.monthFirst {
			first, second = second, first
		}
		text = fmt.Sprintf("%d.%d.%s", first, second, rest)
	}
	return t.parseDate(text)
}

// TimeOfDay returns the whole minutes since midnight of a time such as 20:30 or 8:30 PM, with or without a date.
func (t *Table) TimeOfDay(column int) time.Duration {
	since := func(at time.Time) time.Duration {
		return time.Duration(at.Hour())*time.Hour + time.Duration(at.Minute())*time.Minute
	}
	text := strings.ToUpper(strings.Join(strings.Fields(string(t.Bytes(column))), ""))
	for _, layout := range []string{"15:04", time.TimeOnly, "3:04PM", "3:04:05PM", "3PM", "15", "15.04", "15H04", "15H"} {
		if at, err := time.Parse(layout, text); err == nil {
			return since(at)
		}
	}
	at, ok := t.date(column)
	if !ok {
		t.refuse(column, "is not a time of day: write it like 20:30")
	}
	return since(at)
}

// Moment reads a time that has no table around it. It must have its zone.
func Moment(text string) (time.Time, error) {
	var s spelling
	at, ok := s.parseDate(strings.Replace(strings.TrimSpace(text), " UTC", "Z", 1))
	if !ok || !strings.Contains(s.layout, "Z") {
		return at, fmt.Errorf("%.64q is not a date with a time and a zone: write it like 2027-05-29T19:00:00+02:00", text)
	}
	return at, nil
}

func (s *spelling) parseDate(text string) (time.Time, bool) {
	// Other zone names are left unread, since several stand for more than one offset.
	text = strings.TrimSuffix(strings.TrimSuffix(strings.ToUpper(spacers.Replace(text)), " UTC"), " GMT")
	if at, err := time.ParseInLocation(s.layout, text, time.UTC); err == nil && s.layout != "" {
		return at, true
	}
	if len(text) > 64 || !strings.ContainsAny(text, "-/ T") && strings.Count(text, ".") < 2 {
		return time.Time{}, false
	}
	for _, date := range []string{
		"2006-1-2", "2006/1/2", "2006.1.2", "2.1.2006", "2 Jan 2006", "2 January 2006", "2-Jan-2006", "2/Jan/2006",
		"Jan 2, 2006", "January 2, 2006", "Jan 2 2006", "January 2 2006", "Mon, 2 Jan 2006", "Monday, January 2, 2006", "20060102",
	} {
		for _, clock := range []string{"", "T15:04:05", " 15:04:05", ":15:04:05", ", 15:04:05", "T15:04", " 15:04", " 3:04:05 PM", ", 3:04:05 PM", " 3:04 PM", "T150405"} {
			for _, zone := range []string{"", "Z07:00", "Z0700", "Z07", " Z07:00", " Z0700"} {
				if at, err := time.ParseInLocation(date+clock+zone, text, time.UTC); err == nil {
					s.layout = date + clock + zone
					return at, true
				}
			}
		}
	}
	return time.Time{}, false
}
