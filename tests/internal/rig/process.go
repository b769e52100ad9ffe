// Package rig builds Yore and runs it, and Redis, as child processes for the
// tests and the benchmark. Servers listen on free loopback ports and inherit
// no settings from the environment. Every process gets static keys for S3, so
// that none looks for credentials.
package rig

import (
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/yoredb/yore/internal/testutil/logtest"
)

// Patience bounds every wait. It is long because it is only ever reached when
// something has hung.
const Patience = 60 * time.Second

// A Command says what to run.
type Command struct {
	Args []string // the program, then its arguments
	Dir  string   // the working directory
	Env  []string // the whole environment, apart from the keys for S3
}

// A Process is a running or finished child. Its owner must call Kill.
type Process struct {
	cmd    *exec.Cmd
	output logtest.Buffer
	done   chan struct{} // closed once cmd.ProcessState is set
}

// Start runs c in the background.
func Start(c Command) (*Process, error) {
	p := &Process{cmd: exec.Command(c.Args[0], c.Args[1:]...), done: make(chan struct{})}
	p.cmd.Dir = c.Dir
	p.cmd.Env = append([]string{"AWS_ACCESS_KEY_ID=rig", "AWS_SECRET_ACCESS_KEY=rig-secret"}, c.Env...) // of two values, the last counts
	p.cmd.Stdout, p.cmd.Stderr = &p.output, &p.output
	dieWithParent(p.cmd)
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.cmd.Wait() // the outcome is in ProcessState
		close(p.done)
	}()
	return p, nil
}

// StartAgain runs the same command in a new process.
func (p *Process) StartAgain() (*Process, error) {
	return Start(Command{Args: p.cmd.Args, Dir: p.cmd.Dir, Env: p.cmd.Env})
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Output returns what has been written so far to standard output and error.
func (p *Process) Output() string { return p.output.String() }

// Signal sends a signal and does not wait.
func (p *Process) Signal(sig os.Signal) error { return p.cmd.Process.Signal(sig) }

// Kill is kill -9, and returns when the process is gone. It may be repeated.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // fails only if the process has already ended
	<-p.done
}

// Wait returns the exit status, or -1 if a signal ended the process.
func (p *Process) Wait() (int, error) {
	select {
	case <-p.done:
		return p.cmd.ProcessState.ExitCode(), nil
	case <-time.After(Patience):
		p.Kill()
		return 0, fmt.Errorf("%v still ran after %v:\n%s", p.cmd.Args, Patience, p.Output())
	}
}
