package analytics

import (
	"regexp"
	"strings"
	"time"
)

const (
	clockLayout = "15:04"
	maxLength   = 1000 * time.Hour
)

var (
	digits      = regexp.MustCompile(`^\d{1,8}$`)
	oldYear     = regexp.MustCompile(`\b(?:18[7-9]|19[0-6])\d\b`)
	bareNumber  = regexp.MustCompile(`^[-+]?[\d.,' \x{a0}\x{202f}]+(?:[eE][-+]?\d+)?$`)
	clockLength = regexp.MustCompile(`^(?:(\d+):)?(\d+):([0-5]\d(?:\.\d+)?)$`)
	isoLength   = regexp.MustCompile(`^p(?:0y)?(?:0m)?(?:(\d{1,3})d)?(?:t(.+))?$`)
	unitWords   = strings.NewReplacer(" ", "", ",", ".", "hours", "h", "hour", "h", "hrs", "h", "hr", "h",
		"minutes", "m", "minute", "m", "mins", "m", "min", "m", "seconds", "s", "second", "s", "secs", "s", "sec", "s")
)

func (s sheet) release() time.Time {
	text, column := s.value(releaseField)
	if text == "" {
		return time.Time{}
	}
	// Films are older than the times that a table reads, and often dated by their year alone.
	for _, layout := range []string{"2006", time.DateOnly, time.RFC3339} {
		if at, err := time.Parse(layout, text); err == nil && at.Year() >= 1870 && at.Year() < 2200 {
			return at
		}
	}
	if year, err := time.Parse("2006", oldYear.FindString(text)); err == nil {
		return year // the day no longer matters
	}
	if digits.MatchString(text) {
		return s.Day(column)
	}
	return s.Time(column)
}

func (s sheet) length() time.Duration {
	text, column := s.value(lengthField)
	unit := time.Second
	if text == "" {
		text, column = s.value(minutesField)
		unit = time.Minute
	}
	if text == "" {
		return 0
	}
	if bareNumber.MatchString(text) {
		return time.Duration(s.Float(column, 0, float64(maxLength/unit)) * float64(unit))
	}
	length, ok := ParseLength(text)
	if !ok {
		s.Fail("length %.64q is not a length of up to 1000 hours: write it like 1:32:00, 92 min or PT1H32M", text)
	}
	return length
}

// ParseLength reads a length with units, such as 1:32:00, 92 min or PT1H32M.
func ParseLength(text string) (length time.Duration, ok bool) {
	text = unitWords.Replace(fold(text))
	var days time.Duration
	if m := clockLength.FindStringSubmatch(text); m != nil {
		text = "0" + m[1] + "h" + m[2] + "m" + m[3] + "s"
	} else if m := isoLength.FindStringSubmatch(text); m != nil && len(text) > 1 {
		days, _ = time.ParseDuration("0" + m[1] + "h") // the pattern leaves no room for an error
		text = "0s" + m[2]
	}
	length, err := time.ParseDuration(text)
	if err != nil || length < 0 || length > maxLength-24*days {
		return 0, false
	}
	return length + 24*days, true
}

// airTime returns the time since midnight.
func (s sheet) airTime() (time.Duration, bool) {
	text, column := s.value(airField)
	if text == "" {
		return 0, false
	}
	since := func(at time.Time) time.Duration {
		return time.Duration(at.Hour())*time.Hour + time.Duration(at.Minute())*time.Minute
	}
	compact := strings.ToUpper(strings.Join(strings.Fields(text), ""))
	for _, layout := range []string{clockLayout, time.TimeOnly, "3:04PM", "3:04:05PM", "3PM", "15", "15.04", "15H04", "15H"} {
		if at, err := time.Parse(layout, compact); err == nil {
			return since(at), true
		}
	}
	if len(text) < len("2006-1-2 3:04") {
		s.Fail("air time %.64q is not a time of day: write it like 20:30", text)
	}
	return since(s.Time(column)), true
}
