package keyspace

import (
	"bytes"
	"runtime"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

var hugeValue = bytes.Repeat([]byte("0123456789abcdef"), slab.HugeSize/16)

func newHugeFixture(t *testing.T) *fixture {
	f := newFixture(t, kv.Limits{})
	equal(t, "renames are by reference", f.Format() >= format.V2, true)
	f.do(func(tx *Tx) { put(tx, []byte("a"), hugeValue, kv.NoDeadline) })
	return f
}

func (f *fixture) move(tx *Tx, from string, db int, to string) {
	found, err := tx.Move([]byte(from), db, []byte(to))
	f.must(err)
	equal(f.t, from+" exists", found, true)
}

func (f *fixture) setRange(tx *Tx, key string, offset int, data string) {
	_, err := tx.SetRange([]byte(key), int64(offset), []byte(data))
	f.must(err)
}

// address returns where a string starts in memory, or nil if the key is absent.
func (r *Replay) address(db int, key string) *byte {
	if value := r.Entry(db, []byte(key)).Value; len(value) > 0 {
		return &value[0]
	}
	return nil
}

func TestAHugeStringStaysInPlace(t *testing.T) {
	f := newHugeFixture(t)
	live, written := &Replay{store: f.Store}, f.clock.Next()
	first := live.address(0, "a")
	f.do(func(tx *Tx) {
		f.move(tx, "a", 0, "a longer name")
		if runtime.GOOS == "linux" {
			f.setRange(tx, "a longer name", 2*len(hugeValue), "more")
		}
		f.move(tx, "a longer name", 3, "")
	})
	equal(t, "the live string's address", live.address(3, ""), first)

	replay := NewReplay(kv.ReplayOptions{})
	defer replay.Close()
	f.must(f.log.each(never, func(at int64, e *commit.Effect) error {
		err := replay.Apply(at, e)
		if at < written {
			first = replay.address(0, "a")
		}
		return err
	}))
	equal(t, "the replayed string's address", replay.address(3, ""), first)
	taker := NewReplay(kv.ReplayOptions{})
	defer taker.Close()
	taker.Take(replay, 3, nil)
	equal(t, "the taken string's address", taker.address(3, ""), first)
	equal(t, "the value is the same", bytes.HasPrefix(taker.Entry(3, nil).Value, hugeValue), true)
}

// The fixture compares the store with a replay of its log, and checks that every block is freed.
func TestAHugeStringIsRenamedOverAnything(t *testing.T) {
	f, long := newHugeFixture(t), strings.Repeat("k", 70_000)
	f.do(func(tx *Tx) {
		put(tx, []byte("b"), hugeValue[1:], kv.NoDeadline)
		f.move(tx, "a", 0, "b")
		put(tx, []byte("a"), []byte("new"), kv.NoDeadline)
		f.move(tx, "b", 0, "a")
		f.move(tx, "a", 0, long)
		f.move(tx, long, 0, "c")
	})
	equal(t, "keys", f.Len(), 1)
	equal(t, "the value is the same", bytes.Equal((&Replay{store: f.Store}).Entry(0, []byte("c")).Value, hugeValue), true)
}

func TestASnapshotKeepsAHugeStringThatIsRenamedChangedAndDeleted(t *testing.T) {
	f, changed := newHugeFixture(t), false
	f.checkSnapshot(f.log, f.clock.Next(), func() {
		if changed {
			return
		}
		changed = true
		f.do(func(tx *Tx) { f.move(tx, "a", 0, "b") })
		f.do(func(tx *Tx) { f.setRange(tx, "b", 100, "changed") })
		f.do(func(tx *Tx) { f.setRange(tx, "b", len(hugeValue)-2, "longer") })
		f.do(func(tx *Tx) { tx.Delete([]byte("b")) })
		f.do(func(tx *Tx) { f.setRange(tx, "c", len(hugeValue), "takes any block that is free") })
	})
}

func TestARebuildFirstFreesTheOldCollections(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.log.discard = true // so the rebuild loads nothing
	f.do(func(tx *Tx) {
		list.Of(tx.Replace([]byte("l"), kv.List)).Push(list.Right, hugeValue, hugeValue, hugeValue)
	})
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	f.Invalidate()
	f.must(f.Recover())
	runtime.ReadMemStats(&after)
	equal(t, "the list was freed", after.HeapAlloc+2*slab.HugeSize < before.HeapAlloc, true)
}
