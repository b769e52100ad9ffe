package command

import (
	"bytes"
	"math"
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

var historyFamily = family{title: "The past", group: "history", commands: []command{
	{
		name: "now", arity: 1, flags: fast, acl: aclKeyspace | aclRead, run: bookmark, tips: tipVaries,
		summary: "Give a bookmark: a time at or after every acknowledged commit, and before every later one.",
	},
	{
		name: "getat", arity: -3, flags: readOnly, acl: aclString, keys: oneKey(reads), scope: noTx, run: getat,
		syntax: "key <time | VERSION version>", summary: "Read a string as it was at a time or a version.",
	},
	{
		name: "history", arity: -2, flags: readOnly, acl: aclKeyspace, keys: oneKey(reads), scope: noTx, run: keyHistory,
		syntax:  "key [FROM time] [TO time] [COUNT count] [ASC]",
		summary: "List a key's versions, newest first: 100 unless told, 10,000 at most. A ( before a time excludes it.",
	},
}}

const (
	defaultHistoryCount = 100
	maxHistoryCount     = 10_000
)

func bookmark(c *Call, _ [][]byte) error {
	c.Out.BulkString(timespec.Format(c.engine.db.Now()))
	return nil
}

func getat(c *Call, args [][]byte) error {
	entry, err := pastEntry(c, args[0], args[1:])
	if err != nil {
		return err
	}
	if c.probe != nil && entry.Exists() {
		c.probe.After = entry.Meta
	}
	if entry.Exists() && entry.Kind != kv.String {
		return kv.ErrWrongType
	}
	c.bulkOrNull(entry.Value, entry.Exists())
	return nil
}

// pastEntry reads a key as it was at "time" or at "VERSION n".
func pastEntry(c *Call, key []byte, when [][]byte) (_ kv.Entry, err error) {
	defer c.tracePast(time.Now(), &err)
	switch byVersion := isWord(when[0], "version"); {
	case byVersion && len(when) == 2:
		version, err := parseVersion(when[1])
		if err != nil {
			return kv.Entry{}, err
		}
		return c.engine.db.GetVersion(c.presence(), c.profile.db, key, version)
	case !byVersion && len(when) == 1:
		t, err := timespec.Parse(when[0], c.now())
		if err != nil {
			return kv.Entry{}, err
		}
		return c.engine.db.GetAt(c.presence(), c.profile.db, key, t)
	}
	return kv.Entry{}, errSyntax
}

func keyHistory(c *Call, args [][]byte) (err error) {
	r, err := parseHistoryRange(c, args[1:])
	if err != nil {
		return err
	}
	defer c.tracePast(time.Now(), &err)
	revisions, err := c.engine.db.History(c.presence(), c.profile.db, args[0], r)
	if err != nil {
		return err
	}
	if c.probe != nil {
		c.probe.Revisions = revisions
	}
	c.Out.Array(len(revisions))
	for i := range revisions {
		if err := writeRevision(c, args[0], &revisions[i], true, 0); err != nil {
			return err
		}
	}
	return nil
}

func parseHistoryRange(c *Call, args [][]byte) (r history.Range, err error) {
	r = history.Range{To: math.MaxInt64, Count: defaultHistoryCount}
	for len(args) > 0 && err == nil {
		if isWord(args[0], "asc") {
			r.Ascending, args = true, args[1:]
			continue
		}
		switch {
		case len(args) < 2:
			return r, errSyntax
		case isWord(args[0], "from"):
			r.From, err = parseTimeBound(c, args[1], +1)
		case isWord(args[0], "to"):
			r.To, err = parseTimeBound(c, args[1], -1)
		case isWord(args[0], "count"):
			r.Count, err = parseHistoryCount(args[1])
		default:
			err = errSyntax
		}
		args = args[2:]
	}
	return r, err
}

func parseHistoryCount(arg []byte) (int, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < 1 || n > maxHistoryCount {
		return 0, errorf("COUNT must be between 1 and %d", maxHistoryCount)
	}
	return int(n), nil
}

// parseTimeBound returns an inclusive bound: one that is written with a "(" is
// moved by inward, a nanosecond either way.
func parseTimeBound(c *Call, arg []byte, inward int64) (int64, error) {
	arg, exclusive := bytes.CutPrefix(arg, []byte("("))
	t, err := timespec.Parse(arg, c.now())
	if err != nil || !exclusive {
		return t, err
	}
	if t == timespec.Horizon {
		t = c.engine.db.Stats().Horizon
	}
	if t <= 1 || t == math.MaxInt64 {
		return t, nil // too far from any commit to matter; moving it could change its meaning
	}
	return t + inward, nil
}

// writeRevision writes an entry, all but some more fields that the caller adds.
func writeRevision(c *Call, key []byte, r *history.Revision, withValue bool, more int) error {
	withValue = withValue && !r.Deleted
	c.Out.Map(6 + more + int(oneIf(withValue)+oneIf(r.Deadline != 0)+oneIf(r.EvictedAt != 0)))
	c.intField("version", int64(r.Version))
	c.textField("time", timespec.Format(r.Updated))
	c.textField("command", r.Command)
	c.textField("client", r.Client)
	c.textField("type", r.Kind.String())
	c.intField("deleted", oneIf(r.Deleted))
	if withValue && r.Kind == kv.String {
		c.Out.BulkString("value")
		c.Out.Bulk(r.Value)
	} else if withValue {
		c.Out.BulkString("change")
		if err := writeChanges(c, key, r.Kind, r.Changes); err != nil {
			return err
		}
	}
	if r.Deadline != 0 {
		c.textField("expires_at", formatDeadline(r.Deadline))
	}
	if r.EvictedAt != 0 {
		c.textField("evicted_at", timespec.Format(r.EvictedAt))
	}
	return nil
}

// writeChanges writes what a commit did to a collection, as a list of commands.
func writeChanges(c *Call, key []byte, kind kv.Kind, changes []history.Change) error {
	start, count := c.Out.Len(), 0
	emit := func(name string, args ...[]byte) {
		count++
		c.Out.Array(1 + len(args))
		c.Out.BulkString(name)
		for _, arg := range args {
			c.Out.Bulk(arg)
		}
	}
	for _, change := range changes {
		var err error
		if change.Replaced {
			emit("DEL", key)
		}
		if t := kinds.Type(kind); !change.Whole {
			err = t.Describe(key, change.Data, emit)
		} else if err = t.Check(change.Data); err == nil {
			t.Build(key, change.Data, emit)
		}
		if err != nil {
			return err
		}
	}
	c.Out.InsertArray(start, count)
	return nil
}

// formatDeadline is timespec.Format for Unix milliseconds, which reach further.
// It stops at the end of the year 9999, as RFC 3339 does.
func formatDeadline(deadline int64) string {
	const latest = 253402300799999
	return time.UnixMilli(min(deadline, latest)).UTC().Format("2006-01-02T15:04:05.000000000Z")
}
