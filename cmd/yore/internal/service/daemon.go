package service

import (
	"bytes"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
)

// A Go program cannot fork, so a daemon is a second run of the same binary with childMarker in its environment.
// It gets its settings on standard input, since their sources may be pipes that cannot be read twice. It
// answers on a pipe with launchedReply, or with the reason why it could not start.
const (
	childMarker     = "_YORE_DAEMON"
	replyDescriptor = 3
	launchedReply   = "launched"
)

// A Launch is what a daemon is to run with.
type Launch struct {
	Settings map[string]string
	Places   map[string]string // where directives gave them
	Warnings []string
}

// Daemonize starts the server in the background. It returns once that has started, or has failed to.
func Daemonize(launch Launch) error {
	var input bytes.Buffer
	if err := gob.NewEncoder(&input).Encode(launch); err != nil {
		return err
	}
	path, err := os.Executable()
	if err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}
	replies, childEnd, err := os.Pipe()
	if err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}
	defer replies.Close()
	child := &exec.Cmd{
		Path: path, Args: os.Args, Env: append(os.Environ(), childMarker+"=1"),
		Stdin: &input, ExtraFiles: []*os.File{childEnd},
	}
	if err = detach(child); err == nil {
		err = child.Start()
	}
	childEnd.Close()
	if err != nil {
		return fmt.Errorf("cannot daemonize: %w", err)
	}

	reply, _ := io.ReadAll(replies) // a failure leaves the reply empty
	if string(reply) == launchedReply {
		return nil
	}
	if err := child.Wait(); err != nil && len(reply) == 0 {
		return fmt.Errorf("the server ended as it started: %w", err)
	}
	return errors.New(string(reply))
}

// A Parent is the process that waits in Daemonize.
type Parent struct{ replies *os.File }

// FindParent returns nil unless Daemonize started this process.
func FindParent() *Parent {
	if os.Getenv(childMarker) == "" {
		return nil
	}
	return &Parent{os.NewFile(replyDescriptor, "parent")}
}

// Launch returns what the parent passed on.
func (*Parent) Launch() (launch Launch, err error) {
	err = gob.NewDecoder(os.Stdin).Decode(&launch)
	return launch, err
}

// Release lets the parent end, with this outcome. Only the first call counts, and a nil Parent ignores it.
func (p *Parent) Release(failure error) {
	if p == nil {
		return
	}
	reply := launchedReply
	if failure != nil {
		reply = failure.Error()
	}
	_, _ = p.replies.WriteString(reply) // the parent may have gone
	p.replies.Close()
}
