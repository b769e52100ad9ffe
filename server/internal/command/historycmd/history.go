package historycmd

import (
	"bytes"
	"math"
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

// HistoryFamily holds NOW, and the commands that read one key's past.
var HistoryFamily = command.Family{Title: "The past", Group: "history", Commands: []command.Command{
	{
		Name: "now", Arity: 1, Run: engine.WithSession(bookmark),
		Flags: command.Fast, ACL: command.ACLKeyspace | command.ACLRead,
		Tips:    command.TipVaries,
		Summary: "Give a bookmark: a time at or after every acknowledged commit, and before every later one.",
	},
	{
		Name: "getat", Arity: -3, Run: engine.WithSession(getat),
		Flags: command.ReadOnly, ACL: command.ACLString, Scope: command.NoTx,
		Keys:   command.OneKey(command.Reads),
		Syntax: "key <time | VERSION version>", Summary: "Read a string as it was at a time or a version.",
	},
	{
		Name: "history", Arity: -2, Run: engine.WithSession(keyHistory),
		Flags: command.ReadOnly, ACL: command.ACLKeyspace, Scope: command.NoTx,
		Keys:    command.OneKey(command.Reads),
		Syntax:  "key [FROM time] [TO time] [COUNT count] [ASC]",
		Summary: "List a key's versions, newest first: 100 unless told, 10,000 at most. A ( before a time excludes it.",
	},
}}

const (
	defaultHistoryCount = 100
	maxHistoryCount     = 10_000
)

func bookmark(c *engine.Call, _ [][]byte) error {
	c.Out.BulkString(timespec.Format(c.Engine.DB.Now()))
	return nil
}

func getat(c *engine.Call, args [][]byte) error {
	entry, err := pastEntry(c, args[0], args[1:])
	if err != nil {
		return err
	}
	if c.Session.Probe != nil && entry.Exists() {
		c.Session.Probe.After = entry.Meta
	}
	if entry.Exists() && entry.Kind != kv.String {
		return kv.ErrWrongType
	}
	if entry.Exists() {
		c.Out.BulkShared(entry.Value)
	} else {
		c.Out.Null()
	}
	return nil
}

// pastEntry reads a key as it was at "time" or at "VERSION n".
func pastEntry(c *engine.Call, key []byte, when [][]byte) (_ kv.Entry, err error) {
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	switch byVersion := command.IsWord(when[0], "version"); {
	case byVersion && len(when) == 2:
		version, err := command.ParseVersion(when[1])
		if err != nil {
			return kv.Entry{}, err
		}
		return c.Engine.DB.GetVersion(c.ClientContext(), c.Session.Profile.DB, key, version)
	case !byVersion && len(when) == 1:
		t, err := timespec.Parse(when[0], c.Now())
		if err != nil {
			return kv.Entry{}, err
		}
		return c.Engine.DB.GetAt(c.ClientContext(), c.Session.Profile.DB, key, t)
	}
	return kv.Entry{}, command.ErrSyntax
}

func keyHistory(c *engine.Call, args [][]byte) (err error) {
	r, err := parseHistoryRange(c, args[1:])
	if err != nil {
		return err
	}
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	revisions, err := readHistory(c, args[0], r)
	if err != nil {
		return err
	}
	if c.Session.Probe != nil {
		c.Session.Probe.Revisions = revisions
	}
	c.Out.Array(len(revisions))
	for i := range revisions {
		if err := writeRevision(c, args[0], &revisions[i], true, 0); err != nil {
			return err
		}
	}
	return nil
}

// readHistory counts a page as working memory while it is read. From then on the reply counts it.
func readHistory(c *engine.Call, key []byte, r history.Range) ([]history.Revision, error) {
	memory := c.WorkingMemory()
	defer memory.Release()
	r.Memory = &memory
	return c.Engine.DB.History(c.ClientContext(), c.Session.Profile.DB, key, r)
}

func parseHistoryRange(c *engine.Call, args [][]byte) (r history.Range, err error) {
	r = history.Range{To: math.MaxInt64, Count: defaultHistoryCount, MaxBytes: c.ReplyRoom(), Quick: true}
	for len(args) > 0 && err == nil {
		if command.IsWord(args[0], "asc") {
			r.Ascending, args = true, args[1:]
			continue
		}
		switch {
		case len(args) < 2:
			return r, command.ErrSyntax
		case command.IsWord(args[0], "from"):
			r.From, err = parseTimeBound(c, args[1], +1)
			r.Quick = false
		case command.IsWord(args[0], "to"):
			r.To, err = parseTimeBound(c, args[1], -1)
		case command.IsWord(args[0], "count"):
			r.Count, err = parseHistoryCount(args[1])
		default:
			err = command.ErrSyntax
		}
		args = args[2:]
	}
	return r, err
}

func parseHistoryCount(arg []byte) (int, error) {
	n, ok := number.ParseInt(arg)
	if !ok || n < 1 || n > maxHistoryCount {
		return 0, command.Errorf("COUNT must be between 1 and %d", maxHistoryCount)
	}
	return int(n), nil
}

// parseTimeBound returns an inclusive bound: one that is written with a "(" is
// moved by inward, a nanosecond either way.
func parseTimeBound(c *engine.Call, arg []byte, inward int64) (int64, error) {
	arg, exclusive := bytes.CutPrefix(arg, []byte("("))
	t, err := timespec.Parse(arg, c.Now())
	if err != nil || !exclusive {
		return t, err
	}
	if t == timespec.Horizon {
		t = c.Engine.DB.Stats().Horizon
	}
	if t <= 1 || t == math.MaxInt64 {
		return t, nil // too far from any commit to matter; moving it could change its meaning
	}
	return t + inward, nil
}

// writeRevision writes one history entry as a map. The caller must then add as many fields as
// more says.
func writeRevision(c *engine.Call, key []byte, r *history.Revision, withValue bool, more int) error {
	if err := c.CheckReply(); err != nil {
		return err
	}
	withValue = withValue && !r.Deleted
	c.Out.Map(6 + more + int(command.OneIf(withValue)+command.OneIf(r.Deadline != 0)+command.OneIf(r.EvictedAt != 0)+command.OneIf(r.Incomplete != nil)))
	c.IntField("version", int64(r.Version))
	c.TextField("time", timespec.Format(r.Updated))
	c.TextField("command", r.Command)
	c.TextField("client", r.Client)
	c.TextField("type", r.Kind.String())
	c.IntField("deleted", command.OneIf(r.Deleted))
	if withValue && r.Kind == kv.String {
		c.Out.BulkString("value")
		c.Out.BulkShared(r.Value)
	} else if withValue {
		c.Out.BulkString("change")
		if err := writeChanges(c, key, r.Kind, r.Changes); err != nil {
			return err
		}
	}
	if r.Deadline != 0 {
		c.TextField("expires_at", formatDeadline(r.Deadline))
	}
	if r.EvictedAt != 0 {
		c.TextField("evicted_at", timespec.Format(r.EvictedAt))
	}
	if r.Incomplete != nil {
		c.TextField("incomplete", r.Incomplete.Error())
	}
	return nil
}

// writeChanges writes what a commit did to a collection, as a list of commands.
func writeChanges(c *engine.Call, key []byte, kind kv.Kind, changes []history.Change) error {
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
