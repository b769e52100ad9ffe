package store

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

func open(t *testing.T, dir string, settings map[string]string) *DB {
	t.Helper()
	db, err := Open(dir, Options{Settings: settings})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

func set(db *DB, key, value string, ttl time.Duration) error {
	return db.Update(func(tx *Tx) error {
		_, err := tx.Set(key, []byte(value), ttl)
		return err
	})
}

func TestEntriesOutlastTheProcess(t *testing.T) {
	dir := t.TempDir()
	db := open(t, dir, nil)
	if err := errors.Join(set(db, "k", "1", time.Hour), set(db, "k", "", KeepTTL), set(db, "other", "x", 0), db.Close()); err != nil {
		t.Fatal(err)
	}
	if err := set(db, "k", "late", 0); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
	err := open(t, dir, nil).View(func(tx *Tx) error {
		e, err := tx.Get("k")
		if e.Value == nil || len(e.Value) != 0 || e.Version != 2 || e.Expires.Sub(e.Updated).Round(10*time.Minute) != time.Hour {
			t.Errorf("got %+v", e)
		}
		if _, err := tx.Get("absent"); !errors.Is(err, ErrNotFound) {
			t.Errorf("an absent key: %v", err)
		}
		if keys, _ := tx.Keys("o*"); !slices.Equal(keys, []string{"other"}) {
			t.Errorf("keys %q", keys)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}

func TestHistoryPagesToItsStart(t *testing.T) {
	db := open(t, t.TempDir(), nil)
	before := db.Now()
	for n := range 2*historyPage - 1 {
		if err := set(db, "k", strconv.Itoa(n+1), 0); err != nil {
			t.Fatal(err)
		}
	}
	if err := db.Update(func(tx *Tx) error { _, err := tx.Delete("k"); return err }); err != nil {
		t.Fatal(err)
	}
	want := 2 * historyPage
	for e, err := range db.History(t.Context(), "k") {
		if tombstone := want == 2*historyPage; err != nil || int(e.Version) != want || e.Deleted != tombstone || !tombstone && string(e.Value) != strconv.Itoa(want) {
			t.Fatalf("want version %d, got %+v, %v", want, e, err)
		}
		want--
	}
	if want != 0 {
		t.Errorf("%d versions are missing", want)
	}
	for at, want := range map[time.Time]error{before: ErrNotFound, {}: ErrTooOld, time.Unix(0, 0): ErrTooOld, before.AddDate(999, 0, 0): ErrNotFound} {
		if _, err := db.GetAt(t.Context(), "k", at); !errors.Is(err, want) {
			t.Errorf("at %v: %v, want %v", at, err, want)
		}
	}
}

func TestMisuseIsAnError(t *testing.T) {
	if _, err := Open(t.TempDir(), Options{Settings: map[string]string{"port": "1"}}); err == nil || !strings.Contains(err.Error(), `"port"`) {
		t.Errorf("a server's setting: %v", err)
	}
	db := open(t, t.TempDir(), map[string]string{"capacity": "1", "maxmemory-policy": "noeviction"})
	var kept *Tx
	err := db.View(func(tx *Tx) error {
		kept = tx
		_, err := tx.Delete("k")
		return err
	})
	if !errors.Is(err, errReadOnly) {
		t.Errorf("a write in a View: %v", err)
	}
	if _, err := kept.Get("k"); !errors.Is(err, errEnded) {
		t.Errorf("a transaction that has ended: %v", err)
	}
	if first, second := set(db, "a", "1", 0), set(db, "b", "2", 0); first != nil || second == nil {
		t.Errorf("at a capacity of one: %v, %v", first, second)
	}
}

// A countdown is a context that is cancelled once it has been asked some times.
type countdown struct {
	context.Context
	left int
}

func (c *countdown) Err() error {
	if c.left--; c.left < 0 {
		return context.Canceled
	}
	return nil
}

func TestHistoryEndsAtAnErrorWithinAPage(t *testing.T) {
	db := open(t, t.TempDir(), nil)
	for range historyPage {
		err := db.Update(func(tx *Tx) (err error) {
			for n := 0; n < 10 && err == nil; n++ {
				_, err = tx.Set("k", nil, 0)
			}
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	for asks, failed := 0, true; failed; asks++ {
		failed = false
		for e, err := range db.History(&countdown{t.Context(), asks}, "k") {
			if failed {
				t.Fatalf("version %d follows an error", e.Version)
			}
			failed = err != nil
		}
	}
}

func TestHistoryOfValuesTooLargeForOnePage(t *testing.T) {
	db := open(t, t.TempDir(), nil)
	sizes := []int{1, historyPageBytes + 1, 2, historyPageBytes / 2, 3}
	for _, size := range sizes {
		if err := set(db, "k", strings.Repeat("v", size), 0); err != nil {
			t.Fatal(err)
		}
	}
	var got []int
	for e, err := range db.History(t.Context(), "k") {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, len(e.Value))
	}
	if slices.Reverse(got); !slices.Equal(got, sizes) {
		t.Errorf("the versions have %v bytes, not %v", got, sizes)
	}
}
