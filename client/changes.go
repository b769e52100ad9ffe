package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"
)

// maxBlock is how long one request waits at the end of the feed. go-redis holds an
// unknown command to its ReadTimeout, and does not interrupt it when a context ends.
const maxBlock = 500 * time.Millisecond

// A Cursor is a place in a database's changes. It is opaque text that can be stored,
// and stays good through restarts of the server until the horizon passes it. A cluster's
// stays good through moves too, and is only for a cluster client.
type Cursor string

// After returns the cursor that follows every commit at or before a time.
func After(t time.Time) Cursor { return Cursor(formatTime(t)) }

// A Page is a run of changes. It ends with a whole commit, unless that is very large.
type Page struct {
	Entries []Entry
	// Cursor follows exactly these entries. Store it with the work done for them.
	Cursor Cursor
}

// ChangesOptions adjust [Client.Changes].
type ChangesOptions struct {
	Match      string // a pattern as KEYS takes; empty for every key
	Count      int    // how many entries are enough for a page; 0 for the server's default
	WithValues bool   // fill in Entry.Value and Entry.Change
	NoWait     bool   // stop at the end of the feed
}

// Changes yields the database's changes after a cursor, in order, and waits for more.
// A page has no entries if only the cursor has moved, as when Match passes over
// changes; storing that one too keeps a consumer ahead of the horizon.
//
// When the connection breaks or the server is away, it keeps trying until ctx ends,
// and goes on with no gap and no repeat. An error is the last thing that it yields:
// ctx's, a [*TooOldError], or another refusal.
//
// In a cluster it follows every shard, with no gap and no repeat when a range moves or a
// leader changes. Each key's changes are in order; those of different slots may not be.
// Leaving the loop then takes up to half a second.
func (c *Client) Changes(ctx context.Context, after Cursor, o ChangesOptions) iter.Seq2[Page, error] {
	return func(yield func(Page, error) bool) {
		if c.cluster != nil {
			c.cluster.changes(ctx, after, o, yield)
			return
		}
		f := feed{Client: c, ChangesOptions: o, at: after, block: maxBlock}
		for {
			page, err := f.next(ctx)
			if err != nil {
				yield(Page{Cursor: f.at}, err)
				return
			}
			idle := len(page.Entries) == 0
			if (!idle || page.Cursor != f.at) && !yield(page, nil) || idle && o.NoWait {
				return
			}
			f.at = page.Cursor
		}
	}
}

type feed struct {
	*Client
	ChangesOptions
	at    Cursor
	slots string // empty for all
	block time.Duration
}

// next asks until it has an answer. Asking again is safe, as the server keeps no
// state for a consumer.
func (f *feed) next(ctx context.Context) (Page, error) {
	if err := ctx.Err(); err != nil {
		return Page{}, err
	}
	for attempt := 0; ; attempt++ {
		page, err := f.ask(ctx)
		if !isTransient(err) {
			return page, err
		}
		f.learnFrom(err)
		if ended := backOff(ctx, 5*time.Millisecond, attempt); ended != nil {
			return Page{}, fmt.Errorf("%w, after: %w", ended, err)
		}
	}
}

func (f *feed) learnFrom(err error) {
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "read" && op.Timeout() {
		f.block = max(f.block/2, maxBlock/16) // ReadTimeout may be shorter than the wait
	}
}

func (f *feed) ask(ctx context.Context) (Page, error) {
	args := withIf([]any{"changes", string(f.at)}, f.Match != "", "match", f.Match)
	args = withIf(args, f.slots != "", "slots", f.slots)
	args = withIf(args, f.Count != 0, "count", f.Count)
	args = withIf(args, !f.NoWait, "block", f.block.Milliseconds())
	reply, err := f.read(ctx, withIf(args, f.WithValues, "withvalues")...).Result()
	if err != nil {
		return Page{}, err
	}
	var d decoder
	cursor, entries := d.pair(reply)
	page := Page{Entries: list(&d, entries, d.entry), Cursor: Cursor(d.text(cursor))}
	return page, d.err
}

// transientPrefixes are the starts of replies from a server that will answer later.
var transientPrefixes = []string{"LOADING ", "BUSY ", "TRYAGAIN ", "CLUSTERDOWN ", "max number of clients", "the store is closed"}

func isTransient(err error) bool {
	if _, ok := errors.AsType[*net.OpError](err); ok {
		return true
	}
	return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, redis.ErrPoolTimeout) ||
		slices.ContainsFunc(transientPrefixes, func(prefix string) bool { return redis.HasErrorPrefix(err, prefix) })
}
