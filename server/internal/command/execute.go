package command

import (
	"errors"
	"fmt"
	"runtime"
	"strings"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// Execute runs one command and appends its reply, which must not be shown before
// Settle has returned. argv is not empty, and is not kept. A blocking command
// may flush the buffer and wait.
//
// A handler that holds a transaction may call Execute, to run further commands
// as part of its own commit. Its scope must cover theirs, and they never block.
func (s *Session) Execute(argv [][]byte) {
	if s.muting.next {
		s.executeMuted(argv)
		return
	}
	cmd, err := s.engine.table.resolve(argv)
	if err == nil && !s.profile.account.Unrestricted() {
		err = s.call.authorize(cmd, argv)
	}
	if s.caching.chosen {
		s.ageCaching(cmd)
	}
	if s.subscribed && err == nil {
		err = s.checkSubscriberMode(cmd)
	}
	alerts := s.engine.alerts.load()
	if alerts != 0 && err == nil && !s.heedAlerts(cmd, argv, alerts) {
		return
	}
	if s.engine.node != nil && err == nil {
		err = s.route(cmd, argv)
	}
	if q := s.queue.Load(); q != nil && err == nil && cmd.isQueued() {
		if err = s.postpone(q, cmd, argv); err == nil {
			s.tallyOf(cmd) // for CLIENT LIST; it is counted when it runs
			return
		}
	}
	if err != nil {
		s.refuse(cmd, err)
		return
	}

	t := s.tallyOf(cmd)
	s.answerObserved(cmd, argv, t, alerts)
	t.calls.Add(1)
	if w := s.blocked; w != nil {
		s.blocked = nil
		s.park(w, s.seen, t)
	}
}

// answer runs a command that has been admitted, and leaves exactly one reply
// unless it sets s.blocked.
func (s *Session) answer(cmd *command, argv [][]byte, t *tally) {
	out := s.call.Out
	start, overflowed, nested := out.Len(), out.Overflowed(), s.call.Tx != nil
	var err error
	if nested {
		err = s.runNested(cmd, argv)
	} else {
		s.replyStart = start
		if err = s.run(cmd, argv); s.routing.standing != nil {
			err = s.rerunIfDisplaced(cmd, argv, err)
		}
		start = s.replyStart
	}
	if err != nil {
		t.failed.Add(1)
		if !overflowed {
			out.Truncate(min(start, out.Len()))
		}
		s.fail(err)
	}
	if nested {
		return
	}
	if reign := s.routing.reign(); (s.seen != 0 || reign != nil) && s.blocked == nil {
		s.unsettled = append(s.unsettled, span{start, out.Len(), s.seen, reign, s.committed})
	}
	if len(s.outbox.staged) > 0 {
		s.postStaged(s.seen)
	}
	for len(s.afterTx) > 0 {
		fn := s.afterTx[0]
		s.afterTx = s.afterTx[1:]
		fn()
	}
	if len(s.toServe) > 0 {
		s.serveWaiters()
	}
}

func (cmd *command) transacts() bool { return cmd.scope == ownKeys || cmd.scope == wholeStore }

// run gives a command the transaction that it needs. A panic ends here, after
// the store has released its locks and disowned any change that it cut short.
func (s *Session) run(cmd *command, argv [][]byte) (err error) {
	c := &s.call
	defer func() {
		c.Tx, c.argv, c.outer, c.body, c.admitted = nil, nil, nil, nil, false
		if cause := recover(); cause != nil {
			s.logPanic(cmd, cause)
			s.outbox.discard()
			c.notes = notes{}
			err = errInternal
		}
	}()
	c.cmd, c.argv, s.seen, s.committed = cmd, argv, 0, false
	if !cmd.transacts() {
		if cmd.scope == survey && !cmd.is(allowBusy) {
			if err := c.outwaitScript(); err != nil {
				return err
			}
		}
		return cmd.run(c, cmd.args(argv))
	}
	s.describe(&s.request, cmd, argv)
	return c.transact(&s.request, s.runHandler)
}

// errWaitersFirst never reaches a client.
var errWaitersFirst = errors.New("blocked clients come first")

// transact runs body with c.Tx set, once those who wait for the request's keys
// have had their turn. A handler of scope noTx may call it, once, if c.Tx is nil.
func (c *Call) transact(r *kv.Request, body func() error) error {
	c.outer, c.body = r, body
	for {
		err := c.tx.Run(r, c.runBody)
		switch c.Tx = nil; {
		case err == nil:
		case errors.Is(err, errWaitersFirst):
			c.serveWaiters()
			continue
		case c.routing.standing != nil && isDisplaced(err) && !c.tx.Committed():
			if err := c.placeAgain(); err != nil {
				return err
			}
			continue
		}
		c.seen, c.committed = c.tx.Seen(), c.tx.Committed()
		return err
	}
}

func (s *Session) enter(tx *keyspace.Tx) error {
	c := &s.call
	if s.eraEnded() {
		return errDisplaced
	}
	if tx.Observed() {
		if s.toServe = s.engine.interests.appendReady(s.toServe, c.outer); len(s.toServe) > 0 {
			return errWaitersFirst
		}
		s.engine.notifier.trace(tx)
	}
	c.Tx = tx
	err := c.body()
	if tx.Abandoned() {
		s.outbox.discard()
	} else if tx.Tracing() {
		s.announce(c, s.profile.db)
	}
	return err
}

func (s *Session) handle() error {
	c := &s.call
	if s.tracker != nil {
		c.trackReads(s.request.Keys)
	}
	err := c.cmd.run(c, c.cmd.args(c.argv))
	w, waits := errors.AsType[*wait](err)
	if !waits {
		return err
	}
	if !s.connected() {
		c.Out.NullArray()
	} else {
		s.blocked = s.enqueue(w)
	}
	return nil
}

// runNested runs a command inside the transaction of another. It lets a panic
// through, because that must undo the whole transaction.
func (s *Session) runNested(cmd *command, argv [][]byte) error {
	c := &s.call
	if cmd.is(noMulti) {
		return errNotInMulti
	}
	request := kv.Request{Admitted: c.admitted}
	s.describe(&request, cmd, argv)
	if err := c.Tx.Begin(&request); err != nil {
		return err
	}
	outer, outerArgv := c.cmd, c.argv
	c.cmd, c.argv = cmd, argv
	if s.tracker != nil {
		c.trackReads(request.Keys)
	}
	err := cmd.run(c, cmd.args(argv))
	c.Tx.End()
	if c.Tx.Tracing() {
		s.announce(c, s.profile.db)
	}
	c.cmd, c.argv = outer, outerArgv
	if w, waits := errors.AsType[*wait](err); waits {
		w.giveUp(c.Out)
		return nil
	}
	return err
}

// describe fills in all of a request but its client.
func (s *Session) describe(r *kv.Request, cmd *command, argv [][]byte) {
	r.Command, r.DB, r.Access = cmd.recordedAs, s.profile.db, cmd.access
	r.Keys, r.All, r.Size = s.keys.of(cmd, argv), cmd.scope == wholeStore, 0
	if cmd.confined != nil && cmd.confined(cmd.args(argv)) {
		r.All = false
	}
	if cmd.access != kv.Read {
		for _, arg := range argv[1:] {
			r.Size += len(arg)
		}
	}
}

// Warm prepares the store for a batch of commands that is about to be executed.
func (s *Session) Warm(batch [][][]byte) {
	if len(batch) < 2 {
		return
	}
	keys, elements := s.keys.keys[:0], s.elements[:0]
	for _, argv := range batch {
		cmd := s.engine.table.lookup(argv[0])
		if cmd != nil && cmd.scope == ownKeys && cmd.firstKey > 0 && cmd.firstKey < len(argv) {
			var element []byte
			if cmd.element > 0 && cmd.element < len(argv) {
				element = argv[cmd.element]
			}
			keys, elements = append(keys, argv[cmd.firstKey]), append(elements, element)
		}
	}
	s.tx.Prefetch(s.profile.db, keys, elements)
	clear(elements)
	s.keys.keys, s.elements = keys, elements
}

// logPanic records where a handler panicked. It leaves out the arguments of the
// calls and any value but the runtime's own, since they may hold users' data.
func (s *Session) logPanic(cmd *command, cause any) {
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
	s.engine.log.Error("a command panicked; please report this", "command", cmd.fullName, "panic", what, "stack", stack.String())
}
