package keyspace

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/mem"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace/internal/index"
	"github.com/yoredb/yore/store/keyspace/internal/slab"
)

// journal keeps commits in memory.
type journal struct {
	mu       sync.Mutex
	chunks   []loggedChunk
	restores int

	discard  bool  // keep nothing
	admitErr error // what Admit answers
	onAppend func()
}

type loggedChunk struct {
	time int64
	data []byte
}

func (j *journal) Admit(int) error { return j.admitErr }

func (j *journal) Append(t int64, _ uint64, draft *commit.Draft) {
	if j.onAppend != nil {
		j.onAppend()
	}
	if j.discard {
		return
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	for i := range draft.Len() {
		j.chunks = append(j.chunks, loggedChunk{t, bytes.Clone(draft.Chunk(i))})
	}
}

func (j *journal) Restore(into *Replay) error {
	j.restores++
	return j.each(never, into.Apply)
}

// each visits the effects of the commits up to a time.
func (j *journal) each(until int64, visit func(int64, *commit.Effect) error) error {
	j.mu.Lock()
	chunks := j.chunks
	j.mu.Unlock()
	var r commit.Reader
	var e commit.Effect
	for _, c := range chunks {
		for r.Reset(c.data); c.time <= until && r.Next(&e); {
			if err := visit(c.time, &e); err != nil {
				return err
			}
		}
		if r.Err() != nil {
			return r.Err()
		}
	}
	return nil
}

// A fixture is a store whose invariants, replay and pages are checked when the
// test ends.
type fixture struct {
	*Store
	t    testing.TB
	log  *journal
	fake *clock.Fake
	tx   *Tx
}

func newFixture(t testing.TB, limits kv.Limits) *fixture {
	f := &fixture{t: t, log: new(journal), fake: clock.NewFake()}
	f.Store = New(kv.StoreOptions{Clock: clock.New(f.fake.Read)}, f.log)
	f.tx = f.NewTx()
	pages := mem.InUse()
	f.must(f.Recover())
	f.SetLimits(limits)
	t.Cleanup(func() {
		if t.Failed() {
			return
		}
		f.check()
		f.Close()
		equal(t, "pages in use after Close", mem.InUse(), pages)
	})
	return f
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	if got != want {
		t.Helper()
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func (f *fixture) must(err error) {
	if err != nil {
		f.t.Helper()
		f.t.Fatal(err)
	}
}

func key(i int) []byte { return fmt.Appendf(nil, "key:%d", i) }

// keysOfShard returns n keys that share a shard.
func keysOfShard(shard, n int) (keys [][]byte) {
	for i := 0; len(keys) < n; i++ {
		if k := key(i); shardOf(hashOf(k)) == shard {
			keys = append(keys, k)
		}
	}
	return keys
}

// do runs fn as one commit that may touch anything.
func (f *fixture) do(fn func(tx *Tx)) {
	f.must(f.tx.Run(&kv.Request{Access: kv.Write, All: true}, func(tx *Tx) error { fn(tx); return nil }))
}

func put(tx *Tx, k, value []byte, deadline int64) uint64 {
	version, err := tx.Set(k, value, deadline)
	if err != nil {
		panic(err)
	}
	return version
}

func trySet(tx *Tx, k, value []byte, deadline int64) (version uint64, err error) {
	err = tx.Run(&kv.Request{Access: kv.Grow, Keys: [][]byte{k}, Size: len(value)}, func(tx *Tx) error {
		version = put(tx, k, value, deadline)
		return nil
	})
	return version, err
}

func (f *fixture) set(k []byte, deadline int64) uint64 {
	version, err := trySet(f.tx, k, k, deadline)
	f.must(err)
	return version
}

func (f *fixture) read(k []byte, fn func(*Tx)) {
	f.must(f.tx.Run(&kv.Request{Keys: [][]byte{k}}, func(tx *Tx) error { fn(tx); return nil }))
}

func (f *fixture) touch(k []byte) (found bool) {
	f.read(k, func(tx *Tx) { found = tx.Touch(k) })
	return found
}

func (f *fixture) meta(k []byte) (m kv.Meta) {
	f.read(k, func(tx *Tx) { m = tx.Meta(k) })
	return m
}

func (f *fixture) advance(d time.Duration) {
	f.fake.Advance(d)
	f.Tick()
}

// in returns the deadline that is d away.
func (f *fixture) in(d time.Duration) int64 { return f.clock.Now()/nanosPerMilli + d.Milliseconds() }

type name struct {
	db  int
	key string
}

// state is all that the journal records of a key: everything but its use.
type state struct {
	kv.Meta
	value string
}

func stateOf(e *kv.Entry) state {
	e.Used, e.Frequency = 0, 0
	return state{e.Meta, string(e.Value)}
}

func contents(s *Store) map[name]state {
	all := map[name]state{}
	for i := range s.shards {
		for db, sp := range s.shards[i].spaces.all() {
			sp.index.Each(func(_ index.Position, r slab.Ref) {
				e := sp.slabs.Record(r).Entry(db)
				all[name{db, string(e.Key)}] = stateOf(&e)
			})
		}
	}
	return all
}

func sameContents(t testing.TB, got, want map[name]state) {
	t.Helper()
	if !maps.Equal(got, want) {
		for n, w := range want {
			equal(t, fmt.Sprint("meta of ", n), got[n].Meta, w.Meta)
			equal(t, fmt.Sprint("same value of ", n), got[n].value == w.value, true)
		}
		t.Fatalf("got %d keys, want %d", len(got), len(want))
	}
}

// check verifies the invariants, and that the journal replays to the same store.
func (f *fixture) check() {
	f.must(f.Recover())
	var total size
	for i := range f.shards {
		sh := &f.shards[i]
		for _, sp := range sh.spaces.all() {
			checkSpace(f.t, sp, i)
			total = size{total.keys + sp.size.keys, total.bytes + sp.size.bytes}
		}
		equal(f.t, "removed versions", len(sh.removed.byID), len(sh.removed.ring))
	}
	equal(f.t, "totals", size{f.keys.Load(), f.bytes.Load()}, total)
	if f.log.discard {
		return
	}
	r := NewReplay(kv.ReplayOptions{})
	defer r.Close()
	f.must(f.log.each(never, r.Apply))
	sameContents(f.t, contents(r.store), contents(f.Store))
	f.checkRemovedVersions(f.Store)
	f.checkRemovedVersions(r.store)
	// A flush records removed versions in seeded order, so the two may differ in which ones
	// have overflowed into maxRemoved.
	for i := 0; i < shardCount && f.maxRemoved.Load() == 0; i++ {
		equal(f.t, "the replayed removed versions are the same", slices.Equal(sortedRemovedVersions(r.store, i), sortedRemovedVersions(f.Store, i)), true)
	}
}

// checkRemovedVersions verifies that no key of s could return with a version it has had.
func (f *fixture) checkRemovedVersions(s *Store) {
	f.must(f.log.each(never, func(_ int64, e *commit.Effect) error {
		if r, keyed := e.Range(); !keyed || s.rangeStates[r].Removed() { // an import brings its own maxRemoved
			return nil
		}
		var at location
		if s.find(&at, int(e.DB), e.Key, hashOf(e.Key)); at.rec == nil {
			last, _ := at.shard.removed.last(at.keyID(), &s.maxRemoved)
			equal(f.t, "a removed key's version is remembered", last >= e.Version, true)
		}
		return nil
	}))
}

func sortedRemovedVersions(s *Store, shard int) (list []string) {
	for _, removed := range s.shards[shard].removed.ring {
		list = append(list, fmt.Sprint(removed))
	}
	slices.Sort(list)
	return list
}

func checkSpace(t testing.TB, sp *space, shard int) {
	var counted size
	timed := 0
	for number := range sp.slabs.PageCount() {
		p := sp.slabs.Page(number)
		for slot := range p.Len() {
			rec := p.Record(slot)
			var at spaceLocation
			sp.find(&at, sp.seed, rec.Key())
			equal(t, "a record's ref in the index", at.ref, slab.MakeRef(uint32(number), slot))
			equal(t, "a record's shard", shardOf(hashOf(rec.Key())), shard)
			equal(t, "a record is dead or pending", rec.Dead() || rec.Pending(), false)
			equal(t, "maxVersion is a bound", rec.Version() <= sp.maxVersion, true)
			counted = size{counted.keys + 1, counted.bytes + int64(len(rec)+indexCost)}
			if large := sp.slabs.Unpacked(at.ref); large != nil {
				counted.bytes += int64(large.Size())
			}
			if d := rec.Deadline(); d != 0 {
				timed++
				equal(t, "due is a bound", p.Due <= d && sp.due <= d, true)
			}
		}
	}
	equal(t, "the slabs' check", sp.slabs.Check(), nil)
	equal(t, "keys in the index", int64(sp.index.Len()), counted.keys)
	equal(t, "size", sp.size, counted)
	equal(t, "reported size", sp.reported, counted)
	equal(t, "timed keys", sp.timed, timed)
	equal(t, "left over from a transaction", sp.slabs.HasDead() || sp.changed || sp.detached, false)
}
