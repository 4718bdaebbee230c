//go:build !linux

package origin

import "os/exec"

// dieWithParent has no help from the system here. If the node is killed, ffmpeg ends when its uploads fail.
func dieWithParent(*exec.Cmd) {}
