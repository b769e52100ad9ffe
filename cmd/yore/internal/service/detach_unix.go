//go:build unix

package service

import (
	"os/exec"
	"syscall"
)

// detach gives the child a session of its own, out of reach of the terminal's signals.
func detach(child *exec.Cmd) error {
	child.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	return nil
}
