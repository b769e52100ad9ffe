package persistence

import (
	"context"
	"errors"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/store/keyspace"
)

// head returns the newest run of a shard that newBackedUpShard has made.
func (r *rig) head(shard int) *manifest.Run {
	r.t.Helper()
	m, err := manifest.NewBucket(r.opts.Backup.Store).LoadWithTails(context.Background())
	r.must(err)
	return m.Head(manifest.Shard{Cluster: "cluster", ID: shard})
}

// passSeconds lets the leader's jobs run, with a Raft that agrees to what they commit.
func (g *replicaGroup) passSeconds(n int) {
	for range n {
		g.agreeEverywhere(func() { g.leader.pass(time.Second) })
	}
}

// patchK logs changes to the key "k" that need its earlier bytes, over several segments.
func (g *replicaGroup) patchK() {
	g.agreeEverywhere(func() { g.leader.set("k", strings.Repeat("whole", 100)) })
	for i := range 12 {
		g.begin(func(tx *keyspace.Tx) {
			_, err := tx.SetRange([]byte("k"), int64(500+5*i), []byte("patch"))
			g.leader.must(err)
		})
		g.agreeEverywhere(func() { g.leader.set("stays", strings.Repeat("x", 500)) })
		for _, r := range g.nodes {
			r.must(r.db.log.EndSegment())
		}
	}
}

// eraseK removes the slots of "k", and has the leader alone erase them.
func (g *replicaGroup) eraseK() {
	g.t.Helper()
	g.agreeEverywhere(func() { g.leader.must(g.leader.db.migrator.Remove(rangeOfK)) })
	g.passSeconds(30)
	if held := g.leader.filesHolding("wholewhole"); held != nil {
		g.t.Fatalf("the moved key is still in %q", held)
	}
}

// expectRestorable restores the end of shard 1, which must have lost "k" and kept the rest.
func (g *replicaGroup) expectRestorable() {
	g.t.Helper()
	g.agreeEverywhere(func() { g.leader.set("stays", "last") })
	g.passSeconds(3)
	r := g.leader.spare()
	r.opts.Replica = nil
	_, err := r.restore(storage.RestoreRequest{Run: g.leader.head(1).ID, Since: storage.AllHistory})
	r.must(err)
	r.openAlone()
	r.expect("stays", "last")
}

func TestWholeLogNeverFollowsBlankedLog(t *testing.T) {
	store := objstore.NewMem()
	g := newBackedUpShard(t, store, 1)
	store.SetHook(failAll)
	g.patchK()
	g.eraseK()

	// The first leader is lost when it has shipped a part of its blanked log.
	pieces := 0
	store.SetHook(func(_ context.Context, kind objstore.Request, name string) error {
		if kind == objstore.PutRequest && strings.HasPrefix(name, "tail/") {
			pieces++
		}
		if pieces > 6 {
			return errStoreDown
		}
		return nil
	})
	g.passSeconds(1)
	store.SetHook(nil)
	first := g.leader.head(1)
	if len(first.Blanked) == 0 || first.End() <= first.Blanked[0].From || first.End() >= first.Blanked[0].Until {
		t.Fatalf("the first run ends at %d, and is blanked in %v", first.End(), first.Blanked)
	}

	g.agreeEverywhere(func() {})
	g.electShipper(g.nodes[1], 1)
	g.expectRestorable()
	if second := g.leader.head(1); second.Start > first.Blanked[0].From {
		t.Errorf("the second run starts at %d, within %v", second.Start, first.Blanked)
	}
}

func TestASnapshotThatWasBlankedBeforeItsUploadIsReplaced(t *testing.T) {
	store := objstore.NewMem()
	store.SetHook(func(_ context.Context, kind objstore.Request, name string) error {
		if kind == objstore.PutRequest && strings.HasPrefix(name, manifest.DataPrefix) {
			return errStoreDown
		}
		return nil
	})
	g := newBackedUpShard(t, store, 1)
	g.patchK()
	g.passSeconds(1) // ships that log whole
	g.eraseK()
	store.SetHook(nil)
	g.passSeconds(5)

	run := g.leader.head(1)
	if s := run.LastSnapshot(); s == nil || s.Time < g.leader.db.removals.BegunUpTo() {
		t.Fatalf("the backup has the snapshot %+v, and slots were removed at %d", s, g.leader.db.removals.BegunUpTo())
	}
	g.expectRestorable()
}

func TestADeposedLeaderIsRefusedOnlyIfItGoesOnLeading(t *testing.T) {
	g := newBackedUpShard(t, objstore.NewMem(), 1)
	deposed, successor := g.nodes[0], g.nodes[1]
	g.agreeEverywhere(func() { deposed.set("k", "by the first") })
	deposed.pass(time.Second)
	g.elect(successor)
	successor.db.shipper.Lead(replica.Shard{Cluster: "cluster", ID: 1, Epoch: 1, Term: g.term})
	g.agreeEverywhere(func() { successor.set("k", "by the second") })
	successor.pass(time.Second)

	for range 5 {
		deposed.pass(time.Second)
	}
	if _, run := deposed.db.shipper.Owned(); run != "" || strings.Contains(deposed.logs.String(), "not backed up") {
		t.Fatalf("the deposed leader ships to the run %q, and has logged:\n%s", run, deposed.logs.String())
	}
	deposed.pass(time.Minute)
	if s := deposed.db.Stats().Backup; s.State != storage.BackupRefused || !strings.Contains(deposed.logs.String(), "a later leader") {
		t.Fatalf("after a minute the backup is %+v, and the log has:\n%s", s, deposed.logs.String())
	}
}

func TestAShardThatHasLeftIsRetiredByAnother(t *testing.T) {
	store := objstore.NewMem()
	stays, leaves := newBackedUpShard(t, store, 1), newBackedUpShard(t, store, 2)
	var left []int
	stays.leader.db.shardBackup.Lead(replica.Shard{Cluster: "cluster", ID: 1, Epoch: 1, Term: stays.term, Left: func() []int { return left }})
	stays.passSeconds(3)
	if run := stays.leader.head(2); run.Retired != 0 || run.Closed {
		t.Fatalf("a live shard has the run %+v", run)
	}

	left = []int{2}
	stays.passSeconds(1)
	leaves.agreeEverywhere(func() { leaves.leader.set("k", "its last write") })
	leaves.leader.pass(time.Second)
	last := leaves.leader.db.log.Watermark()
	stays.passSeconds(2)
	if run := stays.leader.head(2); run.Retired == 0 || !run.Closed || run.End() < last {
		t.Fatalf("the shard that left at %d has the run %+v", last, run)
	}
	if run := stays.leader.head(1); run.Retired != 0 || run.Closed {
		t.Fatalf("the shard that stays has the run %+v", run)
	}

	retired := stays.leader.head(2).ID
	leaves.agreeEverywhere(func() { leaves.leader.set("k", "too late") })
	leaves.passSeconds(40)
	if s := leaves.leader.db.Stats().Backup; s.State != storage.BackupRefused || leaves.leader.head(2).ID != retired {
		t.Fatalf("the backup of the retired shard is %+v", s)
	}
}

func TestErasureGoesOnQuietlyIfItsFileIsReplacedMeanwhile(t *testing.T) {
	store := objstore.NewMem()
	g := newBackedUpShard(t, store, 1)
	r := g.leader
	g.agreeEverywhere(func() { r.set(secretKey, secret) })
	g.passSeconds(1)
	g.agreeEverywhere(func() { r.must(r.tryForget(secretKey)) })

	// When the eraser first reads a file, that file moves to new objects, as when the shipper merges or compresses.
	var moved atomic.Bool
	direct := manifest.NewBucket(store)
	store.SetHook(func(ctx context.Context, kind objstore.Request, name string) error {
		if kind != objstore.ReadRequest || !strings.HasPrefix(name, manifest.DataPrefix) || moved.Swap(true) {
			return nil
		}
		return moveObjects(ctx, direct)
	})
	g.passSeconds(10)
	if !moved.Load() || strings.Contains(r.logs.String(), "cannot erase") {
		t.Fatalf("the files were moved: %v. The log has:\n%s", moved.Load(), r.logs.String())
	}
	settleErasure(r)
	expectErased(store, r)
}

// moveObjects gives the snapshot new objects, which deletes its old ones.
func moveObjects(ctx context.Context, b *manifest.Bucket) error {
	_, err := b.Edit(ctx, func(m *manifest.Manifest) error {
		run := m.Runs[0]
		f := run.LastSnapshot().Clone()
		for _, parts := range []*manifest.Parts{&f.Parts, &f.Index} {
			data := make([]byte, parts.Size())
			if len(data) == 0 {
				continue
			}
			readErr := b.ReadAt(ctx, *parts, data, 0)
			p, err := b.PutPart(ctx, manifest.Stamp{Shard: 1}, data)
			if err = errors.Join(readErr, err); err != nil {
				return err
			}
			*parts = manifest.Parts{p}
		}
		run.Put(f)
		return nil
	})
	return err
}

// The tests of package manifest say what this backup went through.
func TestReleasedClusterBackupRestores(t *testing.T) {
	const beforeAnyMove, afterFirstMove = 1798154594500000000, 1798154600000000000
	path, err := filepath.Abs("internal/backup/manifest/testdata/cluster-1")
	if err != nil {
		t.Fatal(err)
	}
	backup := storage.BackupOptions{Store: objstore.NewFolder(path)}
	host := newRig(t, storage.Options{})
	if check, err := VerifyBackup(t.Context(), backup, nil); err != nil || len(check.Damage) > 0 {
		t.Fatalf("%q, %v", check.Damage, err)
	}
	for at, want := range map[int64]string{afterFirstMove: "moved", 0: "last"} {
		plan, err := PlanClusterRestore(t.Context(), backup.Store, storage.ClusterRequest{At: at})
		if err != nil || len(plan.Shards) != 2 {
			t.Fatalf("at %d: %+v, %v", at, plan, err)
		}
		for i, keys := range [][]string{{"b", "c"}, {"a", "d"}} {
			r := host.spare()
			r.opts.Backup = backup
			_, err := r.restore(storage.RestoreRequest{At: plan.Shards[i].Request.At, Run: plan.Shards[i].Request.Run, Since: storage.AllHistory})
			r.must(err)
			r.openAlone()
			for _, key := range keys {
				r.expect(key, want)
				r.expectAt(key, beforeAnyMove, "before")
			}
			r.expect("{b}secret", "")
		}
	}
}
