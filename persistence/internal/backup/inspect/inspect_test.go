package inspect

import (
	"bytes"
	"context"
	"errors"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

type fixture struct {
	bucket                  *manifest.Bucket
	store                   *objstore.Mem
	first, restored, latest *mt.Writer
}

// newFixture makes a backup with an abandoned past, a gap, an index and a tail.
func newFixture(t *testing.T) (f fixture) {
	f.bucket, f.store = mt.NewBucket(t)
	f.first = mt.First(t, f.bucket, 10)
	f.first.Commit(20)
	f.first.Rotate(22)
	f.first.Rotate(24)
	f.first.Commit(30)
	f.restored = mt.Begin(t, f.bucket, manifest.Run{Kind: manifest.Branched, Parent: f.first.ID, Start: 25, Since: 40}, 0)
	f.restored.Commit(50)
	f.latest = mt.Begin(t, f.bucket, manifest.Run{Kind: manifest.AfterGap, Parent: f.restored.ID, Start: 60}, 0)
	snapshot := f.latest.UploadSnapshot(60)
	snapshot.Index = f.latest.Upload([]byte("an index"))
	f.latest.Put(snapshot)
	f.latest.Commit(70, 71, 72)
	return f
}

func verify(t *testing.T, store objstore.Store) storage.BackupCheck {
	t.Helper()
	var last storage.Progress
	check, err := Verify(t.Context(), manifest.NewBucket(store), func(p storage.Progress) { last = p })
	if err != nil || last.Done != last.Total {
		t.Fatalf("%+v: %v", last, err)
	}
	return check
}

func TestContents(t *testing.T) {
	f := newFixture(t)
	got, err := Contents(t.Context(), manifest.NewBucket(f.store))
	mt.Must(t, err)
	want := []storage.BackedUpShard{{
		Live: true, Bytes: got.Bytes,
		Spans:     []storage.BackupSpan{{From: 10, To: 50, Run: f.latest.ID}, {From: 60, To: 72, Run: f.latest.ID}},
		Abandoned: []storage.BackupSpan{{From: 25, To: 30, Run: f.first.ID}},
	}}
	if !reflect.DeepEqual(got.Shards, want) || got.Files != 7 {
		t.Errorf("%+v", got)
	}
}

func TestVerifyNamesEachDamagedObject(t *testing.T) {
	f := newFixture(t)
	if check := verify(t, f.store); len(check.Damage) > 0 || check.Commits != 6 || check.Segments != 5 || check.Snapshots != 2 {
		t.Fatalf("%+v", check)
	}
	for name, data := range f.store.Objects() {
		flipped := func(i int) []byte {
			b := bytes.Clone(data)
			b[i] ^= 1
			return b
		}
		for how, damaged := range map[string][]byte{"missing": nil, "cut": data[:len(data)-1], "first": flipped(0), "last": flipped(len(data) - 1)} {
			if how == "missing" && name == manifest.PieceName(f.latest.ID, 2) {
				continue // nothing tells that from a piece that was never written
			}
			store := f.store.Clone()
			if mt.Must(t, store.Delete(t.Context(), name)); damaged != nil {
				_, err := store.Put(t.Context(), name, damaged, objstore.Always)
				mt.Must(t, err)
			}
			if damage := verify(t, store).Damage; len(damage) != 1 || !strings.HasPrefix(damage[0], name+" is ") {
				t.Errorf("%s, %s: %q", name, how, damage)
			}
		}
	}
}

func TestVerifyFindsWhatWasWrongBeforeTheUpload(t *testing.T) {
	for want, spoil := range map[string]func(fixture, *manifest.Run){
		"has a break": func(_ fixture, r *manifest.Run) { r.RemoveFunc(func(f *manifest.File) bool { return f.Time == 22 }) },
		"is as it was uploaded, but log-": func(f fixture, r *manifest.Run) {
			file := r.File(datadir.SegmentName(10)).Clone()
			file.Parts[1] = f.first.Upload(make([]byte, file.Parts[1].Size))[0]
			r.Put(file)
		},
	} {
		f := newFixture(t)
		mt.Edit(t, f.bucket, func(m *manifest.Manifest) { spoil(f, m.Run(f.first.ID)) })
		if damage := verify(t, f.store).Damage; len(damage) != 1 || !strings.Contains(damage[0], want) {
			t.Errorf("want %q: %q", want, damage)
		}
	}
}

// A writer merges the tail and removes a run before each of Verify's requests in turn.
func TestVerifyRaisesNoAlarmBesideAWriter(t *testing.T) {
	for n, interfered := 0, true; interfered; n++ {
		f, left := newFixture(t), n
		var mu sync.Mutex
		interfered = false
		f.store.SetHook(func(context.Context, objstore.Request, string) error {
			mu.Lock()
			defer mu.Unlock()
			if left--; left == -1 {
				f.store.SetHook(nil)
				interfered = true
				f.latest.Merge(60)
				mt.Edit(t, f.bucket, func(m *manifest.Manifest) { m.Runs = m.Runs[1:] })
			}
			return nil
		})
		if check := verify(t, f.store); len(check.Damage) > 0 || check.Commits < 4 {
			t.Fatalf("request %d: %+v", n, check)
		}
	}
}

func TestFailingStoreIsNotDamage(t *testing.T) {
	f := newFixture(t)
	f.store.SetHook(func(_ context.Context, _ objstore.Request, name string) error {
		if strings.HasPrefix(name, manifest.DataPrefix) {
			return objstore.ErrRefused
		}
		return nil
	})
	if check, err := Verify(t.Context(), manifest.NewBucket(f.store), nil); !errors.Is(err, objstore.ErrRefused) || len(check.Damage) > 0 {
		t.Errorf("%+v, %v", check, err)
	}
}
