//go:build unix

package load

import "syscall"

// descriptorLimit is how many files and connections the process may have open.
// Go has raised it to the hard limit at start-up.
func descriptorLimit() (n uint64, known bool) {
	var limit syscall.Rlimit
	err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit)
	return limit.Cur, err == nil
}
