package persistence

import (
	"context"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// noise returns n bytes that do not compress.
func noise(seed, n int) string {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(b)
	return string(b)
}

// A versionedKey is a store in which the key k has had a different value at each of some times.
type versionedKey struct {
	*rig
	times  []int64
	values []string
}

// withOldFiles returns a store with two eras of several blocks each, and a snapshot after each.
// Nothing has been compressed yet.
func withOldFiles(t *testing.T, opts storage.Options) *versionedKey {
	opts.Sync, opts.Retention = storage.SyncAlways, 8*time.Hour
	v := &versionedKey{rig: newRig(t, opts)}
	for range 2 {
		for range 40 {
			v.add(fmt.Sprint(len(v.times), strings.Repeat(" and so on", 200)))
		}
		v.Clock.Advance(time.Hour) // so that no snapshot is thinned out
		v.must(v.db.Snapshot())
	}
	return v
}

func (v *versionedKey) add(value string) {
	v.set("k", value)
	v.times, v.values = append(v.times, v.db.Now()), append(v.values, value)
}

// expectVersions checks the present, and every version from one on.
func (v *versionedKey) expectVersions(from int) {
	v.t.Helper()
	v.expect("k", v.values[len(v.values)-1])
	for i := from; i < len(v.times); i++ {
		v.expectAt("k", v.times[i], v.values[i])
	}
}

// expectCompressed checks that only the newest snapshot and its segment are plain.
func (r *rig) expectCompressed() {
	r.t.Helper()
	if len(r.names(snapshotSuffix)) != 1 || len(r.names(segmentSuffix)) != 1 || r.names(".tmp") != nil || r.db.Stats().CompressionPending != 0 {
		r.t.Fatalf("the folder has %q", r.names(""))
	}
}

func (r *rig) indexVersions() map[uint32]int {
	versions := make(map[uint32]int)
	for _, name := range r.names(indexSuffix) {
		versions[binary.LittleEndian.Uint32(r.Disk.Files()[name][8:])]++
	}
	return versions
}

func TestNothingIsCompressedUntilTheFormatAllowsIt(t *testing.T) {
	v := withOldFiles(t, storage.Options{Format: format.V1})
	v.pass(time.Second)
	before := v.db.Stats()
	if v.names(compressedSuffix) != nil || v.indexVersions()[2] > 0 || before.CompressionPending != 0 {
		t.Fatalf("format 1 has %q, with indexes of versions %v", v.names(""), v.indexVersions())
	}
	v.opts.Format = format.V2
	v.db.Configure(v.opts)
	if pending := v.db.Stats().CompressionPending; pending < 160_000 {
		t.Errorf("%d bytes are waiting", pending)
	}
	v.pass(time.Second)
	v.expectCompressed()
	v.expectVersions(0)
	after, onDisk := v.db.Stats(), int64(-datadir.StateSize)
	for _, data := range v.Disk.Files() {
		onDisk += int64(len(data))
	}
	if after.DiskBytes != onDisk || after.DiskBytes > before.DiskBytes/10 || after.CompressionSaved < 150_000 {
		t.Errorf("%d bytes on the disk, with %+v before and %+v after", onDisk, before, after)
	}
	if versions := v.indexVersions(); versions[1] != 1 { // that of the newest snapshot
		t.Errorf("indexes of each version: %v", versions)
	}
}

func TestTheSavedSnapshotStaysPlainUntilTheNextSave(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	v.must(v.db.Save())
	saved := v.db.catalog.Peek().Saved.Name
	v.add("later")
	v.must(v.db.Snapshot())
	v.pass(time.Second)
	if v.Disk.Files()[saved] == nil {
		t.Fatalf("%s is not among %q", saved, v.names(""))
	}
	v.must(v.db.Save())
	v.pass(time.Second)
	v.expectCompressed()
}

func TestIncompressibleValuesCostLittleMore(t *testing.T) {
	for _, size := range []int{100, 5000, 200_000} {
		r := newRig(t, storage.Options{})
		for i := range 400_000 / size {
			r.set(noise(i, 16), noise(i+1, size))
		}
		r.must(r.db.Snapshot())
		r.pass(time.Second)
		if f := r.db.catalog.Peek().Segments[0]; !f.IsCompressed || f.StoredSize() > f.Size()*101/100 {
			t.Errorf("values of %d bytes: %s has %d bytes for %d", size, f.Name, f.StoredSize(), f.Size())
		}
	}
}

// Each file operation of compression in turn fails, once or from then on, before a kill or a power cut.
func TestCompressionMayStopAtAnyOperation(t *testing.T) {
	for mode := range 4 {
		once, powerCut := mode&1 != 0, mode&2 != 0
		t.Run(fmt.Sprint("once=", once, ", power cut=", powerCut), func(t *testing.T) {
			for failAt, ops := 1, 0; failAt <= ops+1; failAt++ { // until the failure is not reached
				v := withOldFiles(t, storage.Options{})
				v.db.maintainFiles()
				ops = 0
				v.Disk.FailWith(func(string, string) error {
					if ops++; ops == failAt || ops > failAt && !once {
						return syscall.EIO
					}
					return nil
				})
				v.db.compressHistory()
				if v.Disk.FailWith(nil); once && !powerCut {
					v.pass(time.Second)
					v.expectCompressed()
				}
				if powerCut {
					v.Disk.PowerCut(rand.New(rand.NewPCG(*firstSeed, uint64(failAt))))
					v.Reboot()
				}
				v.kill()
				v.check()
				v.open()
				v.pass(time.Second)
				v.expectCompressed()
				v.expectVersions(0)
				v.kill()
			}
		})
	}
}

func TestAReaderKeepsThePlainFileUntilItLeaves(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	held := v.db.catalog.Acquire()
	v.pass(time.Second)
	plain := held.Segments[0]
	if files := v.Disk.Files(); files[plain.Name] == nil || files[plain.Name+compressedSuffix] == nil {
		t.Fatalf("the folder has %q", v.names(""))
	}
	v.db.catalog.Release(held)
	v.pass(time.Second)
	v.expectCompressed()
}

func TestCursorsResumeAfterCompression(t *testing.T) {
	v := withOldFiles(t, storage.Options{Format: format.V1})
	v.fill(3000, "one commit of many chunks")
	v.must(v.db.Snapshot())
	page := func(after history.Cursor) (string, history.Cursor, bool) {
		events, next, more, err := v.db.Changes(context.Background(), 0, history.Feed{After: after, Count: 7, WithValues: true})
		v.must(err)
		return fmt.Sprint(events, next), next, more
	}
	pages := make(map[history.Cursor]string)
	for at, more := (history.Cursor{}), true; more; {
		pages[at], at, more = page(at)
		// These have no offset to start from, and the second is inside a commit.
		for _, bare := range []history.Cursor{{Time: at.Time}, {Time: at.Time, Chunks: 2}} {
			pages[bare], _, _ = page(bare)
		}
	}
	v.opts.Format = format.V2
	v.db.Configure(v.opts)
	v.pass(0)
	v.expectCompressed()
	for at, want := range pages {
		if got, _, _ := page(at); got != want {
			t.Fatalf("after %+v:\n got %.300s\nwant %.300s", at, got, want)
		}
	}
}

func TestForgetReachesCompressedAndHalfCompressedFiles(t *testing.T) {
	secret := noise(1, 2000)
	for _, pieces := range []int{12, 1000} {
		v := withOldFiles(t, storage.Options{})
		v.set("secret-name", secret)
		for i := range 8 {
			v.add(noise(i+2, 100_000))
		}
		v.must(v.db.Snapshot())
		v.compress(pieces)
		if held := strings.Join(v.filesHolding(secret), " "); !strings.Contains(held, compressedSuffix) {
			t.Fatalf("after %d pieces, only %s hold the key", pieces, held)
		}
		v.must(v.tryForget("secret-name"))
		v.db.eraseForgotten()
		v.PowerCut()
		if held := append(v.filesHolding(secret), v.filesHolding("secret-name")...); held != nil || v.db.Stats().Forgetting != 0 {
			t.Fatalf("after %d pieces, %q hold the key", pieces, held)
		}
		v.kill()
		v.check()
		v.open()
		v.expectVersions(0)
	}
}

func TestDamageInACompressedFileIsReportedAndRepaired(t *testing.T) {
	for _, c := range []struct {
		suffix string
		nth    int
		kept   int // the first version that can be read afterwards
	}{{segmentSuffix, 0, 40}, {segmentSuffix, 1, 80}, {snapshotSuffix, 0, 40}, {snapshotSuffix, 1, 0}} {
		for _, part := range []float64{0.01, 0.5, 0.99} { // the header, a block and the footer
			v := withOldFiles(t, storage.Options{})
			v.add("latest")
			v.pass(time.Second)
			v.kill()
			name := v.names(c.suffix + compressedSuffix)[c.nth]
			v.edit(name, func(b []byte) []byte { b[int(part*float64(len(b)))] ^= 1; return b })
			v.refuses(name)
			v.repairs()
			v.expectVersions(c.kept)
		}
	}
}

// loseNewest removes the newest snapshot and its segment, so that only compressed files are left.
func (v *versionedKey) loseNewest() {
	v.pass(time.Second)
	v.stop()
	dir, err := v.Disk.Open("data", false)
	v.must(err)
	v.must(dir.Remove(v.names(snapshotSuffix)[0]))
	v.must(dir.Remove(v.names(segmentSuffix)[0]))
	v.must(dir.Close())
}

func TestStartUpExpandsCompressedFilesThatHaveBecomeTheNewest(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	v.loseNewest()
	last := v.names(segmentSuffix + compressedSuffix)[1]
	v.Disk.SetFile(strings.TrimSuffix(last, compressedSuffix), v.plainFiles()[last]) // as a crash during expansion leaves
	v.open()
	v.expectCompressed()
	v.add("appended")
	v.PowerCut()
	v.kill()
	v.open()
	v.expectVersions(0)
}

func TestDamageInACompressedTailIsNoTornTail(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	v.loseNewest()
	name := v.names(segmentSuffix + compressedSuffix)[1]
	v.edit(name, func(b []byte) []byte {
		footerSize := 8 + int(binary.LittleEndian.Uint32(b[len(b)-20:]))
		b[len(b)-footerSize-1] ^= 1
		return b
	})
	v.refuses(name)
	if report, err := Repair(*v.Machine(), "data"); err != nil || len(report.Damage) > 0 {
		t.Fatalf("repair gave %+v, %v", report, err)
	}
	v.open()
	kept := len(v.history("k"))
	if kept < 60 || kept >= 80 { // only the last block is lost
		t.Fatalf("%d versions are left", kept)
	}
	v.times, v.values = v.times[:kept], v.values[:kept]
	v.expectVersions(0)
}

func TestRepairSalvagesACompressedSnapshot(t *testing.T) {
	for part, least := range map[float64]int64{0.5: 1500, 0.9999: 0} { // a block, and the footer
		r := newRig(t, storage.Options{})
		r.fill(2000, "value")
		r.must(r.db.Snapshot())
		r.set("later", "v")
		r.must(r.db.Save())
		r.kill()
		r.open()
		r.compress(1000)
		r.kill()
		name := r.names(snapshotSuffix + compressedSuffix)[1]
		backup := r.Disk.Files()[name]
		backup[int(part*float64(len(backup)))] ^= 1

		restored := &rig{Fake: machine.NewFake(), t: t}
		t.Cleanup(restored.kill)
		restored.Disk.SetFile(name, backup)
		restored.refuses(name)
		restored.repairs()
		if keys := restored.db.Store().Stats().Keys; keys < least || keys >= 2000 {
			t.Errorf("%d keys are left", keys)
		}
	}
}

func TestADamagedSegmentStaysPlainAndHoldsUpNoOther(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	v.db.maintainFiles()
	name := v.names(segmentSuffix)[1]
	v.edit(name, func(b []byte) []byte { b[segment.HeaderSize] ^= 1; return b })
	v.db.catalog.Close() // so that it is opened again
	v.pass(time.Second)
	v.pass(time.Second)
	if len(v.names(segmentSuffix)) != 2 || v.names(".tmp") != nil || strings.Count(v.logs.String(), name) != 1 {
		t.Fatalf("the folder has %q, and the log says:\n%s", v.names(""), v.logs.String())
	}
}

func TestCompressedHistoryMovesWithItsSlots(t *testing.T) {
	v := withOldFiles(t, storage.Options{})
	v.pass(time.Second)
	to := newRig(t, storage.Options{})
	v.moveRangeTo(to)
	v.rig = to
	v.pass(time.Second)
	for _, name := range to.importedFiles() {
		if !strings.HasSuffix(name, compressedSuffix) && !strings.HasSuffix(name, indexSuffix) {
			t.Errorf("%s is plain", name)
		}
	}
	v.kill() // so that recovery reads the import from compressed files
	v.check()
	v.open()
	v.expectVersions(0)
}

func TestACopyHasCompressedFilesAsTheyAreStored(t *testing.T) {
	g := newReplicaGroup(t)
	g.leader.must(g.leader.log().RaiseFormat(format.V2))
	g.beginSet("k", "old")
	g.agree()
	then := g.leader.log().End()
	g.during(func() { _ = g.leader.db.Snapshot() })
	g.beginSet("k", "new")
	g.agree()
	g.leader.compress(1000)

	r := newRig(t, storage.Options{Replica: new(replica.Link)})
	r.must(r.copyFrom(g.leader))
	r.expectCompressed()
	r.expectAt("k", then, "old")
	r.expect("k", "new")
}
