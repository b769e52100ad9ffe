package client

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// diffPageSize is larger than the server's default, because each page reads the window again.
const diffPageSize = 1000

// DiffOptions adjust [Client.Diff].
type DiffOptions struct {
	Match        string // a pattern as KEYS takes; empty for every key
	WithValues   bool   // also say how each key differs
	WithDumps    bool   // in place of that, give Before and After of every type as payloads of DUMP, and both deadlines
	AllDatabases bool   // go through all databases, and not only the client's own
}

// A KeyDiff is a key that differs between two times.
type KeyDiff struct {
	DB         int
	Key        string
	Change     string // "added", "removed" or "changed"
	Type       string // as TYPE gives it; of a removed key, the type that it had
	TypeBefore string // set only if the type changed

	// The deadlines are set only if they differ. Zero is no deadline.
	ExpiresBefore, ExpiresAfter time.Time

	// The rest is filled in by DiffOptions.WithValues.

	Before, After *string       // of a string; nil where there was none
	Elements      []ElementDiff // of a collection, up to 1,000
	MoreElements  int64         // how many more differ
}

// An ElementDiff is a part of a collection that differs between two times.
type ElementDiff struct {
	Element       string  // a field, a member, a position in a list, or a stream ID
	Before, After *string // as DIFF gives them; nil where it was absent

	// The deadlines of a hash's field are set only if they differ. Zero is no deadline.
	ExpiresBefore, ExpiresAfter time.Time
}

// Diff yields the keys that differ between two times, and fetches them a page at a time. An error
// is the last thing that it yields.
//
// In a cluster it reads one shard after another. A key may come twice if its range moves or its
// leader changes, but none is missed.
func (c *Client) Diff(ctx context.Context, from, to time.Time, o DiffOptions) iter.Seq2[KeyDiff, error] {
	return func(yield func(KeyDiff, error) bool) {
		if err := c.diff(ctx, from, to, o, func(k KeyDiff) bool { return yield(k, nil) }); err != nil {
			yield(KeyDiff{}, err)
		}
	}
}

func (c *Client) diff(ctx context.Context, from, to time.Time, o DiffOptions, yield func(KeyDiff) bool) error {
	w, err := c.window(ctx, from, to)
	if err != nil {
		return err
	}
	dbs, err := c.databases(ctx, o.AllDatabases)
	if err != nil {
		return err
	}
	args := withIf(append(w.command("diff", "", "", o.Match), "count", diffPageSize), o.WithValues, "withvalues")
	args = withIf(args, o.WithDumps, "withdumps")
	for db := range dbs.each {
		for at := (scanCursor{left: slot.Every()}); !at.left.Empty(); {
			var page []KeyDiff
			at, err = db.nextPage(ctx, at, func(s shard, cursor string) (next string, err error) {
				page, next, err = s.diffPage(ctx, args, cursor)
				page = slices.DeleteFunc(page, func(k KeyDiff) bool { return !s.ranges.HasKey([]byte(k.Key)) })
				return next, err
			})
			if err != nil {
				return db.named(err)
			}
			for _, k := range page {
				if k.DB = db.number; !yield(k) {
					return nil
				}
			}
		}
	}
	return nil
}

// nextPage is cluster.nextPage for a database that may be on a single server.
func (db database) nextPage(ctx context.Context, at scanCursor, read pageReader) (scanCursor, error) {
	if db.cluster != nil {
		return db.cluster.nextPage(ctx, at, read)
	}
	server := db.onlyShard()
	server.ranges = slot.Every()
	from, cursor := at.resume([]shard{server})
	cursor, err := read(from, cursor)
	return at.advance(from, cursor), err
}

func (c *Client) diffPage(ctx context.Context, args []any, cursor string) (page []KeyDiff, next string, err error) {
	reply, err := c.read(ctx, append(slices.Clip(args), "cursor", cursor)...).Result()
	if err != nil {
		return nil, "", err
	}
	var d decoder
	after, entries := d.pair(reply)
	page, next = list(&d, entries, d.keyDiff), d.text(after)
	return page, next, d.err
}

func (d *decoder) keyDiff(reply any) (k KeyDiff) {
	d.fields(reply, func(name string, value any) {
		if value == nil {
			return
		}
		switch name {
		case "key":
			k.Key = d.text(value)
		case "change":
			k.Change = d.text(value)
		case "type":
			k.Type = d.text(value)
		case "type_before":
			k.TypeBefore = d.text(value)
		case "before":
			k.Before = d.optionalText(value)
		case "after":
			k.After = d.optionalText(value)
		case "elements":
			k.Elements = list(d, value, d.elementDiff)
		case "more_elements":
			k.MoreElements = d.integer(value)
		case "expires_before":
			k.ExpiresBefore = d.time(value)
		case "expires_after":
			k.ExpiresAfter = d.time(value)
		}
	})
	return k
}

func (d *decoder) elementDiff(reply any) (e ElementDiff) {
	d.fields(reply, func(name string, value any) {
		if value == nil {
			return
		}
		switch name {
		case "element":
			e.Element = d.text(value)
		case "before":
			e.Before = d.optionalText(value)
		case "after":
			e.After = d.optionalText(value)
		case "expires_before":
			e.ExpiresBefore = d.time(value)
		case "expires_after":
			e.ExpiresAfter = d.time(value)
		}
	})
	return e
}
