package store

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

const historyPage = 100

// Now returns a bookmark: a time at or after every commit so far, and before every later one.
func (d *DB) Now() time.Time { return time.Unix(0, d.db.Now()) }

// GetAt returns the string at a key as it was at a time. It holds up no writer.
func (d *DB) GetAt(ctx context.Context, key string, t time.Time) (Entry, error) {
	nanos := int64(max(t.Sub(time.Unix(0, 0)), 1)) // Sub stops at the ends of the range; 0 would be the horizon
	e, err := d.db.GetAt(ctx, 0, []byte(key), nanos)
	_, tooOld := errors.AsType[*history.TooOldError](err)
	switch {
	case tooOld:
		return Entry{}, fmt.Errorf("%w: %w", ErrTooOld, err)
	case err != nil:
		return Entry{}, err
	case !e.Exists():
		return Entry{}, ErrNotFound
	case e.Kind != kv.String:
		return Entry{}, ErrWrongType
	}
	return entryOf(e.Meta, e.Value), nil
}

// History yields the versions of a key that are kept, newest first. An error ends it.
func (d *DB) History(ctx context.Context, key string) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for to := int64(math.MaxInt64); ; {
			page, err := d.db.History(ctx, 0, []byte(key), history.Range{To: to, Count: historyPage})
			if _, trimmed := errors.AsType[*history.TooOldError](err); err != nil {
				if !trimmed {
					yield(Entry{}, err)
				}
				return // a page that failed may lack its newest versions
			}
			for _, r := range page {
				e := entryOf(r.Meta, r.Value)
				if e.Deleted, to = r.Deleted, r.Updated-1; !yield(e, nil) {
					return
				}
			}
			if len(page) < historyPage {
				return
			}
		}
	}
}
