package textfile

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// lastSecond starts the year 2200. Nanoseconds since 1970 fit 64 bits until well after it.
const lastSecond = 7_258_118_400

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
func (t *Table) Time(column int) time.Time {
	text := t.Bytes(column)
	if seconds, nanos, ok := plain(text, t.decimal); ok && seconds < lastSecond {
		return time.Unix(seconds, nanos).UTC()
	}
	if at, ok := t.date(column); ok {
		return at
	}
	if number := spacers.Replace(string(text)); !numeral.MatchString(strings.Replace(number, ",", ".", 1)) && !grouped.MatchString(number) {
		t.refuse(column, "is not a time: write Unix seconds, or a date like 2024-01-31 18:30:00")
		return time.Unix(0, 0).UTC()
	}
	seconds := t.spelt(column, false)
	if seconds < 0 || seconds >= lastSecond {
		t.refuse(column, "is not from 1970 to 2199: give Unix seconds, and divide milliseconds by 1000")
		seconds = 0
	}
	return time.UnixMicro(int64(math.Round(seconds * 1e6))).UTC()
}

// Day returns midnight in UTC of the date as it is written. Besides what Time reads, it knows 20240131.
func (t *Table) Day(column int) time.Time {
	var at time.Time
	if number, _, ok := plain(t.Bytes(column), t.decimal); ok && number < 1e8 {
		var err error
		if at, err = time.Parse("20060102", string(t.Bytes(column))); err != nil || at.Unix() < 0 || at.Unix() >= lastSecond {
			t.refuse(column, "is not a date: write it like 2024-01-31")
		}
	} else {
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
	at, ok := t.parseDate(strings.ToUpper(spacers.Replace(text)))
	if ok && (at.Unix() < 0 || at.Unix() >= lastSecond) {
		t.refuse(column, "is not from 1970 to 2199: check the year")
		at = time.Unix(0, 0).UTC()
	}
	return at, ok
}

func (s *spelling) parseDate(text string) (time.Time, bool) {
	// Other zone names are left unread, since several stand for more than one offset.
	text = strings.TrimSuffix(strings.TrimSuffix(text, " UTC"), " GMT")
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
