package analytics

import (
	"time"

	"playahead/internal/textfile"
)

const (
	clockLayout = "15:04"
	maxLength   = textfile.MaxLength
)

func (s sheet) release() time.Time {
	if text, column := s.value(releaseField); text != "" {
		return s.Date(column)
	}
	return time.Time{}
}

func (s sheet) length() time.Duration {
	if text, column := s.value(lengthField); text != "" {
		return s.Length(column, time.Second)
	}
	if text, column := s.value(minutesField); text != "" {
		return s.Length(column, time.Minute)
	}
	return 0
}

// airTime returns the time since midnight.
func (s sheet) airTime() (time.Duration, bool) {
	if text, column := s.value(airField); text != "" {
		return s.TimeOfDay(column), true
	}
	return 0, false
}
