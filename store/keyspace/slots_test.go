package keyspace

import (
	"bytes"
	"maps"
	"testing"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

func TestAbsorbTakesWholePagesAndKeepsTheSlabsDense(t *testing.T) {
	into, other := NewReplay(kv.ReplayOptions{}), NewReplay(kv.ReplayOptions{})
	defer into.Close()
	want := make(map[name]state)
	for i, k := range keysOfShard(3, 900) {
		e := kv.Entry{Meta: kv.Meta{Kind: kv.String, Version: uint64(i + 1), Created: 1, Updated: 2, Deadline: int64(i % 2 * 5000)}, Key: k}
		e.Value = bytes.Repeat([]byte{byte(i)}, []int{3, 900, 900, 900, 900, 20_000, 3}[i%7])
		for _, r := range [][]*Replay{{into}, {other}, {other}, {into, other}}[i%4] {
			equal(t, "error", r.Load(&e), nil)
		}
		want[name{0, string(k)}] = stateOf(&e)
	}
	into.Absorb(other)
	other.Close()
	sameContents(t, contents(into.store), want)
	checkSpace(t, into.store.shards[3].spaces.get(0), 3)
	equal(t, "keys", into.Len(), 900)
	equal(t, "the highest version", into.MaxVersion(), 900)
}

func TestRemoveSlotsLeavesNoTombstones(t *testing.T) {
	f, ranges := newFixture(t, kv.Limits{}), slot.Span(10, 70)
	for i := range 2000 {
		f.set(key(i), 0)
	}
	want := contents(f.Store)
	maps.DeleteFunc(want, func(n name, _ state) bool { return ranges.HasKey([]byte(n.key)) })
	_, err := f.RemoveSlots(ranges)
	f.must(err)
	sameContents(t, contents(f.Store), want)
	equal(t, "the ranges that are gone", f.RangeStates().Where((*commit.RangeState).Removed), ranges)
	f.do(func(tx *Tx) {
		maxRemoved, _ := tx.Slots().RemovedVersions()
		equal(t, "maxRemoved", maxRemoved, 0)
	})
}
