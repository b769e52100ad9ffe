package persistence

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// A shipRig is a rig with a backup. It remembers what it has written.
type shipRig struct {
	*rig
	store  *objstore.Mem
	writes []shipWrite
}

// A shipWrite is a commit that set the key "n".
type shipWrite struct {
	time  int64
	value string
}

// newShipRig makes a folder whose segments have 16 KB, and whose pieces and parts have 4 KB.
func newShipRig(t testing.TB, store *objstore.Mem, change func(*storage.Options)) *shipRig {
	opts := storage.Options{SegmentSize: 16 << 10, Backup: storage.BackupOptions{Store: store}}
	if change != nil {
		change(&opts)
	}
	return &shipRig{rig: newRig(t, opts), store: store}
}

// put sets "n" to a new value of at least size bytes.
func (r *shipRig) put(size int) {
	r.t.Helper()
	r.Clock.Advance(time.Millisecond)
	value := fmt.Sprint(r.db.clock.Tick(), strings.Repeat("x", size))
	at, err := r.write("set", func(tx *keyspace.Tx) error {
		_, err := tx.Set([]byte("n"), []byte(value), kv.NoDeadline)
		return err
	})
	r.must(err)
	r.writes = append(r.writes, shipWrite{at, value})
}

func (r *shipRig) putMany(count, size int) {
	r.t.Helper()
	for range count {
		r.put(size)
	}
}

// dropLostWrites forgets the writes that a crash has taken.
func (r *shipRig) dropLostWrites() {
	r.t.Helper()
	value, err := r.tryGet("n")
	r.must(err)
	for len(r.writes) > 0 && r.writes[len(r.writes)-1].value != value {
		r.writes = r.writes[:len(r.writes)-1]
	}
}

func (r *shipRig) failStore(err error) {
	r.store.SetHook(func(context.Context, objstore.Request, string) error { return err })
}

func (r *shipRig) expectState(want storage.BackupState) storage.BackupStats {
	r.t.Helper()
	st := r.db.Stats().Backup
	if st.State != want {
		r.t.Fatalf("the backup is %q (%v); want %q\n%s", st.State, st.Err, want, r.logs.String())
	}
	return st
}

func (r *shipRig) manifest() *manifest.Manifest {
	r.t.Helper()
	m, err := manifest.NewBucket(r.store.Clone()).LoadWithTails(context.Background())
	r.must(err)
	return m
}

func (r *shipRig) expectRuns(want ...manifest.Kind) {
	r.t.Helper()
	var got []manifest.Kind
	for _, run := range r.manifest().Runs {
		got = append(got, run.Kind)
	}
	if fmt.Sprint(got) != fmt.Sprint(want) {
		r.t.Fatalf("the runs are %v; want %v\n%s", got, want, r.logs.String())
	}
}

// sibling returns a closed rig with an empty disk, whose clock is a second ahead.
func (r *shipRig) sibling() *shipRig {
	other := &shipRig{rig: &rig{Fake: machine.NewFake(), t: r.t, opts: r.opts}, store: r.store}
	now, _ := r.Clock.Read()
	start, _ := other.Clock.Read()
	other.Clock.Advance(time.Duration(now-start) + time.Second)
	r.t.Cleanup(other.kill)
	return other
}

// copied returns a closed rig with a copy of the folder.
func (r *shipRig) copied() *shipRig {
	other := r.sibling()
	for name, data := range r.Disk.Files() {
		other.Disk.SetFile(name, data)
	}
	other.writes = append(other.writes, r.writes...)
	return other
}

// restored returns a closed rig with what the backup has at a time, or with 0 at its end.
func (r *shipRig) restored(at int64) (*shipRig, storage.RestoreReport) {
	r.t.Helper()
	other := r.sibling()
	opts := storage.Options{Backup: storage.BackupOptions{Store: r.store.Clone()}}
	report, err := Restore(context.Background(), *other.Machine(), "data", opts, storage.RestoreRequest{At: at, Since: storage.AllHistory})
	r.must(err)
	for _, w := range r.writes {
		if w.time <= report.Time {
			other.writes = append(other.writes, w)
		}
	}
	return other, report
}

// expectRestore checks a restore against the writes, and returns its report.
func (r *shipRig) expectRestore(at int64) storage.RestoreReport {
	r.t.Helper()
	other, report := r.restored(at)
	other.check()
	other.opts = storage.Options{}
	other.open()
	defer other.kill()
	var last string
	for _, w := range other.writes {
		if last = w.value; w.time >= report.Horizon {
			other.expectAt("n", w.time, w.value)
		}
	}
	other.expect("n", last)
	return report
}

// expectShipped does the background work, and checks that a restore then has the last write. It returns
// the earliest time that the restore has.
func (r *shipRig) expectShipped() (horizon int64) {
	r.t.Helper()
	r.pass(time.Second)
	if st := r.expectState(storage.BackupOK); st.Lag != 0 || st.PendingBytes != 0 {
		r.t.Fatalf("the backup lags by %v and %d bytes", st.Lag, st.PendingBytes)
	}
	report := r.expectRestore(0)
	if last := r.writes[len(r.writes)-1].time; report.Time < last {
		r.t.Fatalf("a restore ends at %d, before the last write at %d", report.Time, last)
	}
	return report.Horizon
}

// expectAllShipped is expectShipped for a backup that must reach back to the first write.
func (r *shipRig) expectAllShipped() {
	r.t.Helper()
	if horizon := r.expectShipped(); horizon > r.writes[0].time {
		r.t.Fatalf("a restore starts at %d, after the first write at %d", horizon, r.writes[0].time)
	}
}

func (r *shipRig) markToTakeOver() { r.Disk.SetFile(datadir.TakeOverName, []byte{}) }
