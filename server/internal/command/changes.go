package command

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
)

// A cursor of CHANGES is this prefix, which no time starts with, and the fields of a
// persistence.Cursor in base 36, each behind a dash.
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
		return at, replyError("ERR invalid cursor: pass one that CHANGES gave, unchanged, or a time")
	}
	return at, nil
}

type changesOptions struct {
	history.Feed
	blocks  bool
	timeout time.Duration // 0 is for ever
}

func parseChangesOptions(c *Call, args [][]byte) (o changesOptions, err error) {
	o.Count, o.Match = defaultHistoryCount, c.mayRead
	o.After, err = parseFeedStart(args[0], c.now())
	for args = args[1:]; len(args) > 0 && err == nil; args = args[1:] {
		if isWord(args[0], "withvalues") {
			o.WithValues = true
			continue
		}
		if len(args) < 2 {
			return o, errSyntax
		}
		switch name, arg := args[0], args[1]; {
		case isWord(name, "match"):
			o.Match = func(key []byte) bool { return glob.Match(arg, key) && c.mayRead(key) }
		case isWord(name, "slots"):
			o.Slots, err = string(arg), checkFeedSlots(arg)
		case isWord(name, "count"):
			o.Count, err = parseHistoryCount(arg)
		case isWord(name, "block"):
			o.blocks = true
			o.timeout, err = parseTimeoutMillis(arg)
		default:
			err = errSyntax
		}
		args = args[1:]
	}
	return o, err
}

func checkFeedSlots(arg []byte) error {
	var ranges slot.Set
	if err := ranges.UnmarshalText(arg); err != nil {
		return replyError("ERR invalid SLOTS: " + err.Error())
	}
	if ranges.Empty() {
		return replyError("ERR invalid SLOTS: name at least one range, such as 0-127")
	}
	return nil
}

func changes(c *Call, args [][]byte) error {
	o, err := parseChangesOptions(c, args)
	if err != nil {
		return err
	}
	events, err := o.read(c)
	if len(events) == 0 && err == nil && o.blocks && c.Tx == nil && c.connected() {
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
func (o *changesOptions) read(c *Call) (events []history.Event, err error) {
	ctx, began := c.presence(), time.Now()
	for more := true; more && len(events) == 0 && err == nil; {
		events, o.After, more, err = c.engine.db.Changes(ctx, c.profile.db, o.Feed)
	}
	if len(events) > 0 || err != nil { // an idle follower leaves no trace
		c.tracePast(began, &err)
	}
	return events, err
}

// await is read that waits at the end of the log, until the timeout. Meanwhile the
// session is a waiter without keys, so that it is listed and unblocked like any other.
func (o *changesOptions) await(c *Call) (events []history.Event, err error) {
	c.request.Keys = nil // an earlier command's
	w := c.enqueue(&wait{timeout: o.timeout})
	defer w.interrupt(errTimedOut)
	defer c.discountSince(c.readClock())
	gone, stop := c.peer.Watch()
	defer c.Tick()
	defer stop()
	var timeUp <-chan time.Time
	if o.timeout > 0 {
		timeUp = time.After(o.timeout)
	}
	for len(events) == 0 && err == nil {
		select {
		case <-c.engine.db.Beyond(o.After):
			if err = c.reauthorize(); err == nil {
				events, err = o.read(c)
			}
		case <-w.done:
			if errors.Is(w.err, errTimedOut) {
				return nil, nil
			}
			return nil, w.err
		case <-c.standingChanged():
			if c.outstayed() {
				return nil, errDisplaced
			}
		case <-timeUp:
			return nil, nil
		case <-gone:
			return nil, nil
		}
	}
	return events, err
}

// causeNames are what an entry's command is when no client's command names the change.
var causeNames = map[history.Cause]string{
	history.Expired: "expired", history.Evicted: "evicted", history.Flushed: "flushdb",
}

func writeEvent(c *Call, e *history.Event, withValue bool) error {
	if e.Cause != history.Written {
		e.Command = cmp.Or(causeNames[e.Cause], e.Command)
	}
	if e.Cause == history.Expired || e.Cause == history.Evicted {
		e.Client = "" // whoever happened to notice
	}
	// A hash confirms a guess, and nobody can tell whose key an erased one was.
	hashed := e.Cause == history.Forgotten && (e.Key != nil || c.mayReadAllKeys())
	if err := writeRevision(c, e.Key, &e.Revision, withValue, 1+int(oneIf(hashed)+oneIf(e.Slots != ""))); err != nil {
		return err
	}
	c.Out.BulkString("key")
	c.bulkOrNull(e.Key, e.Key != nil)
	if hashed {
		c.textField("key_hash", fmt.Sprintf("%016x", e.KeyHash))
	}
	if e.Slots != "" {
		c.textField("slots", e.Slots)
	}
	return nil
}
