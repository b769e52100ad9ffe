package persistence

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// withThreeSnapshots returns a killed store with three snapshots, the first empty, and three
// commits in the log after each.
func withThreeSnapshots(t *testing.T) (r *rig, times []int64) {
	r = newRig(t, storage.Options{})
	for _, era := range []string{"old", "mid", "new"} {
		for _, n := range []string{"-1", "-2", "-3"} {
			r.set("k", era+n)
			times = append(times, r.db.Now())
			r.Clock.Advance(time.Millisecond)
		}
		if r.set("from-"+era, "kept-"+era); era != "new" {
			r.must(r.db.Save())
		}
	}
	r.kill()
	return r, times
}

// refuses checks that the folder neither opens nor passes a check, for damage in
// the named file, and that trying changes nothing.
func (r *rig) refuses(name string) {
	r.t.Helper()
	before := r.Disk.Files()
	err := r.tryOpen()
	damage, ok := errors.AsType[*storage.DamageError](err)
	if !ok || filepath.Base(damage.File) != name || !strings.Contains(err.Error(), "yore check --repair") {
		r.t.Fatalf("opening gave %v; want damage in %s", err, name)
	}
	report, err := Check(*r.Machine(), "data")
	if err != nil || len(report.Damage) == 0 || !strings.Contains(report.Damage[0], name) {
		r.t.Fatalf("check gave %q, %v", report.Damage, err)
	}
	if !maps.EqualFunc(before, r.Disk.Files(), bytes.Equal) {
		r.t.Fatal("a damaged folder was changed")
	}
}

// repairs checks that a repair opens the folder and deletes no byte of data.
func (r *rig) repairs() {
	r.t.Helper()
	before := r.Disk.Files()
	for name, data := range before {
		r.Disk.SetFile(name, data) // synced, so that only the repair's own syncing is on trial
	}
	report, err := Repair(*r.Machine(), "data")
	if err != nil || len(report.Damage) > 0 {
		r.t.Fatalf("repair gave %+v, %v", report, err)
	}
	r.PowerCut()
	after := r.Disk.Files()
	for name, data := range before {
		if strings.HasSuffix(name, indexSuffix) || name == datadir.StateName || bytes.Equal(after[name], data) {
			continue
		}
		found := false
		for other, aside := range after {
			found = found || strings.HasPrefix(other, asideName+"/"+name) &&
				(bytes.Equal(aside, data) || bytes.Equal(append(bytes.Clone(after[name]), aside...), data))
		}
		if !found {
			r.t.Fatalf("the repair lost bytes of %s: %+v", name, report)
		}
	}
	r.open()
}

func TestATornTailIsCutAtEveryLength(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.set("k", "whole")
	name := r.names(segmentSuffix)[0]
	whole := len(r.Disk.Files()[name])
	r.set("k", "torn")
	r.kill()
	files := r.Disk.Files()
	for size := whole + 1; size < len(files[name]); size++ {
		r := newRig(t, storage.Options{})
		r.kill()
		for n := range r.Disk.Files() {
			r.Disk.SetFile(n, files[n])
		}
		r.Disk.SetFile(name, files[name][:size])
		if notes := r.check().Notes; len(notes) != 1 || !strings.Contains(notes[0], "torn") {
			t.Fatalf("check says %q", notes)
		}
		r.open()
		r.expect("k", "whole")
		if !strings.Contains(r.logs.String(), "torn tail") || r.set("k", "next") <= 2 {
			t.Fatalf("at %d bytes the cut was not logged, or a version repeats", size)
		}
		r.kill()
		r.open()
		r.expect("k", "next")
	}
}

func TestAValueThatHoldsFramesDoesNotPassForThem(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.set("k", "whole")
	name := r.names(segmentSuffix)[0]
	r.set("k", string(r.Disk.Files()[name])+"and more")
	r.kill()
	r.edit(name, func(b []byte) []byte { return b[:len(b)-3] })
	r.open()
	r.expect("k", "whole")
}

func TestDamageInTheTailEndsTheLogThere(t *testing.T) {
	r, times := withThreeSnapshots(t)
	name := r.names(segmentSuffix)[2]
	r.corrupt(name, "new-2")
	r.refuses(name)
	r.repairs()
	r.expect("k", "new-1")
	r.expectAt("k", times[0], "old-1")
	if version := r.set("k", "again"); version <= 9 {
		t.Errorf("version %d was handed out again", version)
	}
	r.expectAt("k", times[8], "new-1")
}

func TestSyncedDataIsNotTakenForATornTailAfterAPowerCut(t *testing.T) {
	r := newRig(t, storage.Options{Sync: storage.SyncAlways})
	r.set("k", "first")
	r.set("k", "second")
	r.PowerCut()
	r.kill()
	name := r.names(segmentSuffix)[0]
	r.corrupt(name, "first")
	r.refuses(name)
}

func TestDamageInOldHistoryCostsOnlyThat(t *testing.T) {
	damages := map[string]func(r *rig) (blamed string){
		"a flipped bit": func(r *rig) string {
			r.corrupt(r.names(segmentSuffix)[0], "old-2")
			return r.names(segmentSuffix)[0]
		},
		"a shortened segment": func(r *rig) string {
			r.edit(r.names(segmentSuffix)[0], func(b []byte) []byte { return b[:48] })
			return r.names(segmentSuffix)[0]
		},
		"a damaged snapshot": func(r *rig) string {
			r.corrupt(r.names(snapshotSuffix)[0], "trailer")
			return r.names(snapshotSuffix)[0]
		},
	}
	for damage, do := range damages {
		t.Run(damage, func(t *testing.T) {
			r, times := withThreeSnapshots(t)
			r.refuses(do(r))
			r.repairs()
			r.pass(time.Second)
			r.expect("k", "new-3")
			r.expectAt("k", times[3], "mid-1")
			r.expectTooOld(times[2])
		})
	}
}

func TestADamagedNewestSnapshotIsReplacedByTheLog(t *testing.T) {
	r, times := withThreeSnapshots(t)
	name := r.names(snapshotSuffix)[2]
	r.corrupt(name, "kept-old")
	r.refuses(name)
	r.repairs()
	r.expect("from-old", "kept-old")
	r.expect("k", "new-3")
	r.expectAt("k", times[0], "old-1")
}

func TestTheOnlySnapshotIsSalvaged(t *testing.T) {
	for _, opts := range []storage.Options{{NoHistory: true}, {NoLog: true}} {
		r := newRig(t, opts)
		r.set("sound", "fine")
		told := r.set("damaged", "precious")
		r.stop()
		name := r.names(snapshotSuffix)[0]
		r.corrupt(name, "precious")
		r.refuses(name)
		r.repairs()
		r.expect("sound", "fine")
		r.expect("damaged", "")
		if version := r.set("damaged", "new"); version <= told {
			t.Errorf("version %d was handed out again", version)
		}
	}
}

func TestMissingFilesAreNoticed(t *testing.T) {
	for _, i := range []int{1, 2} {
		r, _ := withThreeSnapshots(t)
		segments := r.names(segmentSuffix)
		r.Disk.SetFile(segments[i], nil)
		r.refuses(segments[map[int]int{1: 0, 2: 2}[i]])
		r.repairs()
		r.expect("k", map[int]string{1: "new-3", 2: "mid-3"}[i])
	}
	r := newRig(t, storage.Options{})
	r.set("k", "v")
	r.kill()
	r.Disk.SetFile(r.names(snapshotSuffix)[0], nil)
	r.refuses(r.names(segmentSuffix)[0])
	r.repairs()
	r.expect("k", "v")
}

// Whatever is done to one file, the folder is refused or holds a state that it
// once had, and a repair opens it.
func TestRandomDamage(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		for range 20 {
			r, times := withThreeSnapshots(t)
			names := slices.DeleteFunc(r.names(""), func(name string) bool { return strings.HasPrefix(name, "stamp-") }) // it is empty
			name := names[rng.IntN(len(names))]
			r.edit(name, func(b []byte) []byte {
				at := rng.IntN(len(b))
				if rng.IntN(3) == 0 {
					return b[:at]
				}
				b[at] ^= 1 << rng.IntN(8)
				return b
			})
			if err := r.tryOpen(); datadir.IsDamage(err) {
				r.repairs()
			} else if err != nil && strings.Contains(err.Error(), "newer") {
				continue // the bit was in the format's number
			} else if err != nil {
				t.Fatalf("%s: %v", name, err)
			}
			now, err := r.tryGet("k")
			r.must(err)
			for i, at := range times {
				want := []string{"old", "mid", "new"}[i/3] + "-" + string(rune('1'+i%3))
				if at >= r.db.Stats().Horizon {
					r.expectAt("k", at, want)
				}
				if want == now {
					break
				}
			}
		}
	})
}

func TestIndexesAreBuiltAgain(t *testing.T) {
	damages := []func([]byte) []byte{
		func([]byte) []byte { return nil },
		func(b []byte) []byte { return b[:len(b)/2] },
		func(b []byte) []byte { b[min(41, len(b)-1)] ^= 1; return b },
	}
	for _, damage := range damages {
		r, times := withThreeSnapshots(t)
		r.open()
		r.db.Maintain()
		r.kill()
		for _, name := range r.names(indexSuffix) {
			r.edit(name, damage)
		}
		r.open()
		r.expectAt("k", times[1], "old-2")
		r.expectAt("from-old", times[4], "kept-old")
	}
}

func TestANewerFormatIsRefusedAndLeftAlone(t *testing.T) {
	newer := func(b []byte) []byte { return regexp.MustCompile(`"format":\d`).ReplaceAll(b, []byte(`"format":9`)) }
	for suffix, change := range map[string]func([]byte) []byte{
		snapshotSuffix:    newer,
		datadir.StateName: newer,
		segmentSuffix:     func(b []byte) []byte { b[8], b[44] = 9, ^b[44]; return b },
	} {
		r, _ := withThreeSnapshots(t)
		r.edit(r.names(suffix)[0], change)
		if suffix == datadir.StateName {
			r.Disk.SetFile("incoming-"+datadir.SegmentName(1), []byte("part of a copy"))
		}
		before := r.Disk.Files()
		_, repairErr := Repair(*r.Machine(), "data")
		for _, err := range []error{r.tryOpen(), repairErr} {
			if err == nil || datadir.IsDamage(err) || !strings.Contains(err.Error(), "format 9 is newer") {
				t.Errorf("%s: %v", suffix, err)
			}
		}
		if !maps.EqualFunc(before, r.Disk.Files(), bytes.Equal) {
			t.Errorf("%s: the folder was changed", suffix)
		}
	}
}

func TestASnapshotAloneIsABackup(t *testing.T) {
	r, _ := withThreeSnapshots(t)
	backup := r.names(snapshotSuffix)[2]
	for _, name := range r.names("") {
		if name != backup {
			r.Disk.SetFile(name, nil)
		}
	}
	r.open()
	r.expect("k", "mid-3")
	if version := r.set("k", "restored"); version <= 9 {
		t.Errorf("version %d was handed out again", version)
	}
	r.kill()
	r.open()
	r.expect("k", "restored")
}

func TestARealFolderIsLockedAndForeignFilesAreLeftAlone(t *testing.T) {
	dir := t.TempDir()
	if _, err := Check(*machine.Real(), dir); err == nil || !strings.Contains(err.Error(), "not a data folder") {
		t.Errorf("checking an empty folder gave %v", err)
	}
	foreign := []string{"notes.tmp", "log-1.seg", "snapshot-mine.jsonl"}
	for _, name := range foreign {
		if err := os.WriteFile(filepath.Join(dir, name), []byte("mine"), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	db, err := Open(*machine.Real(), dir, DefaultOptions())
	if err != nil {
		t.Fatal(err)
	}
	if _, err := Open(*machine.Real(), dir, DefaultOptions()); err == nil || !strings.Contains(err.Error(), "locked") {
		t.Errorf("a second Open gave %v", err)
	}
	if err := db.Close(); err != nil {
		t.Fatal(err)
	}
	if report, err := Check(*machine.Real(), dir); err != nil || len(report.Damage)+len(report.Notes) > 0 || report.Snapshots != 1 {
		t.Errorf("check gave %+v, %v", report, err)
	}
	for _, name := range foreign {
		if _, err := os.Stat(filepath.Join(dir, name)); err != nil {
			t.Error(err)
		}
	}
}
