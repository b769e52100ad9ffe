package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/query"
	"github.com/yoredb/yore/persistence/internal/snapshots"
	"github.com/yoredb/yore/store/keyspace"
)

// pieces returns a whole migration stream of the range of the key k, as move 1.
func (r *rig) pieces() (pieces [][]byte) {
	r.t.Helper()
	s, err := r.db.migrator.Export(1, rangeOfK)
	r.must(err)
	defer s.Close()
	for {
		piece, caughtUp, err := s.Next(context.Background())
		if errors.Is(err, io.EOF) {
			return pieces
		}
		if r.must(err); piece != nil {
			pieces = append(pieces, piece)
		}
		if caughtUp {
			r.must(s.End())
		}
	}
}

func (r *rig) receive(pieces [][]byte) {
	r.t.Helper()
	for _, piece := range pieces {
		r.must(r.db.migrator.Receive(piece))
	}
}

// moveRangeTo moves the range of the key k.
func (r *rig) moveRangeTo(to *rig) {
	r.t.Helper()
	to.receive(r.pieces())
	r.must(to.db.migrator.Import(1))
	r.must(r.db.migrator.Remove(rangeOfK))
}

func (r *rig) importedFiles() []string {
	return slices.DeleteFunc(r.names(""), func(name string) bool { return !strings.HasPrefix(name, "move-") })
}

var rangeOfK = slot.Set{}.With(slot.RangeOf([]byte("k")))

func TestALargeValueMovesInSmallPieces(t *testing.T) {
	a, b, large := newRig(t, storage.Options{}), newRig(t, storage.Options{}), strings.Repeat("0123456789", 250_000)
	a.set("k", large)
	a.must(a.db.Snapshot())
	a.set("k", large+"!")
	pieces := a.pieces()
	if longest := slices.MaxFunc(pieces, func(a, b []byte) int { return len(a) - len(b) }); len(longest) > 1<<20 {
		t.Fatalf("a piece has %d bytes", len(longest))
	}
	b.receive(pieces)
	b.must(b.db.migrator.Import(1))
	b.expect("k", large+"!")
}

func TestTheErasureOfMovedSlotsWaitsAWhileForTheNextMove(t *testing.T) {
	for name, end := range map[string]func(*rig, replica.MigrationStream){
		"ends":   func(_ *rig, next replica.MigrationStream) { next.Close() },
		"stalls": func(a *rig, _ replica.MigrationStream) { a.Clock.Advance(maxErasureDelay) },
	} {
		a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
		a.set("k", "moved")
		a.moveRangeTo(b)
		next, err := a.db.migrator.Export(2, slot.Every().Minus(rangeOfK))
		a.must(err)
		for caughtUp := false; !caughtUp; a.must(err) { // until then it holds the files
			_, caughtUp, err = next.Next(context.Background())
		}
		if a.pass(2 * time.Second); a.db.Stats().Forgetting != 1 {
			t.Error("the slots were erased during the next move")
		}
		end(a, next)
		if a.pass(time.Second); a.db.Stats().Forgetting != 0 {
			t.Errorf("the slots are not erased when the next move %s", name)
		}
		next.Close()
	}
}

func TestAStreamCanStartAgainUntilTheImport(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	a.set("k", "moved")
	pieces := a.pieces()
	if err := b.db.migrator.Receive(pieces[1]); !errors.Is(err, replica.ErrNotReceived) {
		t.Fatalf("a second piece alone: %v", err)
	}
	b.receive(pieces[:1])
	if err := b.db.migrator.Import(1); !errors.Is(err, replica.ErrNotReceived) {
		t.Fatalf("half a migration stream: %v", err)
	}
	b.kill()
	if b.open(); !b.db.migrator.HasPending() {
		t.Fatal("a restart hid the pending files")
	}
	if b.must(b.db.migrator.DropPending()); b.db.migrator.HasPending() || len(b.importedFiles()) > 0 {
		t.Fatalf("still pending: %v", b.importedFiles())
	}
	b.receive(a.pieces())
	b.receive(pieces)
	b.must(b.db.migrator.Import(1))
	files := b.importedFiles()
	b.set("k", "changed")
	b.receive(pieces)
	b.receive(a.pieces())
	b.must(errors.Join(b.db.migrator.DropPending(), b.db.migrator.Import(1)))
	if b.expect("k", "changed"); !slices.Equal(files, b.importedFiles()) || len(files) != 3 {
		t.Fatalf("the files were %v, and are %v", files, b.importedFiles())
	}
}

func TestAnImportThatIsDiscardedCanBeMadeAgain(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	a.set("k", "moved")
	b.receive(a.pieces())
	failed := false
	b.Disk.FailWith(func(op, name string) error {
		if op == "write" && strings.HasPrefix(name, segmentPrefix) && !failed {
			failed = true
			return errors.New("no")
		}
		return nil
	})
	if err := b.db.migrator.Import(1); err == nil || b.db.migrator.Imported(1) {
		t.Fatalf("it was imported: %v", err)
	}
	b.expect("k", "")
	b.pass(time.Second)
	b.must(b.db.migrator.Import(1))
	b.expect("k", "moved")
}

func TestNoVersionRepeatsWhenSlotsComeBack(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	remove := func(r *rig) (version uint64) {
		r.must(r.db.Update(func(tx *keyspace.Tx) error { version = tx.Delete([]byte("k")); return nil }))
		return version
	}
	a.set("k", "here")
	remove(a) // which leaves a record of its last version
	a.moveRangeTo(b)
	b.set("k", "there")
	tombstone := remove(b)
	b.moveRangeTo(a)
	if version := a.set("k", "back"); tombstone != 4 || version <= tombstone {
		t.Fatalf("version %d follows %d", version, tombstone)
	}
}

func TestVersionsThatTheSourceLostAreNotHandedOutAgain(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	a.set("k", "synced")
	a.pass(time.Second)
	lost := a.set("k", "lost")
	a.PowerCut()
	a.kill()
	a.open()
	a.moveRangeTo(b)
	if b.expect("k", "synced"); b.set("k", "new") <= lost {
		t.Fatalf("version %d was handed out twice", lost)
	}
}

func TestRecencyAndLibrariesMove(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	library := func(r *rig, name, code string) {
		r.must(r.db.Update(func(tx *keyspace.Tx) error { tx.SetLibrary(name, code); return nil }))
	}
	library(a, "both", "a's")
	library(a, "new", "a's")
	library(b, "both", "b's")
	a.set("k", "v")
	a.pass(time.Minute)
	a.expect("k", "v")
	used := a.db.clock.Now()
	a.moveRangeTo(b)
	b.must(b.db.View(func(tx *keyspace.Tx) error {
		if got := fmt.Sprint(*tx.Libraries()); got != "map[both:b's new:a's]" || tx.Meta([]byte("k")).Used != used {
			t.Errorf("libraries %s, and %+v; want a use at %d", got, tx.Meta([]byte("k")), used)
		}
		return nil
	}))
	if keys, n, err := b.db.migrator.KeysInSlot(slot.Of([]byte("k")), 5); n != 1 || string(keys[0]) != "k" || err != nil {
		t.Errorf("the slot has %q, %d, %v", keys, n, err)
	}
}

func TestASnapshotUnderWayLeavesOutAnImport(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	b.pass(time.Second)
	for i := range 300 {
		a.set(fmt.Sprint("{k}", i), "moved")
		b.set(fmt.Sprint("{other}", i), "stays")
	}
	b.receive(a.pieces())
	finish, err := b.db.saver.BeginAutomatic()
	b.must(errors.Join(err, b.db.migrator.Import(1), finish()))
	if text := string(b.Disk.Files()[b.db.catalog.Peek().Newest().Name]); strings.Contains(text, "moved") || strings.Count(text, "stays") != 300 {
		t.Fatal("the snapshot is not of one moment")
	}
}

func TestANewShardShowsThePastThatItReceivedUntilItIsTrimmed(t *testing.T) {
	opts := storage.Options{Retention: time.Hour}
	a := newRig(t, opts)
	a.set("k", "old")
	then := a.db.Now()
	a.pass(10 * time.Minute)
	a.set("k", "new")
	b := &rig{Fake: machine.NewFake(), t: t, opts: opts}
	b.Clock.Advance(10 * time.Minute)
	b.open()
	t.Cleanup(b.kill)
	horizon := a.db.Stats().Horizon
	a.moveRangeTo(b)
	b.expectAt("k", then, "old")
	b.must(b.db.AsOf(context.Background(), 0, then, nil, func(tx *keyspace.Tx) error {
		if st := b.db.Stats(); tx.Len() != 1 || st.Horizon != horizon || st.HistoryBytes == 0 {
			t.Errorf("%d keys, and %+v; want the horizon %d", tx.Len(), st, horizon)
		}
		return nil
	}))
	for range 9 {
		b.pass(10 * time.Minute)
	}
	b.expectTooOld(then)
	b.kill()
	if b.open(); len(b.importedFiles()) > 0 || !b.db.migrator.Imported(1) {
		t.Fatalf("files: %v", b.importedFiles())
	}
	b.expect("k", "new")
}

func TestWithoutHistoryOnlyThePresentMoves(t *testing.T) {
	a, b := newRig(t, storage.Options{NoHistory: true}), newRig(t, storage.Options{NoHistory: true})
	a.set("k", "first")
	a.set("k", "second")
	a.must(a.db.Snapshot())
	a.moveRangeTo(b)
	a.pass(time.Second)
	b.pass(time.Second)
	for _, r := range []*rig{a, b} {
		for name, data := range r.Disk.Files() {
			if text := string(data); strings.Contains(text, "first") || r == a && strings.Contains(text, "second") {
				t.Errorf("%s has too much", name)
			}
		}
	}
	b.kill()
	b.open()
	b.expect("k", "second")
	b.must(b.db.Snapshot())
	if b.pass(time.Second); len(b.importedFiles()) > 0 {
		t.Fatalf("files: %v", b.importedFiles())
	}
}

func TestLoadRefusesASaveFromBeforeAMove(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	a.set("k", "v")
	a.must(errors.Join(a.db.Save(), b.db.Save()))
	a.moveRangeTo(b)
	for _, r := range []*rig{a, b} {
		if err := r.db.Update(r.db.Load); !errors.Is(err, snapshots.ErrMovedSinceSave) {
			t.Errorf("got %v", err)
		}
		r.must(errors.Join(r.db.Save(), r.db.Update(r.db.Load)))
	}
	b.expect("k", "v")
}

func TestACursorInsideACommitCarriesOver(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
	const keys = 2*query.MaxFeedEvents + 500
	a.must(a.db.Update(func(tx *keyspace.Tx) (err error) {
		for i := 0; i < 3000+keys && err == nil; i++ {
			tag := "{k}"
			if i < 3000 {
				tag = "{other}" // whole chunks that do not move
			}
			_, err = tx.Set(fmt.Append(nil, tag, i), nil, kv.NoDeadline)
		}
		return err
	}))
	feed, seen := history.Feed{Slots: rangeOfK.String()}, 0
	page := func(r *rig) bool {
		events, next, more, err := r.db.Changes(context.Background(), 0, feed)
		r.must(err)
		for _, e := range events {
			if want := fmt.Sprint("{k}", 3000+seen); string(e.Key) != want {
				t.Fatalf("got %s; want %s", e.Key, want)
			}
			seen++
		}
		feed.After = next
		return more
	}
	if page(a); feed.After.Chunks == 0 {
		t.Fatal("the commit was not split")
	}
	a.moveRangeTo(b)
	if _, _, _, err := a.db.Changes(context.Background(), 0, feed); err == nil {
		t.Error("the source goes on with the feed of slots that have left")
	}
	for page(b) {
	}
	if seen != keys {
		t.Fatalf("%d events; want %d", seen, keys)
	}
}

func TestRepairOfAnImportedHistory(t *testing.T) {
	for _, c := range []struct {
		corrupt   string
		snapshot  bool // the target has taken one since
		want, was string
	}{
		{corrupt: "first", want: "third", was: "second"},
		{corrupt: "third", snapshot: true, want: "third"},
		{corrupt: "third"},
	} {
		a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{})
		b.set("own", "kept")
		a.set("k", "first")
		a.set("k", "second")
		a.must(a.db.Snapshot())
		then := a.db.Now()
		a.set("k", "third")
		if a.moveRangeTo(b); c.snapshot {
			b.must(b.db.Snapshot())
		}
		b.kill()
		for _, name := range b.importedFiles() {
			if strings.Contains(string(b.Disk.Files()[name]), c.corrupt) {
				b.corrupt(name, c.corrupt)
			}
		}
		if report, err := Check(*b.Machine(), "data"); len(report.Damage) != 1 || !strings.Contains(report.Damage[0], "move-1-") {
			t.Fatalf("%+v: check found %q, %v", c, report.Damage, err)
		}
		if report, err := Repair(*b.Machine(), "data"); err != nil || len(report.Damage) > 0 {
			t.Fatalf("%+v: repair left %q, %v", c, report.Damage, err)
		}
		b.open()
		b.expect("own", "kept")
		if b.expect("k", c.want); c.was != "" {
			b.expectAt("k", then, c.was)
		}
	}
}

// On real disks and clocks, with the background at work, a writer and a reader of the feed.
func TestAMoveUnderLoadLosesNoWrite(t *testing.T) {
	var dbs [2]*DB
	for i := range dbs {
		db, err := Open(*machine.Real(), t.TempDir(), storage.Options{SegmentSize: 16 << 10})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = db.CloseWithoutSnapshot() }() // the folder is about to go
		dbs[i] = db
	}
	var (
		serving sync.RWMutex
		owner   = dbs[0]
		written atomic.Int64
		clients sync.WaitGroup
	)
	ctx, stop := context.WithCancel(context.Background())
	defer clients.Wait()
	defer stop()
	serve := func(request func(*DB) error) {
		clients.Go(func() {
			for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
				serving.RLock()
				if err := request(owner); err != nil && ctx.Err() == nil {
					t.Error(err)
					stop()
				}
				serving.RUnlock()
			}
		})
	}
	serve(func(db *DB) error {
		return db.Update(func(tx *keyspace.Tx) error {
			_, err := tx.Set([]byte("k"), fmt.Append(nil, written.Add(1)), kv.NoDeadline)
			return err
		})
	})
	feed, seen := history.Feed{Slots: rangeOfK.String(), WithValues: true, Count: 7}, int64(0)
	serve(func(db *DB) error {
		events, next, _, err := db.Changes(ctx, 0, feed)
		for _, e := range events {
			if seen++; string(e.Value) != fmt.Sprint(seen) {
				return fmt.Errorf("change %d is %q", seen, e.Value)
			}
		}
		feed.After = next
		return err
	})
	for move := int64(1); move <= 4; move++ {
		from, to := dbs[(move+1)%2], dbs[move%2]
		s, err := from.migrator.Export(move, rangeOfK)
		if err = errors.Join(err, from.SnapshotInBackground()); err != nil {
			t.Fatal(err)
		}
		paused := false
		for err == nil {
			var piece []byte
			var caughtUp bool
			if piece, caughtUp, err = s.Next(context.Background()); piece != nil {
				err = to.migrator.Receive(piece)
			}
			if caughtUp && !paused && err == nil {
				serving.Lock()
				paused, err = true, s.End()
			}
		}
		if s.Close(); errors.Is(err, io.EOF) {
			owner, err = to, to.migrator.Import(move)
		}
		if paused {
			serving.Unlock()
		}
		if err = errors.Join(err, from.migrator.Remove(rangeOfK), from.Snapshot()); err != nil {
			t.Fatal(err)
		}
	}
	stop()
	clients.Wait()
	if page, err := owner.History(context.Background(), 0, []byte("k"), history.Range{To: math.MaxInt64, Count: 1 << 20}); int64(len(page)) != written.Load() || err != nil {
		t.Fatalf("%d versions, %v; want %d", len(page), err, written.Load())
	}
}
