package command

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// A script that passes busy-reply-threshold notices so itself, between two
// instructions, and fences the store. That turns away the commands which wait
// for its locks, and the alert busy turns away those that come later.

// An overdueScript is what other sessions know of such a script.
type overdueScript struct {
	name                 string
	function             bool
	argv                 [][]byte
	began                time.Time
	libraries, functions int
	fate                 atomic.Int32
}

// A script's first write and a client's KILL race to settle its fate.
const (
	killed = iota + 1
	unkillable
)

// settle reports whether that is the script's fate.
func (o *overdueScript) settle(fate int32) bool {
	return o.fate.CompareAndSwap(0, fate) || o.fate.Load() == fate
}

const (
	// stopGrace is how long scripts may go on once the server is stopping.
	stopGrace = time.Second

	errScriptCutShort replyError = "ERR the server is shutting down, and has discarded the script's changes"
)

// StopScripts gives scripts a moment to end. Those that do not, commit nothing.
func (e *Engine) StopScripts() {
	deadline := time.Now().Add(stopGrace)
	e.scripting.stopBy.Store(&deadline)
}

// Poll implements script.Host.
func (r *scriptRun) Poll() error {
	e, now := r.c.engine, time.Now()
	if r.began.IsZero() {
		r.began = now
	}
	if by := e.scripting.stopBy.Load(); by != nil && (r.overdue != nil || now.After(*by)) {
		e.log.Warn("stopping a script and discarding its changes, in order to shut down", "script", r.program.Name)
		return errScriptCutShort
	}
	if r.overdue == nil {
		if limit := e.Settings().BusyMillis; limit > 0 && now.Sub(r.began).Milliseconds() >= limit {
			r.beginOverdue()
		}
	} else if r.overdue.fate.Load() == killed {
		return r.errKilled()
	}
	return nil
}

func (r *scriptRun) errKilled() error {
	return errorf("Script killed by user with SCRIPT KILL... script: %s", r.program.Name)
}

func (r *scriptRun) beginOverdue() {
	e := r.c.engine
	o := &overdueScript{name: r.program.Name, function: isFunction(r.program), argv: cloneArgs(r.argv), began: r.began}
	o.libraries, o.functions = e.scripting.runtime.Shelved()
	if r.wrote {
		o.settle(unkillable)
	}
	e.log.Warn("a script is past busy-reply-threshold; other clients get BUSY until it ends or is killed", "script", o.name)
	r.overdue = o
	e.scripting.overdue.Store(o)
	e.alerts.set(busy, true)
	r.c.Tx.Fence()
}

func (r *scriptRun) endOverdue() {
	e := r.c.engine
	r.c.Tx.Unfence()
	e.alerts.set(busy, false)
	e.scripting.overdue.Store(nil)
}

// errBusy names the command that would end the overdue script.
func (e *Engine) errBusy() replyError {
	if o := e.scripting.overdue.Load(); o != nil && o.function {
		return "BUSY Redis is busy running a script. You can only call FUNCTION KILL or SHUTDOWN NOSAVE."
	}
	return "BUSY Redis is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."
}

// betweenScripts calls fn with the whole store held, unless a script is overdue
// or becomes so first: then it returns that. It needs the scope survey.
func (c *Call) betweenScripts(fn func() error) (*overdueScript, error) {
	if c.Tx != nil {
		return nil, fn()
	}
	for {
		err := c.transact(&kv.Request{All: true}, fn)
		if !errors.Is(err, kv.ErrFenced) {
			return nil, err
		}
		if o := c.engine.scripting.overdue.Load(); o != nil {
			return o, nil
		}
	}
}

// outwaitScript returns when no script is running, or BUSY. It is for commands
// that would otherwise wait for the store with no way out.
func (c *Call) outwaitScript() error {
	o, _ := c.betweenScripts(func() error { return nil }) // any other fault is the command's to find
	if o != nil {
		return kv.ErrFenced
	}
	return nil
}

// killScript is SCRIPT KILL and FUNCTION KILL.
func killScript(c *Call, _ [][]byte) error {
	o, err := c.betweenScripts(func() error { return replyError("NOTBUSY No scripts in execution right now.") })
	switch {
	case o == nil:
		return err
	case o.fate.Load() != unkillable && o.function != (c.cmd.parent.name == "function"):
		return kv.ErrFenced
	case !o.settle(killed):
		return replyError("UNKILLABLE Sorry the script already executed write commands against the dataset. " +
			"You can either wait the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.")
	}
	c.Out.OK()
	return nil
}
