package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// tick is the unit of CPU times in /proc.
const tick = 10 * time.Millisecond

// treeCPU returns the user and system time of a process and all its descendants, ended ones too.
func treeCPU(root int) time.Duration {
	own, children := map[int]time.Duration{}, map[int][]int{}
	paths, _ := filepath.Glob("/proc/[0-9]*/stat")
	for _, path := range paths {
		stat, _ := os.ReadFile(path)
		if pid, parent, cpu, ok := parseStat(string(stat)); ok {
			own[pid], children[parent] = cpu, append(children[parent], pid)
		}
	}
	var total time.Duration
	for queue := []int{root}; len(queue) > 0; queue = append(queue[1:], children[queue[0]]...) {
		total += own[queue[0]]
	}
	return total
}

// machineCPU returns the time that all cores have spent at work. On loopback the kernel sends some
// bytes in the server's calls, some in the client's and some from a timer; only this counts them all.
func machineCPU() time.Duration {
	stat, _ := os.ReadFile("/proc/stat")
	var user, nice, system, idle, waiting, interrupts, softInterrupts int64
	_, _ = fmt.Sscanf(string(stat), "cpu %d %d %d %d %d %d %d", &user, &nice, &system, &idle, &waiting, &interrupts, &softInterrupts)
	return time.Duration(user+nice+system+interrupts+softInterrupts) * tick
}

func parseStat(stat string) (pid, parent int, cpu time.Duration, ok bool) {
	// The fields that follow the program's name, which may hold anything, from the third on.
	fields := strings.Fields(stat[strings.LastIndexByte(stat, ')')+1:])
	if _, err := fmt.Sscan(stat, &pid); err != nil || len(fields) < 15 {
		return 0, 0, 0, false
	}
	for _, field := range fields[11:15] { // utime, stime, cutime, cstime
		ticks, _ := strconv.Atoi(field)
		cpu += time.Duration(ticks) * tick
	}
	parent, err := strconv.Atoi(fields[1])
	return pid, parent, cpu, err == nil
}

// procValue returns the value of the first "key: value" line of a file.
func procValue(path, key string) string {
	content, _ := os.ReadFile(path)
	for line := range strings.Lines(string(content)) {
		if name, value, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == key {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// resident returns a process's resident memory now and at its peak, in bytes.
func resident(pid int) (now, peak int, err error) {
	path := fmt.Sprintf("/proc/%d/status", pid)
	if _, err := fmt.Sscanf(procValue(path, "VmRSS")+" "+procValue(path, "VmHWM"), "%d kB %d kB", &now, &peak); err != nil {
		return 0, 0, fmt.Errorf("reading %s: %w", path, err)
	}
	return now << 10, peak << 10, nil
}

// diskUse returns the bytes that a folder takes on disk, without the session log.
func diskUse(ctx context.Context, dir string) (int, error) {
	// du also fails when a file is evicted under it, and then still prints the total last.
	out, err := output(ctx, "du", "-sk", "--exclude=*.jsonl*", dir)
	lines := strings.Split(strings.TrimSpace(out), "\n")
	var kib int
	if _, scanErr := fmt.Sscan(lines[len(lines)-1], &kib); scanErr != nil {
		return 0, fmt.Errorf("du printed no total: %w", errors.Join(err, scanErr))
	}
	return kib << 10, nil
}

func hardware() string {
	kernel, _ := os.ReadFile("/proc/sys/kernel/osrelease")
	return fmt.Sprintf("%s, %d cores, Linux %s, %s",
		procValue("/proc/cpuinfo", "model name"), runtime.NumCPU(), strings.TrimSpace(string(kernel)), runtime.Version())
}
