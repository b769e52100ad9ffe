package persistence

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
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

func TestRefusedDeletionsAreTheLastErrorAndNoFailure(t *testing.T) {
	store := objstore.NewMem()
	r := newRig(t, storage.Options{Retention: time.Hour, Backup: storage.BackupOptions{Store: store, Retention: prunedAfter}})
	store.SetHook(func(_ context.Context, request objstore.Request, name string) error {
		if request == objstore.DeleteRequest && strings.HasPrefix(name, manifest.DataPrefix) {
			return objstore.ErrRefused
		}
		return nil
	})
	workHours(r, 96)
	if st := r.db.Stats().Backup; !errors.Is(st.LastErr, objstore.ErrRefused) || st.State != storage.BackupOK {
		t.Errorf("%+v", st)
	}
}

func TestALostObjectIsAFailureUntilASaveMakesItUnnecessary(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.putMany(12, 3000)
	r.expectAllShipped()
	point, err := r.manifest().At(manifest.Shard{}, 0)
	r.must(err)
	lost := point.Span.Snapshots[len(point.Span.Snapshots)-1].Parts[0].Object
	r.must(r.store.Delete(t.Context(), lost))
	r.pass(25 * time.Hour)
	if st := r.expectState(storage.BackupFailing); !strings.Contains(st.Err.Error(), lost) {
		t.Fatal(st.Err)
	}
	r.must(r.db.Save())
	r.expectShipped()
	if st := r.db.Stats().Backup; !strings.Contains(st.LastErr.Error(), lost) || strings.Count(r.logs.String(), "level=ERROR") != 1 {
		t.Errorf("%v\n%s", st.LastErr, r.logs.String())
	}
}

func TestNoOneObjectOfTheManifestIsNeededAndEachIsMended(t *testing.T) {
	for i := range 8 {
		r := newShipRig(t, objstore.NewMem(), nil)
		r.putMany(12, 3000)
		r.expectAllShipped()
		r.stop()
		names := slices.DeleteFunc(slices.Sorted(maps.Keys(r.store.Objects())), func(name string) bool {
			return !strings.HasPrefix(name, manifest.RootName) && !strings.HasPrefix(name, "pages/")
		})
		if len(names) != 4 {
			t.Fatal(names)
		}
		if r.must(r.store.Delete(t.Context(), names[i/2])); i%2 == 0 {
			_, err := r.store.Put(t.Context(), names[i/2], []byte("damaged"), objstore.Always)
			r.must(err)
		}
		r.expectRestore(0)
		r.open()
		r.pass(time.Second)
		r.expectState(storage.BackupOK)
		r.pass(25 * time.Hour)
		if check, err := VerifyBackup(t.Context(), r.opts.Backup, nil); err != nil || len(check.Damage) > 0 {
			t.Errorf("%s: %q, %v", names[i/2], check.Damage, err)
		}
		r.put(10)
		r.expectAllShipped()
		r.expectRuns(manifest.First)
	}
}
