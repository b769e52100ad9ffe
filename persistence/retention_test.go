package persistence

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/retention"
	"github.com/yoredb/yore/store/keyspace"
)

func TestTheHorizonFollowsTheRetentionInSmallSteps(t *testing.T) {
	r := newRig(t, DefaultOptions())
	week := r.opts.Retention
	for hour := range 24 * 20 {
		r.set("k", fmt.Sprint(hour))
		r.pass(time.Hour)
		st := r.db.Stats()
		window := time.Duration(r.db.Now() - st.Horizon)
		if hour > 24*7 && (window < week || window > week+week/retention.Steps+time.Hour) || st.Snapshots > retention.Steps+4 {
			t.Fatalf("after %d hours: a window of %v in %d snapshots", hour, window, st.Snapshots)
		}
	}
}

func TestHistoryStaysWithinItsBudget(t *testing.T) {
	const budget = 256 << 10
	r := newRig(t, storage.Options{MaxHistoryBytes: budget})
	rng := rand.New(rand.NewPCG(1, 0))
	for i := range 3000 {
		r.set(fmt.Sprint("k", i%10), randomText(rng, 300))
		if i%20 == 0 {
			r.pass(time.Millisecond)
			r.db.Maintain() // the first round may have added indexes
			if held := r.db.Stats().HistoryBytes; held > budget || i > 1500 && held < budget/2 {
				t.Fatalf("after %d writes the history has %d bytes", i, held)
			}
		}
	}
	if st, onDisk := r.db.Stats(), r.folderBytes(); onDisk != st.DiskBytes+datadir.StateSize {
		t.Errorf("%d bytes on the disk, but Stats says %d", onDisk, st.DiskBytes)
	}
}

func TestHistoryGivesWayBeforeTheDiskFills(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.Disk.SetCapacity(12 << 20)
	born, start, rng := r.db.Stats().Horizon, r.db.Now(), rand.New(rand.NewPCG(1, 0))
	for range 300 {
		r.set("k", randomText(rng, 100<<10))
		r.pass(time.Millisecond)
	}
	r.expectTooOld(start)
	dropped := `because the disk is nearly full" from=` + time.Unix(0, born).UTC().Format(history.TimeLayout) + " to="
	if logs := r.logs.String(); !strings.Contains(logs, dropped) || strings.Count(logs, "free some disk space") != 1 {
		t.Errorf("the log says %s", logs)
	}
	if limit := r.db.Stats().ShortenedBy; limit != storage.DiskLimit {
		t.Errorf("the history is shortened by %q", limit)
	}
}

func TestADiskWithRoomForOneMoreSnapshotKeepsTheHistory(t *testing.T) {
	r := newRig(t, storage.Options{MaxHistoryBytes: 1 << 20})
	r.Disk.SetCapacity(15 << 20)
	rng := rand.New(rand.NewPCG(1, 0))
	r.set("k", randomText(rng, 3<<20))
	r.pass(time.Second)
	r.set("filler", randomText(rng, 1<<20))
	r.pass(time.Second)
	r.set("k2", "old")
	then := r.db.Now()
	r.set("k2", "new")
	r.must(r.db.Snapshot())
	r.pass(time.Second)
	r.expectAt("k2", then, "old")
}

func TestASlowReaderDoesNotMakeAFullDiskCostAllHistory(t *testing.T) {
	r := newRig(t, DefaultOptions())
	rng := rand.New(rand.NewPCG(1, 0))
	r.Disk.SetCapacity(16 << 20)
	born := r.db.Stats().Horizon
	held := r.db.catalog.Acquire()
	for r.db.Stats().Horizon == born {
		r.set("k", randomText(rng, 100<<10))
		r.pass(time.Second)
	}
	horizon := r.db.Stats().Horizon
	for range 20 {
		r.pass(time.Second)
	}
	r.db.catalog.Release(held)
	if r.pass(time.Second); r.db.Stats().Horizon != horizon {
		t.Errorf("the horizon went on from %d to %d", horizon, r.db.Stats().Horizon)
	}
}

func TestMovedHistoryLosesSnapshotsBeforeItLosesAnyPast(t *testing.T) {
	a, b := newRig(t, storage.Options{}), newRig(t, storage.Options{MaxHistoryBytes: 64 << 10})
	rng := rand.New(rand.NewPCG(1, 0))
	a.set("{k}large", randomText(rng, 20<<10))
	var times []int64
	for i := range 8 {
		a.set("k", fmt.Sprint(i))
		a.set("{k}secret", "hidden")
		times = append(times, a.db.Now())
		a.must(a.db.Snapshot())
	}
	b.Clock.Advance(time.Minute)
	a.moveRangeTo(b)
	b.db.Now()
	arrived := b.db.Stats().Snapshots
	b.must(b.db.Snapshot())
	b.must(b.tryForget("{k}secret"))
	b.pass(time.Second)
	b.pass(time.Second)
	if st := b.db.Stats(); st.Snapshots >= arrived || st.Forgetting > 0 {
		t.Errorf("%d snapshots arrived, and now there is %+v", arrived, st)
	}
	b.kill()
	b.check()
	b.open()
	for i, at := range times {
		b.expectAt("k", at, fmt.Sprint(i))
		b.expectAt("{k}secret", at, "")
	}
}

func TestTheDefaultBudgetFitsTheDisk(t *testing.T) {
	for _, c := range []struct {
		disk    int64
		setting map[string]string
		want    int64
	}{
		{20 << 30, nil, 4 << 30},
		{1000 << 30, nil, 100 << 30},
		{0, nil, 4 << 30}, // the file system does not say
		{1000 << 30, map[string]string{"history-max-bytes": "4gb"}, 4 << 30},
		{1000 << 30, map[string]string{"history-max-bytes": "0"}, 0},
	} {
		values, err := settings.Parse(c.setting)
		r := newRig(t, storage.OptionsFrom(&values))
		r.must(err)
		r.stop()
		r.Disk.SetCapacity(c.disk)
		if c.disk == 0 {
			r.Disk.SetCapacity(1 << 40)
			r.Disk.FailWith(func(op, _ string) error { return map[string]error{"space": errors.ErrUnsupported}[op] })
		}
		r.open()
		if got := r.db.Stats().MaxHistoryBytes; got != c.want {
			t.Errorf("a disk of %d with %v gives %d, not %d", c.disk, c.setting, got, c.want)
		}
	}
}

func TestAReaderKeepsTrimmedFiles(t *testing.T) {
	r := newRig(t, storage.Options{Retention: time.Minute})
	r.set("k", "old")
	then, first := r.db.Now(), r.names(segmentSuffix)[0]
	r.must(r.db.AsOf(context.Background(), 0, then, nil, func(tx *keyspace.Tx) error {
		r.set("k", "new")
		r.pass(time.Minute)
		r.pass(2 * time.Minute)
		r.expectTooOld(then)
		got, _, err := tx.Get([]byte("k"))
		if string(got) != "old" {
			t.Errorf("the reader found %q", got)
		}
		return err
	}))
	if r.db.Maintain(); slices.Contains(r.names(segmentSuffix), first) {
		t.Error("the segment outlived its last reader")
	}
}

func TestAJumpOfTheWallClockTrimsNothing(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.set("k", "old")
	then := r.db.Now()
	r.pass(2 * time.Hour)
	r.Clock.Step(365 * 24 * time.Hour)
	r.pass(time.Hour)
	r.expectAt("k", then, "old")
	if !strings.Contains(r.logs.String(), "the wall clock jumped") {
		t.Error("no warning")
	}
	r.pass(r.opts.Retention)
	r.expectTooOld(then)
}

func TestAnIdleStoreTakesNoSnapshots(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.set("k", "v")
	for range 5 {
		r.db.Now()
		r.pass(2 * time.Hour)
	}
	if taken := r.db.Stats().SnapshotsTaken; taken != 1 {
		t.Errorf("%d snapshots", taken)
	}
}

func TestTheLastSaveOutlivesTheHistory(t *testing.T) {
	r := newRig(t, storage.Options{Retention: time.Minute})
	if err := r.db.Update(r.db.Load); !errors.Is(err, storage.ErrNoSave) {
		t.Errorf("Load gave %v", err)
	}
	r.set("k", "saved")
	r.must(r.db.SaveInBackground())
	then := r.db.Now()
	for range 3 {
		r.set("k", "later")
		r.set("extra", "later")
		r.pass(time.Minute)
	}
	r.stop()
	r.open()
	r.expectTooOld(then)
	r.must(r.db.Update(r.db.Load))
	r.expect("k", "saved")
	r.expect("extra", "")
	if h := r.history("k"); h[len(h)-1].Version != 5 {
		t.Errorf("history: %+v", h)
	}
}

func TestEveryModeOpensEveryOthersFolder(t *testing.T) {
	modes := []storage.Options{{}, {NoHistory: true}, {NoLog: true}}
	for _, first := range modes {
		for _, second := range modes {
			for _, killed := range []bool{false, true} {
				r := newRig(t, first)
				var told uint64
				for i, next := range []storage.Options{second, first, {}} {
					r.set("k", fmt.Sprint("saved", i))
					r.must(r.db.Save())
					want := fmt.Sprint("last", i)
					if version := r.set("k", want); version <= told {
						t.Fatalf("version %d was handed out again", version)
					} else {
						told = version
					}
					if _, err := r.db.GetAt(context.Background(), 0, []byte("k"), 0); errors.Is(err, storage.ErrNoHistory) == r.opts.KeepsHistory() {
						t.Fatalf("under %+v, GetAt gave %v", r.opts, err)
					}
					if r.db.Maintain(); !killed {
						r.stop()
					} else if r.kill(); r.opts.NoLog {
						want = fmt.Sprint("saved", i)
					}
					r.check()
					r.opts = next
					r.open()
					r.expect("k", want)
				}
				r.expectAt("k", r.db.Now(), string(r.history("k")[len(r.history("k"))-1].Value))
			}
		}
	}
}

func TestRecencySurvivesASnapshot(t *testing.T) {
	r := newRig(t, storage.Options{Limits: kv.Limits{Capacity: 3, Policy: kv.AllKeysLRU}})
	for _, key := range []string{"a", "b", "c"} {
		r.set(key, "v")
	}
	r.must(r.db.Save())
	r.expect("a", "v")
	r.stop()
	r.open()
	r.set("d", "v")
	r.expect("b", "")
	r.expect("a", "v")
}

func TestAReadOfThePastTakesFewReads(t *testing.T) {
	r := newRig(t, storage.Options{SegmentSize: 256 << 10})
	const versions = 20000
	var times []int64
	for i := range versions {
		at, err := r.write("append", func(tx *keyspace.Tx) error {
			_, err := tx.SetRange([]byte("hot"), int64(i%1000), []byte{byte('a' + i/1000)})
			return err
		})
		r.must(err)
		times = append(times, at)
	}
	r.db.Maintain()
	reads := 0
	r.Disk.FailWith(func(op, _ string) error {
		if op == "read" {
			reads++
		}
		return nil
	})
	for i := 1000; i < versions; i += 997 {
		reads = 0
		r.expectAt("hot", times[i], strings.Repeat(string(rune('a'+i/1000)), i%1000+1)+strings.Repeat(string(rune('a'+i/1000-1)), 999-i%1000))
		if reads > 80 {
			t.Errorf("version %d took %d reads", i+1, reads)
		}
	}
}
