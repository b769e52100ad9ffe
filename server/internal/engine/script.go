package engine

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/script"
)

// scripting is an engine's scripts, and the one that is running.
type scripting struct {
	// These belong to whoever holds the whole store.
	Runtime *script.Runtime
	run     scriptRun
	replies resp.Writer       // of the command that a script has called
	codes   map[string]string // of the errors that scripts have made; see codeOf

	busy   atomic.Pointer[BusyScript]
	stopBy atomic.Pointer[time.Time] // set once the server is stopping
}

// A scriptRun is one run of a script or function. It implements script.Host.
type scriptRun struct {
	c         *Call
	program   *script.Program
	argv      [][]byte
	untracked [][]byte // its declared keys, until client tracking has noted them
	readOnly  bool
	stale     bool  // it may not read the data; see refusesStaleData
	full      error // why it may not start to add data; nil if it may
	wrote     bool
	failed    bool // it has raised or returned an error
	calls     int
	began     time.Time   // zero until the first Poll, which most runs never reach
	busy      *BusyScript // set once it is past busy-reply-threshold
	panicked  any         // what a command panicked with
}

const (
	// pollEvery is how many commands a script may call between looks at the clock.
	pollEvery = 8
	// maxScriptReply bounds the reply of a command that a script calls.
	maxScriptReply = 1 << 30
)

// Scripts is the part of a call that runs a script, or waits for another client's.
type Scripts struct{ call *Call }

// RunProgram runs p inside the call's transaction, which holds the whole store. That
// transaction starts as a read, so that a script which only reads is never refused.
func (sr *Scripts) RunProgram(p *script.Program, keys, args [][]byte) error {
	c := sr.call
	s := &c.Engine.Scripting
	r := &s.run
	*r = scriptRun{c: c, program: p, argv: c.Argv, untracked: keys, readOnly: c.Cmd.Has(command.ReadOnly) || p.Flags&script.NoWrites != 0}
	if err := r.admit(); err != nil {
		return err
	}
	defer r.finish(c.Session.Profile.DB, c.admitted)
	err := s.Runtime.Run(p, keys, args, r, c.Out)
	switch {
	case r.panicked != nil:
		panic(r.panicked)
	case errors.Is(err, errScriptCutShort):
		c.Tx.Abandon()
		c.Session.Peer.Abort() // the replies of an enclosing EXEC are void too
	}
	return r.outcome(err)
}

// inScript reports whether the running command was called by a script, however indirectly.
func (sr *Scripts) inScript() bool { return sr.call.Out == &sr.call.Engine.Scripting.replies }

// admit checks the limits before the start of a program that declares its flags. Any other
// program is checked at its first write.
func (r *scriptRun) admit() error {
	c, flags := r.c, r.program.Flags
	if r.stale = c.Session.refusesStaleData(c.Engine.alerts.load()); r.stale && flags&script.AllowStale == 0 {
		return errMasterDown
	}
	if flags&script.AllowOOM == 0 {
		r.full = c.Tx.CheckMemory()
	}
	switch {
	case !r.program.Declared || flags&script.NoWrites != 0:
		return nil
	case r.readOnly:
		return command.Error("ERR Can not execute a script with write flag using *_ro command.")
	case r.full != nil:
		return r.full
	}
	return c.Tx.Begin(&kv.Request{Command: c.Cmd.RecordedAs, DB: c.Session.Profile.DB, Access: kv.Write})
}

// finish undoes what the run did to its session.
func (r *scriptRun) finish(db int, admitted bool) {
	c, s := r.c, &r.c.Engine.Scripting
	if r.busy != nil {
		r.endBusy()
	}
	if c.admitted = admitted; c.Session.Profile.DB != db {
		c.Session.EditProfile(func(p *Profile) { p.DB = db })
	}
	if r.wrote {
		c.outer.Access = max(c.outer.Access, kv.Write) // so that the store evicts afterwards
	}
	releaseIfLarge(&s.replies)
	*r = scriptRun{}
}

// Call implements script.Host.
func (r *scriptRun) Call(argv [][]byte, protocol int) (reply *resp.Writer, err error) {
	if r.calls++; r.calls%pollEvery == 0 || r.busy != nil {
		if err := r.Poll(); err != nil {
			return nil, err
		}
	}
	c, out := r.c, &r.c.Engine.Scripting.replies
	out.Truncate(0)
	out.SetBudget(c.Out.Budget())
	out.SetLimit(c.Engine.ReplyLimit(maxScriptReply))
	out.SetProtocol(protocol)

	// Lua's pcall would catch a panic, and the transaction would go on.
	clientOut := c.Out
	defer func() {
		c.Out = clientOut
		if r.panicked = recover(); r.panicked != nil {
			c.Session.logPanic(c.Cmd, r.panicked)
			err = command.ErrInternal
		}
	}()
	c.Out = out
	if err := r.execute(argv); err != nil {
		return nil, err
	}
	return out, nil
}

// execute leaves one reply, unless the run must end.
func (r *scriptRun) execute(argv [][]byte) error {
	c := r.c
	cmd, err := r.resolve(argv)
	if err != nil {
		c.Session.reject(cmd, err)
		return nil
	}
	// There is no rollback, so no limit stops a script that has begun to write.
	c.admitted = r.wrote || r.program.Flags&script.AllowOOM != 0
	if !cmd.Has(command.Write) || r.wrote {
		c.Session.Execute(argv)
		return nil
	}
	if r.busy != nil && !r.busy.decide(unkillable) {
		return r.errKilled()
	}
	c.Session.Execute(argv)
	// A refused write does not count as the first, or pcall could bypass every limit.
	reply := c.Out.Reader(0)
	r.wrote = reply.Peek() != '-' || c.Tx.Changed()
	return nil
}

// resolve finds a command and decides whether this script may call it.
func (r *scriptRun) resolve(argv [][]byte) (*command.Command, error) {
	cmd, err := r.c.Engine.Table.Resolve(argv)
	switch {
	case cmd == nil:
		return nil, command.Error("ERR Unknown Redis command called from script")
	case err != nil:
		return cmd, command.Error("ERR Wrong number of args calling Redis command from script")
	case cmd.Has(command.NoScript | command.NoMulti):
		return cmd, command.Error("ERR This Redis command is not allowed from script")
	case r.stale && needsCurrentData(cmd, argv):
		return cmd, command.Error("ERR Can not execute the command on a stale replica")
	case r.wrote || !mayWrite(cmd, argv):
		return cmd, nil
	}
	// Execute checks rights too, but by then the script would count as having written.
	if !r.c.Session.Profile.account.Unrestricted() {
		if err := r.c.Permissions.authorize(cmd, argv); err != nil {
			return cmd, err
		}
	}
	switch {
	case r.readOnly:
		return cmd, command.Error("ERR Write commands are not allowed from read-only scripts.")
	case cmd.Has(command.DenyOOM):
		return cmd, r.full
	}
	return cmd, nil
}

// Permits implements script.Host.
func (r *scriptRun) Permits(argv [][]byte) (known, allowed bool) {
	cmd, err := r.c.Engine.Table.Resolve(argv)
	if cmd == nil {
		return false, false
	}
	if err != nil { // it lacks arguments, so ask about the command alone
		return true, r.c.Permissions.Permits(&command.Command{ID: cmd.ID, Flags: cmd.Flags}, argv)
	}
	return true, r.c.Permissions.Permits(cmd, argv)
}

// isFunction tells FCALL's programs from EVAL's.
func isFunction(p *script.Program) bool { return p.Library != nil }

// CountLibraries counts the libraries and their functions. The caller holds the whole store.
func (sr *Scripts) CountLibraries() (libraries, functions int) {
	for _, lib := range sr.call.Engine.Scripting.Runtime.Libraries(sr.call.Tx) {
		libraries, functions = libraries+1, functions+len(lib.Functions)
	}
	return libraries, functions
}
