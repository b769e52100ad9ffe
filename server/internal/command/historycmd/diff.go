package historycmd

import (
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/diff"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	// maxDiffElements is the most elements that DIFF shows of one key.
	maxDiffElements = 1000
	// maxDiffPageElements is the number of elements at which a page ends.
	maxDiffPageElements = 100_000

	// A cursor of DIFF is this prefix, and then in base 64 the three times of a history.DiffCursor,
	// its key and a checksum. "0" stands for both the start and the end.
	diffCursorPrefix = "d1-"
	diffCursorTimes  = 3 * 8
)

func formatDiffCursor(at history.DiffCursor) string {
	var b []byte
	for _, t := range [...]int64{at.From, at.To, at.End} {
		b = binary.BigEndian.AppendUint64(b, uint64(t))
	}
	b = append(b, at.Key...)
	return diffCursorPrefix + base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b)))
}

func parseDiffCursor(text string) (at history.DiffCursor, err error) {
	b, _ := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(text, diffCursorPrefix))
	if len(b) >= diffCursorTimes+crc32.Size {
		for i, t := range [...]*int64{&at.From, &at.To, &at.End} {
			*t = int64(binary.BigEndian.Uint64(b[8*i:]))
		}
		at.Key = string(b[diffCursorTimes : len(b)-crc32.Size])
	}
	if formatDiffCursor(at) != text {
		return at, command.Error("ERR invalid cursor: pass one that DIFF gave, unchanged, or 0")
	}
	return at, nil
}

func parseDiff(c *engine.Call, args [][]byte) (req history.Diff, withDumps bool, err error) {
	req = history.Diff{Count: defaultHistoryCount, Readable: c.Permissions.MayRead, MaxBytes: c.ReplyRoom()}
	if req.From, err = timespec.Parse(args[0], c.Now()); err != nil {
		return req, false, err
	}
	req.To, err = timespec.Parse(args[1], c.Now())
	for args = args[2:]; len(args) > 0 && err == nil; args = args[1:] {
		if command.IsWord(args[0], "withvalues") {
			req.WithValues = true
			continue
		}
		if command.IsWord(args[0], "withdumps") {
			withDumps = true
			continue
		}
		if len(args) < 2 {
			return req, false, command.ErrSyntax
		}
		switch name, arg := args[0], args[1]; {
		case command.IsWord(name, "match"):
			req.Match = append([]byte{}, arg...)
		case command.IsWord(name, "count"):
			req.Count, err = parseHistoryCount(arg)
		case !command.IsWord(name, "cursor"):
			err = command.ErrSyntax
		case string(arg) != "0":
			req.DiffCursor, err = parseDiffCursor(string(arg))
		}
		args = args[1:]
	}
	if err == nil && withDumps && req.WithValues {
		err = command.Error("ERR choose one of WITHVALUES and WITHDUMPS")
	}
	return req, withDumps, err
}

func diffKeys(c *engine.Call, args [][]byte) (err error) {
	req, withDumps, err := parseDiff(c, args)
	if err != nil {
		return err
	}
	withValues := req.WithValues
	req.WithValues = withValues || withDumps
	defer c.Session.Stopwatch.TraceHistoryRead(time.Now(), &err)
	page, next, more, err := c.Engine.DB.Diff(c.ClientContext(), c.Session.Profile.DB, req)
	if err != nil {
		return err
	}
	// An element takes far more room in the reply than in its collection, so many end the page early.
	entries, elements := make([]diffEntry, 0, len(page)), 0
	for i := range page {
		if elements >= min(maxDiffPageElements, req.MaxBytes/1024+1) {
			next.Key, more = string(page[i].Key), true
			break
		}
		entries = append(entries, newDiffEntry(&page[i], withValues))
		elements += len(entries[i].elements)
	}
	c.Out.Array(2)
	if more {
		c.Out.BulkString(formatDiffCursor(next))
	} else {
		c.Out.BulkString("0")
	}
	c.Out.Array(len(entries))
	for i := range entries {
		if err := c.CheckReply(); err != nil {
			return err
		}
		entries[i].write(c, withValues, withDumps)
	}
	return nil
}

// A diffEntry is a key that differs, and the elements in which it does.
type diffEntry struct {
	*history.KeyDiff
	elements     []diff.Element
	moreElements int
}

func newDiffEntry(k *history.KeyDiff, withValues bool) diffEntry {
	e := diffEntry{KeyDiff: k}
	switch {
	case !withValues:
	case k.Before.Kind == k.After.Kind:
		e.addElements(k.After.Kind, k.Before.Value, k.After.Value)
	default:
		e.addElements(k.Before.Kind, k.Before.Value, nil)
		e.addElements(k.After.Kind, nil, k.After.Value)
	}
	return e
}

func (e *diffEntry) addElements(kind kv.Kind, before, after []byte) {
	elements, more := diff.Elements(kind, before, after, maxDiffElements-len(e.elements))
	e.elements, e.moreElements = append(e.elements, elements...), e.moreElements+more
}

func (e *diffEntry) write(c *engine.Call, withValues, withDumps bool) {
	before, after := &e.Before, &e.After
	change, kind := "changed", after.Kind
	if before.Kind == kv.None {
		change = "added"
	} else if after.Kind == kv.None {
		change, kind = "removed", before.Kind
	}
	retyped := change == "changed" && before.Kind != after.Kind
	hasStrings := withValues && (kind == kv.String || retyped)
	hasElements := withValues && (kind != kv.String || retyped)
	retimed := withDumps || before.Deadline != after.Deadline

	c.Out.Map(int(3 + command.OneIf(retyped) + 2*(command.OneIf(hasStrings || withDumps)+command.OneIf(hasElements)+command.OneIf(retimed))))
	c.Out.BulkString("key")
	c.Out.Bulk(e.Key)
	c.TextField("change", change)
	c.TextField("type", kind.String())
	if retyped {
		c.TextField("type_before", before.Kind.String())
	}
	if hasStrings {
		writeOptionalField(c, "before", before.Value, before.Kind == kv.String)
		writeOptionalField(c, "after", after.Value, after.Kind == kv.String)
	}
	if withDumps {
		writeOptionalField(c, "before", dump(before), before.Kind != kv.None)
		writeOptionalField(c, "after", dump(after), after.Kind != kv.None)
	}
	if hasElements {
		e.writeElements(c)
	}
	if retimed {
		writeDeadlines(c, before.Deadline, after.Deadline)
	}
}

// dump returns DUMP's payload for a state, or nil if the key is absent.
func dump(s *history.KeyState) []byte {
	if s.Kind == kv.None {
		return nil
	}
	return rdb.DumpEntry(&kv.Entry{Meta: kv.Meta{Kind: s.Kind}, Value: s.Value})
}

func writeDeadlines(c *engine.Call, before, after int64) {
	writeOptionalField(c, "expires_before", []byte(formatDeadline(before)), before != 0)
	writeOptionalField(c, "expires_after", []byte(formatDeadline(after)), after != 0)
}

func (e *diffEntry) writeElements(c *engine.Call) {
	c.Out.BulkString("elements")
	c.Out.Array(len(e.elements))
	for _, element := range e.elements {
		retimed := element.DeadlineBefore != element.DeadlineAfter
		c.Out.Map(3 + 2*int(command.OneIf(retimed)))
		writeOptionalField(c, "element", element.Name, true)
		writeOptionalField(c, "before", element.Before, element.Before != nil)
		writeOptionalField(c, "after", element.After, element.After != nil)
		if retimed {
			writeDeadlines(c, element.DeadlineBefore, element.DeadlineAfter)
		}
	}
	c.IntField("more_elements", int64(e.moreElements))
}

// writeOptionalField writes one name and value of a map. The value must never change afterwards.
func writeOptionalField(c *engine.Call, name string, value []byte, present bool) {
	if c.Out.BulkString(name); present {
		c.Out.BulkShared(value)
	} else {
		c.Out.Null()
	}
}
