package textfile

import (
	"testing"
	"time"
)

func TestMarksInALengthAreNotTakenForDecimals(t *testing.T) {
	for _, text := range []string{"1 hour, 30 minutes", "1 hr. 30 min", "1 hr., 30 min.", "1,5 h", "5 400 s", "5400.000s", "PT1.500H"} {
		if got, ok := ParseLength(text); !ok || got != 90*time.Minute {
			t.Errorf("%s: got %v, %v", text, got, ok)
		}
	}
	for _, text := range []string{"5,400 sec", "5.400 s"} {
		if got, ok := ParseLength(text); ok {
			t.Errorf("%s was read as %v", text, got)
		}
	}
}
