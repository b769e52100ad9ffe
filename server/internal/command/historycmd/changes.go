package historycmd

import (
	"bytes"
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// A cursor of CHANGES is this prefix, which no time starts with, and the fields of a
// history.Cursor in base 36, each behind a dash.
const feedCursorPrefix = "c1"

func formatFeedCursor(at history.Cursor) string {
	text := []byte(feedCursorPrefix)
	for _, field := range [...]int64{at.Time, at.Chunks, at.Offset} {
		text = strconv.AppendInt(append(text, '-'), field, 36)
	}
	return string(text)
}

// parseFeedStart reads a cursor or a time.
func parseFeedStart(arg []byte, now int64) (at history.Cursor, err error) {
	rest, isCursor := bytes.CutPrefix(arg, []byte(feedCursorPrefix+"-"))
	if !isCursor {
		at.Time, err = timespec.Parse(arg, now)
		return at, err
	}
	for _, field := range [...]*int64{&at.Time, &at.Chunks, &at.Offset} {
		var digits []byte
		digits, rest, _ = bytes.Cut(rest, []byte("-"))
		*field, _ = strconv.ParseInt(string(digits), 36, 64)
	}
	if formatFeedCursor(at) != string(arg) {
		return at, command.Error("ERR invalid cursor: pass one that CHANGES gave, unchanged, or a time")
	}
	return at, nil
}

type changesOptions struct {
	history.Feed
	blocks  bool
	timeout time.Duration // 0 is for ever
}

func parseChangesOptions(c *engine.Call, args [][]byte) (o changesOptions, err error) {
	o.Count, o.Match, o.MaxBytes = defaultHistoryCount, c.Permissions.MayRead, c.ReplyRoom()
	o.After, err = parseFeedStart(args[0], c.Now())
	for args = args[1:]; len(args) > 0 && err == nil; args = args[1:] {
		if command.IsWord(args[0], "withvalues") {
			o.WithValues = true
			continue
		}
		if len(args) < 2 {
			return o, command.ErrSyntax
		}
		switch name, arg := args[0], args[1]; {
		case command.IsWord(name, "match"):
			o.Match = func(key []byte) bool { return glob.Match(arg, key) && c.Permissions.MayRead(key) }
		case command.IsWord(name, "slots"):
			o.Slots, err = string(arg), checkFeedSlots(arg)
		case command.IsWord(name, "count"):
			o.Count, err = parseHistoryCount(arg)
		case command.IsWord(name, "block"):
			o.blocks = true
			o.timeout, err = command.ParseTimeoutMillis(arg)
		default:
			err = command.ErrSyntax
		}
		args = args[1:]
	}
	return o, err
}

func checkFeedSlots(arg []byte) error {
	var ranges slot.Set
	if err := ranges.UnmarshalText(arg); err != nil {
		return command.Error("ERR invalid SLOTS: " + err.Error())
	}
	if ranges.Empty() {
		return command.Error("ERR invalid SLOTS: name at least one range, such as 0-127")
	}
	return nil
}

func changes(c *engine.Call, args [][]byte) error {
	o, err := parseChangesOptions(c, args)
	if err != nil {
		return err
	}
	events, err := o.read(c)
	if len(events) == 0 && err == nil && o.blocks && c.Tx == nil && c.Session.Connected() {
		events, err = o.await(c)
	}
	if err != nil {
		return err
	}
	c.Out.Array(2)
	c.Out.BulkString(formatFeedCursor(o.After))
	c.Out.Array(len(events))
	for i := range events {
		if err := writeEvent(c, &events[i], o.WithValues); err != nil {
			return err
		}
	}
	return nil
}

// read returns the next page, which is empty only at the end of the log.
func (o *changesOptions) read(c *engine.Call) (events []history.Event, err error) {
	ctx, began := c.ClientContext(), time.Now()
	for more := true; more && len(events) == 0 && err == nil; {
		events, o.After, more, err = c.Engine.DB.Changes(ctx, c.Session.Profile.DB, o.Feed)
	}
	if len(events) > 0 || err != nil { // a poll that finds nothing is not traced
		c.Session.Stopwatch.TraceHistoryRead(began, &err)
	}
	return events, err
}

// await is like read, but at the end of the log it waits for a change, until the timeout.
func (o *changesOptions) await(c *engine.Call) (events []history.Event, err error) {
	logGrew := func() <-chan struct{} { return c.Engine.DB.Beyond(o.After) }
	err = c.Session.Blocking.RetryUntil(o.timeout, logGrew, func() (done bool, err error) {
		events, err = o.read(c)
		return len(events) > 0, err
	})
	return events, err
}

// causeNames give the field "command" of a change that is not named after a client's command.
var causeNames = map[history.Cause]string{
	history.Expired: "expired", history.Evicted: "evicted", history.Flushed: "flushdb",
}

func writeEvent(c *engine.Call, e *history.Event, withValue bool) error {
	if e.Cause != history.Written {
		e.Command = cmp.Or(causeNames[e.Cause], e.Command)
	}
	if e.Cause == history.Expired || e.Cause == history.Evicted {
		e.Client = "" // the client that triggered the removal did not ask for it
	}
	// A hash lets a reader test guesses at an erased key's name. ACLs cannot be checked
	// against a name that is gone, so then only a user who may read every key gets it.
	hashed := e.Cause == history.Forgotten && (e.Key != nil || c.MayReadAllKeys())
	if err := writeRevision(c, e.Key, &e.Revision, withValue, 1+int(command.OneIf(hashed)+command.OneIf(e.Slots != ""))); err != nil {
		return err
	}
	c.Out.BulkString("key")
	c.BulkOrNull(e.Key, e.Key != nil)
	if hashed {
		c.TextField("key_hash", fmt.Sprintf("%016x", e.KeyHash))
	}
	if e.Slots != "" {
		c.TextField("slots", e.Slots)
	}
	return nil
}
