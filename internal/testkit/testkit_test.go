package testkit

import (
	"runtime"
	"testing"
)

// ending records how a helper ends a test.
type ending struct {
	testing.TB
	how string
}

func (e *ending) Skip(...any)  { e.how = "skip"; runtime.Goexit() }
func (e *ending) Fatal(...any) { e.how = "fail"; runtime.Goexit() }

func TestMissingPartsFailOnlyInCI(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	t.Setenv("PLAYAHEAD_TEST_NODE_MODULES", t.TempDir())
	t.Setenv("PLAYAHEAD_TEST_DATA", "")
	program := func(t testing.TB) { Program(t, "ffmpeg") }
	module := func(t testing.TB) { NodeModule(t, "dashjs") }
	data := func(t testing.TB) { Data(t) }

	for _, c := range []struct {
		name     string
		need     func(testing.TB)
		ci, want string
	}{
		{"program", program, "", "skip"},
		{"program", program, "true", "fail"},
		{"npm package", module, "", "skip"},
		{"npm package", module, "true", "fail"},
		{"data", data, "true", "skip"},
	} {
		t.Setenv("CI", c.ci)
		e, done := &ending{TB: t}, make(chan struct{})
		go func() {
			defer close(done)
			c.need(e)
		}()
		<-done
		if e.how != c.want {
			t.Errorf("missing %s with CI=%q: got %q, want %q", c.name, c.ci, e.how, c.want)
		}
	}
}
