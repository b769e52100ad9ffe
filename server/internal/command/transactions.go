package command

import (
	"strings"
	"sync/atomic"

	"github.com/yoredb/yore/internal/types/kv"
)

const transactionControl = noScript | anyTime | fast | allowBusy

var transactionFamily = family{title: "Transactions", group: "transactions", acl: aclTransaction, commands: []command{
	{
		name: "multi", arity: 1, flags: transactionControl, run: multi, since: "1.2.0",
		summary: "Start to queue commands for EXEC, up to 1 GB of them.",
	},
	{
		name: "exec", arity: 1, flags: noScript | anyTime | skipSlowlog, run: exec, since: "1.2.0",
		summary: "Run the queued commands as one commit, unless a watched key has changed.",
	},
	{
		name: "discard", arity: 1, flags: transactionControl, run: discard, since: "2.0.0",
		summary: "Drop the queued commands, and stop watching.",
	},
	{
		name: "watch", arity: -2, flags: transactionControl, keys: everyKey(keyRO, 1), run: watch, since: "2.2.0",
		syntax: "key [key ...]", summary: "Have the next EXEC do nothing if any of these keys changes before it.",
	},
	{
		name: "unwatch", arity: 1, flags: transactionControl, run: unwatch, since: "2.2.0",
		summary: "Stop watching keys.",
	},
}}

const (
	// maxHeld bounds the memory of a session's queued commands, and that of its watches.
	maxHeld = 1 << 30
	// What is counted for each argument and each watch, beyond its bytes.
	argOverhead   = 48
	watchOverhead = 512

	errNotInMulti replyError = "ERR Command not allowed inside a transaction"
)

// A queue is what has come since MULTI.
type queue struct {
	commands [][][]byte
	size     int
	spoilt   bool         // a command was refused
	length   atomic.Int64 // len(commands), for other sessions to read
	// request covers every command, so that the limits judge them once and together.
	request kv.Request
	need    need
}

// isQueued reports whether the command waits for EXEC when it follows MULTI.
func (cmd *command) isQueued() bool {
	switch cmd.fullName {
	case "multi", "exec", "discard", "watch", "quit", "reset":
		return false
	}
	return true
}

func multi(c *Call, _ [][]byte) error {
	if c.queue.Load() != nil {
		return replyError("ERR MULTI calls can not be nested")
	}
	c.queue.Store(&queue{request: kv.Request{Command: "exec", Client: c.request.Client, DB: c.profile.db}})
	c.Out.OK()
	return nil
}

// postpone adds a copy of a command to the queue, unless it must be refused.
func (s *Session) postpone(q *queue, cmd *command, argv [][]byte) error {
	if cmd.is(noMulti) {
		return errNotInMulti
	}
	size := 0
	for _, arg := range argv {
		size += len(arg) + argOverhead
	}
	if size > maxHeld-q.size {
		return replyError("ERR the transaction is too large: at most 1 GB of commands can be queued")
	}
	argv = cloneArgs(argv)
	var r kv.Request
	s.describe(&r, cmd, argv)
	if err := s.engine.store.Admit(&r); err != nil && !isDisplaced(err) { // EXEC is placed afresh
		return err
	}
	if !q.spoilt {
		q.commands, q.size = append(q.commands, argv), q.size+size
		q.length.Add(1)
		q.cover(cmd, &r)
		q.need.add(s.routing.need)
	}
	s.call.Out.Status("QUEUED")
	return nil
}

// cover widens the queue's request to include a command's.
func (q *queue) cover(cmd *command, r *kv.Request) {
	all := &q.request
	all.Access, all.Size = max(all.Access, r.Access), all.Size+r.Size
	all.All = all.All || r.All || cmd.scope == survey
	if r.Access == kv.Grow {
		all.Keys = append(all.Keys, r.Keys...)
	} else if cmd.transacts() {
		all.Others = append(all.Others, r.Keys...)
	}
}

// refuse answers a command that may not run. That dooms an open transaction, and
// ends it if the command is EXEC. cmd is nil if it is unknown.
func (s *Session) refuse(cmd *command, err error) {
	if cmd != nil {
		s.tallyOf(cmd).rejected.Add(1)
	}
	if cmd != nil && cmd.fullName == "exec" && s.call.Tx == nil {
		s.endTransaction()
		err = s.errAborted(err)
	} else if q := s.queue.Load(); q != nil {
		q.spoilt, q.commands, q.request = true, nil, kv.Request{}
	}
	s.fail(err)
}

func (s *Session) errAborted(cause error) error {
	if isMisplaced(cause) {
		return cause // clients look for these codes
	}
	return replyError("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(s.engine.errorText(cause), "ERR "))
}

func (s *Session) endTransaction() {
	s.queue.Store(nil)
	s.unwatchAll()
}

func discard(c *Call, _ [][]byte) error {
	if c.queue.Load() == nil {
		return replyError("ERR DISCARD without MULTI")
	}
	c.endTransaction()
	c.Out.OK()
	return nil
}

func exec(c *Call, _ [][]byte) error {
	q := c.queue.Swap(nil)
	if q == nil {
		return replyError("ERR EXEC without MULTI")
	}
	defer c.unwatchAll()
	if q.spoilt {
		return replyError("EXECABORT Transaction discarded because of previous errors.")
	}
	for _, w := range c.watched.keys {
		q.request.Others = append(q.request.Others, []byte(w.key))
	}
	err := c.transact(&q.request, func() error {
		if !c.watchesHold() {
			c.Out.NullArray()
			return nil
		}
		c.unwatchAll()
		c.admitted = true
		c.Out.Array(len(q.commands))
		for _, argv := range q.commands {
			c.Execute(argv)
		}
		return nil
	})
	if err != nil {
		return c.errAborted(err)
	}
	return nil
}

// watches are the keys that a session watches.
type watches struct {
	keys   []watchedKey
	size   int
	era    int64       // in a cluster, that of the first
	broken atomic.Bool // set by whoever changes one
}

type watchedKey struct {
	*interest
	existed bool
}

func watch(c *Call, keys [][]byte) error {
	if c.queue.Load() != nil {
		return replyError("ERR WATCH inside MULTI is not allowed")
	}
	if admitted := c.routing.standing; admitted != nil && len(c.watched.keys) == 0 {
		c.watched.era = admitted.Generation
	}
	for _, key := range keys {
		size, existed := len(key)+watchOverhead, c.Tx.Kind(key) != kv.None
		if size > maxHeld-c.watched.size {
			c.watched.broken.Store(true) // a client that goes on must not think itself safe
			return replyError("ERR too many keys are watched: they may take at most 1 GB")
		}
		c.engine.interests.join(c.profile.db, key, func(in *interest) {
			if _, already := in.watchers[c.Session]; already {
				return
			}
			if in.watchers == nil {
				in.watchers = make(map[*Session]bool)
			}
			in.watchers[c.Session] = existed
			c.watched.keys = append(c.watched.keys, watchedKey{in, existed})
			c.watched.size += size
		})
	}
	c.Out.OK()
	return nil
}

// watchesHold reports whether no watched key has changed. It needs their locks.
// An expiry is no commit until someone notices it, so it looks for those itself.
func (c *Call) watchesHold() bool {
	if admitted := c.routing.standing; admitted != nil && len(c.watched.keys) > 0 && admitted.Generation != c.watched.era {
		return false // the keys may have been elsewhere meanwhile
	}
	for _, w := range c.watched.keys {
		c.Tx.Select(w.db)
		if w.existed && c.Tx.Kind([]byte(w.key)) == kv.None {
			return false
		}
	}
	return !c.watched.broken.Load()
}

func unwatch(c *Call, _ [][]byte) error {
	c.unwatchAll()
	c.Out.OK()
	return nil
}

func (s *Session) unwatchAll() {
	for _, w := range s.watched.keys {
		s.engine.interests.leave(w.interest, func() { delete(w.watchers, s) })
	}
	s.watched.keys, s.watched.size = nil, 0
	s.watched.broken.Store(false)
}
