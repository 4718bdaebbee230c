package viewlog

import (
	"fmt"
	"strings"
	"testing"
)

func TestOneFlippedBitCostsOneLineOfAStretch(t *testing.T) {
	line := func(version int, log string, seq int) string {
		return fmt.Sprintf(`{"v":%d,"log":%q,"seq":%d,"event":"play"}`+"\n", version, log, seq)
	}
	for _, damaged := range []string{line(3, "AB", 11), line(1, "A@", 11), line(1, "A.", 11), line(1, "AB", 91)} {
		s := describe([]byte(line(1, "AB", 10) + damaged + line(1, "AB", 12)))
		want := line(1, "AB", 10) + strings.Repeat(" ", len(damaged)-1) + "\n" + line(1, "AB", 12)
		if string(s.Lines) != want || s.Log != "AB" || s.First != 10 || s.Last != 12 {
			t.Errorf("with %sgot %s from %d to %d:\n%s", damaged, s.Log, s.First, s.Last, s.Lines)
		}
	}
}
