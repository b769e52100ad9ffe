package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/internal/value"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
	"github.com/yoredb/yore/store/keyspace"
)

// grow adds elements of 200 bytes to a key, numbered from first up to end, in one commit.
func (r *rig) grow(key string, kind kv.Kind, first, end int) {
	r.t.Helper()
	_, err := r.write("grow", func(tx *keyspace.Tx) (err error) {
		for n := first; n < end && err == nil; n++ {
			element := fmt.Appendf(nil, "%0200d", n)
			if kind == kv.String {
				_, err = tx.SetRange([]byte(key), int64(n*len(element)), element)
				continue
			}
			var cell *value.Cell
			switch cell, err = tx.Edit([]byte(key), kind); kind {
			case kv.Hash:
				hash.Of(cell).Set(element, element[190:])
			case kv.List:
				list.Of(cell).Push(list.Right, element)
			case kv.Set:
				set.Of(cell).Add(element)
			case kv.ZSet:
				zset.Of(cell).Set(element, float64(n%7))
			default:
				stream.Stream{Cell: cell}.Add(stream.ID{Ms: uint64(n + 1)}, [][]byte{element[190:], element})
			}
		}
		return err
	})
	r.must(err)
}

func (r *rig) transfer(how func(*keyspace.Tx, []byte, int, []byte) (bool, error), from, to string) int64 {
	r.t.Helper()
	t, err := r.write("transfer", func(tx *keyspace.Tx) error {
		_, err := how(tx, []byte(from), 0, []byte(to))
		return err
	})
	r.must(err)
	return t
}

func (r *rig) whole(key string) (whole string) {
	r.must(r.db.View(func(tx *keyspace.Tx) error {
		_, cell, _ := tx.Peek([]byte(key))
		whole = string(cell.AppendWhole(nil))
		return nil
	}))
	return whole
}

// rebuilt returns the value that a revision makes of nothing.
func (r *rig) rebuilt(revision history.Revision) string {
	r.t.Helper()
	if revision.Kind == kv.String {
		return string(revision.Value)
	}
	var cell value.Cell
	cell.Load(kinds.Type(revision.Kind), revision.Changes[0].Data)
	for _, change := range revision.Changes[1:] {
		r.must(kinds.Type(revision.Kind).Apply(&cell, change.Data))
	}
	return string(cell.AppendWhole(nil))
}

// expectOneVersion checks that every read of the past shows the commit at t as one whole value.
func (r *rig) expectOneVersion(key string, t int64, want string) {
	r.t.Helper()
	r.expectAt(key, t, want)
	page, err := r.db.History(context.Background(), 0, []byte(key), history.Range{From: t, To: t, Count: 10})
	if r.must(err); len(page) != 1 || r.rebuilt(page[0]) != want {
		r.t.Fatalf("the history of %s has %d versions at %d, or another value", key, len(page), t)
	}
	events, _, _, err := r.db.Changes(context.Background(), 0, history.Feed{
		After: history.Cursor{Time: t - 1}, Count: 1, WithValues: true, Match: func(k []byte) bool { return string(k) == key },
	})
	if r.must(err); len(events) != 1 || r.rebuilt(events[0].Revision) != want {
		r.t.Fatalf("the feed has %d events of %s at %d, or another value", len(events), key, t)
	}
}

// logAfter returns the size of the largest frame after a time, and the highest op.
func (r *rig) logAfter(t int64) (largest int, highest commit.Op) {
	var e commit.Effect
	r.must(r.db.catalog.Peek().Walk(context.Background(), &history.Cursor{Time: t}, r.db.Now(), func(f *datadir.File, frame segment.Frame) error {
		largest = max(largest, len(frame.Payload))
		return f.EachEffect(frame, &e, func(*commit.Reader) error {
			highest = max(highest, e.Op)
			return nil
		})
	}))
	return largest, highest
}

func (r *rig) forgetKey(key string) {
	r.t.Helper()
	_, err := r.write("forget", func(tx *keyspace.Tx) error {
		_, err := r.db.Forget(tx, [][]byte{[]byte(key)})
		return err
	})
	r.must(err)
}

func (r *rig) crashAndOpen() {
	r.t.Helper()
	r.kill()
	r.check()
	r.open()
}

func TestALargeValueIsOneVersionHoweverItIsLogged(t *testing.T) {
	for _, kind := range []kv.Kind{kv.String, kv.Hash, kv.List, kv.Set, kv.ZSet, kv.Stream} {
		t.Run(kind.String(), func(t *testing.T) {
			r := newRig(t, storage.Options{LargeSize: 100 << 10, Exclude: []string{"excluded"}})
			r.grow("built", kind, 0, 2000)
			want := r.whole("built")
			copied := r.transfer((*keyspace.Tx).Copy, "built", "secret")
			r.transfer((*keyspace.Tx).Move, "secret", "excluded")
			renamed := r.transfer((*keyspace.Tx).Move, "excluded", "live")
			r.expectOneVersion("secret", copied, want)
			r.grow("live", kind, 2000, 2001)
			now := r.whole("live")
			for _, step := range []func(){func() {}, func() { r.forgetKey("secret") }, r.db.Maintain} {
				step()
				r.expectOneVersion("live", renamed, want)
				if r.crashAndOpen(); r.whole("live") != now {
					t.Fatal("a restart changed the value")
				}
			}
			if r.db.Stats().Forgetting != 0 {
				r.db.Maintain()
			}
			for name, data := range r.plainFiles() {
				if bytes.Contains(data, []byte("secret")) {
					t.Errorf("%s still has the forgotten name", name)
				}
			}
			if largest, _ := r.logAfter(copied - 1); largest > 3*value.PieceSize {
				t.Errorf("a frame has %d bytes of a value of %d", largest, len(want))
			}
		})
	}
}

func TestRenamingALargeKeyCostsNothingOfItsSize(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.grow("aside", kv.List, 0, 20_000)
	var before, after runtime.MemStats
	logged := r.db.log.BytesWritten()
	r.set("other", "lets the fake disk grow its file")
	r.must(r.db.Snapshot())
	runtime.ReadMemStats(&before)
	r.transfer((*keyspace.Tx).Move, "aside", "live")
	runtime.ReadMemStats(&after)
	if allocated, logged := after.TotalAlloc-before.TotalAlloc, r.db.log.BytesWritten()-logged; allocated > 256<<10 || logged > 1000 {
		t.Errorf("renaming 4 MB allocated %d bytes and logged %d", allocated, logged)
	}
}

func TestHugeCommitsKeepTheirPlacesAmongSmallOnes(t *testing.T) {
	r := newRig(t, storage.Options{})
	huge := strings.Repeat("0123456789", 300_000)
	values := []string{"small", huge + "1", huge + "2", "between", huge + "3", "last"}
	tx := r.db.Store().NewTx()
	var times []int64
	for _, v := range values { // nothing is written until the first wait
		r.must(tx.Run(&kv.Request{Command: "test", Access: kv.Grow, All: true}, func(tx *keyspace.Tx) error {
			_, err := tx.Set([]byte("k"), []byte(v), kv.NoDeadline)
			return err
		}))
		times = append(times, tx.Seen())
	}
	r.must(r.db.Wait(tx.Seen()))
	r.crashAndOpen()
	for i, v := range values {
		r.expectAt("k", times[i], v)
	}
}

func TestFormat1HasNoRenameByReference(t *testing.T) {
	r := newRig(t, storage.Options{LargeSize: 1000, Format: format.V1})
	r.grow("aside", kv.List, 0, 1000)
	want := r.whole("aside")
	renamed := r.transfer((*keyspace.Tx).Move, "aside", "live")
	r.expectOneVersion("live", renamed, want)
	if _, highest := r.logAfter(renamed - 1); highest > commit.Delete {
		t.Errorf("the log has op %d", highest)
	}
}

// The first FORGET logs b's value after the second rename, so the second erases that value first.
func TestAChainOfRenamesSurvivesACrashAtAnyPointOfErasure(t *testing.T) {
	want := strings.Repeat("value", 20)
	for failAt, failed := 0, true; failed; failAt++ {
		r := newRig(t, storage.Options{LargeSize: 10, SegmentSize: 100, Sync: storage.SyncAlways})
		r.set("a", want)
		r.transfer((*keyspace.Tx).Move, "a", "b")
		renamed := r.transfer((*keyspace.Tx).Move, "b", "c")
		r.forgetKey("a")
		r.db.eraseForgotten()
		r.forgetKey("b")
		calls := 0
		r.Disk.FailWith(func(_, _ string) error {
			if calls++; calls > failAt {
				return errors.New("the power is out")
			}
			return nil
		})
		r.db.eraseForgotten()
		failed = calls > failAt
		r.PowerCut()
		r.kill()
		r.Disk.FailWith(nil)
		r.open()
		r.expect("c", want)
		r.expectOneVersion("c", renamed, want)
		r.forgetKey("c")
		r.db.Maintain()
		for name, data := range r.plainFiles() {
			if bytes.Contains(data, []byte("value")) {
				t.Fatalf("after a failure at call %d, %s still has the value", failAt, name)
			}
		}
		r.kill()
	}
}

func TestAFollowerTakesACommitOfManyMegabytes(t *testing.T) {
	g := newReplicaGroup(t)
	want := strings.Repeat("0123456789", 30_000) // in pieces of 8 bytes, which make a far larger commit
	g.beginSet("k", want)
	g.beginSet("other", want)
	g.agree()
	start := g.agreed[len(g.agreed)-1].data[:100]
	if !g.leader.log().Has(start) || g.nodes[1].log().Has(start) {
		t.Fatal("only the leader has the batch so far")
	}
	g.deliver(g.nodes[1])
	g.nodes[2].catchUpFrom(g.leader)
	for _, r := range g.nodes {
		r.crashAndOpen()
		r.expect("k", want)
	}
}

func TestAFollowerKeepsARenamedKeyWhoseRenameTheLeaderHasTrimmed(t *testing.T) {
	g := newReplicaGroup(t)
	leader, follower, want := g.leader, g.nodes[1], strings.Repeat("value", 20)
	for _, r := range g.nodes {
		r.must(r.log().RaiseFormat(format.V2))
	}
	g.beginSet("{k}secret", want)
	renamed := g.begin(func(tx *keyspace.Tx) {
		_, err := tx.Move([]byte("{k}secret"), 0, []byte("{k}live"))
		leader.must(err)
	})
	g.during(func() { leader.must(leader.db.Snapshot()) })
	if _, highest := leader.logAfter(renamed - 1); highest != commit.Rename {
		t.Fatal("the rename was not logged by reference")
	}
	options := leader.opts
	options.Retention = time.Second
	leader.db.Configure(options)
	for i := 0; leader.db.catalog.Peek().Horizon() < renamed; i++ {
		if i == 100 {
			t.Fatal("the leader did not trim the rename")
		}
		leader.Clock.Advance(time.Second)
		g.beginSet("{k}secret", "again")
		g.during(leader.db.Maintain)
	}
	g.during(func() { leader.forgetKey("{k}secret") })
	g.deliver(follower)
	follower.db.eraseForgotten() // takes a snapshot
	follower.db.eraseForgotten()
	if follower.db.forgotten.Len() != 0 {
		t.Fatal("the follower has not erased the key")
	}
	follower.crashAndOpen()
	follower.expect("{k}live", want)
}
