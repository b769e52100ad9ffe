package persistence

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

const prunedAfter = 24 * time.Hour

// workHours writes for some hours, and returns the backup's contents.
func workHours(r *rig, hours int) storage.BackupContents {
	r.t.Helper()
	for i := range hours {
		r.set(fmt.Sprint("k", i%5), strings.Repeat("v", 900))
		r.pass(time.Hour)
	}
	contents, err := DescribeBackup(context.Background(), r.opts.Backup)
	r.must(err)
	return contents
}

func TestRetentionBoundsTheBackup(t *testing.T) {
	for _, local := range []time.Duration{time.Hour, 10 * prunedAfter} {
		store := objstore.NewMem()
		r := newRig(t, storage.Options{Retention: local, SegmentSize: 2 << 10, Backup: storage.BackupOptions{Store: store, Retention: prunedAfter}})
		early := workHours(r, 72)
		late := workHours(r, 144)
		spans := late.Shards[0].Spans
		if age := time.Duration(r.db.Now() - spans[0].From); len(spans) != 1 || age < prunedAfter || age > 3*prunedAfter || late.Bytes > 2*early.Bytes {
			t.Errorf("history-retention %v: the backup reaches back %v: %+v, after %+v", local, age, late, early)
		}
		check, err := VerifyBackup(context.Background(), r.opts.Backup, nil)
		if err != nil || len(check.Damage) > 0 || check.Commits == 0 {
			t.Errorf("%+v, %v", check, err)
		}

		const idleDays = 10
		for range 3 * 24 {
			r.pass(time.Hour)
		}
		before := store.Requests(objstore.PutRequest, objstore.ListRequest)
		for range idleDays * 24 {
			r.pass(time.Hour)
		}
		if n := store.Requests(objstore.PutRequest, objstore.ListRequest) - before; n > 5*idleDays {
			t.Errorf("history-retention %v: %d uploads and listings in %d idle days", local, n, idleDays)
		}
	}
}

func TestFailureToPruneIsTheLastError(t *testing.T) {
	store := objstore.NewMem()
	r := newRig(t, storage.Options{Retention: time.Hour, Backup: storage.BackupOptions{Store: store, Retention: prunedAfter}})
	store.SetHook(func(_ context.Context, request objstore.Request, name string) error {
		if request == objstore.DeleteRequest && strings.HasPrefix(name, manifest.DataPrefix) {
			return objstore.ErrRefused
		}
		return nil
	})
	workHours(r, 96)
	if st := r.db.Stats().Backup; !errors.Is(st.LastErr, objstore.ErrRefused) {
		t.Errorf("%+v", st)
	}
}
