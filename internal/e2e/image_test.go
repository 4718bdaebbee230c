package e2e

import (
	"debug/elf"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"playahead/internal/testkit"
)

func TestImageServesTheSample(t *testing.T) {
	if runtime.GOOS != "linux" || os.Geteuid() != 0 {
		t.Skip("buildah's chroot isolation needs root on Linux")
	}
	b := buildah{t, testkit.Program(t, "buildah"), t.TempDir()}
	b.buildImage("localhost/playahead", "1.2.3-test")
	var image struct {
		Docker struct {
			Config struct {
				Entrypoint, Cmd []string
				Volumes         map[string]any
				Healthcheck     struct{ Test []string }
			}
		}
	}
	must(t, json.Unmarshal([]byte(b.run("inspect", "--type=image", "localhost/playahead")), &image))
	config, container := image.Docker.Config, b.run("from", "--pull-never", "localhost/playahead")
	if _, ok := config.Volumes["/data"]; !ok || len(config.Healthcheck.Test) < 2 {
		t.Fatalf("the image lacks its volume or its health check: %+v", config)
	}

	// The container shares the host's network, so only the addresses differ from a bare "docker run".
	start := []string{"run", "--env=PLAYAHEAD_LISTEN=127.0.0.1:0", "--env=PLAYAHEAD_ADMIN=127.0.0.1:0", container, "--"}
	cmd := b.command(slices.Concat(start, config.Entrypoint, config.Cmd)...)
	node := testkit.StartNode(t, cmd)
	server := innermost(t, cmd.Process.Pid)
	t.Cleanup(func() { _ = server.Kill() }) // it has ended, unless the test failed

	want, err := os.ReadFile("../../origin/sample/manifest.mpd")
	must(t, err)
	if got, _ := get(t, node.URL+"/sample/manifest.mpd"); string(got) != string(want) {
		t.Errorf("the sample's MPD is\n%s", got)
	}
	decode(t, node.URL+"/sample/manifest.mpd")
	checkContainer(t, fmt.Sprint("/proc/", server.Pid))
	if got := b.run(slices.Concat([]string{"run", container, "--"}, config.Entrypoint, []string{"--version"})...); !strings.Contains(got, "1.2.3-test") {
		t.Errorf("--version prints %q", got)
	}

	health := slices.Concat([]string{"run", "--env=PLAYAHEAD_ADMIN=" + strings.TrimPrefix(node.Admin, "http://"), container, "--"}, config.Healthcheck.Test[1:])
	b.run(health...)
	must(t, server.Signal(syscall.SIGTERM))
	if code := node.Wait(); code != 0 {
		t.Errorf("exit code after SIGTERM is %d", code)
	}
	if b.command(health...).Run() == nil {
		t.Error("the health check passes without a node")
	}
}

// checkContainer looks at the running node through its folder in /proc.
func checkContainer(t *testing.T, proc string) {
	t.Helper()
	status, err := os.ReadFile(proc + "/status")
	must(t, err)
	if !regexp.MustCompile(`Uid:(\s+65532){4}\nGid:(\s+65532){4}\n`).Match(status) {
		t.Errorf("the node does not run as 65532:\n%s", status)
	}
	if files, err := os.ReadDir(proc + "/root/data"); len(files) == 0 {
		t.Errorf("the node wrote nothing to its volume: %v", err)
	}
	if roots, err := os.ReadFile(proc + "/root/etc/ssl/certs/ca-certificates.crt"); !strings.Contains(string(roots), "BEGIN CERTIFICATE") {
		t.Errorf("the image has no CA certificates: %v", err)
	}
	program, err := elf.Open(proc + "/exe")
	must(t, err)
	defer program.Close()
	if program.Section(".interp") != nil {
		t.Error("the program is not static")
	}
}

// innermost returns the last of a chain of child processes: buildah runs a command through helpers.
func innermost(t *testing.T, pid int) *os.Process {
	t.Helper()
	files, err := filepath.Glob("/proc/[0-9]*/status")
	must(t, err)
	for _, file := range files {
		if status, _ := os.ReadFile(file); strings.Contains(string(status), fmt.Sprintf("\nPPid:\t%d\n", pid)) {
			child, err := strconv.Atoi(filepath.Base(filepath.Dir(file)))
			must(t, err)
			return innermost(t, child)
		}
	}
	process, err := os.FindProcess(pid)
	must(t, err)
	return process
}

// buildah keeps its images in a folder of the test.
type buildah struct {
	t            *testing.T
	program, dir string
}

func (b buildah) command(args ...string) *exec.Cmd {
	storage := []string{"--root", b.dir + "/root", "--runroot", b.dir + "/run", "--storage-driver=vfs"}
	cmd := exec.Command(b.program, append(storage, args...)...)
	// Only Docker's format has a health check.
	cmd.Env = append(os.Environ(), "BUILDAH_ISOLATION=chroot", "BUILDAH_FORMAT=docker")
	return cmd
}

func (b buildah) run(args ...string) string {
	b.t.Helper()
	return succeed(b.t, b.command(args...))
}

// buildImage builds the Dockerfile without a registry. The builder is an empty image, with the
// host's shell, toolchain and caches mounted at their own paths, so that little is compiled again.
func (b buildah) buildImage(tag, version string) {
	b.t.Helper()
	source, err := filepath.Abs("../..")
	must(b.t, err)
	succeed(b.t, exec.Command("go", "mod", "download"))
	env := strings.Split(succeed(b.t, exec.Command("go", "env", "GOROOT", "GOCACHE", "GOMODCACHE")), "\n")
	goroot, cache, modules := env[0], env[1], env[2]

	const roots = "/etc/ssl/certs/ca-certificates.crt"
	builder := b.run("from", "scratch")
	b.run("copy", builder, roots, roots)
	b.run("config", "--env=PATH="+goroot+"/bin:/usr/bin:/bin", "--env=GOCACHE="+cache, "--env=GOMODCACHE="+modules,
		"--env=GOPROXY=off", "--env=GOTOOLCHAIN=local", "--env=TMPDIR=/var", builder)
	b.run("copy", builder, b.t.TempDir(), "/var")
	b.run("commit", "--quiet", builder, "localhost/builder")

	args := []string{
		"build", "--pull-never", "--tag", tag, "--build-arg=BUILDER=localhost/builder", "--build-arg=VERSION=" + version,
		"--build-arg=SOURCE=" + source, "--build-arg=GOFLAGS=", "--volume", cache + ":" + cache, "--volume", modules + ":" + modules,
	}
	for _, dir := range []string{"/bin", "/lib", "/lib64", "/usr/bin", "/usr/lib", goroot} {
		if host, err := filepath.EvalSymlinks(dir); err == nil {
			args = append(args, "--volume", host+":"+dir+":ro")
		}
	}
	b.run(append(args, source)...)
}

// succeed runs cmd to its end, however long a cold build cache makes that, and returns its output.
func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v: %v\n%s%s", cmd, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}
