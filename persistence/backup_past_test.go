package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// A pastRig keeps a minute of history in its folder, and all of it in a backup.
type pastRig struct {
	*rig
	store *objstore.Mem
}

func newPastRig(t *testing.T, change func(*storage.Options)) *pastRig {
	store := objstore.NewMem()
	opts := storage.Options{Retention: time.Minute, SegmentSize: 2 << 10, Backup: storage.BackupOptions{Store: store, CacheBytes: 8 << 20}}
	if change != nil {
		change(&opts)
	}
	r := &pastRig{newRig(t, opts), store}
	r.db.Maintain()
	return r
}

// mark sets a key, and returns a time just after that.
func (r *pastRig) mark(key, value string) int64 {
	r.set(key, value)
	r.Clock.Advance(time.Millisecond)
	return r.db.Now()
}

// trimAll leaves all history so far to the backup.
func (r *pastRig) trimAll() {
	r.t.Helper()
	now := r.mark("filler", "x")
	r.Clock.Advance(time.Second)
	r.set("filler", "y")
	r.must(r.db.Save()) // the backup takes every explicit snapshot
	for range 4 {
		r.pass(time.Minute)
	}
	if local := r.db.Stats().LocalHorizon; local <= now {
		r.t.Fatalf("the folder's history starts at %d; want after %d", local, now)
	}
}

// restart empties the cache, and loads the manifest.
func (r *pastRig) restart() {
	r.stop()
	r.open()
	r.db.Maintain()
}

func (r *pastRig) fillSegments(n int) {
	for range n {
		r.set("filler", strings.Repeat("x", int(r.opts.SegmentSize)))
		r.pass(time.Millisecond)
	}
}

// requestsOf returns how many requests do makes.
func (r *pastRig) requestsOf(do func()) int {
	before := r.store.Requests()
	do()
	return r.store.Requests() - before
}

// editFiles changes the backup's files, as another node could.
func (r *pastRig) editFiles(change func(*manifest.Bucket, *manifest.File)) {
	bucket := manifest.NewBucket(r.store)
	_, err := bucket.Edit(context.Background(), func(m *manifest.Manifest) error {
		for _, run := range m.Runs {
			for i, f := range run.Files {
				run.Files[i] = f.Clone()
				change(bucket, run.Files[i])
			}
		}
		return nil
	})
	r.must(err)
}

// pastReads returns every kind of read, each of the key k from a time on.
func (r *pastRig) pastReads(ctx context.Context, t int64) map[string]func() error {
	key, db := []byte("k"), r.db
	return map[string]func() error{
		"getat": func() error { _, err := db.GetAt(ctx, 0, key, t); return err },
		"history": func() error {
			_, err := db.History(ctx, 0, key, history.Range{From: t, To: math.MaxInt64, Count: 9})
			return err
		},
		"asof": func() error { return db.AsOf(ctx, 0, t, nil, func(tx *keyspace.Tx) error { tx.Len(); return nil }) },
		"changes": func() error {
			_, _, _, err := db.Changes(ctx, 0, history.Feed{After: history.Cursor{Time: t}})
			return err
		},
		"activity": func() error {
			_, err := db.Activity(ctx, 0, history.Activity{From: t, To: math.MaxInt64, Count: 9})
			return err
		},
		"diff": func() error {
			_, _, _, err := db.Diff(ctx, 0, history.Diff{DiffCursor: history.DiffCursor{From: t, To: db.Now()}, Count: 9})
			return err
		},
		"rewind": func() error {
			_, err := db.Rewind(ctx, 0, history.Rewind{Time: t, DryRun: true}, db.Update)
			return err
		},
		"undo": func() error {
			_, err := db.Undo(ctx, 0, history.Undo{From: t, To: db.Now(), DryRun: true}, db.Update)
			return err
		},
	}
}

func expectError[E error](t testing.TB, what string, err error) {
	t.Helper()
	_ = errorOfType[E](t, what, err)
}

func errorOfType[E error](t testing.TB, what string, err error) E {
	t.Helper()
	e, ok := errors.AsType[E](err)
	if !ok || datadir.IsDamage(err) {
		t.Fatalf("%s: %v; want a %T", what, err, e)
	}
	return e
}

func valuesOf(page []history.Revision) string {
	var values []string
	for _, r := range page {
		values = append(values, string(r.Value))
	}
	return strings.Join(values, " ")
}

func TestThePastInTheBackupMatchesTheModel(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		store := objstore.NewMem()
		opts := DefaultOptions()
		opts.Backup = storage.BackupOptions{Store: store}
		opts.SegmentSize = []int64{500, 5000}[rng.IntN(2)]
		opts.Retention = 3 * time.Second
		opts.Limits = kv.Limits{Capacity: []int64{0, 4}[rng.IntN(2)], Policy: kv.AllKeysLRU}
		opts.LargeSize = []int{0, 20, 200}[rng.IntN(3)]
		m := newModel(t, rng, opts)
		m.db.Maintain()
		origin := m.db.Stats().Horizon
		var reads atomic.Int64
		store.SetHook(func(_ context.Context, r objstore.Request, _ string) error {
			if r == objstore.ReadRequest && reads.Add(1)%300 == 0 {
				return io.ErrUnexpectedEOF
			}
			return nil
		})
		m.run(400)
		m.db.Maintain() // after a restart, this reads the manifest
		if st := m.db.Stats(); st.Horizon != origin || st.LocalHorizon == origin || reads.Load() == 0 {
			t.Errorf("history starts at %d, and in the folder at %d, after %d reads; it began at %d", st.Horizon, st.LocalHorizon, reads.Load(), origin)
		}
	})
}

func TestUndoAndActivityReachIntoTheBackup(t *testing.T) {
	r := newPastRig(t, nil)
	from := r.mark("k", "good")
	to := r.mark("k", "bad")
	r.fillSegments(3)
	r.trimAll()
	r.set("other", "kept")
	rows, err := r.db.Activity(t.Context(), 0, history.Activity{From: from, To: math.MaxInt64, Count: 9})
	if err != nil || len(rows) != 1 || rows[0].Writes != 7 {
		t.Fatalf("activity: %+v, %v; want 7 writes", rows, err)
	}
	if done, err := r.db.Undo(t.Context(), 0, history.Undo{From: from, To: to}, r.db.Update); done.Keys != 1 || err != nil {
		t.Fatalf("undo: %+v, %v", done, err)
	}
	r.expect("k", "good")
	r.expect("other", "kept")
}

func TestReadsInsideTheFolderMakeNoRequest(t *testing.T) {
	r := newPastRig(t, nil)
	r.set("k", "old")
	r.trimAll()
	at := r.mark("k", "new")
	r.set("young", "1")
	requests := r.requestsOf(func() {
		for _, read := range r.pastReads(t.Context(), at) {
			r.must(read())
		}
		_, err := r.db.GetVersion(t.Context(), 0, []byte("k"), 1)
		r.must(err)
		_, err = r.db.History(t.Context(), 0, []byte("k"), history.Range{To: math.MaxInt64, Count: 1})
		r.must(err)
		r.history("young")
		r.db.Stats()
	})
	if requests != 0 {
		t.Errorf("%d requests; want none", requests)
	}
}

func TestRequestsOfAReadThatMissesTheCache(t *testing.T) {
	const segments = 60
	r := newPastRig(t, nil)
	r.set("changed later", "old")
	r.set("unchanged", "old")
	r.trimAll()
	r.fillSegments(segments)
	at := r.mark("busy", "old")
	r.fillSegments(3)
	r.set("busy", "new")
	r.set("changed later", "new")
	r.trimAll()
	for key, most := range map[string]int{"busy": 2, "unchanged": 6, "changed later": 6 + segments} {
		r.restart()
		var running, peak atomic.Int64
		r.store.SetHook(func(context.Context, objstore.Request, string) error {
			if running.Add(1) > 1 {
				peak.Store(2)
			}
			time.Sleep(time.Millisecond)
			running.Add(-1)
			return nil
		})
		read := func() { r.expectAt(key, at, "old") }
		if missed, hit := r.requestsOf(read), r.requestsOf(read); missed == 0 || missed > most || hit != 0 || missed > 6 && peak.Load() == 0 {
			t.Errorf("%s: %d requests, and %d for the same read again; want up to %d, in parallel if many, and none", key, missed, hit, most)
		}
	}
	r.restart()
	if n := r.requestsOf(func() { r.history("unchanged") }); n > 12 {
		t.Errorf("the history of a key with one version took %d requests", n)
	}
}

func TestAScanOfTheBackupReadsAheadWithinTheCache(t *testing.T) {
	r := newPastRig(t, func(o *storage.Options) { o.SegmentSize, o.Backup.CacheBytes = 0, 2<<20 })
	from, random := r.db.Now(), make([]byte, 4<<10)
	for i := range 1000 {
		_, _ = rand.NewChaCha8([32]byte{byte(i), byte(i >> 8)}).Read(random) // it never fails
		r.set("k", string(random))
	}
	r.trimAll()
	r.restart()
	requests := r.requestsOf(func() { r.must(r.pastReads(t.Context(), from)["rewind"]()) })
	if cached := r.db.Stats().Backup.CacheBytes; requests > 24 || cached < 1<<20 || cached > 2<<20 {
		t.Errorf("4 MB took %d requests, and left %d bytes in a cache of 2 MB", requests, cached)
	}
}

func TestEveryReadSaysThatTheStoreIsDown(t *testing.T) {
	r := newPastRig(t, nil)
	at := r.mark("k", "1")
	r.set("k", "2")
	r.trimAll()
	r.set("k", "3")
	r.store.SetHook(func(context.Context, objstore.Request, string) error { return fmt.Errorf("cut: %w", io.EOF) })
	reads := r.pastReads(t.Context(), at)
	reads["version"] = func() error { _, err := r.db.GetVersion(t.Context(), 0, []byte("k"), 1); return err }
	reads["history with no start"] = r.pastReads(t.Context(), 0)["history"]
	var all sync.WaitGroup
	for name, read := range reads {
		all.Go(func() {
			err := read()
			if e, ok := errors.AsType[*history.BackupError](err); !ok || datadir.IsDamage(err) || e.LocalHorizon != r.db.Stats().LocalHorizon {
				t.Errorf("%s: %v", name, err)
			}
		})
	}
	all.Wait()
	r.store.SetHook(nil)
	if got := valuesOf(r.history("k")); got != "1 2 3" {
		t.Errorf("once the store is back, the history is %q", got)
	}
}

func TestAHungStoreHoldsUpOnlyReadsOfTheBackup(t *testing.T) {
	r := newPastRig(t, nil)
	old := r.mark("k", "old")
	r.trimAll()
	recent := r.mark("k", "new")
	hung := make(chan struct{}, 1000)
	r.store.SetHook(func(ctx context.Context, _ objstore.Request, _ string) error {
		hung <- struct{}{}
		<-ctx.Done()
		return ctx.Err()
	})
	start := func(ctx context.Context, want func(error) bool) *sync.WaitGroup {
		var all sync.WaitGroup
		for range 10 {
			for name, read := range r.pastReads(ctx, old) {
				all.Go(func() {
					if err := read(); !want(err) {
						t.Errorf("%s: %v", name, err)
					}
				})
			}
		}
		return &all
	}
	r.db.past.Timeout = time.Hour
	ctx, cancel := context.WithCancel(t.Context())
	waiting := start(ctx, func(err error) bool { return errors.Is(err, context.Canceled) })
	for range 8 {
		<-hung
	}
	for _, read := range r.pastReads(t.Context(), recent) {
		r.must(read())
	}
	cancel()
	waiting.Wait()

	r.db.past.Timeout = 50 * time.Millisecond
	start(t.Context(), func(err error) bool { return err != nil && strings.Contains(err.Error(), "did not answer within") }).Wait()
	r.store.SetHook(nil)
	r.expectAt("k", old, "old")
}

func TestTheBackupIsNotReadUnderTheStoresLocks(t *testing.T) {
	r := newPastRig(t, nil)
	r.set("late", "old")
	at := r.mark("k", "old")
	r.trimAll()
	for name, read := range r.pastReads(history.Locked(t.Context()), at) {
		if n := r.requestsOf(func() { expectError[*history.LockedError](t, name, read()) }); n != 0 {
			t.Errorf("%s made %d requests", name, n)
		}
	}
	for _, change := range []func(*keyspace.Tx){func(tx *keyspace.Tx) { tx.Delete([]byte("late")) }, (*keyspace.Tx).Flush} {
		r.restart()
		changeOnce := sync.OnceFunc(func() { r.must(r.db.Update(func(tx *keyspace.Tx) error { change(tx); return nil })) })
		_, err := r.db.Rewind(t.Context(), 0, history.Rewind{Time: at, Match: []byte("late")}, func(finish func(*keyspace.Tx) error) (err error) {
			changeOnce()
			if n := r.requestsOf(func() { err = r.db.Update(finish) }); n != 0 {
				t.Errorf("the commit of a rewind made %d requests", n)
			}
			return err
		})
		r.must(err)
		r.expect("late", "old")
		r.trimAll()
	}
}

func TestAGapRefusesOnlyTheReadsThatNeedIt(t *testing.T) {
	r := newPastRig(t, nil)
	r.set("asleep", "1")
	first := r.mark("k", "1")
	r.set("k", "2")
	r.trimAll()
	r.set("k", "3")
	r.trimAll()
	r.set("k", "4")
	r.set("asleep", "2")
	r.trimAll()
	var cut int64
	bucket := manifest.NewBucket(r.store)
	_, err := bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		var snapshots []int64
		for _, f := range m.Runs[0].Files {
			if f.IsSnapshot {
				snapshots = append(snapshots, f.Time)
			}
		}
		cut = snapshots[1]
		m.Runs[0].RemoveFunc(func(f *manifest.File) bool { return !f.IsSnapshot && f.Time == cut })
		return nil
	})
	r.must(err)
	r.restart()

	r.expectAt("k", first, "1")
	var gap *history.GapError
	for name, read := range r.pastReads(t.Context(), cut+1) {
		gap = errorOfType[*history.GapError](t, name+" inside the gap", read())
	}
	for name, read := range r.pastReads(t.Context(), gap.From) {
		if name != "getat" && name != "asof" {
			expectError[*history.GapError](t, name+" across the gap", read())
		} else {
			r.must(read())
		}
	}
	for _, read := range r.pastReads(t.Context(), gap.To) {
		r.must(read())
	}
	expectError[*history.GapError](t, "history with no start", r.pastReads(t.Context(), 0)["history"]())
	if page, err := r.quickHistory("k", math.MaxInt64); valuesOf(page) != "4" || err != nil {
		t.Errorf("the history since the gap: %q, %v", valuesOf(page), err)
	} else {
		expectError[*history.GapError](t, "why it ends", page[0].Incomplete)
	}
	before, err := r.db.History(t.Context(), 0, []byte("k"), history.Range{To: gap.From, Count: 9})
	if got := valuesOf(before) + ", " + valuesOf(r.history("asleep")); got != "2 1, 1 2" || err != nil {
		t.Errorf("the history before the gap, and of a key that slept through it: %s, %v", got, err)
	}
	if e, err := r.db.GetVersion(t.Context(), 0, []byte("k"), 1); string(e.Value) != "1" || err != nil {
		t.Errorf("version 1: %q, %v", e.Value, err)
	}
}

func (r *pastRig) quickHistory(key string, to int64) ([]history.Revision, error) {
	return r.db.History(r.t.Context(), 0, []byte(key), history.Range{To: to, Count: 9, Quick: true})
}

// dropRemovals removes more keys than the store remembers.
func (r *pastRig) dropRemovals() {
	r.must(r.db.Update(func(tx *keyspace.Tx) (err error) {
		for i := 0; i < 20_000 && err == nil; i++ {
			_, err = tx.Set(fmt.Append(nil, i), nil, kv.NoDeadline)
		}
		return err
	}))
	r.must(r.db.Update(func(tx *keyspace.Tx) error { tx.Flush(); return nil }))
}

func TestAQuickPageSaysWhatItHasNotSearched(t *testing.T) {
	r := newPastRig(t, nil)
	r.set("gone", "first life")
	lived := r.mark("back", "first life")
	r.dropRemovals()
	r.trimAll()
	r.set("back", "second life")
	expect := func(key string, to int64, want string) (incomplete error) {
		t.Helper()
		page, err := r.quickHistory(key, to)
		if valuesOf(page) != want || err != nil {
			t.Fatalf("%s has %q, %v; want %q", key, valuesOf(page), err, want)
		}
		return page[len(page)-1].Incomplete
	}
	r.store.SetHook(failAll)
	expectError[*history.BackupError](t, "a key that the folder has, with the store down", expect("back", math.MaxInt64, "second life"))
	r.store.SetHook(nil)
	r.must(expect("back", math.MaxInt64, "second life  first life")) // a short search is made

	r.fillSegments(40)
	r.trimAll()
	r.set("old", "1")
	r.trimAll()
	r.set("old", "2")
	r.set("new", "1")
	requests := r.requestsOf(func() {
		expectError[*history.UnsearchedError](t, "a new key", expect("new", math.MaxInt64, "1"))
		_, err := r.quickHistory("gone", math.MaxInt64)
		expectError[*history.UnsearchedError](t, "a key that left long ago", err)
	})
	if requests != 0 {
		t.Errorf("they took %d requests", requests)
	}
	expectError[*history.UnsearchedError](t, "a key that was made before the folder's horizon", expect("old", math.MaxInt64, "2 1"))
	r.must(expect("gone", lived, "first life"))
	if got := valuesOf(r.history("gone")); got != "first life " {
		t.Errorf("the whole search found %q", got)
	}
}

func TestFilesThatChangeInTheBackupStayReadable(t *testing.T) {
	r := newPastRig(t, nil)
	r.set("in the snapshot", "old")
	r.trimAll()
	at := r.mark("k", "old")
	r.set("k", "new")
	r.trimAll()
	expect := func() {
		t.Helper()
		r.expectAt("k", at, "old")
		r.expectAt("in the snapshot", at, "old")
	}

	r.restart()
	r.editFiles(func(b *manifest.Bucket, f *manifest.File) {
		data := make([]byte, f.StoredSize())
		r.must(b.ReadAt(t.Context(), f.Parts, data, 0))
		part, err := b.PutPart(t.Context(), manifest.Stamp{}, data)
		r.must(err)
		f.Parts = manifest.Parts{part}
	})
	expect()

	r.editFiles(func(_ *manifest.Bucket, f *manifest.File) { f.Index = f.Parts }) // an index that is damaged
	r.restart()
	expect()

	r.editFiles(func(_ *manifest.Bucket, f *manifest.File) { f.Index = nil })
	r.restart()
	expect()
}

func TestDamageInTheBackupIsNotTheFolders(t *testing.T) {
	for _, missing := range []bool{false, true} {
		r := newPastRig(t, nil)
		at := r.mark("k", "old")
		r.set("k", "new")
		r.trimAll()
		r.restart()
		for name, data := range r.store.Objects() {
			if !strings.HasPrefix(name, "data/") && !strings.HasPrefix(name, "tail/") {
				continue
			}
			_, err := r.store.Put(t.Context(), name, make([]byte, len(data)), objstore.Always)
			if r.must(err); missing {
				r.must(r.store.Delete(t.Context(), name))
			}
		}
		for name, read := range r.pastReads(t.Context(), at) {
			if err := errorOfType[*history.BackupError](t, name, read()); strings.Contains(err.Error(), "--repair") {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
}

func TestAStrangerDoesNotReadTheBackup(t *testing.T) {
	owner := newPastRig(t, nil)
	at := owner.mark("k", "the owner's")
	stranger := newPastRig(t, func(o *storage.Options) { o.Backup.Store = owner.store })
	owner.trimAll()
	stranger.Clock.Advance(time.Second)
	stranger.trimAll()
	stranger.expectTooOld(at)

	// A copy of the owner's folder shares only the past from before it was made.
	owner.stop()
	copied := &pastRig{&rig{Fake: machine.NewFake(), t: t, opts: owner.opts}, owner.store}
	t.Cleanup(copied.kill)
	for name, data := range owner.Disk.Files() {
		copied.Disk.SetFile(name, data)
	}
	copied.Clock.Advance(5 * time.Minute)
	owner.open()
	owner.set("k", "the owner's, later")
	owner.trimAll()
	owner.trimAll()
	copied.open()
	at = copied.mark("k", "the copy's")
	copied.trimAll()
	copied.expectTooOld(at)
}

func TestHiddenKeysStayHiddenInTheBackup(t *testing.T) {
	r := newPastRig(t, func(o *storage.Options) { o.Exclude = []string{"secret:*"} })
	r.set("secret:1", "excluded")
	r.set("elsewhere", "forgotten")
	at := r.mark("k", "forgotten")
	r.trimAll()
	r.expectAt("k", at, "forgotten")
	r.must(r.db.Update(func(tx *keyspace.Tx) error { _, err := r.db.Forget(tx, [][]byte{[]byte("k")}); return err }))
	_, err := r.db.bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		m.Forgets = append(m.Forgets, manifest.Forget{Key: []byte("elsewhere"), Time: at})
		return nil
	})
	r.must(err)
	for range 6 {
		for _, key := range []string{"secret:1", "elsewhere", "k"} {
			r.expectAt(key, at, "")
		}
		r.must(r.db.AsOf(t.Context(), 0, at, nil, func(tx *keyspace.Tx) error {
			if n := tx.Len(); n != 0 {
				t.Errorf("%d keys are listed", n)
			}
			return nil
		}))
		r.pass(time.Minute)
	}
}

func TestAMovedKeysPastIsReadFromTheBackup(t *testing.T) {
	source, r := newRig(t, storage.Options{}), newPastRig(t, nil)
	source.Clock.Advance(time.Second)
	source.set("k", "before the move")
	at := source.db.Now()
	r.Clock.Advance(time.Minute)
	source.moveRangeTo(r.rig)
	r.set("k", "after")
	r.db.Maintain()
	r.trimAll()
	if files := r.importedFiles(); len(files) > 0 {
		t.Fatalf("the folder still has %v", files)
	}
	r.expectAt("k", at, "before the move")
	if got := valuesOf(r.history("k")); got != "before the move after" {
		t.Errorf("the history is %q", got)
	}

	_, err := r.db.bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		m.Runs[0].RemoveFunc((*manifest.File).IsImported)
		return nil
	})
	r.must(err)
	for name, read := range r.pastReads(t.Context(), at) {
		expectError[*history.GapError](t, name+" without the imported files", read())
	}
}

// With large files, a read fetches the two ends of an index and of a compressed file apart.
func TestRequestsOfAReadInLargeFiles(t *testing.T) {
	if testing.Short() {
		t.Skip("it writes 20 MB")
	}
	const segments = 5
	r := newPastRig(t, func(o *storage.Options) { o.SegmentSize = 4 << 20 })
	rng := rand.New(rand.NewPCG(1, 1))
	fill := func() {
		for range 100 {
			r.must(r.db.Update(func(tx *keyspace.Tx) (err error) {
				for i := 0; i < 700 && err == nil; i++ {
					_, err = tx.Set(fmt.Append(nil, rng.IntN(100_000)), fmt.Append(nil, rng.Uint64()), kv.NoDeadline)
				}
				return err
			}))
		}
	}
	r.set("changed later", "old")
	r.set("unchanged", "old")
	fill()
	r.trimAll()
	for r.db.Stats().Segments < segments {
		fill()
	}
	at := r.mark("busy", "old")
	r.set("busy", "new")
	r.set("changed later", "new")
	fill()
	r.trimAll()
	for key, most := range map[string]int{"busy": 12, "unchanged": 24, "changed later": 24 + 4*segments} {
		r.restart()
		n := r.requestsOf(func() { r.expectAt(key, at, "old") })
		if t.Logf("%s: %d requests", key, n); n > most {
			t.Errorf("want at most %d", most)
		}
	}
}

func TestARestoredServerReadsOnlyItsOwnPast(t *testing.T) {
	first := newPastRig(t, nil)
	shared := first.mark("k", "shared")
	leftBehind := first.mark("k", "left behind")
	first.trimAll()
	first.stop()

	r := &pastRig{&rig{Fake: machine.NewFake(), t: t, opts: first.opts}, first.store}
	t.Cleanup(r.kill)
	r.Clock.Advance(time.Hour)
	_, err := Restore(t.Context(), *r.Machine(), "data", r.opts, storage.RestoreRequest{At: shared})
	r.must(err)
	r.open()
	r.set("k", "restored")
	r.trimAll()
	r.expectAt("k", shared, "shared")
	r.expectAt("k", leftBehind, "shared")
	if got := valuesOf(r.history("k")); got != "shared restored" {
		t.Errorf("the history is %q", got)
	}
}

func TestAFollowerReadsTheLeadersLogUpToItsOwnHorizon(t *testing.T) {
	store, g := objstore.NewMem(), &replicaGroup{t: t, applied: make(map[*rig]int)}
	for _, retention := range []time.Duration{0, time.Minute} {
		g.nodes = append(g.nodes, newRig(t, storage.Options{Replica: new(replica.Link), Retention: retention, Backup: storage.BackupOptions{Store: store}}))
	}
	leader, follower := g.nodes[0], g.nodes[1]
	follower.must(follower.copyFrom(leader))
	g.elect(leader)
	shard := replica.Shard{Cluster: "c", ID: 1, Epoch: 1, Term: 1, Slots: func() slot.History { return nil }}
	leader.db.shipper.Lead(shard)
	follower.db.shipper.Follow(shard)
	var times []int64
	var want []string
	for i := range 12 {
		want = append(want, fmt.Sprint(i))
		times = append(times, g.beginSet("k", want[i]))
		g.agree()
		g.deliver(follower)
		if i%3 == 0 {
			follower.must(follower.db.Snapshot()) // so its horizon falls inside the leader's only segment
		}
		leader.pass(30 * time.Second)
		follower.pass(30 * time.Second)
	}
	if st := follower.db.Stats(); st.LocalHorizon <= times[1] || st.Horizon != leader.db.Stats().Horizon {
		t.Fatalf("the follower's history starts at %d, and in its folder at %d; the writes are at %v", st.Horizon, st.LocalHorizon, times)
	}
	for i, at := range times {
		follower.expectAt("k", at, want[i])
	}
	events, _, _, err := follower.db.Changes(t.Context(), 0, history.Feed{Count: 100})
	page, pageErr := follower.db.History(t.Context(), 0, []byte("k"), history.Range{To: math.MaxInt64, Count: 100, Ascending: true})
	if len(events) != len(want) || valuesOf(page) != strings.Join(want, " ") || err != nil || pageErr != nil {
		t.Errorf("%d events, %v; the history is %q, %v", len(events), err, valuesOf(page), pageErr)
	}
}

// leaveHistoryToBackup trims the history from the folder, and writes no key.
func (r *rig) leaveHistoryToBackup() {
	r.t.Helper()
	r.db.Maintain()
	r.must(r.db.Snapshot())
	r.opts.Retention = time.Millisecond
	r.db.Configure(r.opts)
	for range 3 {
		r.pass(time.Second)
	}
	if st := r.db.Stats(); st.LocalHorizon <= st.Horizon {
		r.t.Fatalf("the folder's history starts at %d, and the backup's at %d", st.LocalHorizon, st.Horizon)
	}
}
