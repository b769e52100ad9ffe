package persistence

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// An original is a server whose backup has four days, each with a SAVE in its middle. Every write sets k.
type original struct {
	*rig
	store  *objstore.Mem
	rng    *rand.Rand
	times  []int64
	values []string
}

func newOriginal(t testing.TB) *original {
	o := &original{store: objstore.NewMem(), rng: rand.New(rand.NewPCG(1, 1))}
	opts := DefaultOptions()
	opts.Retention, opts.SnapshotInterval, opts.SegmentSize, opts.Backup.Store = 0, 0, 8<<10, o.store
	o.rig = newRig(t, opts)
	for range 4 {
		o.add(10)
		o.must(o.db.Save())
		o.add(10)
		o.Clock.Advance(24 * time.Hour)
	}
	return o
}

// add makes and ships so many writes.
func (o *original) add(writes int) {
	for i := range writes {
		o.Clock.Advance(time.Second)
		var value string
		for range 60 {
			value += fmt.Sprintf("%x", o.rng.Uint64())
		}
		o.set("k", value)
		o.times, o.values = append(o.times, o.db.Store().Tick()), append(o.values, value)
		if i%3 == 0 {
			o.catchUp()
		}
	}
	o.catchUp()
}

// catchUp has the backup take everything.
func (r *rig) catchUp() {
	r.t.Helper()
	for range 50 {
		r.db.Maintain()
		if s := r.db.Stats().Backup; s.State == storage.BackupOK && s.Lag == 0 && s.PendingBytes == 0 {
			return
		}
		r.Clock.Advance(time.Second)
	}
	r.t.Fatalf("the backup does not catch up: %+v\n%s", r.db.Stats().Backup, r.logs.String())
}

// spare returns an empty machine that has the same clock and settings, and is not running.
func (r *rig) spare() *rig {
	other := &rig{Fake: &machine.Fake{Clock: r.Clock, Disk: vfs.NewMem()}, t: r.t, opts: r.opts}
	other.opts.Logger = nil
	r.t.Cleanup(other.kill)
	return other
}

func (r *rig) restore(req storage.RestoreRequest) (storage.RestoreReport, error) {
	return Restore(r.t.Context(), *r.Machine(), "data", r.opts, req)
}

// openAlone checks a restored folder, and opens it with no backup to fall back on.
func (r *rig) openAlone() {
	r.t.Helper()
	if notes := r.check().Notes; len(notes) > 0 {
		r.t.Fatalf("the check notes %q", notes)
	}
	r.opts.Backup = storage.BackupOptions{}
	r.open()
}

// expectRestored restores to r, and compares the present and all the past that the report promises.
func (o *original) expectRestored(r *rig, req storage.RestoreRequest) storage.RestoreReport {
	o.t.Helper()
	report, err := r.restore(req)
	o.must(err)
	o.compare(r, report)
	return report
}

func (o *original) compare(r *rig, report storage.RestoreReport) {
	o.t.Helper()
	r.openAlone()
	defer r.kill()
	var last string
	for i, t := range o.times {
		// A write's time is just before the one that is noted.
		if t-int64(time.Millisecond) <= report.Time {
			last = o.values[i]
		}
		if t >= report.Horizon && t <= report.Time {
			r.expectAt("k", t, o.values[i])
		}
	}
	r.expect("k", last)
}

func TestRestoreBringsTheHistoryThatFits(t *testing.T) {
	o := newOriginal(t)
	all := o.expectRestored(o.spare(), storage.RestoreRequest{})
	if all.Horizon != all.Earliest || all.Horizon > o.times[0] || all.Downloaded != all.Bytes || len(all.Notes) > 0 {
		t.Fatalf("with no limit: %+v", all)
	}
	for name, c := range map[string]struct {
		limit func(*rig)
		since int64
		day   int // of the SAVE at which history starts, or -1 for all
	}{
		"retention":          {limit: func(r *rig) { r.opts.Retention = 60 * time.Hour }, day: 1},
		"budget":             {limit: func(r *rig) { r.opts.MaxHistoryBytes = all.Bytes / 2 }, day: 2},
		"no history":         {limit: func(r *rig) { r.opts.NoHistory = true }, day: 3},
		"disk":               {limit: func(r *rig) { r.Disk.SetCapacity(2*datadir.DiskReserve + all.Bytes/2) }, since: storage.AllHistory, day: 3},
		"since":              {limit: func(*rig) {}, since: o.times[55], day: 2},
		"more than settings": {limit: func(r *rig) { r.opts.Retention, r.opts.MaxHistoryBytes = time.Hour, 1 }, since: storage.AllHistory, day: -1},
	} {
		r := o.spare()
		c.limit(r)
		report, err := r.restore(storage.RestoreRequest{Since: c.since})
		o.must(err)
		before, _ := slices.BinarySearch(o.times, report.Horizon)
		if before != max(20*c.day+10, 0) || report.Earliest != all.Earliest || (len(report.Notes) > 0) != (name == "disk") {
			t.Errorf("%s: history starts after %d writes: %+v", name, before, report)
		}
		r.opts = o.opts
		r.Disk.SetCapacity(1 << 30)
		o.compare(r, report)
	}
	r := o.spare()
	r.Disk.SetCapacity(2*datadir.DiskReserve + 1000)
	if _, err := r.restore(storage.RestoreRequest{}); !errors.Is(err, datadir.ErrDiskFull) || len(r.Disk.Files()) > 0 {
		t.Errorf("with no room for the data: %v, and %d files", err, len(r.Disk.Files()))
	}
}

var suggestedTime = regexp.MustCompile(`--at (\S+)`)

func TestRestoreStepsAroundEachDamagedObject(t *testing.T) {
	o := newOriginal(t)
	end := o.expectRestored(o.spare(), storage.RestoreRequest{}).Time
	objects := o.store.Objects()
	var shortened, refused int
	for i, name := range slices.Sorted(maps.Keys(objects)) {
		r, store := o.spare(), o.store.Clone()
		r.opts.Backup.Store = store
		data := objects[name]
		data[len(data)/2] ^= 1
		_, err := store.Put(t.Context(), name, data[:len(data)-i%2], objstore.Always)
		if o.must(err); i%3 == 0 && name != o.lastPiece() {
			o.must(store.Delete(t.Context(), name))
		}
		report, err := r.restore(storage.RestoreRequest{})
		if err == nil {
			if report.Time != end || report.Horizon > report.Earliest && !strings.Contains(strings.Join(report.Notes, ""), name) {
				t.Fatalf("without %s: %+v", name, report)
			}
			if o.compare(r, report); report.Horizon > report.Earliest {
				shortened++
			}
			continue
		}
		refused++
		match := suggestedTime.FindStringSubmatch(err.Error())
		if match == nil || !strings.Contains(err.Error(), name) {
			t.Fatalf("without %s: %v", name, err)
		}
		at, err := timespec.Parse([]byte(match[1]), 0)
		if o.must(err); at < o.times[69] {
			t.Fatalf("without %s, a time from before the last SAVE is suggested", name)
		}
		o.expectRestored(r, storage.RestoreRequest{At: at})
	}
	if shortened == 0 || refused == 0 {
		t.Errorf("%d restores had less history, and %d were refused", shortened, refused)
	}
}

// lastPiece names the object whose loss looks like a write that was never shipped.
func (o *original) lastPiece() string {
	return slices.Max(slices.Collect(maps.Keys(o.store.Objects())))
}

func TestRestoreFindsDamageFromBeforeTheUpload(t *testing.T) {
	o := newOriginal(t)
	bucket := manifest.NewBucket(o.store)
	_, err := bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		f := m.Runs[0].LastSnapshot().Clone()
		data := o.Disk.Files()[f.Name]
		data[len(data)/2] ^= 1
		part, err := bucket.PutPart(t.Context(), manifest.Stamp{}, data)
		f.Parts = manifest.Parts{part}
		m.Runs[0].Put(f)
		return err
	})
	o.must(err)
	report := o.expectRestored(o.spare(), storage.RestoreRequest{Since: math.MaxInt64})
	if !strings.Contains(strings.Join(report.Notes, ""), "left out the snapshot") || report.Horizon > o.times[50] {
		t.Errorf("%+v", report)
	}
}

func TestAnInterruptedRestoreKeepsWhatHasArrived(t *testing.T) {
	o := newOriginal(t)
	for _, at := range []int64{0, o.times[65]} {
		r := o.spare()
		ctx, interrupt := context.WithCancel(t.Context())
		var arrived storage.Progress
		_, err := Restore(ctx, *r.Machine(), "data", r.opts, storage.RestoreRequest{Progress: func(p storage.Progress) {
			if arrived = p; p.Done > p.Total*3/4 {
				interrupt()
			}
		}})
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("the interrupted restore gave %v", err)
		}
		if err := r.tryOpen(); err == nil || !strings.Contains(err.Error(), "interrupted") {
			t.Fatalf("a start on half a restore gave %v", err)
		}
		if report := o.expectRestored(r, storage.RestoreRequest{At: at}); report.Downloaded > arrived.Total-arrived.Done {
			t.Errorf("after %+v, the second attempt gave %+v", arrived, report)
		}
	}
}

// Whatever step the machine stops at, the folder is new, refuses to start, or is whole.
func TestRestoreSurvivesAPowerCutAtEachStep(t *testing.T) {
	o := newOriginal(t)
	req := storage.RestoreRequest{At: o.times[35], Since: o.times[15]}
	for steps := 0; ; steps++ {
		r, left := o.spare(), steps
		r.Disk.FailWith(func(op, _ string) error {
			if op != "read" && op != "open" {
				left--
			}
			if left < 0 {
				return errors.New("the machine has stopped")
			}
			return nil
		})
		report, err := r.restore(req)
		r.Disk.FailWith(nil)
		r.Disk.PowerCut(o.rng)
		if files := r.Disk.Files(); err != nil && files["restoring.json"] == nil && files[datadir.StateName] != nil {
			report = storage.RestoreReport{Time: req.At, Horizon: req.Since}
		} else if err != nil {
			if len(r.names(""))-len(r.names(".tmp")) > 0 && r.tryOpen() == nil {
				t.Fatalf("after %d steps a server starts on %q", steps, r.names(""))
			}
			report, err = r.restore(req)
			o.must(err)
		}
		if o.compare(r, report); left >= 0 {
			return
		}
	}
}

func TestRestoreFollowsAServerThatReplacesObjects(t *testing.T) {
	o := newOriginal(t)
	r := o.spare()
	var once sync.Once
	var before int64
	r.opts.Backup.Store = hookedReads{o.store, func() {
		once.Do(func() {
			before = o.times[len(o.times)-1]
			o.add(5)
			o.must(o.db.Save())
			o.add(5)
		})
	}}
	report := o.expectRestored(r, storage.RestoreRequest{})
	if report.Time <= before || len(report.Notes) > 0 || report.Horizon != report.Earliest {
		t.Errorf("%+v; want a time after %d, and all the history", report, before)
	}
}

// hookedReads calls before ahead of each read of a file's part.
type hookedReads struct {
	objstore.Store
	before func()
}

func (h hookedReads) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if len(p) != manifest.PieceHeaderSize {
		h.before()
	}
	return h.Store.ReadAt(ctx, name, p, offset)
}

// A shard's new leader has the same commits in segments of its own.
func TestRestoreJoinsTheLogsOfTwoNodes(t *testing.T) {
	o := newOriginal(t)
	o.kill()
	bucket := manifest.NewBucket(o.store)
	m, err := bucket.LoadWithTails(t.Context())
	o.must(err)
	first := m.Runs[0]
	_, err = bucket.CloseRun(t.Context(), first.ID)
	o.must(err)

	// The second node's one segment starts inside a compressed one of the first.
	header := segment.Header{Start: o.times[23], Salt: 7, PrevStart: 1, PrevSize: 1}
	data, last := header.Bytes(), int64(0)
	plain := o.plainFiles()
	for _, name := range slices.Sorted(maps.Keys(plain)) {
		if !strings.HasPrefix(name, segmentPrefix) || strings.HasSuffix(name, indexSuffix) {
			continue
		}
		for frames := plain[name][segment.HeaderSize:]; len(frames) > 0; {
			if f, _ := segment.Cut(&frames); f.Time > header.Start && f.Kind != segment.Synced {
				data, last = segment.Append(data, f.Kind, f.Time, f.Payload), f.Time
			}
		}
	}
	segment.Seal(data[segment.HeaderSize:], header.Salt, segment.HeaderSize)
	part, err := bucket.PutPart(t.Context(), manifest.Stamp{}, data)
	o.must(err)
	_, err = bucket.Edit(t.Context(), func(m *manifest.Manifest) error {
		second := &manifest.Run{ID: manifest.NewID(), Kind: manifest.Continued, Parent: first.ID, Start: header.Start, Since: header.Start, Format: first.Format}
		second.Put(&manifest.File{Name: datadir.SegmentName(header.Start), Size: part.Size, SegmentHeader: header, Last: last, Parts: manifest.Parts{part}})
		m.Runs = append(m.Runs, second)
		return nil
	})
	o.must(err)
	for _, at := range []int64{0, o.times[22], o.times[23], o.times[24]} {
		if report := o.expectRestored(o.spare(), storage.RestoreRequest{At: at}); report.Horizon > o.times[0] || at > header.Start && report.Run == first.ID {
			t.Errorf("at %d: %+v", at, report)
		}
	}
}

func TestARestoredFolderUsesNoTimeOrVersionAgain(t *testing.T) {
	o := newOriginal(t)
	o.kill()
	// The second server, which is then left behind, has skipped versions itself.
	second := o.spare()
	_, err := second.restore(storage.RestoreRequest{})
	o.must(err)
	second.open()
	second.set("k", "shipped")
	second.catchUp()
	second.Clock.Advance(time.Second)
	version, shown := second.set("k", "lost"), second.db.Now()
	second.kill()

	o.Clock.Step(-48 * time.Hour)
	third := o.spare()
	_, err = third.restore(storage.RestoreRequest{At: o.times[5]})
	o.must(err)
	third.openAlone()
	if now, next := third.db.Store().Tick(), third.set("k", "new"); now <= shown || next <= version {
		t.Errorf("time %d and version %d come after %d and %d", now, next, shown, version)
	}
}

func TestARestoredFolderHasItsSaveAndItsExpiredKeys(t *testing.T) {
	o := newOriginal(t)
	saved := o.values[69]
	at, err := o.write("set", func(tx *keyspace.Tx) error {
		_, err := tx.Set([]byte("session"), []byte("open"), tx.Now()/1e6+60_000)
		return err
	})
	o.must(err)
	o.catchUp()
	o.Clock.Advance(time.Hour)

	r := o.spare()
	_, err = r.restore(storage.RestoreRequest{At: at, Since: math.MaxInt64})
	o.must(err)
	r.openAlone()
	r.expect("session", "")
	r.expectAt("session", at, "open")
	_, err = r.write("load", r.db.Load)
	o.must(err)
	r.expect("k", saved)
}
