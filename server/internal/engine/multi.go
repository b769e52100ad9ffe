package engine

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
)

const (
	// maxHeld bounds the memory of a session's queued commands, and that of its watches.
	maxHeld = 1 << 30
	// What is counted for each argument and each watch, beyond its bytes.
	argOverhead   = 48
	watchOverhead = 512
)

// Multi is the part of a session that implements MULTI, EXEC and WATCH.
type Multi struct {
	session *Session

	queue   atomic.Pointer[queue] // set between MULTI and EXEC; other sessions read it
	watched watches
}

// A queue holds the commands received since MULTI.
type queue struct {
	commands [][][]byte
	size     int
	aborted  bool         // a command was refused
	length   atomic.Int64 // len(commands), for other sessions to read
	// request covers every command, so that the memory limits are checked once for all.
	request kv.Request
	needs   requirements
}

// isQueued reports whether the command waits for EXEC when it follows MULTI.
func isQueued(cmd *command.Command) bool {
	switch cmd.FullName {
	case "multi", "exec", "discard", "watch", "quit", "reset":
		return false
	}
	return true
}

// Begin starts to queue the session's commands.
func (m *Multi) Begin() error {
	if m.queue.Load() != nil {
		return command.Error("ERR MULTI calls can not be nested")
	}
	m.queue.Store(&queue{request: kv.Request{Command: "exec", Client: m.session.request.Client, DB: m.session.Profile.DB}})
	return nil
}

// enqueue adds a copy of a command to the queue, unless it must be refused.
func (m *Multi) enqueue(q *queue, cmd *command.Command, argv [][]byte) error {
	s := m.session
	if cmd.Has(command.NoMulti) {
		return command.ErrNotInMulti
	}
	size := 0
	for _, arg := range argv {
		size += len(arg) + argOverhead
	}
	if size > maxHeld-q.size {
		return command.Error("ERR the transaction is too large: at most 1 GB of commands can be queued")
	}
	argv = cloneArgs(argv)
	var r kv.Request
	s.fillRequest(&r, cmd, argv)
	if !s.tx.Verbatim {
		if err := s.engine.store.Admit(&r); err != nil && !needsReroute(err) { // EXEC is routed again
			return err
		}
	}
	if !q.aborted {
		q.commands, q.size = append(q.commands, argv), q.size+size
		q.length.Add(1)
		q.cover(cmd, &r)
		q.needs.add(s.Routing.needs)
	}
	s.call.Out.Status("QUEUED")
	return nil
}

// cover widens the queue's request to include a command's.
func (q *queue) cover(cmd *command.Command, r *kv.Request) {
	all := &q.request
	all.Access, all.Size = max(all.Access, r.Access), all.Size+r.Size
	all.All = all.All || r.All || cmd.Scope == command.ReadsStats
	if r.Access == kv.Grow {
		all.Keys = append(all.Keys, r.Keys...)
	} else if cmd.NeedsTx() {
		all.Others = append(all.Others, r.Keys...)
	}
}

// contains reports whether test holds for a queued command. A nil queue has none.
func (q *queue) contains(table *command.Table, test func(*command.Command, [][]byte) bool) bool {
	return q != nil && slices.ContainsFunc(q.commands, func(argv [][]byte) bool {
		cmd, _ := table.Resolve(argv) // it was resolved when it was queued
		return test(cmd, argv)
	})
}

// anyCommand reports whether test holds for a command or, if that is EXEC, for one that it would run.
// The server's state may have changed since those were queued.
func (s *Session) anyCommand(cmd *command.Command, argv [][]byte, test func(*command.Command, [][]byte) bool) bool {
	return test(cmd, argv) || cmd.FullName == "exec" && s.Multi.queue.Load().contains(s.table, test)
}

func (m *Multi) errAborted(cause error) error {
	if isRoutingError(cause) || errors.Is(cause, errLoading) {
		return cause // clients look for these codes
	}
	return command.Error("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(m.session.engine.errorText(cause), "ERR "))
}

// Reset leaves MULTI, if the session is in it, and drops the watches.
func (m *Multi) Reset() {
	m.queue.Store(nil)
	m.UnwatchAll()
}

// Discard drops the queued commands and the watches.
func (m *Multi) Discard() error {
	if m.queue.Load() == nil {
		return command.Error("ERR DISCARD without MULTI")
	}
	m.Reset()
	return nil
}

// Exec runs the queued commands in one transaction and writes their replies. If a
// watched key has changed, it runs none and writes a null.
func (m *Multi) Exec() error {
	c := &m.session.call
	q := m.queue.Swap(nil)
	if q == nil {
		return command.Error("ERR EXEC without MULTI")
	}
	defer m.UnwatchAll()
	if q.aborted {
		return command.Error("EXECABORT Transaction discarded because of previous errors.")
	}
	for _, w := range m.watched.keys {
		q.request.Others = append(q.request.Others, []byte(w.key))
	}
	err := c.Transact(&q.request, func() error {
		if m.session.isFrozen() && q.contains(m.session.table, mayWrite) {
			return errReadOnly
		}
		if !m.watchedUnchanged() {
			c.Out.NullArray()
			return nil
		}
		m.UnwatchAll()
		c.admitted = true
		c.Out.Array(len(q.commands))
		limit := c.Out.Limit()
		for _, argv := range q.commands {
			c.Out.SetLimit(max(limit, c.Out.Len()+minReplyLimit))
			c.Session.Execute(argv)
		}
		return nil
	})
	if err != nil {
		return m.errAborted(err)
	}
	return nil
}

// watches are the keys that a session watches.
type watches struct {
	keys       []watchedKey
	size       int
	generation int64       // in a cluster, the routing generation at the first WATCH
	changed    atomic.Bool // set by whoever changes a watched key
}

type watchedKey struct {
	*keyWatchers
	existed bool
}

// Watch makes the next EXEC depend on keys, whose locks the running command holds.
func (m *Multi) Watch(keys [][]byte) error {
	c := &m.session.call
	if m.queue.Load() != nil {
		return command.Error("ERR WATCH inside MULTI is not allowed")
	}
	if admitted := c.Session.Routing.state; admitted != nil && len(m.watched.keys) == 0 {
		m.watched.generation = admitted.Generation
	}
	for _, key := range keys {
		size, existed := len(key)+watchOverhead, c.Tx.Kind(key) != kv.None
		if size > maxHeld-m.watched.size {
			m.watched.changed.Store(true) // so EXEC fails if the client ignores this error
			return command.Error("ERR too many keys are watched: they may take at most 1 GB")
		}
		c.Engine.watchTable.join(c.Session.Profile.DB, key, func(kw *keyWatchers) {
			if _, already := kw.watchers[c.Session]; already {
				return
			}
			if kw.watchers == nil {
				kw.watchers = make(map[*Session]bool)
			}
			kw.watchers[c.Session] = existed
			m.watched.keys = append(m.watched.keys, watchedKey{kw, existed})
			m.watched.size += size
		})
	}
	return nil
}

// watchedUnchanged reports whether no watched key has changed. It needs their locks.
// A key can have expired without being removed yet, so it also checks that each still exists.
func (m *Multi) watchedUnchanged() bool {
	c := &m.session.call
	if admitted := c.Session.Routing.state; admitted != nil && len(m.watched.keys) > 0 && admitted.Generation != m.watched.generation {
		return false // the keys may have been elsewhere meanwhile
	}
	for _, w := range m.watched.keys {
		c.Tx.Select(w.db)
		if w.existed && c.Tx.Kind([]byte(w.key)) == kv.None {
			return false
		}
	}
	return !m.watched.changed.Load()
}

// UnwatchAll drops the watches.
func (m *Multi) UnwatchAll() {
	for _, w := range m.watched.keys {
		m.session.engine.watchTable.leave(w.keyWatchers, func() { delete(w.watchers, m.session) })
	}
	m.watched.keys, m.watched.size = nil, 0
	m.watched.changed.Store(false)
}
