//go:build linux

package e2e

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"testing"

	"playahead/internal/testkit"
)

// stream makes an input anew for each use, so that the test never holds it.
type stream func() io.Reader

// gibibyte is the length of an input that stands for an endless one.
const gibibyte = 1 << 30

type cycle struct {
	text string
	at   int
}

func (c *cycle) Read(p []byte) (int, error) {
	n := copy(p, c.text[c.at:])
	c.at = (c.at + n) % len(c.text)
	return n, nil
}

// repeated is head, then so many times unit, then tail.
func repeated(head, unit string, times int, tail string) stream {
	return func() io.Reader {
		units := &cycle{text: strings.Repeat(unit, 1+(64<<10)/len(unit))}
		return io.MultiReader(strings.NewReader(head), io.LimitReader(units, int64(times)*int64(len(unit))), strings.NewReader(tail))
	}
}

func literal(text string) stream { return func() io.Reader { return strings.NewReader(text) } }

func endless(head, unit string) stream { return repeated(head, unit, gibibyte/len(unit), "") }

// zipped is a megabyte of gzip that unpacks to what endless gives.
func zipped(head, unit string) stream {
	member := func(text string) string {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		io.WriteString(w, text)
		w.Close()
		return packed.String()
	}
	return repeated(member(head), member(strings.Repeat(unit, (1<<20)/len(unit))), gibibyte>>20, "")
}

// capped makes cmd crash if it takes more than so many MiB of memory, allows it
// 1,024 descriptors, and has it print its process id.
func capped(t *testing.T, mib int, cmd *exec.Cmd) *exec.Cmd {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector multiplies memory")
	}
	const runtimeMiB = 192 // mapped for threads and arenas, and mostly never touched
	script := fmt.Sprintf(`ulimit -d %d; ulimit -n 1024; echo pid $$; exec "$@"`, (mib+runtimeMiB)<<10)
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", script, "sh"}, cmd.Args...)
	cmd.Env = append(cmd.Env, "GOMAXPROCS=2") // or the cap would depend on the machine
	return cmd
}

// mustHaveStayedUnder checks the peak resident memory of a capped process that still runs.
func mustHaveStayedUnder(t *testing.T, mib int, p *testkit.Process) {
	t.Helper()
	status := fileText(t, "/proc/"+p.Await(`pid (\d+)\n`)+"/status")
	kib, err := strconv.Atoi(strings.Join(submatches(`VmHWM:\s*(\d+)`, status), ""))
	testkit.Check(t, err)
	t.Logf("peak resident memory: %d MiB", kib>>10)
	if kib>>10 > mib {
		t.Errorf("the peak resident memory was %d MiB, want at most %d", kib>>10, mib)
	}
}

// The node sees a /proc of files made here, in a mount namespace of its own.
func TestMemoryLimitFollowsTheContainer(t *testing.T) {
	t.Parallel()
	unshare := testkit.Program(t, "unshare")
	if out, err := exec.Command(unshare, "--map-root-user", "--mount", "mount", "--bind", t.TempDir(), "/proc").CombinedOutput(); err != nil {
		t.Skipf("this user may not make a mount namespace: %v: %s", err, out)
	}
	const v1, v2, none = "cgroup cgroup rw,memory", "cgroup2 cgroup2 rw", 1 << 63
	for _, c := range []struct {
		name, mount, membership, file, limit, env string
		want                                      float64
	}{
		{"cgroup v2", v2, "0::/pod", "memory.max", "1000000000", "", 900e6},
		{"cgroup v1", v1, "4:memory:/pod", "memory.limit_in_bytes", "500000000", "", 450e6},
		{"no limit", v2, "0::/pod", "memory.max", "max", "", none},
		{"unreadable limit", v2, "0::/pod", "memory.max", "much", "", none},
		{"GOMEMLIMIT wins", v2, "0::/pod", "memory.max", "1000000000", "GOMEMLIMIT=300000000", 300e6},
	} {
		t.Run(c.name, func(t *testing.T) {
			dir := t.TempDir()
			for name, text := range map[string]string{
				"proc/self/mountinfo":  "30 20 0:26 / " + dir + "/cgroup rw - " + c.mount,
				"proc/self/cgroup":     c.membership,
				"cgroup/pod/" + c.file: c.limit,
			} {
				testkit.Check(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
				testkit.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
			}
			cmd := playahead.ServeCommand(t)
			cmd.Path, cmd.Args = unshare, append([]string{"unshare", "--map-root-user", "--mount", "sh", "-ec", `mount --bind "$0" /proc; exec "$@"`, dir + "/proc"}, cmd.Args...)
			cmd.Env = slices.DeleteFunc(cmd.Env, func(v string) bool { return strings.HasPrefix(v, "GOMEMLIMIT=") })
			cmd.Env = append(cmd.Env, strings.Fields(c.env)...)
			metrics, _ := get(t, testkit.StartNode(t, cmd).Admin+"/metrics")
			text := strings.Join(submatches(`\ngo_gc_gomemlimit_bytes (\S+)`, string(metrics)), "")
			if got, _ := strconv.ParseFloat(text, 64); got != c.want {
				t.Errorf("Go's memory limit is %s, want %g", text, c.want)
			}
		})
	}
}
