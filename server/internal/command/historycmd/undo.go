package historycmd

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// maxPartMemory bounds a dry run that goes in parts. Each part reads the log again.
const maxPartMemory = 256 << 20

func undo(c *engine.Call, args [][]byte) (err error) {
	if err := c.Permissions.RequireAllKeys(); err != nil {
		return err
	}
	var writes undoWrites
	req, err := parseUndo(c, args, &writes)
	if err != nil {
		return err
	}
	req.MaxMemory = c.Engine.ReplyMemory.Share()
	write := wholeStoreWriter(c)
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	run := func(req history.Undo) (history.Undone, error) {
		return c.Engine.DB.Undo(c.ClientContext(), c.Session.Profile.DB, req, write)
	}
	// A replica's undo is carried out in parts, so its dry run need not fit in memory as a whole.
	if req.EachWrite != nil || req.DryRun && c.Engine.IsReplica() {
		req.Part, req.PartMemory = cmp.Or(req.Part, history.AllKeys), min(maxPartMemory, int64(c.ReplyRoom())/2)
	}
	done, err := run(req)
	for err == nil && done.Next != 0 && req.EachWrite == nil {
		var part history.Undone
		req.Part = done.Next
		part, err = run(req)
		done.Add(&part)
	}
	if conflict, ok := errors.AsType[*history.ConflictError](err); ok {
		return conflictError(&conflict.Conflict)
	}
	if err != nil {
		return err
	}
	if req.EachWrite == nil {
		c.Out.Map(undoneFields)
		writeUndone(c, &done)
		return nil
	}
	c.Out.Map(undoneFields + 2)
	writeUndone(c, &done)
	c.TextField("cursor", strconv.FormatUint(uint64(done.Next), 10))
	return writes.reply(c)
}

func parseUndo(c *engine.Call, args [][]byte, writes *undoWrites) (req history.Undo, err error) {
	if req.From, req.To, err = parseWindow(c, args[0], args[1]); err != nil {
		return req, err
	}
	for args = args[2:]; len(args) > 0; args = args[1:] {
		if command.IsWord(args[0], "dryrun") {
			req.DryRun = true
			continue
		}
		if command.IsWord(args[0], "withdumps") {
			writes.room, req.EachWrite = c.ReplyRoom(), writes.add
			continue
		}
		if len(args) < 2 {
			return req, command.ErrSyntax
		}
		name := args[0]
		switch args = args[1:]; {
		case parseSelectorOption(&req.Selector, name, args[0]):
		case command.IsWord(name, "cursor"):
			cursor, err := strconv.ParseUint(string(args[0]), 10, 62)
			if err != nil {
				return req, command.Error("ERR invalid cursor: pass one that UNDO gave, or 0")
			}
			req.Part = max(history.KeyPart(cursor), history.AllKeys)
		case !command.IsWord(name, "onconflict"):
			return req, command.ErrSyntax
		case command.IsWord(args[0], "skip"):
			req.OnConflict = history.Skip
		case command.IsWord(args[0], "force"):
			req.OnConflict = history.Force
		case command.IsWord(args[0], "abort"):
			req.OnConflict = history.Abort
		default:
			return req, command.Error("ERR ONCONFLICT takes SKIP, FORCE or ABORT")
		}
	}
	if req.EachWrite != nil && !req.DryRun {
		return req, command.Error("ERR WITHDUMPS needs DRYRUN")
	}
	if req.Part != 0 && req.EachWrite == nil {
		return req, command.Error("ERR CURSOR needs WITHDUMPS")
	}
	return req, nil
}

// undoWrites gathers the reply to WITHDUMPS. Each Value in it is a payload of DUMP.
type undoWrites struct {
	writes []history.UndoWrite
	room   int
}

func (u *undoWrites) add(w *history.UndoWrite) error {
	const framing = 96
	w.Before.Value, w.After.Value = dump(&w.Before), dump(&w.After)
	if u.room -= len(w.Key) + len(w.Marker) + len(w.Before.Value) + len(w.After.Value) + framing; u.room < 0 {
		return command.Error(fmt.Sprintf("ERR the values of key %.100q are too large for one reply: leave it out with MATCH", w.Key))
	}
	u.writes = append(u.writes, *w)
	return nil
}

func (u *undoWrites) reply(c *engine.Call) error {
	c.Out.BulkString("writes")
	c.Out.Array(len(u.writes))
	for i := range u.writes {
		w := &u.writes[i]
		c.Out.Array(6)
		c.Out.Bulk(w.Key)
		c.Out.Bulk(w.Marker)
		for _, state := range [...]*history.KeyState{&w.Before, &w.After} {
			if state.Kind == kv.None {
				c.Out.Null()
			} else {
				c.Out.Bulk(state.Value)
			}
			c.Out.Int(state.Deadline)
		}
	}
	return c.CheckReply()
}

func conflictError(c *history.Conflict) error {
	what := fmt.Sprintf("key %.100q", c.Key)
	if c.Element != nil {
		what += fmt.Sprintf(", element %.100q", c.Element)
	}
	return command.Error(fmt.Sprintf("CONFLICT nothing was undone: %s: %s (%s by %q at %s)", what, c.Reason, c.Command, c.Client, timespec.Format(c.Time)))
}

// maxConflictElement is how much of an element a conflict shows. The reply follows the commit, so it
// must stay small.
const maxConflictElement = 1 << 10

// undoneFields is how many fields writeUndone writes.
const undoneFields = 4

func writeUndone(c *engine.Call, done *history.Undone) {
	c.IntField("keys", done.Keys)
	c.IntField("conflicts", done.Conflicts)
	c.Out.BulkString("first_conflicts")
	c.Out.Array(len(done.FirstConflicts))
	for _, conflict := range done.FirstConflicts {
		c.Out.Map(6)
		c.Out.BulkString("key")
		c.Out.Bulk(conflict.Key)
		if c.Out.BulkString("element"); conflict.Element == nil {
			c.Out.Null()
		} else {
			c.Out.Bulk(conflict.Element[:min(len(conflict.Element), maxConflictElement)])
		}
		c.TextField("client", conflict.Client)
		c.TextField("command", conflict.Command)
		c.TextField("time", timespec.Format(conflict.Time))
		c.TextField("reason", conflict.Reason)
	}
	c.TextField("before", timespec.Format(done.Before))
}
