package engine

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

// A script that passes busy-reply-threshold notices so itself, between two
// instructions, and fences the store. That turns away the commands which wait
// for its locks, and the alert busy turns away those that come later.

// An BusyScript is what other sessions know of such a script.
type BusyScript struct {
	Name                 string
	Function             bool
	Argv                 [][]byte
	Began                time.Time
	Libraries, Functions int
	outcome              atomic.Int32
}

// A script's first write and a client's KILL race to settle its fate.
const (
	killed = iota + 1
	unkillable
)

// decide reports whether that is the script's fate.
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
	o.Libraries, o.Functions = e.Scripting.Runtime.Shelved()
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

// ErrBusy names the command that would end the overdue script.
func (e *Engine) ErrBusy() command.Error {
	if o := e.Scripting.busy.Load(); o != nil && o.Function {
		return "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	}
	return "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
}

// BetweenScripts calls fn with the whole store held, unless a script is overdue
// or becomes so first: then it returns that. It needs the scope survey.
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

// WaitForScript returns when no script is running, or BUSY. It is for commands
// that would otherwise wait for the store with no way out.
func (sr *Scripts) WaitForScript() error {
	o, _ := sr.BetweenScripts(func() error { return nil }) // any other fault is the command's to find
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
