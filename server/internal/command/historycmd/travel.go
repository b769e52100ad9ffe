package historycmd

import (
	"errors"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/store/keyspace"
)

// TravelFamily holds the commands that query, restore, follow and erase the past.
var TravelFamily = command.Family{Title: "Time travel", Group: "history", ACL: command.ACLKeyspace, Commands: []command.Command{
	{
		Name: "asof", Arity: -3, Run: engine.WithSession(asOf),
		Flags: command.ReadOnly, Scope: command.NoTx,
		Syntax:  "time command [arg [arg ...]]",
		Summary: "Answer a read-only command as it would have been answered at a time.",
	},
	{
		Name: "revert", Arity: -3, Run: engine.WithSession(revert),
		Flags: command.Write | command.DenyOOM,
		Keys:  command.OneKey(command.Modifies), Event: command.GenericEvent("restore"),
		Syntax:  "key <time | VERSION version> [PERSIST]",
		Summary: "Write a key's earlier state as a new version, with its old deadline unless PERSIST, and give its version.",
	},
	{
		Name: "rewind", Arity: -2, Run: engine.WithSession(rewind),
		Flags: command.Write | command.Admin | command.NoScript | command.NoMulti, Scope: command.NoTx,
		Event:   command.GenericEvent("restore"),
		Syntax:  "time [MATCH pattern] [DRYRUN]",
		Summary: "Revert every matching key of the database that differs, all or nothing, and count them.",
	},
	{
		Name: "undo", Arity: -3, Run: engine.WithSession(undo),
		Flags: command.Write | command.Admin | command.NoScript | command.NoMulti, Scope: command.NoTx,
		Event:   command.GenericEvent("restore"),
		Syntax:  "from to [CLIENT pattern] [COMMAND name] [MATCH pattern] [ONCONFLICT <SKIP | FORCE | ABORT>] [DRYRUN [WITHDUMPS [CURSOR cursor]]]",
		Summary: "Take back the selected writes to the database and keep all others, all or nothing.",
	},
	{
		Name: "changes", Arity: -2, Run: engine.WithSession(changes),
		Flags: command.ReadOnly | command.Blocking, Scope: command.NoTx,
		Tips:    command.TipVaries,
		Syntax:  "<time | cursor> [MATCH pattern] [SLOTS ranges] [COUNT count] [BLOCK milliseconds] [WITHVALUES]",
		Summary: "List the database's changes after a point, in order, behind the cursor that follows them.",
	},
	{
		Name: "activity", Arity: -3, Run: engine.WithSession(activity),
		Flags: command.ReadOnly, Scope: command.NoTx,
		Tips:    command.TipVaries,
		Syntax:  "from to [BY <CLIENT | COMMAND | PREFIX>] [BUCKETS count] [CLIENT pattern] [COMMAND name] [MATCH pattern] [COUNT count]",
		Summary: "Count the database's writes between two times by client, command or key prefix, busiest first.",
	},
	{
		Name: "diff", Arity: -3, Run: engine.WithSession(diffKeys),
		Flags: command.ReadOnly, Scope: command.NoTx,
		Tips:    command.TipVaries,
		Syntax:  "from to [MATCH pattern] [CURSOR cursor] [COUNT count] [WITHVALUES | WITHDUMPS]",
		Summary: "List the keys that differ between two times, behind the cursor of the next page.",
	},
	{
		Name: "forget", Arity: -2, Run: engine.WithSession(forget),
		Flags:  command.Write | command.Admin | command.NoScript | command.NoMulti,
		Keys:   command.EveryKey(command.Removes, 1),
		Syntax: "key [key ...]", Summary: "Delete keys and erase their past, on disk too, and count those that had either.",
	},
}}

func asOf(c *engine.Call, args [][]byte) (err error) {
	t, err := timespec.Parse(args[0], c.Now())
	if err != nil {
		return err
	}
	inner, err := c.Engine.Table.Resolve(args[1:])
	if err != nil {
		return err
	}
	if !inner.Has(command.ReadOnly) || !inner.NeedsTx() || inner.Has(command.NoScript) {
		return command.Errorf("ASOF takes a command that only reads keys, and '%s' is not one", inner.FullName)
	}
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	present, start := c.Tx, c.Out.Len()
	defer func() { c.Tx = present }()
	return c.Engine.DB.AsOf(c.ClientContext(), c.Session.Profile.DB, t, c.Permissions.MayRead, func(past *keyspace.Tx) error {
		c.Out.Truncate(start) // an earlier call may have found that it needs the backup
		c.Tx = past
		past.LimitPast(int64(c.Engine.ReplyLimit(0)))
		c.Session.Execute(args[1:])
		return nil
	})
}

func revert(c *engine.Call, args [][]byte) error {
	key, when := args[0], args[1:]
	persist := len(when) > 1 && command.IsWord(when[len(when)-1], "persist")
	if persist {
		when = when[:len(when)-1]
	}
	if c.Engine.DB.Excludes(key) {
		return command.Error("ERR this key has no history, because it matches --history-exclude")
	}
	entry, err := pastEntry(c, key, when)
	if _, inBackup := errors.AsType[*history.LockedError](err); inBackup {
		return &engine.Unlocked{Refusal: err, Prepare: func() (engine.Handler, error) {
			forgets := c.Engine.DB.ForgetCount()
			entry, err := pastEntry(c, key, when)
			return func(c *engine.Call, args [][]byte) error {
				if c.Engine.DB.ForgetCount() != forgets {
					return revert(c, args) // what was read may be forgotten by now
				}
				return putBack(c, key, entry, len(when) == 2, persist)
			}, err
		}}
	}
	if err != nil {
		return err
	}
	return putBack(c, key, entry, len(when) == 2, persist)
}

// putBack writes a key's earlier state.
func putBack(c *engine.Call, key []byte, entry kv.Entry, byVersion, persist bool) error {
	if byVersion && entry.Version == 0 {
		return command.Error("ERR the key has no such version")
	}
	if entry.Used = 0; persist {
		if entry.Deadline = 0; entry.Kind == kv.Hash {
			entry.Value = hash.WithoutDeadlines(entry.Value)
		}
	}
	if !kv.DropOverdue(&entry, c.Now()) {
		c.Tx.Delete(key)
	} else if err := c.Tx.Put(&entry); err != nil {
		return err
	}
	c.Out.Int(int64(c.Tx.Version(key)))
	return nil
}

func rewind(c *engine.Call, args [][]byte) (err error) {
	if err := c.Permissions.RequireAllKeys(); err != nil {
		return err
	}
	var req history.Rewind
	if req.Time, err = timespec.Parse(args[0], c.Now()); err != nil {
		return err
	}
	for args = args[1:]; len(args) > 0; args = args[1:] {
		switch {
		case command.IsWord(args[0], "dryrun"):
			req.DryRun = true
		case command.IsWord(args[0], "match") && len(args) > 1:
			args = args[1:]
			req.Match = append([]byte{}, args[0]...)
		default:
			return command.ErrSyntax
		}
	}
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	n, err := c.Engine.DB.Rewind(c.ClientContext(), c.Session.Profile.DB, req, wholeStoreWriter(c))
	c.Out.Int(n)
	return err
}

// wholeStoreWriter returns the function with which REWIND and UNDO start their transaction, once
// they have read the past.
func wholeStoreWriter(c *engine.Call) func(apply func(*keyspace.Tx) error) error {
	request := kv.Request{Command: c.Cmd.RecordedAs, Client: c.Session.ClientName(), DB: c.Session.Profile.DB, Access: kv.Write, All: true}
	return func(apply func(*keyspace.Tx) error) error {
		return c.Transact(&request, func() error { return apply(c.Tx) })
	}
}

func forget(c *engine.Call, keys [][]byte) error {
	onPrimary := func(key []byte) bool {
		return c.Tx.Kind(key) != kv.None || c.Engine.DB.Store().IsUnfollowed(kv.DBKey{DB: c.Session.Profile.DB, Key: string(key)})
	}
	if c.Engine.IsReplica() && slices.ContainsFunc(keys, onPrimary) {
		return command.Error("READONLY a replica can only forget keys that are gone: delete them on the primary first")
	}
	n, err := c.Engine.DB.Forget(c.Tx, keys)
	c.Out.Int(n)
	return err
}
