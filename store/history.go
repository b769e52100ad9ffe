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
	"github.com/yoredb/yore/internal/types/storage"
)

// History reads this many versions at a time, or fewer if their values pass historyPageBytes.
const (
	historyPage      = 100
	historyPageBytes = 16 << 20
)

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
		want := history.Range{To: math.MaxInt64, Count: historyPage, MaxBytes: historyPageBytes}
		for {
			page, err := d.db.History(ctx, 0, []byte(key), want)
			if errors.Is(err, storage.ErrPageTooLarge) && want.Count > 1 {
				if want.Count = max(want.Count/4, 1); want.Count == 1 {
					want.MaxBytes = 0
				}
				continue
			}
			if _, trimmed := errors.AsType[*history.TooOldError](err); err != nil {
				if !trimmed {
					yield(Entry{}, err)
				}
				return // a page that failed may lack its newest versions
			}
			for _, r := range page {
				e := entryOf(r.Meta, r.Value)
				if e.Deleted, want.To = r.Deleted, r.Updated-1; !yield(e, nil) {
					return
				}
			}
			if len(page) < want.Count {
				return
			}
		}
	}
}
