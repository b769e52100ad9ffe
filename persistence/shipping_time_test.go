package persistence

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// openRunning opens the folder with the backup's goroutines. The clock still moves only when it is told to.
func (r *shipRig) openRunning() {
	r.t.Helper()
	m := r.Machine()
	m.Manual = false
	r.opts.Backup.Interval = time.Millisecond
	var err error
	r.db, err = Open(*m, "data", r.opts)
	r.must(err)
}

func (r *shipRig) await(what string, done func() bool) {
	r.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			r.t.Fatalf("waited in vain for %s: %+v", what, r.db.Stats().Backup)
		}
	}
}

func (r *shipRig) awaitState(want storage.BackupState) {
	r.t.Helper()
	r.await(string(want), func() bool { return r.db.Stats().Backup.State == want })
}

func TestACopyWaitsToSeeWhetherItsOriginalIsAlive(t *testing.T) {
	for _, alive := range []bool{true, false} {
		r := newShipRig(t, objstore.NewMem(), nil)
		r.put(10)
		r.expectAllShipped()
		other := r.copied()
		listings := r.store.Requests(objstore.ListRequest)
		other.openRunning()
		other.await("a look at the tail", func() bool { return r.store.Requests(objstore.ListRequest) > listings })
		gets := r.store.Requests(objstore.GetRequest) // that look ends with a Get, and each later one begins with one
		other.await("the next look", func() bool { return r.store.Requests(objstore.GetRequest) > gets+3 })
		other.expectState(storage.BackupStarting)
		if alive {
			r.put(10)
			r.expectAllShipped()
		}
		other.Clock.Advance(time.Minute)
		if !alive {
			other.awaitState(storage.BackupOK)
			continue
		}
		other.awaitState(storage.BackupRefused)
		r.put(10)
		r.expectAllShipped()
		r.expectRuns(manifest.First)
	}
}

// hangStore has every request wait until its context ends. The channel tells of the first.
func (r *shipRig) hangStore() <-chan struct{} {
	hung := make(chan struct{}, 1)
	r.store.SetHook(func(ctx context.Context, _ objstore.Request, _ string) error {
		select {
		case hung <- struct{}{}:
		default:
		}
		<-ctx.Done()
		return ctx.Err()
	})
	return hung
}

func TestARequestThatNeverEndsIsAFailure(t *testing.T) {
	r := newShipRig(t, objstore.NewMem(), nil)
	r.put(10)
	r.expectAllShipped()
	hung := r.hangStore()
	r.put(10)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- r.db.shipper.Round(ctx) }()
	<-hung
	r.expectState(storage.BackupOK)
	r.Clock.Advance(3 * time.Minute)
	r.db.clock.Tick()
	r.expectState(storage.BackupFailing)
	cancel()
	if err := <-done; err == nil {
		t.Fatal("a round that was cancelled reported no error")
	}
	r.store.SetHook(nil)
	r.expectAllShipped()
}

func TestAStopGivesUpOnTheStoreAndTheNextStartShipsTheRest(t *testing.T) {
	for name, spoil := range map[string]func(*shipRig){
		"fails": func(r *shipRig) { r.failStore(errStoreDown) },
		"hangs": func(r *shipRig) { r.hangStore() },
	} {
		t.Run(name, func(t *testing.T) {
			if name == "hangs" && testing.Short() {
				t.Skip("takes finishBackupWithin")
			}
			t.Parallel()
			r := newShipRig(t, objstore.NewMem(), nil)
			r.put(10)
			r.stop()
			r.openRunning()
			r.awaitState(storage.BackupOK)
			spoil(r)
			r.put(10)
			r.stop()
			if logs := r.logs.String(); !strings.Contains(logs, "stopping before the backup has the last writes") {
				t.Errorf("the log does not say that writes are missing:\n%s", logs)
			}
			r.store.SetHook(nil)
			r.open()
			r.expectAllShipped()
			r.expectRuns(manifest.First)
		})
	}
}

// A store's latency is paid once for each request, so a backlog must go in full pieces, back to back.
func TestABacklogTakesOneRequestForEachFullPiece(t *testing.T) {
	const pieceSize, backlog = 64 << 10, 2 << 20
	r := newShipRig(t, objstore.NewMem(), func(o *storage.Options) { o.SegmentSize = 4 * pieceSize })
	r.put(10)
	r.expectAllShipped()
	r.putMany(backlog/1000, 1000)
	var pieces int
	r.store.SetHook(func(_ context.Context, request objstore.Request, name string) error {
		if request == objstore.PutRequest && strings.HasPrefix(name, "tail/") {
			pieces++
		}
		return nil
	})
	r.must(r.db.shipper.Round(t.Context()))
	if pieces == 0 || pieces > backlog/pieceSize*3/2 || r.db.Stats().Backup.ShippedUpTo < r.writes[len(r.writes)-1].time {
		t.Errorf("%d pieces: %+v", pieces, r.db.Stats().Backup)
	}
}
