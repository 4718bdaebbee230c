package testkit

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"
)

// Process is a child process that ends with its test.
type Process struct {
	t      testing.TB
	name   string
	cmd    *exec.Cmd
	stdout output
	stderr output
	exited chan struct{}
}

// Start runs cmd in the background and records what it prints. A test that
// fails shows the end of its standard error; a data race in it fails the test.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, name: filepath.Base(cmd.Path), cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.WaitDelay = time.Second // a grandchild may hold the pipes open
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Wait reports the exit code
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		text := p.Stderr()
		if strings.Contains(text, "WARNING: DATA RACE") {
			t.Errorf("%s has a data race:\n%s", p.name, text)
		} else if t.Failed() && text != "" {
			t.Logf("standard error of %s:\n%s", p.name, text[max(0, len(text)-4096):])
		}
	})
	return p
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stdout returns what the process has written to standard output so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Stderr returns what the process has written to standard error so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Await waits until standard error or standard output matches a regular
// expression, and returns the text of its last group.
func (p *Process) Await(pattern string) string {
	p.t.Helper()
	re := regexp.MustCompile(pattern)
	var match []string
	Eventually(p.t, p.name+" prints "+pattern, func() bool {
		p.t.Helper()
		exited := p.Exited() // before the output is read, so that none is missed
		match = re.FindStringSubmatch(p.Stderr() + p.Stdout())
		if match == nil && exited {
			p.t.Fatalf("%s ended (%v) without printing %s", p.name, p.cmd.ProcessState, pattern)
		}
		return match != nil
	})
	return match[len(match)-1]
}

// Wait waits for the process to end and returns its exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(2 * Patience):
		p.t.Fatalf("%s still runs after %v", p.name, 2*Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Output waits for the process to succeed and returns its standard output.
func (p *Process) Output() string {
	p.t.Helper()
	if code := p.Wait(); code != 0 {
		p.t.Fatalf("%v: exit code %d", p.cmd, code)
	}
	return p.Stdout()
}

// Signal sends a signal and does not wait for its effect.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("signal %s: %v", p.name, err)
	}
}

// Kill ends the process as kill -9 does, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.exited
}

// output can be read while the process writes to it.
type output struct {
	mu   sync.Mutex
	text strings.Builder
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}
