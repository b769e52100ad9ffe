package command

import (
	"context"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

var travelFamily = family{title: "Time travel", group: "history", acl: aclKeyspace, commands: []command{
	{
		name: "asof", arity: -3, flags: readOnly, scope: noTx, run: asOf,
		syntax: "time command [arg [arg ...]]", summary: "Answer a read-only command as it would have been answered at a time.",
	},
	{
		name: "revert", arity: -3, flags: write | denyOOM, keys: oneKey(modifies), run: revert,
		event:   genericEvent("restore"),
		syntax:  "key <time | VERSION version> [PERSIST]",
		summary: "Write a key's earlier state as a new version, with its old deadline unless PERSIST, and give its version.",
	},
	{
		name: "rewind", arity: -2, flags: write | admin | noScript | noMulti, scope: noTx, run: rewind,
		event:   genericEvent("restore"),
		syntax:  "time [MATCH pattern] [DRYRUN]",
		summary: "Revert every matching key of the database that differs, all or nothing, and count them.",
	},
	{
		name: "changes", arity: -2, flags: readOnly | blocking, scope: noTx, run: changes, tips: tipVaries,
		syntax:  "<time | cursor> [MATCH pattern] [SLOTS ranges] [COUNT count] [BLOCK milliseconds] [WITHVALUES]",
		summary: "List the database's changes after a point, in order, behind the cursor that follows them.",
	},
	{
		name: "forget", arity: -2, flags: write | admin | noScript | noMulti, keys: everyKey(removes, 1), run: forget,
		syntax: "key [key ...]", summary: "Delete keys and erase their past, on disk too, and count those that had either.",
	},
}}

// A presence ends a long read of the past when its client has left. It is polled, and
// has no channel.
type presence struct {
	context.Context
	peer  Peer
	since time.Time // the first poll
}

// patience is how long a read runs before a closed socket counts as leaving. A
// client that has only finished sending, as nc does, still gets a quick answer.
const patience = time.Second

func (p *presence) Err() error {
	if p.since.IsZero() {
		p.since = time.Now()
	}
	if p.peer.Closing() || time.Since(p.since) > patience && p.peer.Left() {
		return context.Canceled
	}
	return nil
}

func (c *Call) presence() context.Context {
	return &presence{Context: context.Background(), peer: c.peer}
}

func asOf(c *Call, args [][]byte) (err error) {
	t, err := timespec.Parse(args[0], c.now())
	if err != nil {
		return err
	}
	inner, err := c.engine.table.resolve(args[1:])
	if err != nil {
		return err
	}
	if !inner.is(readOnly) || !inner.transacts() || inner.is(noScript) {
		return errorf("ASOF takes a command that only reads keys, and '%s' is not one", inner.fullName)
	}
	defer c.tracePast(time.Now(), &err)
	present := c.Tx
	defer func() { c.Tx = present }()
	return c.engine.db.AsOf(c.presence(), c.profile.db, t, c.mayRead, func(past *keyspace.Tx) error {
		c.Tx = past
		c.Execute(args[1:])
		return nil
	})
}

func revert(c *Call, args [][]byte) error {
	key, when := args[0], args[1:]
	persist := len(when) > 1 && isWord(when[len(when)-1], "persist")
	if persist {
		when = when[:len(when)-1]
	}
	if c.engine.db.Excludes(key) {
		return replyError("ERR this key has no history, because it matches --history-exclude")
	}
	entry, err := pastEntry(c, key, when)
	if err != nil {
		return err
	}
	if len(when) == 2 && entry.Version == 0 {
		return replyError("ERR the key has no such version")
	}
	if entry.Used = 0; persist {
		entry.Deadline = 0
	}
	if !entry.Exists() || entry.ExpiredAt(c.now()) {
		c.Tx.Delete(key)
	} else if err := c.Tx.Put(&entry); err != nil {
		return err
	}
	c.Out.Int(int64(c.Tx.Version(key)))
	return nil
}

func rewind(c *Call, args [][]byte) (err error) {
	if err := c.requireAllKeys(); err != nil {
		return err
	}
	var req history.Rewind
	if req.Time, err = timespec.Parse(args[0], c.now()); err != nil {
		return err
	}
	for args = args[1:]; len(args) > 0; args = args[1:] {
		switch {
		case isWord(args[0], "dryrun"):
			req.DryRun = true
		case isWord(args[0], "match") && len(args) > 1:
			args = args[1:]
			req.Match = append([]byte{}, args[0]...)
		default:
			return errSyntax
		}
	}
	request := kv.Request{Command: "rewind", Client: c.request.Client, DB: c.profile.db, Access: kv.Write, All: true}
	defer c.tracePast(time.Now(), &err)
	n, err := c.engine.db.Rewind(c.presence(), c.profile.db, req, func(apply func(*keyspace.Tx) error) error {
		return c.transact(&request, func() error { return apply(c.Tx) })
	})
	c.Out.Int(n)
	return err
}

func forget(c *Call, keys [][]byte) error {
	n, err := c.engine.db.Forget(c.Tx, keys)
	c.Out.Int(n)
	return err
}
