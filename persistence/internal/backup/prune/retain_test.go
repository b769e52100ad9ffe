package prune

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	mt "github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
)

// A life is a shard that fails over, is restored and loses log at random, and a model of it.
type life struct {
	t      *testing.T
	random *rand.Rand
	bucket *manifest.Bucket
	store  *objstore.Mem
	writer *mt.Writer

	now, cutoff int64
	commits     []int64          // that the server's state is made of
	behind      []int64          // those that a new leader has yet to ship again
	start       int64            // of the run
	held        map[int64]uint64 // what the server held at each time that it shipped
}

func stateOf(commits []int64) (state uint64) {
	for _, at := range commits {
		state = mt.Apply(state, at)
	}
	return state
}

// split returns the commits up to a time, and those after it.
func (l *life) split(t int64) (upTo, after []int64) {
	i, _ := slices.BinarySearch(l.commits, t+1)
	return slices.Clone(l.commits[:i]), slices.Clone(l.commits[i:])
}

// newest returns the end of the head's lineage, if the head is restorable.
func (l *life) newest() (manifest.Point, bool) {
	m := mt.Load(l.t, l.store)
	p, err := m.AtIn(m.Run(l.writer.ID), 0)
	return p, err == nil && p.Time >= p.Run.End() && p.Time >= l.commits[len(l.commits)-1]
}

func (l *life) step() {
	l.now += 1 + l.random.Int64N(5)
	if len(l.behind) > 0 {
		l.writer.Commit(l.behind[0])
		l.behind = l.behind[1:]
		return
	}
	switch n := l.random.IntN(24); {
	case n < 10:
		l.writer.Commit(l.now)
		l.commits, l.held[l.now] = append(l.commits, l.now), l.writer.State
	case n < 14:
		l.writer.Snapshot(l.now)
	case n < 16:
		l.writer.Rotate(l.now)
	case n < 19:
		l.writer.Fold()
	case n < 20:
		l.now += 100
	case n < 21:
		l.commits = append(l.commits, l.now-1) // it is lost
		l.begin(manifest.Run{Kind: manifest.AfterGap, Start: l.now}, l.commits)
	default:
		if p, ok := l.newest(); ok {
			l.takeOver(p, n == 23)
		}
	}
}

func (l *life) takeOver(end manifest.Point, restored bool) {
	from := max(end.Span.From, end.Time-40)
	start := from + l.random.Int64N(end.Time-from+1)
	upTo, after := l.split(start)
	if restored {
		l.commits = upTo
		l.begin(manifest.Run{Kind: manifest.Branched, Start: start, Since: l.now}, upTo)
	} else {
		l.behind = after
		l.begin(manifest.Run{Kind: manifest.Continued, Start: start, Since: end.Time}, upTo)
	}
}

func (l *life) begin(r manifest.Run, commits []int64) {
	r.Parent, l.start = l.writer.ID, r.Start
	l.writer = mt.Begin(l.t, l.bucket, r, stateOf(commits))
}

// answers restores every time from the cutoff on, and the end as time 0.
func (l *life) answers() map[int64]string {
	m, answers := mt.Load(l.t, l.store), make(map[int64]string)
	for at := max(l.cutoff, 1) - 1; at <= l.now+1; at++ {
		t := at
		if at < max(l.cutoff, 1) {
			t = 0
		}
		p, err := m.At(manifest.Shard{}, t)
		if err != nil {
			continue
		}
		state := mt.Restore(l.t, l.bucket, p)
		if want, ok := l.held[t]; ok && !p.PastEnd && state != want {
			l.t.Fatalf("time %d gives a state that the server did not hold then\n%s", t, describe(m))
		}
		if !p.PastEnd || t > l.now {
			answers[t] = fmt.Sprint(p.Time, state)
		}
	}
	return answers
}

func TestRetentionKeepsEveryAnswerOfItsPeriod(t *testing.T) {
	const retention = 60
	for seed := range uint64(40) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			b, store := mt.NewBucket(t)
			l := &life{t: t, random: rand.New(rand.NewPCG(seed, 1)), bucket: b, store: store, now: 2, commits: []int64{2}, held: make(map[int64]uint64)}
			l.writer = mt.First(t, b, 1)
			l.writer.Commit(2)
			for i := range 120 {
				if l.step(); i%6 != 0 {
					continue
				}
				l.cutoff = l.now - retention
				old, before := mt.Load(t, store), l.answers()
				m := mt.Edit(t, b, func(m *manifest.Manifest) { retain(m, l.cutoff) })
				if after := l.answers(); !maps.Equal(before, after) || after[0] == "" {
					t.Fatalf("step %d, cutoff %d: the answers have changed between\n%sand\n%s", i, l.cutoff, describe(old), describe(m))
				}
				if retain(m.Clone(), l.cutoff) {
					t.Fatalf("step %d: a second pass removes more of\n%s", i, describe(m))
				}
			}
			l.checkAllAgesOut(retention)
		})
	}
}

func describe(m *manifest.Manifest) (text string) {
	for _, r := range m.Runs {
		text += fmt.Sprintf("%.4s %s of %.4s, start %d, since %d, expired %t:", r.ID, r.Kind, r.Parent, r.Start, r.Since, r.Expired)
		for _, f := range r.Files {
			text += fmt.Sprintf(" %.1s%d-%d", f.Name, f.Time, f.End())
		}
		text += "\n"
	}
	return text
}

// checkAllAgesOut takes a snapshot, waits, and expects nothing else to be left.
func (l *life) checkAllAgesOut(retention int64) {
	l.writer.Commit(l.behind...)
	l.writer.Snapshot(l.now + 1)
	l.writer.Fold()
	m := mt.Edit(l.t, l.bucket, func(m *manifest.Manifest) { retain(m, l.now+retention) })
	if len(m.Runs) != 1 || len(m.Runs[0].Files) != 2 {
		l.t.Errorf("%d runs are left, and the last has %d files", len(m.Runs), len(m.Head(manifest.Shard{}).Files))
	}
	// The root, a page, a copy of each, a snapshot and a piece.
	if objects := l.store.Objects(); len(objects) != 6 {
		l.t.Errorf("the objects are %v", slices.Sorted(maps.Keys(objects)))
	}
	if p, ok := l.newest(); !ok || mt.Restore(l.t, l.bucket, p) != stateOf(l.commits) {
		l.t.Error("the newest state is lost")
	}
}

func retained(t *testing.T, b *manifest.Bucket, cutoff int64) *manifest.Manifest {
	t.Helper()
	return mt.Edit(t, b, func(m *manifest.Manifest) { retain(m, cutoff) })
}

func beginShard(t *testing.T, b *manifest.Bucket, cluster string, id int, at int64) *mt.Writer {
	t.Helper()
	return mt.Begin(t, b, manifest.Run{Kind: manifest.First, Shard: manifest.Shard{Cluster: cluster, ID: id}, Start: at}, 0)
}

func TestRunWithoutSnapshotReplacesNothing(t *testing.T) {
	b, store := mt.NewBucket(t)
	old := mt.First(t, b, 10)
	old.Commit(11)
	fresh := mt.Begin(t, b, manifest.Run{Kind: manifest.First, Start: 20}, 0)
	fresh.Commit(21)
	retained(t, b, 1000)
	if p, err := mt.Load(t, store).At(manifest.Shard{}, 0); err != nil || mt.Restore(t, b, p) != old.State {
		t.Fatalf("the only state is gone: %v", err)
	}
	fresh.Snapshot(30)
	if retained(t, b, 1000).Run(old.ID) != nil {
		t.Error("the old run stays")
	}
}

func TestOldClusterStaysUntilTheNewOneCanBeRestored(t *testing.T) {
	b, _ := mt.NewBucket(t)
	old := beginShard(t, b, "old", 1, 10)
	old.Snapshot(10)
	beginShard(t, b, "new", 1, 100).Snapshot(100)
	slow := beginShard(t, b, "new", 2, 101)
	if retained(t, b, 1000).Run(old.ID) == nil {
		t.Fatal("it went while a new shard had no snapshot")
	}
	slow.Snapshot(101)
	if retained(t, b, 99).Run(old.ID) == nil {
		t.Fatal("it went although it answers for time 99")
	}
	if m := retained(t, b, 100); m.Run(old.ID) != nil || len(m.Runs) != 2 {
		t.Errorf("%d runs are left", len(m.Runs))
	}
}

func TestRetiredShardAgesOutAndIdleShardStays(t *testing.T) {
	b, _ := mt.NewBucket(t)
	idle, retired := beginShard(t, b, "c", 1, 10), beginShard(t, b, "c", 2, 10)
	idle.Snapshot(10)
	retired.Snapshot(10)
	mt.Edit(t, b, func(m *manifest.Manifest) { m.Run(retired.ID).Retired = 50 })
	if len(retained(t, b, 49).Runs) != 2 {
		t.Fatal("the shard went before its time")
	}
	if m := retained(t, b, 5000); len(m.Runs) != 1 || m.Run(idle.ID).LastSnapshot() == nil {
		t.Errorf("%d runs are left", len(m.Runs))
	}
}

func TestImportedFilesStayWhileTheirImportIsReplayed(t *testing.T) {
	b, _ := mt.NewBucket(t)
	parent := mt.First(t, b, 10)
	imported := parent.UploadSnapshot(5)
	imported.Name, imported.ImportedAt = "move-1-00000000000000aa-0-"+imported.Name, 20
	parent.Put(imported)
	has := func(m *manifest.Manifest) bool {
		return m.Run(parent.ID) != nil && m.Run(parent.ID).File(imported.Name) != nil
	}
	if !has(retained(t, b, 15)) {
		t.Fatal("they went before the log had their import")
	}
	parent.Commit(20)
	child := mt.Begin(t, b, manifest.Run{Kind: manifest.Continued, Parent: parent.ID, Start: 10, Since: 20}, 0)
	child.Commit(20, 25)
	child.Snapshot(30)
	child.Fold()
	if !has(retained(t, b, 29)) {
		t.Fatal("they went although time 29 replays the import")
	}
	if has(retained(t, b, 30)) {
		t.Error("they stay")
	}
}
