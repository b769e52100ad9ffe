package persistence

import (
	"bytes"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/backup/manifest/manifesttest"
	"github.com/yoredb/yore/persistence/internal/compressed"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// secret starts the name and every value of the keys that these tests forget. Its length is a multiple
// of 3, so that a name in base64 has a fixed start too.
const (
	secret    = "classifie"
	secretKey = secret + "d:1"
)

var errStoreIsDown = errors.New("the store is down")

// An erasureRig is a rig with a backup, and the answers that the backup must give.
type erasureRig struct {
	*rig
	store   *objstore.Mem
	now     map[string]string
	moments []moment
}

type moment struct {
	time int64
	data map[string]string
}

func erasureOptions(store objstore.Store) storage.Options {
	return storage.Options{
		Sync: storage.SyncAlways, SegmentSize: 4 << 10, LargeSize: 64, Retention: time.Hour,
		Backup: storage.BackupOptions{Store: store},
	}
}

func newErasureRig(t *testing.T) *erasureRig {
	store := objstore.NewMem()
	r := &erasureRig{rig: newRig(t, erasureOptions(store)), store: store, now: map[string]string{}}
	r.pass(time.Second)
	return r
}

func (r *erasureRig) commit(fn func(*keyspace.Tx) error) {
	r.t.Helper()
	r.Clock.Advance(time.Millisecond)
	at, err := r.write("test", fn)
	r.must(err)
	r.moments = append(r.moments, moment{at, maps.Clone(r.now)})
}

func (r *erasureRig) add(key, text string) {
	r.t.Helper()
	r.now[key] += text
	r.commit(func(tx *keyspace.Tx) error {
		_, err := tx.SetRange([]byte(key), int64(len(r.now[key])-len(text)), []byte(text))
		return err
	})
}

func (r *erasureRig) remove(key string) {
	delete(r.now, key)
	r.commit(func(tx *keyspace.Tx) error { tx.Delete([]byte(key)); return nil })
}

func (r *erasureRig) rename(from, to string) {
	r.t.Helper()
	r.now[to] = r.now[from]
	delete(r.now, from)
	r.commit(func(tx *keyspace.Tx) error {
		_, err := tx.Move([]byte(from), 0, []byte(to))
		return err
	})
}

func (r *erasureRig) forget(key string) {
	r.t.Helper()
	r.must(r.tryForget(key))
	delete(r.now, key)
	for _, m := range r.moments {
		delete(m.data, key)
	}
}

// fill gives the secret key a past in snapshots, compressed segments and the tail.
func (r *erasureRig) fill() {
	for i := range 3 {
		r.add(secretKey, secret+"-value")
		r.add("other", strings.Repeat("x", 1500))
		r.must(r.db.Save())
		r.add(secretKey, fmt.Sprint(secret, i))
		r.pass(time.Second)
		r.pass(time.Second)
	}
}

// trimAll takes the history so far off the disk.
func (r *erasureRig) trimAll() {
	r.t.Helper()
	last := r.moments[len(r.moments)-1].time
	for range 3 {
		r.add("clock", "t")
		r.must(r.db.Save())
		r.pass(time.Hour)
	}
	if horizon := r.db.catalog.Peek().Horizon(); horizon <= last {
		r.t.Fatalf("the horizon is %d, and not past %d", horizon, last)
	}
}

func failAll(context.Context, objstore.Request, string) error { return errStoreIsDown }

// settleErasure runs the jobs of some servers until none has a key left to erase.
func settleErasure(rigs ...*rig) {
	rigs[0].t.Helper()
	for range 200 {
		for _, r := range rigs {
			r.pass(time.Second)
		}
		if !slices.ContainsFunc(rigs, func(r *rig) bool { return r.db.Stats().Backup.Forgetting > 0 }) {
			return
		}
	}
	rigs[0].t.Fatalf("keys are still being erased:\n%s", rigs[0].logs.String())
}

// objectsHolding lists the objects, and the compressed files in them, that have any trace of the secret.
func objectsHolding(t testing.TB, store *objstore.Mem) (names []string) {
	t.Helper()
	objects := store.Objects()
	bucket := manifest.NewBucket(store.Clone())
	m, err := bucket.Load(context.Background())
	if err != nil {
		t.Fatal(err)
	}
	for _, run := range m.Runs {
		for _, f := range run.Files {
			objects[run.ID+"/"+f.Name] = manifesttest.Download(t, bucket, f.Parts)
		}
	}
	for name, data := range objects {
		if blocks, err := compressed.Open(bytes.NewReader(data), int64(len(data))); err == nil {
			data, _ = io.ReadAll(io.NewSectionReader(blocks, 0, blocks.Size())) // the last part of a file is no file
		}
		if holdsSecret(data) {
			names = append(names, name)
		}
	}
	return names
}

func holdsSecret(data []byte) bool {
	return bytes.Contains(data, []byte(secret)) || bytes.Contains(data, []byte(base64.StdEncoding.EncodeToString([]byte(secret))))
}

func expectErased(store *objstore.Mem, rigs ...*rig) {
	t := rigs[0].t
	t.Helper()
	if held := objectsHolding(t, store); held != nil {
		t.Fatalf("the bucket has the secret in %q", held)
	}
	for _, r := range rigs {
		for name, data := range r.plainFiles() {
			if holdsSecret(data) || strings.HasPrefix(name, "erasing-") {
				t.Fatalf("the folder has the secret in %s", name)
			}
		}
	}
}

// restoredFrom returns a server on another machine, restored from a store. It backs up there if ships is set.
func (r *erasureRig) restoredFrom(store *objstore.Mem, at int64, ships bool) *rig {
	r.t.Helper()
	fresh := &rig{Fake: machine.NewFake(), t: r.t, opts: erasureOptions(store)}
	fresh.opts.Retention = 0
	here, _ := r.Machine().Clock()
	there, _ := fresh.Machine().Clock()
	fresh.Clock.Advance(time.Duration(here-there) + time.Minute)
	_, err := Restore(context.Background(), *fresh.Machine(), "data", fresh.opts, storage.RestoreRequest{At: at, Since: storage.AllHistory})
	r.must(err)
	fresh.check()
	if !ships {
		fresh.opts.Backup.Store = nil
	}
	fresh.open()
	r.t.Cleanup(fresh.kill)
	return fresh
}

func (r *erasureRig) keyNames() (keys []string) {
	for _, m := range r.moments {
		keys = slices.AppendSeq(keys, maps.Keys(m.data))
	}
	slices.Sort(keys)
	return append(slices.Compact(keys), secretKey)
}

// expectPast compares what a server says of each moment up to a time.
func (r *erasureRig) expectPast(on *rig, upTo int64) {
	r.t.Helper()
	for _, key := range r.keyNames() {
		for _, m := range r.moments {
			if m.time <= upTo {
				on.expectAt(key, m.time, m.data[key])
			}
		}
	}
}

// expectRestores restores each moment, and reads each from the server's own past.
func (r *erasureRig) expectRestores() {
	r.t.Helper()
	r.expectPast(r.rig, r.db.Now())
	for _, m := range r.moments {
		restored := r.restoredFrom(r.store, m.time, false)
		for _, key := range r.keyNames() {
			restored.expect(key, m.data[key])
		}
		if held := restored.filesHolding(secret); held != nil {
			r.t.Fatalf("a restore to %d has the secret in %q", m.time, held)
		}
		restored.kill()
	}
}

// shipOnly lets the log and the records reach the store, but no rewritten file.
func (r *erasureRig) shipOnly() {
	r.t.Helper()
	r.must(r.db.shipper.Round(context.Background()))
	if objectsHolding(r.t, r.store) == nil {
		r.t.Fatal("the bucket has lost the secret already")
	}
}

func TestForgetLeavesTheBackup(t *testing.T) {
	r := newErasureRig(t)
	r.fill()
	r.forget(secretKey)
	r.add(secretKey, "new")
	r.shipOnly()
	if stats := r.db.Stats(); stats.Forgetting != 1 || stats.Backup.Forgetting != 1 {
		t.Errorf("%d keys are pending, and %d for the backup", stats.Forgetting, stats.Backup.Forgetting)
	}
	r.expectPast(r.restoredFrom(r.store, 0, false), r.db.Now())

	settleErasure(r.rig)
	r.expectPast(r.restoredFrom(r.store, 0, false), r.db.Now())

	r.forget(secretKey)
	settleErasure(r.rig)
	expectErased(r.store, r.rig)
	r.expectRestores()

	r.pass(time.Minute) // for the first pass of retention
	before := r.store.Requests()
	for range 100 {
		r.pass(time.Second)
	}
	if n := r.store.Requests() - before; n > 0 {
		t.Errorf("an idle server made %d requests", n)
	}
}

func TestForgetOfAKeyThatOnlyTheBackupHas(t *testing.T) {
	r := newErasureRig(t)
	r.fill()
	r.remove(secretKey)
	r.trimAll()
	r.expectPast(r.rig, r.db.Now()) // which fills the cache
	if held := r.filesHolding(secret); held != nil {
		t.Fatalf("%q hold the key", held)
	}
	before := r.store.Requests()
	r.forget(secretKey)
	if n := r.store.Requests() - before; n > 0 {
		t.Errorf("FORGET made %d requests", n)
	}
	r.expectPast(r.rig, r.db.Now())
	r.shipOnly()
	r.expectRestores()
	settleErasure(r.rig)
	expectErased(r.store, r.rig)
	r.expectRestores()
}

func TestForgottenKeysWaitInTheFolder(t *testing.T) {
	for _, withoutURL := range []bool{false, true} {
		r := newErasureRig(t)
		r.fill()
		r.stop()
		if r.store.SetHook(failAll); withoutURL {
			r.opts.Backup.Store = nil
		}
		r.open()
		r.forget(secretKey)
		r.pass(time.Second)
		r.PowerCut()
		r.kill()
		r.open()
		r.pass(time.Second)
		if held, pending := r.filesHolding(secret), r.db.Stats().Forgetting; held != nil || pending != 1 {
			t.Fatalf("%d keys are pending, and %q hold the key", pending, held)
		}
		r.stop()

		r.store.SetHook(nil)
		r.opts.Backup.Store = r.store
		r.open()
		settleErasure(r.rig)
		expectErased(r.store, r.rig)
		r.expectRestores()
	}
}

func TestADamagedBacklogStopsTheStart(t *testing.T) {
	r := newErasureRig(t)
	r.stop()
	r.corrupt(datadir.ForgetBacklogName, "keys")
	if err := r.tryOpen(); err == nil || !strings.Contains(err.Error(), datadir.ForgetBacklogName+" in data is damaged") {
		t.Fatal(err)
	}
}

// withRenames renames a large value from the secret key, and on through a second name.
func (r *erasureRig) withRenames() {
	r.add(secretKey, secret)
	r.remove(secretKey)
	r.add(secretKey, strings.Repeat("large", 40))
	r.must(r.db.Save())
	r.add(secretKey, "patch")
	r.rename(secretKey, secret+"d:2")
	r.add(secret+"d:2", "more")
	r.rename(secret+"d:2", "kept")
	r.add("kept", "last")
}

func TestRenamedValuesOutliveTheirSourceInTheBackup(t *testing.T) {
	for name, between := range map[string]func(*erasureRig){
		"before they are shipped":  func(*erasureRig) {},
		"in the active segment":    func(r *erasureRig) { r.pass(time.Second) },
		"in a compressed segment":  func(r *erasureRig) { r.must(r.db.Save()); r.pass(time.Second); r.pass(time.Second) },
		"before the local horizon": (*erasureRig).trimAll,
	} {
		t.Run(name, func(t *testing.T) {
			r := newErasureRig(t)
			r.withRenames()
			between(r)
			r.forget(secret + "d:2")
			r.forget(secretKey)
			r.db.eraseForgotten()
			r.shipOnly()
			r.expectRestores()
			settleErasure(r.rig)
			r.add("kept", "later")
			r.pass(time.Second)
			expectErased(r.store, r.rig)
			r.expectRestores()
			r.expectPast(r.restoredFrom(r.store, 0, false), r.db.Now())
			r.kill()
			r.open()
			r.add("kept", "after a restart")
			r.pass(time.Second)
			r.restoredFrom(r.store, 0, false).expect("kept", r.now["kept"])
		})
	}
}

func TestARenamedValueIsReadFromImportedHistory(t *testing.T) {
	const source, kept = secret + "{k}", "kept{k}"
	from, r, value := newRig(t, storage.Options{}), newErasureRig(t), strings.Repeat("large", 40)
	from.set(source, value)
	from.moveRangeTo(r.rig)
	r.now[source] = value
	r.add(source, "patch")
	r.rename(source, kept)
	r.trimAll()
	r.forget(source)
	settleErasure(r.rig)
	expectErased(r.store, r.rig)
	r.expectRestores()
}

func TestAnUploadUnderWayDoesNotBringAKeyBack(t *testing.T) {
	for parts := range 6 {
		r := newErasureRig(t)
		r.add(secretKey, strings.Repeat(secret, 500))
		r.pass(time.Second)
		r.must(r.db.Save())
		r.store.SetHook(func(_ context.Context, request objstore.Request, name string) error {
			if request == objstore.PutRequest && strings.HasPrefix(name, manifest.DataPrefix) {
				if parts--; parts < 0 {
					return errStoreIsDown
				}
			}
			return nil
		})
		r.pass(time.Second)
		r.forget(secretKey)
		r.pass(time.Second)
		r.store.SetHook(nil)
		settleErasure(r.rig)
		r.pass(time.Second)
		expectErased(r.store, r.rig)
		r.expectRestores()
	}
}

// An old copy of the folder still has the key, and patches a value that the backup has lost.
func TestAFolderThatMissedAForgetCanStillBeRestored(t *testing.T) {
	for _, pending := range []bool{false, true} {
		r := newErasureRig(t)
		r.fill()
		old, value := r.restoredFrom(r.store, 0, false), r.now[secretKey]
		old.stop()
		if r.forget(secretKey); pending {
			r.shipOnly()
		} else {
			settleErasure(r.rig)
		}
		r.kill()

		old.Disk.SetFile(datadir.TakeOverName, []byte{})
		old.opts.Backup.Store = r.store
		old.open()
		r.rig, r.now[secretKey] = old, value
		r.add(secretKey, "on")
		r.pass(time.Second)
		settleErasure(old)
		r.restoredFrom(r.store, 0, false).expect(secretKey, value+"on")
		if warned := strings.Contains(old.logs.String(), "send that FORGET again"); warned != pending {
			t.Errorf("with a pending record %v, the log is:\n%s", pending, old.logs.String())
		}
		r.forget(secretKey)
		settleErasure(old)
		expectErased(r.store, old)
	}
}

func TestForgetReachesAbandonedRunsAndOrphans(t *testing.T) {
	r := newErasureRig(t)
	r.add("other", "1")
	r.pass(time.Second)
	before := r.moments[0]
	r.fill()
	r.remove(secretKey)
	r.withRenames()
	r.pass(time.Second)
	bucket := manifest.NewBucket(r.store)
	for _, shard := range []int{0, 7} {
		_, err := bucket.PutPart(t.Context(), manifest.Stamp{Shard: shard}, []byte(secret))
		r.must(err)
	}
	r.kill()

	r.rig = r.restoredFrom(r.store, before.time, true)
	r.pass(time.Second)
	generation := r.db.bucket.Cached().Generation
	r.forget(secretKey)
	r.forget(secret + "d:2")
	settleErasure(r.rig)
	expectErased(r.store, r.rig)
	if now := r.db.bucket.Cached().Generation; now != generation {
		t.Errorf("the generation went from %d to %d, which shortens the time that an upload may take", generation, now)
	}
	for _, m := range r.moments {
		restored := r.restoredFrom(r.store, m.time, false)
		for _, key := range r.keyNames() {
			restored.expect(key, m.data[key])
		}
	}
}

// A copy that was restored to look at the past must not erase a key that the server goes on patching.
func TestAServerThatIsRefusedErasesNothingInTheBackup(t *testing.T) {
	r := newErasureRig(t)
	r.fill()
	copied := r.restoredFrom(r.store, 0, true)
	r.add(secretKey, "on")
	r.pass(time.Second)
	copied.must(copied.tryForget(secretKey))
	for range 5 {
		copied.pass(time.Second)
	}
	if stats := copied.db.Stats(); stats.Backup.State != storage.BackupRefused || stats.Forgetting != 1 {
		t.Errorf("it is %s, with %d keys pending", stats.Backup.State, stats.Forgetting)
	}
	r.restoredFrom(r.store, 0, false).expect(secretKey, r.now[secretKey])
}

func TestDamageInOneFileHoldsUpNoOther(t *testing.T) {
	r := newErasureRig(t)
	r.fill()
	lost := r.db.bucket.Cached().Runs[0].LastSnapshot()
	r.must(r.store.Delete(t.Context(), lost.Parts[0].Object))
	r.forget(secretKey)
	for range 10 {
		r.pass(time.Second)
	}
	if pending := r.db.Stats().Forgetting; pending != 1 || !strings.Contains(r.logs.String(), lost.Parts[0].Object) {
		t.Errorf("%d keys are pending, and the log is:\n%s", pending, r.logs.String())
	}
	for _, f := range r.db.bucket.Cached().Runs[0].Files[1:] {
		if !f.Erased && f.Name != lost.Name {
			t.Errorf("%s is not erased", f.Name)
		}
	}
}

// The machine is lost before each request of an erasure in turn.
func TestAnErasureResumesOnARestoredServer(t *testing.T) {
	r := newErasureRig(t)
	r.withRenames()
	r.trimAll()
	r.add(secretKey, secret)
	r.pass(time.Second)
	r.forget(secretKey)
	r.forget(secret + "d:2")
	r.shipOnly()
	var mu sync.Mutex
	var states []*objstore.Mem
	r.store.SetHook(func(_ context.Context, request objstore.Request, _ string) error {
		if request == objstore.PutRequest || request == objstore.DeleteRequest {
			mu.Lock()
			defer mu.Unlock()
			states = append(states, r.store.Clone())
		}
		return nil
	})
	settleErasure(r.rig)
	r.store.SetHook(nil)
	for _, store := range states {
		restored := r.restoredFrom(store, 0, true)
		r.expectPast(restored, r.db.Now())
		restored.pass(time.Second)
		settleErasure(restored)
		expectErased(store, restored)
		again := r.restoredFrom(store, 0, false)
		r.expectPast(again, r.db.Now())
		restored.kill()
		again.kill()
	}
}

func TestForgetThroughFaultsAndCrashes(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		r := newErasureRig(t)
		var mu sync.Mutex
		faults := rand.New(rand.NewPCG(rng.Uint64(), 0))
		r.store.SetHook(func(_ context.Context, request objstore.Request, _ string) error {
			mu.Lock()
			defer mu.Unlock()
			switch n := faults.IntN(30); {
			case n == 0:
				return errStoreIsDown
			case n == 1 && request == objstore.PutRequest:
				return objstore.ErrReplyLost
			}
			return nil
		})
		secrets := []string{secretKey, secret + "d:2"}
		keys := append([]string{"a", "b"}, secrets...)
		for range 70 {
			key, other := keys[rng.IntN(len(keys))], keys[rng.IntN(len(keys))]
			switch n := rng.IntN(20); {
			case n < 7:
				r.add(key, strings.Repeat(fmt.Sprint(n), 1+rng.IntN(300)))
			case n < 10 && key != other && r.now[key] != "":
				r.rename(key, other)
			case n == 10:
				r.must(r.db.Save())
			case n == 11, n == 12:
				r.forget(secrets[n-11])
			case n == 13:
				r.PowerCut()
				r.kill()
				r.open()
			default:
				r.pass(time.Duration(rng.IntN(900)) * time.Second)
			}
		}
		r.forget(secrets[0])
		r.forget(secrets[1])
		settleErasure(r.rig)
		r.store.SetHook(nil)
		r.pass(time.Second)
		expectErased(r.store, r.rig)
		if gaps := r.db.Stats().Backup.Gaps; gaps > 0 {
			t.Fatalf("%d gaps", gaps)
		}
		r.expectRestores()
	})
}

// newBackedUpShard returns three nodes of a shard, whose first leads.
func newBackedUpShard(t *testing.T, store *objstore.Mem, id int) *replicaGroup {
	g := newReplicaGroup(t)
	for _, r := range g.nodes {
		r.kill()
		r.opts.Backup.Store = store
		r.open()
	}
	g.electShipper(g.nodes[0], id)
	return g
}

func (g *replicaGroup) electShipper(leader *rig, id int) {
	g.elect(leader)
	shard := replica.Shard{Cluster: "cluster", ID: id, Epoch: 1, Term: g.term, Slots: func() slot.History { return nil }}
	for _, r := range g.nodes {
		r.db.shipper.Follow(shard)
	}
	leader.db.shipper.Lead(shard)
	leader.pass(time.Second)
}

func (g *replicaGroup) agreeEverywhere(fn func()) {
	g.during(fn)
	for _, r := range g.nodes {
		g.deliver(r)
	}
}

func TestAForgottenKeyReachesTheBackupFromANodeThatHadOnlyACopy(t *testing.T) {
	store := objstore.NewMem()
	g := newBackedUpShard(t, store, 1)
	first, late := g.nodes[0], g.nodes[2]
	g.agreeEverywhere(func() { first.set(secretKey, secret) })
	first.pass(time.Second)

	store.SetHook(failAll)
	g.during(func() { first.must(first.tryForget(secretKey)) })
	first.pass(time.Second)
	late.must(late.copyFrom(first))
	if held := late.filesHolding(secret); held != nil {
		t.Fatalf("the copy has the key in %q", held)
	}
	late.kill()
	late.open()

	store.SetHook(nil)
	g.electShipper(late, 1)
	settleErasure(late)
	expectErased(store, late)
}

func TestARecordWaitsForEveryLiveShard(t *testing.T) {
	store := objstore.NewMem()
	var groups []*replicaGroup
	for id := 1; id <= 3; id++ { // each has the key, as if its slot had passed through them
		g := newBackedUpShard(t, store, id)
		g.agreeEverywhere(func() { g.leader.set(secretKey, secret) })
		g.leader.pass(time.Second)
		groups = append(groups, g)
	}
	owner, earlier, retired := groups[0], groups[1], groups[2]
	_, err := manifest.NewBucket(store).Edit(t.Context(), func(m *manifest.Manifest) error {
		m.Head(manifest.Shard{Cluster: "cluster", ID: 3}).Retired = 1
		return nil
	})
	retired.leader.must(err)

	owner.leader.Clock.Advance(time.Hour)
	owner.agreeEverywhere(func() { owner.leader.must(owner.leader.tryForget(secretKey)) })
	for range 40 {
		for _, r := range append(slices.Clone(owner.nodes), earlier.leader) {
			r.pass(time.Second)
		}
	}
	for _, r := range owner.nodes {
		if r.db.forgotten.Len() != 1 {
			t.Fatal("the key was let go while a shard could still ship it")
		}
	}

	earlier.agreeEverywhere(func() { earlier.leader.must(earlier.leader.tryForget(secretKey)) })
	settleErasure(append(slices.Clone(owner.nodes), earlier.leader)...)
	expectErased(store, owner.nodes...)
}
