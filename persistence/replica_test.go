package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/snapshots"
	"github.com/yoredb/yore/store/keyspace"
)

// A replicaGroup is three replicas around a Raft that the test plays.
type replicaGroup struct {
	t       *testing.T
	nodes   []*rig
	leader  *rig
	term    uint64
	agreed  []agreedBatch
	applied map[*rig]int
}

type agreedBatch struct {
	term uint64
	data []byte
}

func (r *rig) log() replica.Log { return r.opts.Replica.Log }

func newReplicaGroup(t *testing.T) *replicaGroup {
	g := &replicaGroup{t: t, applied: make(map[*rig]int)}
	for i := range 3 {
		r := newRig(t, storage.Options{Replica: new(replica.Link), SegmentSize: 2 << 10, LargeSize: 8})
		r.Clock.Advance(time.Duration(i*i) * time.Hour)
		if g.nodes = append(g.nodes, r); i > 0 {
			r.must(r.copyFrom(g.nodes[0]))
		}
	}
	g.elect(g.nodes[0])
	return g
}

func (r *rig) copyFrom(other *rig) error {
	var copied bytes.Buffer
	r.must(other.log().SendCopy(context.Background(), &copied))
	return r.log().ReceiveCopy(&copied, func(_, _ int64) {})
}

func (r *rig) catchUpFrom(other *rig) {
	var missed bytes.Buffer
	err := other.log().SendLog(context.Background(), r.log().End(), &missed)
	r.must(r.log().ReceiveLog(&missed))
	if errors.Is(err, replica.ErrNeedsCopy) {
		err = r.copyFrom(other)
	}
	r.must(err)
}

func (g *replicaGroup) elect(r *rig) {
	if g.leader != nil {
		g.leader.log().StepDown()
	}
	g.deliver(r)
	g.leader, g.term = r, g.term+1
	r.log().Lead(g.term)
	g.agree()
}

func (g *replicaGroup) propose() {
	if data := g.leader.log().Take(); data != nil {
		g.agreed = append(g.agreed, agreedBatch{g.term, data})
	}
}

func (g *replicaGroup) agree() {
	g.propose()
	g.deliver(g.leader)
}

func (g *replicaGroup) deliver(r *rig) {
	g.t.Helper()
	for ; g.applied[r] < len(g.agreed); g.applied[r]++ {
		b := g.agreed[g.applied[r]]
		_, err := r.log().Apply(b.term, b.data)
		r.must(err)
	}
}

// begin makes a commit on the leader, and does not wait for it.
func (g *replicaGroup) begin(fn func(*keyspace.Tx)) int64 {
	g.leader.db.Store().Tick()
	tx := g.leader.db.Store().NewTx()
	g.leader.must(tx.Run(&kv.Request{Command: "test", Access: kv.Grow, All: true}, func(tx *keyspace.Tx) error {
		fn(tx)
		return nil
	}))
	return tx.Seen()
}

func (g *replicaGroup) beginSet(key, value string) int64 {
	return g.begin(func(tx *keyspace.Tx) {
		_, err := tx.Set([]byte(key), []byte(value), kv.NoDeadline)
		g.leader.must(err)
	})
}

// during runs something that waits for the leader's watermark.
func (g *replicaGroup) during(fn func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		fn()
	}()
	for {
		select {
		case <-g.leader.log().Ready():
			g.agree()
		case <-done:
			g.agree()
			return
		}
	}
}

func TestACommitReachesTheWatermarkOnlyWhenItIsAgreed(t *testing.T) {
	g := newReplicaGroup(t)
	old := g.leader
	passed := g.beginSet("k", "passed")
	g.agree()
	inDoubt := g.beginSet("k", "in doubt")
	g.propose()
	dropped := g.beginSet("k", "dropped")
	waited := make(chan error)
	go func() { waited <- old.db.Wait(inDoubt) }()

	g.elect(g.nodes[1])
	if err := <-waited; !errors.Is(err, replica.ErrInDoubt) {
		t.Errorf("a commit that Raft had: %v", err)
	}
	if err := old.db.Wait(dropped); !errors.Is(err, replica.ErrDropped) {
		t.Errorf("a commit that Raft never had: %v", err)
	}
	old.must(old.db.Wait(passed))
	old.expect("k", "passed")
	if _, err := old.trySet("k", "refused"); !errors.Is(err, replica.ErrFollowing) {
		t.Errorf("a write on a follower: %v", err)
	}
	g.deliver(old)
	old.expect("k", "in doubt")
}

func TestASealIsAtThePresentOrJustAfterAnotherShardsTime(t *testing.T) {
	g := newReplicaGroup(t)
	for _, c := range []struct{ otherAhead, wantAhead time.Duration }{
		{-time.Minute, 0},
		{300 * time.Millisecond, 300 * time.Millisecond},
		{time.Hour, 0},
	} {
		g.leader.Clock.Advance(time.Minute)
		now, _ := g.leader.Clock.Read()
		g.leader.log().Seal(now + int64(c.otherAhead))
		g.agree()
		if late := time.Duration(g.leader.log().End()-now) - c.wantAhead; late <= 0 || late > time.Millisecond {
			t.Errorf("with the other shard %v ahead, the seal is %v after the present", c.otherAhead, late+c.wantAhead)
		}
	}
}

func TestALogThatLacksCommitsSaysSo(t *testing.T) {
	g := newReplicaGroup(t)
	first := g.beginSet("k", "1")
	g.agree()
	g.beginSet("k", "2")
	g.agree()
	b := g.agreed[len(g.agreed)-1]
	if need, err := g.nodes[1].log().Apply(b.term, b.data); need != first || !errors.Is(err, replica.ErrBehind) {
		t.Fatalf("got %d, %v; want %d", need, err, first)
	}
}

func TestFollowersSaveWhereTheLeaderDid(t *testing.T) {
	g := newReplicaGroup(t)
	g.beginSet("k", "saved")
	g.during(func() { _ = g.leader.db.Save() })
	g.beginSet("k", "later")
	g.agree()
	g.elect(g.nodes[2])
	g.begin(func(tx *keyspace.Tx) { g.leader.must(g.leader.db.Load(tx)) })
	g.agree()
	g.leader.expect("k", "saved")
}

func TestASaveThatWasMissedIsNeverMistaken(t *testing.T) {
	g := newReplicaGroup(t)
	for _, value := range []string{"saved first", "saved last"} {
		g.beginSet("k", value)
		g.during(func() { _ = g.leader.db.Save() })
	}
	g.beginSet("k", "later")
	g.agree()
	behind, crashed := g.nodes[1], g.nodes[2]
	behind.catchUpFrom(g.leader)

	// This one dies before its snapshot is written.
	g.deliver(crashed)
	dir, name := crashed.db.dir, crashed.db.catalog.Peek().Saved.Name
	crashed.must(dir.Remove(name))
	crashed.kill()
	crashed.open()
	g.elect(crashed)
	g.begin(func(tx *keyspace.Tx) {
		if err := crashed.db.Load(tx); !errors.Is(err, snapshots.ErrSaveMissed) {
			t.Errorf("Load gave %v, want %v", err, snapshots.ErrSaveMissed)
		}
	})

	g.elect(behind)
	g.begin(func(tx *keyspace.Tx) { behind.must(behind.db.Load(tx)) })
	g.agree()
	behind.expect("k", "saved last")
}

func TestReplicasEndWithTheSameHistory(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			rng, g := rand.New(rand.NewPCG(seed, 7)), newReplicaGroup(t)
			for step := range 300 {
				g.step(rng, step)
			}
			g.agree()
			g.leader.log().StepDown()
			for _, r := range g.nodes {
				g.deliver(r)
				r.pass(0)
			}
			for k := range 8 {
				key, first := "{k}"+strconv.Itoa(k), g.nodes[0]
				value, _ := first.tryGet(key)
				for _, r := range g.nodes[1:] {
					if r.expect(key, value); !reflect.DeepEqual(r.history(key), first.history(key)) {
						t.Fatalf("%s:\n%v\n%v", key, r.history(key), first.history(key))
					}
				}
			}
			for _, r := range g.nodes {
				r.stop()
				r.check()
			}
		})
	}
}

func (g *replicaGroup) step(rng *rand.Rand, n int) {
	key, r := []byte("{k}"+strconv.Itoa(rng.IntN(8))), g.nodes[rng.IntN(3)]
	r.Clock.Advance(time.Second)
	switch choice := rng.IntN(40); {
	case choice < 11:
		g.beginSet(string(key), strings.Repeat(strconv.Itoa(n), 1+n%8))
	case choice < 16:
		g.begin(func(tx *keyspace.Tx) {
			_, err := tx.Move(key, 0, []byte("{k}"+strconv.Itoa(n%8)))
			g.leader.must(err)
		})
	case choice < 19:
		g.begin(func(tx *keyspace.Tx) { tx.Delete(key) })
	case choice < 20:
		g.begin((*keyspace.Tx).FlushAll)
	case choice < 21:
		g.agree()
		g.during(func() { // it waits for the commits that keep renamed values
			_, err := g.leader.write("forget", func(tx *keyspace.Tx) error {
				_, err := g.leader.db.Forget(tx, [][]byte{key})
				return err
			})
			if err != nil {
				g.t.Error(err)
			}
		})
	case choice < 24:
		g.propose()
	case choice < 29:
		g.deliver(r)
	case choice < 31:
		g.elect(r)
	case r == g.leader:
		g.during(func() {
			_ = r.db.Snapshot()
			r.db.Maintain()
		})
	case choice < 34:
		r.must(r.db.Snapshot())
	case choice < 36:
		r.db.Maintain()
	case choice < 38:
		r.catchUpFrom(g.leader)
	default:
		r.PowerCut()
		r.kill()
		r.open()
		g.applied[r] = 0
	}
}

func TestACopyArrivesWholeOrNotAtAll(t *testing.T) {
	g := newReplicaGroup(t)
	g.beginSet("k", "old")
	g.agree()
	var before bytes.Buffer
	g.leader.must(g.leader.log().SendCopy(context.Background(), &before))
	old := g.leader.log().End()
	g.during(func() { _ = g.leader.db.Snapshot() })
	g.beginSet("k", "new")
	g.agree()

	for failAt, failed := 0, true; failed; failAt++ {
		r := newRig(t, storage.Options{Replica: new(replica.Link)})
		r.must(r.log().ReceiveCopy(bytes.NewReader(before.Bytes()), func(_, _ int64) {}))
		calls := 0
		r.Disk.FailWith(func(_, _ string) error {
			if calls++; calls > failAt {
				return errors.New("the power is out")
			}
			return nil
		})
		err := r.copyFrom(g.leader)
		failed = calls > failAt
		r.PowerCut()
		r.kill()
		r.Disk.FailWith(nil)
		r.open()
		if r.expectAt("k", old, "old"); err == nil || r.log().End() > old {
			r.expect("k", "new")
		} else {
			r.expect("k", "old")
		}
		r.stop()
		r.check()
	}
}

// A createHookFS calls a function before it creates a file. Unlike a function given to FailWith, that
// one may use the disk.
type createHookFS struct {
	vfs.FS
	before func()
}

func (h createHookFS) Open(path string, create bool) (vfs.Dir, error) {
	dir, err := h.FS.Open(path, create)
	return createHookDir{dir, h.before}, err
}

type createHookDir struct {
	vfs.Dir
	before func()
}

func (h createHookDir) Create(name string) (vfs.File, error) {
	h.before()
	return h.Dir.Create(name)
}

// newHookedReplica returns a replica that calls a function at each file that it creates while its
// files are being replaced.
func newHookedReplica(t *testing.T, whileReplacing func(*rig)) *rig {
	r := &rig{Fake: machine.NewFake(), t: t, opts: storage.Options{Replica: new(replica.Link)}}
	m := *r.Machine()
	m.FS = createHookFS{m.FS, func() {
		if r.db != nil && r.db.catalog.Frozen() {
			whileReplacing(r)
		}
	}}
	db, err := Open(m, "data", r.opts)
	r.must(err)
	r.db = db
	t.Cleanup(r.kill)
	return r
}

func TestASyncDuringACopyDoesNotStopTheLog(t *testing.T) {
	for name, sync := range map[string]func(*rig) error{
		"by Raft":    func(r *rig) error { return r.log().Sync() },
		"by WAITAOF": func(r *rig) error { return r.db.Sync() },
	} {
		g := newReplicaGroup(t)
		r := newHookedReplica(t, func(r *rig) {
			if err := sync(r); !errors.Is(err, replica.ErrLoading) {
				t.Errorf("a sync %s during a copy gives %v", name, err)
			}
		})
		for _, value := range []string{"one", "two"} { // the second copy finds an unsynced commit
			r.must(r.copyFrom(g.leader))
			g.beginSet("k", value)
			g.agree()
			g.deliver(r)
			r.expect("k", value)
		}
		r.must(sync(r))
	}
}

func TestReplacingTheFilesChangesNoSetThatStatsMayBeReading(t *testing.T) {
	segments := make(map[*datadir.FileSet]int)
	r := newHookedReplica(t, func(r *rig) {
		set := r.db.catalog.Peek()
		segments[set] = len(set.Segments)
	})
	r.must(r.log().Clear())
	for set, n := range segments {
		if len(set.Segments) != n {
			t.Errorf("a set in the catalog went from %d segments to %d", n, len(set.Segments))
		}
	}
}
