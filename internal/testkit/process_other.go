//go:build !linux

package testkit

import "os/exec"

// dieWithParent needs Linux. Elsewhere the test's cleanup alone ends the child.
func dieWithParent(*exec.Cmd) {}
