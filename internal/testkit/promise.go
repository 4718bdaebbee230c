package testkit

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// Promised fails the test for each line of the file at path that is not among the
// present ones. With PLAYAHEAD_TEST_RECORD set, it adds the new ones to the file; it never removes one.
func Promised(t testing.TB, path string, present []string) {
	t.Helper()
	text, err := os.ReadFile(path)
	Check(t, err)
	promised := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	for _, line := range lacking(promised, present) {
		t.Errorf("%s promises this, and it is gone or has changed: %s", path, line)
	}
	added := lacking(present, promised)
	if os.Getenv("PLAYAHEAD_TEST_RECORD") != "" {
		all := slices.Sorted(slices.Values(append(promised, added...)))
		Check(t, os.WriteFile(path, []byte(strings.Join(slices.Compact(all), "\n")+"\n"), 0o600))
	} else if len(added) > 0 {
		t.Logf("not yet in %s; PLAYAHEAD_TEST_RECORD=1 adds them:\n%s", path, strings.Join(added, "\n"))
	}
}

func lacking(lines, from []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(from, line) })
}
