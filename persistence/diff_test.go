package persistence

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

// setMany writes the keys from k0000 on in commits of ten, each with the deadline that it is given.
func (r *rig) setMany(count int, value string, deadline func(i int) int64) {
	for first := 0; first < count; first += 10 {
		_, err := r.write("set", func(tx *keyspace.Tx) (err error) {
			for i := first; i < first+10 && err == nil; i++ {
				_, err = tx.Set(fmt.Appendf(nil, "k%04d", i), []byte(value), deadline(i))
			}
			return err
		})
		r.must(err)
	}
}

func noDeadline(int) int64 { return kv.NoDeadline }

func TestDiffFindsKeysThatExpiredUnswept(t *testing.T) {
	for _, where := range []string{"log", "snapshot", "rebuilt index"} {
		t.Run(where, func(t *testing.T) {
			r := newRig(t, DefaultOptions())
			start := r.db.Now()/1e6 + 1000
			r.setMany(3000, "v", func(i int) int64 { return start + int64(i) })
			if where != "log" {
				r.must(r.db.Snapshot())
			}
			if where == "rebuilt index" {
				r.stop()
				for _, name := range r.names(indexSuffix) {
					r.edit(name, func(b []byte) []byte { return b[:10] })
				}
				r.open()
			}
			r.Clock.Advance(time.Minute)
			lines, err := readDiff(r.db, 0, (start+999)*1e6, (start+2499)*1e6, 400)
			if err != nil || len(lines) != 1500 || !strings.HasPrefix(lines[0], `"k1000"`) || !strings.HasPrefix(lines[1499], `"k2499"`) {
				t.Fatalf("%d keys differ, %v; want k1000 to k2499", len(lines), err)
			}
		})
	}
}

func TestDiffOfMoreKeysThanFitInMemory(t *testing.T) {
	opts := DefaultOptions()
	opts.KeyListMemory = 50_000
	r := newRig(t, opts)
	r.setMany(3000, "old", noDeadline)
	from := r.db.Now()
	r.setMany(3000, "new", noDeadline)
	r.setMany(1000, "old", noDeadline)
	lines, err := readDiff(r.db, 0, from, r.db.Now(), 333)
	if err != nil || len(slices.Compact(lines)) != 2000 || !slices.IsSorted(lines) || !strings.HasPrefix(lines[0], `"k1000"`) {
		t.Fatalf("%d keys differ, %v; want k1000 to k2999 in order", len(lines), err)
	}
}

func TestDiffPagesKeepToTheirBytes(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.setMany(100, strings.Repeat("v", 1000), noDeadline)
	req := history.Diff{DiffCursor: history.DiffCursor{To: r.db.Now()}, Count: 100, WithValues: true, MaxBytes: 500}
	if _, _, _, err := r.db.Diff(context.Background(), 0, req); !errors.Is(err, kv.ErrPastTooLarge) {
		t.Fatalf("a value larger than the page gave %v", err)
	}
	req.MaxBytes = 40_000
	total := 0
	for more := true; more; {
		page, next, goesOn, err := r.db.Diff(context.Background(), 0, req)
		if err != nil || len(page) == 0 || len(page) > 10 {
			t.Fatalf("a page has %d keys, %v; want 1 to 10", len(page), err)
		}
		req.DiffCursor, more, total = next, goesOn, total+len(page)
	}
	if total != 100 {
		t.Fatalf("the pages have %d keys; want 100", total)
	}
}

func TestDiffStopsWhenCancelled(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.setMany(10, "v", noDeadline)
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	req := history.Diff{DiffCursor: history.DiffCursor{To: r.db.Now()}, Count: 100}
	if _, _, _, err := r.db.Diff(ctx, 0, req); !errors.Is(err, context.Canceled) {
		t.Fatalf("a cancelled diff gave %v", err)
	}
	if page, _, _, err := r.db.Diff(context.Background(), 0, req); len(page) != 10 || err != nil {
		t.Fatalf("the next diff has %d keys, %v; want 10", len(page), err)
	}
}

func TestDiffOfAFlushFindsEachDatabasesKeys(t *testing.T) {
	for _, where := range []string{"log", "snapshot"} {
		r := newRig(t, DefaultOptions())
		r.setMany(3000, "v", noDeadline)
		if where == "snapshot" {
			r.must(r.db.Snapshot())
		}
		from := r.db.Now()
		_, err := r.write("flushall", func(tx *keyspace.Tx) error { tx.FlushAll(); return nil })
		r.must(err)
		for db, want := range []int{3000, 0} {
			if lines, err := readDiff(r.db, db, from, r.db.Now(), 700); err != nil || len(lines) != want {
				t.Errorf("from the %s, %d keys of database %d differ, %v; want %d", where, len(lines), db, err, want)
			}
		}
	}
}
