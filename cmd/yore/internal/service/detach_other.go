//go:build !unix

package service

import (
	"errors"
	"os/exec"
)

func detach(*exec.Cmd) error { return errors.New("this system has no daemons; use daemonize no") }
