package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// follow runs fn as a primary's write that ends at a position, and returns the commit's time.
func (r *rig) follow(tx *keyspace.Tx, p kv.Position, fn func(*keyspace.Tx) error) (int64, error) {
	r.db.Store().Tick()
	tx.Verbatim = true
	tx.Advance(p)
	err := tx.Run(&kv.Request{Command: "follow", Client: "primary", Access: kv.Grow, All: true}, fn)
	return tx.Seen(), errors.Join(err, r.db.Wait(tx.Seen()))
}

func (r *rig) mustFollow(p kv.Position, fn func(*keyspace.Tx) error) {
	r.t.Helper()
	_, err := r.follow(r.db.Store().NewTx(), p, fn)
	r.must(err)
}

func (r *rig) expectPosition(want kv.Position) {
	r.t.Helper()
	if got := r.db.Store().Position(); got != want {
		r.t.Fatalf("the position is %+v, want %+v", got, want)
	}
}

func offset(n int64) kv.Position { return kv.Position{ID: "primary", Offset: n} }

func setting(key, value string, deadline int64) func(*keyspace.Tx) error {
	return func(tx *keyspace.Tx) error {
		_, err := tx.Set([]byte(key), []byte(value), deadline)
		return err
	}
}

// fullCopy applies a primary's keys, each of which holds its own name.
func (r *rig) fullCopy(p kv.Position, keys []string) {
	r.t.Helper()
	r.mustFollow(kv.Position{}, func(tx *keyspace.Tx) (err error) {
		tx.BeginCopy()
		for _, key := range keys {
			err = errors.Join(err, tx.CopyKey(&kv.Entry{Meta: kv.Meta{Kind: kv.String}, Key: []byte(key), Value: []byte(key)}))
		}
		return err
	})
	r.expectPosition(kv.Position{})
	taken := r.db.saver.Stats().Taken
	if r.db.Maintain(); r.db.saver.Stats().Taken != taken {
		r.t.Fatal("a snapshot was taken during a full copy")
	}
	r.mustFollow(kv.Position{}, func(tx *keyspace.Tx) error { return tx.EndCopy(p) })
}

func (r *rig) markUnfollowed(key string) {
	r.t.Helper()
	r.mustFollow(kv.Position{}, func(tx *keyspace.Tx) error {
		tx.SetFollowed([]byte(key), false)
		return nil
	})
}

func TestUpstreamStateSurvives(t *testing.T) {
	for name, restart := range map[string]func(*rig){
		"kill":        (*rig).kill,
		"stop":        (*rig).stop,
		"compression": func(r *rig) { r.must(r.db.Snapshot()); r.compress(1000); r.kill() },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, DefaultOptions())
			r.fullCopy(offset(1), []string{"a"})
			var want []kv.Span
			for range 2 {
				from, err := r.follow(r.db.Store().NewTx(), offset(50), setting("b", "lost", kv.NoDeadline))
				r.must(err)
				r.Clock.Advance(time.Minute)
				r.fullCopy(offset(10), []string{"a"})
				want = append(want, kv.Span{From: from, To: r.history("b")[2*len(want)+1].Updated})
			}
			r.markUnfollowed("doc\xff")
			for n := range int64(300) {
				r.mustFollow(offset(100+n), setting(fmt.Sprint("key:", n), "v", kv.NoDeadline))
			}
			restart(r)
			r.check()
			r.open()
			r.expectPosition(offset(399))
			if got := r.db.Store().Unseen(); !slices.Equal(got, want) {
				t.Errorf("unseen: %v, want %v", got, want)
			}
			if got := r.db.Store().Unfollowed(); !slices.Equal(got, []kv.DBKey{{Key: "doc\xff"}}) {
				t.Errorf("not followed: %v", got)
			}
			events, _, _, err := r.db.Changes(context.Background(), 0, history.Feed{Count: 1000})
			if len(events) != 305 || err != nil {
				t.Errorf("the feed has %d events, %v", len(events), err)
			}
		})
	}
}

func TestPositionWithoutALog(t *testing.T) {
	r := newRig(t, storage.Options{NoLog: true})
	r.mustFollow(offset(1), setting("k", "saved", kv.NoDeadline))
	r.must(r.db.Save())
	r.mustFollow(offset(2), setting("k", "lost", kv.NoDeadline))
	r.expectPosition(offset(2))
	r.kill()
	r.open()
	r.expect("k", "saved")
	r.expectPosition(offset(1))
}

func TestWhatVoidsAPosition(t *testing.T) {
	forget := func(r *rig, key string) {
		r.must(r.db.Update(func(tx *keyspace.Tx) error {
			_, err := r.db.Forget(tx, [][]byte{[]byte(key)})
			return err
		}))
	}
	for name, c := range map[string]struct {
		do   func(*rig)
		want kv.Position
	}{
		"a client's write":         {do: func(r *rig) { r.set("other", "v") }},
		"a write with no position": {do: func(r *rig) { r.mustFollow(kv.Position{}, setting("k", "v", kv.NoDeadline)) }},
		"LOAD":                     {do: func(r *rig) { r.must(r.db.Save()); r.must(r.db.Update(r.db.Load)) }},
		"FORGET of a live key":     {do: func(r *rig) { forget(r, "k") }},
		"FORGET of a deleted key": {do: func(r *rig) {
			r.mustFollow(offset(7), func(tx *keyspace.Tx) error { tx.Delete([]byte("k")); return nil })
			forget(r, "k")
		}, want: offset(7)},
		"a read of a time after all": {do: func(r *rig) { r.db.Now() }, want: offset(7)},
		"a salvaged snapshot": {do: func(r *rig) {
			r.must(r.db.Snapshot())
			r.mustFollow(kv.Position{ID: "another", Offset: 9}, setting("later", "v", kv.NoDeadline))
			r.kill()
			snapshots := r.names(snapshotSuffix)
			r.Disk.SetFile(snapshots[0], nil)
			r.corrupt(snapshots[1], "precious")
			r.repairs()
		}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, storage.Options{})
			r.mustFollow(offset(7), setting("k", "precious", kv.NoDeadline))
			c.do(r)
			r.expectPosition(c.want)
			r.kill()
			r.open()
			r.expectPosition(c.want)
		})
	}
}

func TestForgetErasesAKeyThatIsNotFollowed(t *testing.T) {
	r := newRig(t, DefaultOptions())
	r.db.Store().SetReplica(true)
	r.fullCopy(offset(1), nil)
	r.markUnfollowed("secret-name")
	r.must(r.db.Snapshot())
	r.must(r.db.Update(func(tx *keyspace.Tx) error {
		_, err := r.db.Forget(tx, [][]byte{[]byte("secret-name")})
		return err
	}))
	for range 5 {
		r.pass(time.Second)
	}
	r.stop()
	for name, data := range r.plainFiles() {
		if bytes.Contains(data, []byte("secret-name")) {
			t.Errorf("%s still has the name", name)
		}
	}
	r.open()
	r.expectPosition(kv.Position{}) // so that a full copy marks it again, if the primary has it
}

func TestAFollowerCannotSkipADiscardedCommit(t *testing.T) {
	r := newRig(t, DefaultOptions())
	tx := r.db.Store().NewTx()
	_, err := r.follow(tx, offset(1), setting("a", "1", kv.NoDeadline))
	r.must(err)
	r.Disk.FailWith(func(op, name string) error {
		if op == "write" && strings.HasPrefix(name, segmentPrefix) {
			return syscall.ENOSPC
		}
		return nil
	})
	if _, err := r.follow(tx, offset(2), setting("b", "2", kv.NoDeadline)); err == nil {
		t.Fatal("the write did not fail")
	}
	r.Disk.FailWith(nil)
	r.pass(time.Second)
	if _, err := r.follow(tx, offset(3), setting("c", "3", kv.NoDeadline)); !errors.Is(err, kv.ErrPositionLost) {
		t.Fatalf("the next write gave %v", err)
	}
	r.expectPosition(offset(1))
	tx.Unlink()
	_, err = r.follow(tx, offset(2), setting("b", "2", kv.NoDeadline))
	r.must(err)
}

func TestOverdueKeysWaitForThePrimaryAcrossARestart(t *testing.T) {
	opts := DefaultOptions()
	opts.Limits = kv.Limits{Capacity: 1, Policy: kv.AllKeysLRU}
	r := newRig(t, opts)
	r.mustFollow(offset(1), setting("timed", "v", r.db.Now()/1e6+1000))
	r.mustFollow(offset(2), setting("a", "v", kv.NoDeadline))
	r.mustFollow(offset(3), setting("b", "v", kv.NoDeadline))
	r.stop()
	r.Clock.Advance(time.Minute)
	r.open()
	r.pass(time.Second)
	r.expect("timed", "")
	if n := r.db.Store().Len(); n != 3 {
		t.Fatalf("%d keys are left", n)
	}
	r.expectPosition(offset(3))
	r.db.Store().SetReplica(false)
	if n := r.db.Store().Len(); n != 1 {
		t.Fatalf("after promotion, %d keys are left", n)
	}
	r.expectPosition(kv.Position{})
}

func TestFormat1RefusesAPosition(t *testing.T) {
	r := newRig(t, storage.Options{Format: 1})
	if _, err := r.follow(r.db.Store().NewTx(), offset(1), setting("k", "v", kv.NoDeadline)); !errors.Is(err, kv.ErrReplicaFormat) {
		t.Fatalf("got %v", err)
	}
}

// The names of the lost keys alone are several times the budget.
func TestAnEmptiedPrimaryCanBeUndone(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	keys := make([]string, 5000)
	for i := range keys {
		keys[i] = randomText(rng, 60)
	}
	ctx := context.Background()
	for _, left := range [][]string{nil, {keys[0], "new"}} {
		for _, undo := range []bool{false, true} {
			opts := DefaultOptions()
			opts.MaxHistoryBytes = 64 << 10
			r := newRig(t, opts)
			r.fullCopy(offset(1), keys)
			r.pass(time.Second)
			before := r.db.Now()
			r.fullCopy(offset(2), left)
			for n := range int64(10) {
				r.mustFollow(offset(3+n), setting("new", "v", kv.NoDeadline))
				r.must(r.db.Snapshot())
				r.pass(time.Second)
			}
			r.expect(keys[1], "")
			var err error
			if undo {
				_, err = r.db.Undo(ctx, 0, history.Undo{From: before, To: math.MaxInt64}, r.db.Update)
			} else {
				_, err = r.db.Rewind(ctx, 0, history.Rewind{Time: before}, r.db.Update)
			}
			r.must(err)
			if r.expect(keys[1], keys[1]); r.db.Store().Len() != int64(len(keys)) {
				t.Errorf("with %d keys left and undo=%v, %d came back", len(left), undo, r.db.Store().Len())
			}
		}
	}
}
