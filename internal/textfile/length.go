package textfile

import (
	"regexp"
	"strings"
	"time"
)

// MaxLength bounds the length of a title.
const MaxLength = 1000 * time.Hour

var (
	bareNumber  = regexp.MustCompile(`^[-+]?[\d., ]+(?:[eE][-+]?\d+)?$`)
	clockLength = regexp.MustCompile(`^(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?)$`)
	isoLength   = regexp.MustCompile(`^p(?:0y)?(?:0m)?(?:(\d{1,3})d)?(?:t(.+))?$`)
	// thousands and afterUnit are marks that must not pass for a decimal one, as in 5,400 s and 1 hr, 32 min.
	thousands = regexp.MustCompile(`^[1-9]\d{0,2}(?:,\d{3}|\.\d\d0)[hms]`)
	afterUnit = regexp.MustCompile(`([hms])\.+`)
	unitWords = strings.NewReplacer(",", ".", "hours", "h", "hour", "h", "hrs", "h", "hr", "h",
		"minutes", "m", "minute", "m", "mins", "m", "min", "m", "seconds", "s", "second", "s", "secs", "s", "sec", "s")
)

// Length returns a length that is written as ParseLength reads it, or as a bare number of units.
func (t *Table) Length(column int, unit time.Duration) time.Duration {
	text := spacers.Replace(string(t.Bytes(column)))
	if bareNumber.MatchString(text) {
		return time.Duration(t.Float(column, 0, float64(MaxLength/unit)) * float64(unit))
	}
	length, ok := ParseLength(text)
	if !ok {
		t.refuse(column, "is not a length of up to 1000 hours: write it like 1:32:00, 92 min or PT1H32M")
	} else if unit == time.Minute && strings.Count(text, ":") == 1 {
		t.refuse(column, "is ambiguous, as it may start with hours or minutes: write it like 1:32:00")
	}
	return length
}

// ParseLength reads a length with units, such as 1:32:00, 92 min or PT1H32M.
func ParseLength(text string) (length time.Duration, ok bool) {
	text = strings.ToLower(strings.ReplaceAll(text, " ", ""))
	if thousands.MatchString(text) {
		return 0, false
	}
	text = afterUnit.ReplaceAllString(unitWords.Replace(text), "$1")
	var days time.Duration
	if m := clockLength.FindStringSubmatch(text); m != nil {
		text = "0" + m[1] + "h" + m[2] + "m" + m[3] + "s"
	} else if m := isoLength.FindStringSubmatch(text); m != nil && len(text) > 1 {
		days, _ = time.ParseDuration("0" + m[1] + "h") // the pattern leaves no room for an error
		text = "0s" + m[2]
	}
	length, err := time.ParseDuration(text)
	if err != nil || length < 0 || length > MaxLength-24*days {
		return 0, false
	}
	return length + 24*days, true
}
