package testkit

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
)

// Binary is the playahead program, built on first use. A package declares one
// for all its tests and calls Remove at the end of TestMain.
type Binary struct {
	once sync.Once
	dir  string
	path string
	err  error
}

// Path returns the program's file. Under go test -race it has the race detector too.
func (b *Binary) Path(t testing.TB) string {
	t.Helper()
	b.once.Do(func() { b.err = b.build() })
	if b.err != nil {
		t.Fatal(b.err)
	}
	return b.path
}

// Remove deletes the built program.
func (b *Binary) Remove() {
	if b.dir != "" {
		os.RemoveAll(b.dir)
	}
}

func (b *Binary) build() (err error) {
	if b.dir, err = os.MkdirTemp("", "playahead-test-"); err != nil {
		return err
	}
	b.path = filepath.Join(b.dir, "playahead")
	if runtime.GOOS == "windows" {
		b.path += ".exe"
	}
	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	cmd := exec.Command("go", "build", "-buildvcs=false", fmt.Sprint("-race=", race), "-o", b.path, "playahead/cmd/playahead")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return nil
}

// Command prepares a run of the program that the developer's own PLAYAHEAD_*
// variables do not reach.
func (b *Binary) Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(b.Path(t), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PLAYAHEAD_") })
	return cmd
}

// ServeCommand prepares "playahead serve" on free loopback ports, with a fresh
// data folder unless the flags name one.
func (b *Binary) ServeCommand(t testing.TB, flags ...string) *exec.Cmd {
	t.Helper()
	cmd := b.Command(t, append([]string{"serve"}, flags...)...)
	// As variables, so that the caller's flags win.
	cmd.Env = append(cmd.Env, "PLAYAHEAD_LISTEN=127.0.0.1:0", "PLAYAHEAD_ADMIN=127.0.0.1:0", "PLAYAHEAD_DATA_DIR="+t.TempDir())
	return cmd
}

// Serve starts the node that ServeCommand describes.
func (b *Binary) Serve(t testing.TB, flags ...string) *Node {
	t.Helper()
	return StartNode(t, b.ServeCommand(t, flags...))
}

// Node is a running "playahead serve".
type Node struct {
	*Process
	// URL is where players connect, such as "http://127.0.0.1:41234".
	URL string
	// Admin is the URL of the admin port.
	Admin string
}

// StartNode starts cmd and reads the node's addresses from its start-up message.
func StartNode(t testing.TB, cmd *exec.Cmd) *Node {
	t.Helper()
	p := Start(t, cmd)
	const address = `.*?(127\.0\.0\.1:[1-9]\d*)\D`
	return &Node{
		Process: p,
		URL:     "http://" + p.Await(`(?i)\b(?:play|listen)\b`+address),
		Admin:   "http://" + p.Await(`(?i)\badmin\b`+address),
	}
}

// Stop sends SIGTERM and fails the test unless the node then exits cleanly.
func (n *Node) Stop() {
	n.t.Helper()
	n.Signal(syscall.SIGTERM)
	if code := n.Wait(); code != 0 {
		n.t.Errorf("exit code after SIGTERM is %d, want 0", code)
	}
}
