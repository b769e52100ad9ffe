package engine

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// A script checks the clock between instructions. When it passes busy-reply-threshold, it
// fences the store, which fails the commands that are waiting for its locks. It also sets the
// alert busy, which rejects the commands that come later.

// A BusyScript is what other sessions know of a script that is past the threshold.
type BusyScript struct {
	Name                 string
	Function             bool
	Argv                 [][]byte
	Began                time.Time
	Libraries, Functions int
	outcome              atomic.Int32
}

// A script's first write and a client's KILL race to decide its outcome.
const (
	killed = iota + 1
	unkillable
)

// decide sets the script's outcome unless it has one already, and reports whether it is now
// this one.
func (o *BusyScript) decide(outcome int32) bool {
	return o.outcome.CompareAndSwap(0, outcome) || o.outcome.Load() == outcome
}

const (
	// stopGrace is how long scripts may go on once the server is stopping.
	stopGrace = time.Second

	errScriptCutShort command.Error = "ERR the server is shutting down, and has discarded the script's changes"
)

// StopScripts gives scripts a moment to end. Those that do not, commit nothing.
func (e *Engine) StopScripts() {
	deadline := time.Now().Add(stopGrace)
	e.Scripting.stopBy.Store(&deadline)
}

// ResumeScripts undoes StopScripts, for a shutdown that has been called off.
func (e *Engine) ResumeScripts() { e.Scripting.stopBy.Store(nil) }

// Poll implements script.Host.
func (r *scriptRun) Poll() error {
	e, now := r.c.Engine, time.Now()
	if r.began.IsZero() {
		r.began = now
	}
	if by := e.Scripting.stopBy.Load(); by != nil && (r.busy != nil || now.After(*by)) {
		e.Log.Warn("stopping a script and discarding its changes, in order to shut down", "script", r.program.Name)
		return errScriptCutShort
	}
	if r.busy == nil {
		if limit := e.Settings().BusyMillis; limit > 0 && now.Sub(r.began).Milliseconds() >= limit {
			r.beginBusy()
		}
	} else if r.busy.outcome.Load() == killed {
		return r.errKilled()
	}
	return nil
}

func (r *scriptRun) errKilled() error {
	return command.Errorf("Script killed by user with SCRIPT KILL... script: %s", r.program.Name)
}

func (r *scriptRun) beginBusy() {
	e := r.c.Engine
	o := &BusyScript{Name: r.program.Name, Function: isFunction(r.program), Argv: cloneArgs(r.argv), Began: r.began}
	o.Libraries, o.Functions = e.Scripting.Runtime.LibraryCounts()
	if r.wrote {
		o.decide(unkillable)
	}
	e.Log.Warn("a script is past busy-reply-threshold; other clients get BUSY until it ends or is killed", "script", o.Name)
	r.busy = o
	e.Scripting.busy.Store(o)
	e.alerts.set(busy, true)
	r.c.Tx.Fence()
}

func (r *scriptRun) endBusy() {
	e := r.c.Engine
	r.c.Tx.Unfence()
	e.alerts.set(busy, false)
	e.Scripting.busy.Store(nil)
}

// ErrBusy returns the error BUSY, which names the command that would stop the busy script.
func (e *Engine) ErrBusy() command.Error {
	if o := e.Scripting.busy.Load(); o != nil && o.Function {
		return "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	}
	return "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
}

// BetweenScripts calls fn with the whole store held. If a script is busy, or becomes busy
// meanwhile, it returns that script instead. The running command needs the scope ReadsStats.
func (sr *Scripts) BetweenScripts(fn func() error) (*BusyScript, error) {
	c := sr.call
	if c.Tx != nil {
		return nil, fn()
	}
	for {
		err := c.Transact(&kv.Request{All: true}, fn)
		if !errors.Is(err, kv.ErrFenced) {
			return nil, err
		}
		if o := c.Engine.Scripting.busy.Load(); o != nil {
			return o, nil
		}
	}
}

// WaitForScript waits until no script is running, or returns BUSY if one passes the threshold.
// It is for commands that would otherwise wait for the store without limit.
func (sr *Scripts) WaitForScript() error {
	o, _ := sr.BetweenScripts(func() error { return nil }) // the command itself will meet any other error
	if o != nil {
		return kv.ErrFenced
	}
	return nil
}

// Kill stops the script, unless it has written. function is true for FUNCTION KILL and
// false for SCRIPT KILL: each stops only its own kind.
func (o *BusyScript) Kill(function bool) error {
	switch {
	case o.outcome.Load() != unkillable && o.Function != function:
		return kv.ErrFenced
	case !o.decide(killed):
		return command.Error("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
			"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	}
	return nil
}
