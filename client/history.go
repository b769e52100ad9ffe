package client

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// An Entry is one version of a key in its history, or one change in the feed.
type Entry struct {
	// Key is empty in the feed's "flushdb", and in a "forget" once it is erased.
	Key string
	// KeyHash is set in a "forget": the XXH3 hash of the key, in 16 hex digits.
	// Once the key is erased, only a user who may read every key gets it.
	KeyHash string
	Version int64
	Time    time.Time // of the commit
	// Command is in lower case. In a history, "snapshot" is the version that was
	// current at the horizon. "hexpired" removes overdue fields of a hash. The feed also has "expired" and "evicted".
	Command string
	Client  string // user@name, or user@address
	Type    string // as TYPE gives it
	Deleted bool

	Value  string     // of a string
	Change [][]string // of another type: the effect, as Redis commands

	ExpiresAt time.Time // zero without a deadline
	EvictedAt time.Time // zero unless this version was evicted

	// Slots is set in a cluster's "flushdb" that emptied only these hash slots, as in
	// "0-127,512-1023". See [Entry.Flushed].
	Slots string
}

// Flushed reports whether the entry is a "flushdb" that removed a key, if it existed.
func (e Entry) Flushed(key string) bool {
	var ranges slot.Set
	return e.Command == "flushdb" && e.Key == "" &&
		(e.Slots == "" || ranges.UnmarshalText([]byte(e.Slots)) == nil && ranges.HasKey([]byte(key)))
}

// HistoryOptions adjust [Client.History].
type HistoryOptions struct {
	From, To  time.Time // both included; the zero time leaves an end open
	Ascending bool      // oldest first
}

// History yields a key's versions, newest first, and fetches them a page at a time.
// An error is the last thing that it yields.
func (c *Client) History(ctx context.Context, key string, o HistoryOptions) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		from, to := bound(o.From), bound(o.To)
		for {
			page, err := c.historyPage(ctx, key, from, to, o.Ascending)
			if errors.Is(err, errUnsearched) && from == "" {
				from = "0"
				continue
			}
			if err != nil {
				yield(Entry{}, err)
				return
			}
			for _, e := range page {
				if e.Key = key; !yield(e, nil) {
					return
				}
			}
			// A short page may only have been cut for its size.
			if len(page) == 0 {
				return
			}
			// The snapshot's entry is older than the horizon, so its time cannot be asked about.
			switch last := page[len(page)-1]; {
			case last.Command == "snapshot" && o.Ascending:
				from = "(0"
			case last.Command == "snapshot":
				return
			case o.Ascending:
				from = "(" + formatTime(last.Time)
			default:
				to = "(" + formatTime(last.Time)
			}
		}
	}
}

func bound(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return formatTime(t)
}

func (c *Client) historyPage(ctx context.Context, key, from, to string, ascending bool) ([]Entry, error) {
	args := withIf([]any{"history", key}, from != "", "from", from)
	args = withIf(args, to != "", "to", to)
	reply, err := c.read(ctx, withIf(args, ascending, "asc")...).Result()
	if err != nil {
		return nil, err
	}
	var d decoder
	page := list(&d, reply, d.entry)
	return page, d.err
}
