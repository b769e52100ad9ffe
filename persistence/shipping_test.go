package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

var errStoreDown = errors.New("503 Slow Down")

func TestTheBackupGetsTheFoldersOwnFiles(t *testing.T) {
	for _, format := range []int{1, 2} {
		t.Run(fmt.Sprint("format ", format), func(t *testing.T) {
			r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.Format = format })
			for range 3 {
				for range 20 {
					r.putMany(3, 500)
					r.pass(time.Second)
				}
				r.must(r.db.Snapshot())
			}
			r.expectAllShipped()

			run, local, bucket := r.manifest().Runs[0], r.Disk.Files(), manifest.NewBucket(r.store)
			for _, f := range run.Files[:len(run.Files)-1] {
				if f.IsSnapshot && !datadir.StartsAt(r.db.catalog.Peek().Snapshots, f.Time) {
					continue // the folder has dropped it
				}
				for name, parts := range map[string]manifest.Parts{f.Name: f.Parts, f.IndexName(): f.Index} {
					got := manifesttest.Download(t, bucket, parts)
					if want, ok := local[name]; !ok || !bytes.Equal(got, want) {
						t.Errorf("%s has %d bytes in the backup, and %d in the folder", name, len(got), len(want))
					}
				}
			}
			if run.Format != format || run.Files[1].IsCompressed != (format == 2) {
				t.Errorf("the run has format %d, and the file %s", run.Format, run.Files[1].Name)
			}
			left := r.store.Objects()
			r.manifest().EachObject(func(name string) { delete(left, name) })
			if names := slices.Sorted(maps.Keys(left)); !slices.Equal(names, []string{manifest.RootName, manifest.CopyName}) {
				t.Errorf("the manifest does not list %v", names)
			}
		})
	}
}

func TestACommitLargerThanAPieceIsShippedWholeOrNotAtAll(t *testing.T) {
	for pieces := 0; ; pieces += 3 {
		r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.LargeSize = 8 })
		r.put(10)
		r.pass(time.Second)
		r.put(100 << 10)
		left := pieces
		r.store.SetHook(func(_ context.Context, _ objstore.Request, _ string) error {
			if left--; left < 0 {
				return errStoreDown
			}
			return nil
		})
		r.pass(time.Second)
		r.expectRestore(0)
		r.kill()
		r.store.SetHook(nil)
		r.open()
		r.put(10)
		r.expectAllShipped()
		r.expectRuns(manifest.First)
		if left >= 0 {
			return
		}
	}
}

func TestOnlyCommitsUpToTheWatermarkAreShipped(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.Sync = storage.SyncAlways })
	r.put(10)
	r.must(r.db.Store().NewTx().Run(&kv.Request{Access: kv.Grow, All: true}, func(tx *keyspace.Tx) error {
		_, err := tx.Set([]byte("n"), []byte("written, not synced"), kv.NoDeadline)
		return err
	}))
	r.db.log.Write(math.MaxInt64)
	r.must(r.db.shipper.Round(t.Context()))
	if report := r.expectRestore(0); report.Time != r.writes[0].time {
		t.Fatalf("a restore ends at %d; want %d", report.Time, r.writes[0].time)
	}
}

// shipEverything is a life with every kind of upload, a restart and a power cut.
func shipEverything(r *shipRig) {
	r.putMany(6, 3000)
	r.pass(time.Second)
	r.put(9000)
	r.must(r.db.Save())
	r.put(10)
	r.pass(time.Second)
	r.stop()
	r.open()
	r.put(10)
	r.pass(time.Second)
	r.PowerCut()
	r.kill()
	r.open()
	r.put(10)
	r.pass(time.Second)
}

func TestEachRequestOfTheShipperFailsInTurn(t *testing.T) {
	for name, fault := range map[string]error{"fails": errStoreDown, "loses its reply": objstore.ErrReplyLost, "is the last": nil} {
		t.Run(name, func(t *testing.T) {
			for n, reached := int64(0), true; reached; n++ {
				r := newShipRig(t, objstore.NewMem(), nil)
				var count atomic.Int64
				r.store.SetHook(func(context.Context, objstore.Request, string) error {
					switch i := count.Add(1) - 1; {
					case i == n && fault != nil:
						return fault
					case i >= n && fault == nil:
						return errStoreDown
					}
					return nil
				})
				shipEverything(r)
				reached = count.Load() > n
				r.store.SetHook(nil)
				if fault == nil {
					r.kill()
					r.open()
				}
				r.expectAllShipped()
				r.kill()
			}
		})
	}
}

func TestShippingThroughRandomFaultsAndCrashes(t *testing.T) {
	for seed := range seeds() {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			rng := rand.New(rand.NewPCG(seed, 1))
			r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.Format, o.LargeSize = 1+int(seed%2), 2000 })
			r.put(10)
			r.expectAllShipped()
			var count atomic.Uint64
			r.store.SetHook(func(context.Context, objstore.Request, string) error {
				return []error{errStoreDown, objstore.ErrReplyLost, 19: nil}[rand.New(rand.NewPCG(seed, count.Add(1))).IntN(20)]
			})
			for range 120 {
				switch n := rng.IntN(20); {
				case n < 9:
					r.put([]int{10, 300, 3000, 12000}[rng.IntN(4)])
				case n < 14:
					_ = r.db.shipper.Round(t.Context()) // without a sync, so that a power cut takes what was shipped
				case n < 16:
					r.pass(time.Second)
				case n == 16:
					r.must(r.db.Snapshot())
				default:
					switch n {
					case 17:
						r.stop()
					case 18:
						r.PowerCut()
					}
					r.kill()
					r.open()
					r.dropLostWrites()
				}
			}
			r.store.SetHook(nil)
			r.expectAllShipped()
		})
	}
}

func TestAHungStoreHoldsUpNothing(t *testing.T) {
	for n := int64(0); ; n++ {
		r := newShipRig(t, objstore.NewMem(), nil)
		r.putMany(12, 3000)
		r.must(r.db.Save())
		var count atomic.Int64
		hung, done := make(chan struct{}), make(chan error)
		r.store.SetHook(func(ctx context.Context, _ objstore.Request, _ string) error {
			if count.Add(1)-1 == n {
				close(hung)
				<-ctx.Done()
			}
			return ctx.Err()
		})
		ctx, cancel := context.WithCancel(t.Context())
		go func() { done <- r.db.shipper.Round(ctx) }()
		select {
		case <-hung:
		case err := <-done:
			cancel()
			r.must(err)
			return
		}
		r.put(10)
		r.must(r.db.Snapshot())
		r.db.maintainFiles()
		r.db.compressHistory()
		r.db.catalog.Freeze() // returns only if no files are held
		r.db.catalog.Thaw()
		if st := r.db.Stats().Backup; st.Lag == 0 || st.PendingBytes == 0 {
			t.Fatalf("request %d hangs, and the backup has %+v", n, st)
		}
		cancel()
		if err := <-done; err == nil {
			t.Fatal("a round that was cancelled reported no error")
		}
		r.expectAllShipped()
		r.kill()
	}
}

func TestTheLogIsShippedWhileASnapshotHangs(t *testing.T) {
	r := &shipRig{rig: &rig{Fake: machine.NewFake(), t: t}, store: objstore.NewMem()}
	var hang atomic.Bool
	hung := make(chan struct{}, 1)
	r.store.SetHook(func(ctx context.Context, _ objstore.Request, name string) error {
		if strings.HasPrefix(name, manifest.DataPrefix) && hang.CompareAndSwap(true, false) {
			hung <- struct{}{}
			<-ctx.Done()
		}
		return ctx.Err()
	})
	m := r.Machine()
	m.Manual = false
	var err error
	r.db, err = Open(*m, "data", storage.Options{Backup: storage.BackupOptions{Store: r.store, Interval: time.Millisecond}})
	r.must(err)
	defer r.kill()
	hang.Store(true)
	r.put(10)
	r.must(r.db.Save())
	<-hung
	r.put(10)
	for r.manifest().Runs[0].End() < r.writes[1].time {
		time.Sleep(time.Millisecond)
	}
	r.put(10)
	r.stop()
	if report := r.expectRestore(0); report.Time < r.writes[2].time {
		t.Fatal("an orderly stop did not ship the last write")
	}
}

func TestAnOutageIsShownAndLoggedOnce(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.expectState(storage.BackupStarting)
	r.put(10)
	r.expectAllShipped()
	r.failStore(errStoreDown)
	for range 30 {
		r.put(1000)
		r.pass(time.Second)
	}
	st := r.expectState(storage.BackupFailing)
	if !errors.Is(st.Err, errStoreDown) || st.Lag.Round(time.Second) != 30*time.Second || st.PendingBytes < 30_000 || st.ShippedUpTo >= r.writes[1].time {
		t.Fatalf("%+v", st)
	}
	r.store.SetHook(nil)
	r.expectAllShipped()
	if st = r.db.Stats().Backup; st.Err != nil || !errors.Is(st.LastErr, errStoreDown) {
		t.Fatalf("%+v", st)
	}
	if logs := r.logs.String(); strings.Count(logs, "will keep trying") != 1 || strings.Count(logs, "resolved: cannot back up") != 1 {
		t.Fatal(logs)
	}
}

// An uploadMeter counts the bytes that a store is sent.
type uploadMeter struct {
	*objstore.Mem
	bytes int
}

func (m *uploadMeter) Put(ctx context.Context, name string, data []byte, when objstore.Condition) (string, error) {
	m.bytes += len(data)
	return m.Mem.Put(ctx, name, data, when)
}

func TestTheRequestsOfABusyAndOfAnIdleServer(t *testing.T) {
	store := &uploadMeter{Mem: objstore.NewMem()}
	r := newShipRig(t, store.Mem, func(o *storage.Options) { o.Backup.Store, o.SegmentSize, o.SnapshotInterval = store, 0, time.Hour })
	r.put(10)
	r.pass(time.Second)
	count := func(steps int, step func()) (puts, reads, lists int) {
		now := func() (int, int, int) {
			return r.store.Requests(objstore.PutRequest), r.store.Requests(objstore.GetRequest, objstore.ReadRequest), r.store.Requests(objstore.ListRequest)
		}
		p, g, l := now()
		for range steps {
			step()
			r.must(r.db.shipper.Round(t.Context()))
		}
		puts, reads, lists = now()
		return puts - p, reads - g, lists - l
	}
	work := func(d time.Duration) {
		r.Clock.Advance(d)
		r.db.maintainFiles()
		r.db.compressHistory()
	}
	puts, reads, lists := count(3600, func() {
		r.put(1000)
		work(time.Second - time.Millisecond)
	})
	t.Logf("a busy hour: %d PUT, %d GET, %d LIST, %d bytes", puts, reads, lists, store.bytes)
	if store.bytes > 9<<20 || puts > 3700 || reads > 60 || lists > 0 {
		t.Error("that is more than docs/backup.md states")
	}
	count(2, func() { work(time.Hour) })
	puts, reads, lists = count(24*60, func() { work(time.Minute) })
	if puts+lists > 0 || reads > 24 {
		t.Errorf("an idle day: %d PUT, %d GET, %d LIST", puts, reads, lists)
	}
	if parts := len(r.manifest().Runs[0].Files[1].Parts); parts > 1 {
		t.Errorf("the first segment has %d parts", parts)
	}
}

func TestSmallPiecesAreMerged(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.SegmentSize = 0 })
	for range 600 {
		r.put(10)
		r.pass(time.Second)
	}
	if objects := len(r.store.Objects()); objects > 100 {
		t.Errorf("600 writes have left %d objects", objects)
	}
	r.expectAllShipped()
}

func TestWhichSnapshotsAreShipped(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.Backup.Retention = 80 * time.Hour })
	expect := func(why string, want bool) {
		t.Helper()
		r.pass(time.Second)
		if got := r.manifest().Runs[0].LastSnapshot().Time == r.db.Stats().LastSnapshot; got != want {
			t.Fatalf("%s: shipped is %v", why, got)
		}
	}
	r.set("large", strings.Repeat("v", 50_000))
	r.put(10)
	r.must(r.db.Save())
	expect("the first", true)
	r.put(10)
	r.must(r.db.Snapshot())
	expect("after little log", false)
	r.Clock.Advance(10 * time.Hour)
	expect("after an eighth of the retention", true)
	r.putMany(60, 1000)
	r.must(r.db.Snapshot())
	expect("after its size in log", true)
	r.put(10)
	r.must(r.db.Save())
	expect("an explicit one", true)
}

func TestOlderHistoryIsBackfilledAsFarAsTheRetention(t *testing.T) {
	for _, retention := range []time.Duration{0, 150 * time.Minute} {
		r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.Backup, o.Retention = storage.BackupOptions{}, 8*time.Hour })
		for range 6 {
			r.putMany(20, 1000)
			r.must(r.db.Snapshot())
			r.pass(time.Hour)
		}
		r.stop()
		r.opts.Backup = storage.BackupOptions{Store: r.store, Retention: retention}
		r.open()
		horizon := r.expectShipped()
		if all := horizon <= r.writes[0].time; all != (retention == 0) || horizon > r.db.clock.Now()-int64(retention) {
			t.Errorf("with a retention of %v, the backup reaches back %v", retention, time.Duration(r.db.clock.Now()-horizon))
		}
		before := r.store.Requests(objstore.PutRequest)
		if r.must(r.db.shipper.Round(t.Context())); r.store.Requests(objstore.PutRequest) != before {
			t.Error("the backfill does not end")
		}
	}
}

func TestUnshippedLogIsSparedUnlessSpaceIsShort(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*storage.Options)
		gap    bool
	}{
		"age":                    {func(o *storage.Options) { o.Retention = time.Minute }, false},
		"no history":             {func(o *storage.Options) { o.NoHistory = true }, false},
		"budget":                 {func(o *storage.Options) { o.MaxHistoryBytes, o.Format = 40<<10, 1 }, true},
		"no history, and budget": {func(o *storage.Options) { o.NoHistory, o.MaxHistoryBytes = true, 40<<10 }, true},
	} {
		t.Run(name, func(t *testing.T) {
			r := newShipRig(t, objstore.NewMem(), c.change)
			r.putMany(3, 10)
			r.expectAllShipped()
			r.failStore(errStoreDown)
			for range 10 {
				r.putMany(20, 1000)
				r.must(r.db.Snapshot())
				r.pass(time.Hour)
			}
			r.store.SetHook(nil)
			r.put(10)
			if !c.gap {
				r.expectAllShipped()
				if r.pass(time.Hour); r.db.catalog.Peek().Horizon() < r.writes[200].time {
					t.Error("the log is still spared after it was shipped")
				}
				return
			}
			r.expectShipped()
			r.expectRuns(manifest.First, manifest.AfterGap)
			r.expectRestore(r.writes[2].time)
			_, err := r.manifest().At(manifest.Shard{}, r.writes[30].time)
			if _, isGap := errors.AsType[*manifest.GapError](err); !isGap || r.db.Stats().Backup.Gaps != 1 || !strings.Contains(r.logs.String(), "has a gap") {
				t.Errorf("%v\n%+v\n%s", err, r.db.Stats().Backup, r.logs.String())
			}
		})
	}
}

func TestAPowerCutLeavesWhatItTookInTheBackup(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.putMany(30, 1000)
	r.pass(time.Second)
	r.put(10)
	r.must(r.db.shipper.Round(t.Context()))
	before := *r
	before.writes = slices.Clone(r.writes)
	r.PowerCut()
	r.kill()
	r.open()
	r.dropLostWrites()
	r.put(10) // at the offset of the write that was lost
	r.expectAllShipped()
	r.expectRuns(manifest.First, manifest.Branched)
	before.expectRestore(before.writes[30].time)
}

func TestAFolderThatIsCopiedBackBeginsANewRun(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.putMany(30, 1000)
	r.pass(time.Second)
	old := r.copied()
	r.putMany(30, 1000)
	r.stop()
	old.Clock.Advance(time.Hour)
	old.open()
	old.put(10)
	old.expectAllShipped()
	old.expectRuns(manifest.First, manifest.Branched)
	r.expectRestore(r.writes[59].time)
}

func TestARepairThatLosesKeysReachesTheBackup(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.NoHistory = true })
	r.set("victim", "value")
	r.put(10)
	r.must(r.db.Save())
	r.expectShipped()
	r.pass(time.Second)
	r.stop()
	r.corrupt(r.names(snapshotSuffix)[0], "victim")
	_, err := Repair(*r.Machine(), "data")
	r.must(err)
	r.open()
	r.expect("victim", "")
	r.put(10)
	r.expectShipped()
	other, _ := r.restored(0)
	other.opts = storage.Options{}
	other.open()
	other.expect("victim", "")
}

func TestTheSecondServerIsTold(t *testing.T) {
	for name, second := range map[string]func(first *shipRig) *shipRig{
		"a new folder": (*shipRig).sibling,
		"a copy":       (*shipRig).copied,
		"a restore":    func(first *shipRig) *shipRig { r, _ := first.restored(0); return r },
	} {
		t.Run(name, func(t *testing.T) {
			a := newShipRig(t, objstore.NewMem(), nil)
			a.putMany(30, 1000)
			a.expectAllShipped()
			b := second(a)
			b.open()
			a.Clock.Advance(time.Minute)
			a.put(10)
			a.pass(time.Second)

			// It stays refused after a restart, although the first server is idle by then.
			objects := a.store.Objects()
			for range 2 {
				b.put(10)
				b.pass(time.Hour)
				if st := b.expectState(storage.BackupRefused); !strings.Contains(st.Err.Error(), datadir.TakeOverName) {
					t.Fatal(st.Err)
				}
				b.stop()
				b.open()
			}
			if !maps.EqualFunc(objects, a.store.Objects(), bytes.Equal) {
				t.Fatal("the second server has changed the backup")
			}
			a.put(10)
			a.expectAllShipped()

			b.markToTakeOver()
			b.put(10)
			b.expectAllShipped()
			if _, marked := b.Disk.Files()[datadir.TakeOverName]; marked {
				t.Error("the marker is still there")
			}
			a.expectRestore(a.writes[len(a.writes)-1].time)
			for range 2 {
				a.put(10)
				a.pass(time.Second)
				a.expectState(storage.BackupRefused)
				a.stop()
				a.open()
			}
			b.put(10)
			b.expectAllShipped()
		})
	}
}

func TestOfTwoServersThatRaceOneShips(t *testing.T) {
	for n, reached := int64(0), true; reached; n++ {
		lost := newShipRig(t, objstore.NewMem(), nil)
		lost.putMany(3, 10)
		lost.pass(time.Second)
		a, _ := lost.restored(0)
		b, _ := lost.restored(0)
		b.Clock.Advance(time.Millisecond / 2)
		for _, r := range []*shipRig{a, b} {
			r.open()
			r.put(10)
		}
		var count atomic.Int64
		a.store.SetHook(func(context.Context, objstore.Request, string) error {
			if count.Add(1)-1 == n {
				b.pass(0)
			}
			return nil
		})
		a.pass(0)
		reached = count.Load() > n
		a.store.SetHook(nil)
		for _, r := range []*shipRig{b, a, b, a} {
			r.put(10)
			r.pass(time.Second)
		}
		if a.db.Stats().Backup.State != storage.BackupOK {
			a, b = b, a
		}
		b.expectState(storage.BackupRefused)
		a.expectAllShipped()
	}
}

func TestANewFolderTakesABackupThatNeverHadASnapshot(t *testing.T) {
	lost := newShipRig(t, objstore.NewMem(), nil)
	lost.store.SetHook(func(_ context.Context, _ objstore.Request, name string) error {
		if strings.HasPrefix(name, manifest.DataPrefix) {
			return errStoreDown
		}
		return nil
	})
	lost.put(10)
	lost.pass(time.Second)
	if st := lost.expectState(storage.BackupFailing); st.ShippedUpTo != 0 || st.Lag == 0 {
		t.Fatalf("%+v", st)
	}
	lost.store.SetHook(nil)
	r := lost.sibling()
	r.open()
	r.put(10)
	r.expectAllShipped()
}

func TestAnEmptiedBucketIsFilledAgain(t *testing.T) {
	for name, notice := range map[string]func(*shipRig){
		"busy": func(r *shipRig) { r.put(10); r.pass(time.Minute) },
		"idle": func(r *shipRig) { r.pass(time.Hour) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newShipRig(t, objstore.NewMem(), nil)
			r.putMany(30, 1000)
			r.must(r.db.Snapshot())
			r.expectAllShipped()
			r.must(r.store.Delete(t.Context(), slices.Collect(maps.Keys(r.store.Objects()))...))
			notice(r)
			r.expectAllShipped()
			if r.db.Stats().Backup.LastErr == nil {
				t.Error("the loss is not reported")
			}
		})
	}
}

func TestAFileThatWasErasedInTheBackupIsNotReplaced(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.putMany(20, 1000)
	r.must(r.db.shipper.Round(t.Context()))
	var erased *manifest.File
	_, err := manifest.NewBucket(r.store).Edit(t.Context(), func(m *manifest.Manifest) error {
		erased = m.Runs[0].Files[1].Clone()
		erased.Erased = true
		m.Runs[0].Put(erased)
		return nil
	})
	r.must(err)
	r.must(r.db.Snapshot())
	r.expectAllShipped()
	if f := r.manifest().Runs[0].Files[1]; !slices.Equal(f.Parts, erased.Parts) || len(f.Index) > 0 {
		t.Fatalf("%+v has become %+v", erased, f)
	}
}

func TestImportsPrecedeTheirLogAndMovedSlotsStayInTheBackup(t *testing.T) {
	source := newShipRig(t, objstore.NewMem(), nil)
	source.set("k", "moved")
	source.put(10)
	source.must(source.db.Save())
	source.must(source.db.shipper.Round(t.Context()))
	beforeMove := source.db.clock.Now()

	r := newShipRig(t, objstore.NewMem(), nil)
	r.Clock.Advance(time.Minute)
	r.put(10)
	r.expectAllShipped()
	source.moveRangeTo(r.rig)
	r.put(10)
	r.store.SetHook(func(_ context.Context, _ objstore.Request, name string) error {
		if strings.HasPrefix(name, manifest.DataPrefix) {
			return errStoreDown
		}
		return nil
	})
	r.pass(time.Second)
	if report := r.expectRestore(0); report.Time >= r.db.catalog.Peek().MovedAt {
		t.Fatal("the import was shipped before its files")
	}
	r.store.SetHook(nil)
	r.expectShipped()
	source.must(source.db.Snapshot())
	source.pass(time.Second)
	source.pass(time.Second)

	for at, from := range map[int64]*shipRig{0: r, beforeMove: source} {
		other, _ := from.restored(at)
		other.opts = storage.Options{}
		other.open()
		other.expect("k", "moved")
	}
}
