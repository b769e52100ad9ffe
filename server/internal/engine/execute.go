package engine

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/stats"
	"github.com/yoredb/yore/store/keyspace"
)

// Execute runs one command and appends its reply, which must not be sent before
// WaitForCommits has returned. argv is not empty, and is not kept. A blocking command
// may flush the buffer and wait.
//
// A handler that holds a transaction may call Execute, to run further commands
// as part of its own commit. Its scope must cover theirs, and they never block.
func (s *Session) Execute(argv [][]byte) {
	if s.Muting.next {
		s.executeMuted(argv)
		return
	}
	if s.applier != nil {
		s.applier.takeNote(argv)
	}
	cmd, err := s.table.Resolve(argv)
	if err == nil && !s.Profile.account.Unrestricted() {
		err = s.call.Permissions.authorize(cmd, argv)
	}
	if s.Tracking.caching.chosen {
		s.Tracking.expireCaching(cmd)
	}
	if s.Subscriptions.subscribed && err == nil {
		err = s.Subscriptions.checkSubscriberMode(cmd)
	}
	alerts := s.engine.alerts.load()
	if alerts != 0 && err == nil && !s.handleAlerts(cmd, argv, alerts) {
		return
	}
	if s.engine.Node != nil && err == nil {
		err = s.Routing.route(cmd, argv)
	}
	if q := s.Multi.queue.Load(); q != nil && err == nil && isQueued(cmd) {
		if err = s.Multi.enqueue(q, cmd, argv); err == nil {
			s.counters.Of(cmd) // for CLIENT LIST; it is counted when it runs
			return
		}
	}
	if err != nil {
		s.reject(cmd, err)
		return
	}

	t := s.counters.Of(cmd)
	s.respondTimed(cmd, argv, t, alerts)
	t.Calls.Add(1)
	if w := s.Blocking.blocked; w != nil {
		s.Blocking.blocked = nil
		s.Blocking.park(w, s.seen, t)
	}
}

// respond runs a command that has passed all checks. It writes exactly one reply, unless the
// command blocks, which sets Blocking.blocked.
func (s *Session) respond(cmd *command.Command, argv [][]byte, t *stats.CommandCounters) {
	out := s.call.Out
	start, overflowed, nested := out.Len(), out.Overflowed(), s.call.Tx != nil
	var err error
	if nested {
		err = s.runNested(cmd, argv)
	} else {
		s.replyStart = start
		if err = s.run(cmd, argv); s.Routing.state != nil {
			err = s.Routing.rerunIfRerouted(cmd, argv, err)
		}
		start = s.replyStart
	}
	if err == nil && out.Overflowed() && !overflowed {
		err = s.errOverflow(cmd, argv)
	}
	if err != nil {
		t.Failed.Add(1)
		if !overflowed {
			out.Truncate(min(start, out.Len()))
		}
		s.Fail(err)
	}
	if nested {
		return
	}
	if term := s.Routing.leaderTerm(); (s.seen > s.Pending.safe || term != nil) && s.Blocking.blocked == nil {
		s.Pending.hold(start, out.Len(), s.seen, term, s.committed)
	}
	if len(s.Outbox.staged) > 0 {
		s.Outbox.postStaged(s.seen)
	}
	for len(s.afterTx) > 0 {
		fn := s.afterTx[0]
		s.afterTx = s.afterTx[1:]
		fn()
	}
	if len(s.Blocking.toServe) > 0 {
		s.Blocking.serveWaiters()
	}
}

// run runs a command in the transaction that it needs. A panic is recovered here. By then the
// store has released its locks and discarded the unfinished change.
func (s *Session) run(cmd *command.Command, argv [][]byte) (err error) {
	c := &s.call
	defer func() {
		c.Tx, c.Argv, c.outer, c.body, c.admitted = nil, nil, nil, nil, false
		if cause := recover(); cause != nil {
			s.logPanic(cmd, cause)
			s.Outbox.discard()
			c.Notes = command.EventNotes{}
			err = command.ErrInternal
		}
	}()
	c.Cmd, c.Argv, s.seen, s.committed = cmd, argv, 0, false
	if !cmd.NeedsTx() {
		if cmd.Scope == command.ReadsStats && !cmd.Has(command.AllowBusy) {
			if err := c.Scripts.WaitForScript(); err != nil {
				return err
			}
		}
		return cmd.Run(&c.Call, cmd.Args(argv))
	}
	s.fillRequest(&s.request, cmd, argv)
	if err = c.Transact(&s.request, s.runHandler); err != nil {
		err = s.rerunIfUnlocked(cmd, err)
	}
	return err
}

// errWaitersFirst makes Transact serve the blocked clients and try again. It never reaches a
// client.
var errWaitersFirst = errors.New("blocked clients come first")

// Transact runs body in a transaction, with c.Tx set. Clients that are blocked on the
// request's keys, and can now go on, are served first. A handler of scope NoTx may call it
// if c.Tx is nil, and only its last call may commit.
func (c *Call) Transact(r *kv.Request, body func() error) error {
	if c.Engine.Loading() && c.Session.applier == nil {
		return errLoading
	}
	c.outer, c.body = r, body
	for {
		err := c.Session.tx.Run(r, c.Session.runBody)
		switch c.Tx = nil; {
		case err == nil:
		case errors.Is(err, errWaitersFirst):
			c.Session.Blocking.serveWaiters()
			continue
		case c.Session.Routing.state != nil && needsReroute(err) && !c.Session.tx.Committed():
			if err := c.Session.Routing.reroute(); err != nil {
				return err
			}
			continue
		}
		c.Session.seen, c.Session.committed = c.Session.tx.Seen(), c.Session.tx.Committed()
		return err
	}
}

func (s *Session) enter(tx *keyspace.Tx) error {
	c := &s.call
	if s.Routing.generationChanged() {
		return errReroute
	}
	if s.isFrozen() && (c.outer.Access != kv.Read || mayWrite(c.Cmd, c.Argv)) { // a script starts as a read
		return errReadOnly
	}
	if tx.Observed() {
		if s.Blocking.toServe = s.engine.watchTable.appendReady(s.Blocking.toServe, c.outer); len(s.Blocking.toServe) > 0 {
			return errWaitersFirst
		}
		s.engine.notifier.trace(tx)
	}
	c.Tx = tx
	err := c.body()
	if tx.Abandoned() {
		s.Outbox.discard()
	} else if tx.Tracing() {
		s.events.emitFor(c, s.Profile.DB)
	}
	return err
}

func (s *Session) handle() error {
	c := &s.call
	if s.Tracking.Client != nil {
		c.Session.Tracking.trackReads(s.request.Keys)
	}
	err := c.Cmd.Run(&c.Call, c.Cmd.Args(c.Argv))
	w, waits := errors.AsType[*command.Wait](err)
	if !waits {
		return err
	}
	if !s.Connected() {
		c.Out.NullArray()
	} else {
		s.Blocking.blocked = s.Blocking.enqueue(w)
	}
	return nil
}

// runNested runs a command inside the transaction of another. It lets a panic
// through, because that must undo the whole transaction.
func (s *Session) runNested(cmd *command.Command, argv [][]byte) error {
	c := &s.call
	if cmd.Has(command.NoMulti) {
		return command.ErrNotInMulti
	}
	request := kv.Request{Admitted: c.admitted}
	s.fillRequest(&request, cmd, argv)
	if err := c.Tx.Begin(&request); err != nil {
		return err
	}
	outer, outerArgv := c.Cmd, c.Argv
	c.Cmd, c.Argv = cmd, argv
	if s.Tracking.Client != nil {
		c.Session.Tracking.trackReads(request.Keys)
	}
	err := cmd.Run(&c.Call, cmd.Args(argv))
	c.Tx.End()
	if c.Tx.Tracing() {
		s.events.emitFor(c, s.Profile.DB)
	}
	c.Cmd, c.Argv = outer, outerArgv
	if w, waits := errors.AsType[*command.Wait](err); waits {
		w.WriteNull(c.Out)
		return nil
	}
	if err != nil && s.applier != nil {
		s.applier.markFailed(cmd, argv)
	}
	return err
}

// fillRequest fills in all of a request but its client.
func (s *Session) fillRequest(r *kv.Request, cmd *command.Command, argv [][]byte) {
	r.Command, r.DB, r.Access = cmp.Or(s.recordAs, cmd.RecordedAs), s.Profile.DB, cmd.Access
	r.Keys, r.All, r.Size = s.keys.Of(cmd, argv), cmd.Scope == command.WholeStore, 0
	if cmd.OwnKeysSuffice != nil && cmd.OwnKeysSuffice(cmd.Args(argv)) {
		r.All = false
	}
	if cmd.Access != kv.Read {
		for _, arg := range argv[1:] {
			r.Size += len(arg)
		}
	}
}

// logPanic records where a handler panicked. It leaves out the arguments of the
// calls and any value but the runtime's own, since they may hold users' data.
func (s *Session) logPanic(cmd *command.Command, cause any) {
	what := fmt.Sprintf("a value of type %T", cause)
	if err, ok := cause.(runtime.Error); ok {
		what = err.Error()
	}
	var stack strings.Builder
	callers := make([]uintptr, 64)
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers)])
	for more := true; more; {
		var frame runtime.Frame
		frame, more = frames.Next()
		fmt.Fprintf(&stack, "%s\n\t%s:%d\n", frame.Function, frame.File, frame.Line)
	}
	s.engine.Log.Error("a command panicked; please report this", "command", cmd.FullName, "panic", what, "stack", stack.String())
}

// reject answers a command that may not run. After MULTI, that makes the later EXEC fail. If
// the command is EXEC itself, the transaction ends. cmd is nil if the command is unknown.
func (s *Session) reject(cmd *command.Command, err error) {
	if s.engine.showsLoading(cmd) {
		err = errLoading
	}
	if cmd != nil {
		s.counters.Of(cmd).Rejected.Add(1)
	}
	if cmd != nil && cmd.FullName == "exec" && s.call.Tx == nil {
		s.Multi.Reset()
		err = s.Multi.errAborted(err)
	} else if q := s.Multi.queue.Load(); q != nil {
		q.aborted, q.commands, q.request = true, nil, kv.Request{}
	}
	s.Fail(err)
}
