package origin

import (
	"os/exec"
	"syscall"
)

// dieWithParent has the kernel end ffmpeg however the node ends. A group of its
// own keeps a terminal's Ctrl-C from cutting the channel before the node has drained.
func dieWithParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}
