package persistence

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/internal/value/hash"
	"github.com/yoredb/yore/internal/value/list"
	"github.com/yoredb/yore/internal/value/set"
	"github.com/yoredb/yore/internal/value/stream"
	"github.com/yoredb/yore/internal/value/zset"
	"github.com/yoredb/yore/persistence/internal/migration"
	"github.com/yoredb/yore/store/keyspace"
)

// A shardModel is three shards that pass sixths of the slots about. Its model is what each
// key's owner had in memory after each commit.
type shardModel struct {
	t      *testing.T
	rng    *rand.Rand
	shards []*rig
	owner  [sixths]*rig
	names  []name
	states map[name][]keyState
	top    map[name]uint64 // the highest version that each key has had
	copied map[string]bool // the keys whose values a rename has given to others
	times  []int64
	moves  int64
	paused slot.Set
	trims  bool
	// A reader follows each sixth of database 0, from owner to owner.
	readers [sixths]struct {
		at   history.Cursor
		seen []history.Event
	}
}

const sixths = 6

// A keyState is what a key was from a time on.
type keyState struct {
	time int64
	kv.Meta
	value string
}

func sixth(i int) slot.Set { return slot.Span(i*slot.Ranges/sixths, (i+1)*slot.Ranges/sixths) }

func sixthOf(key string) (i int) {
	for !sixth(i).HasKey([]byte(key)) {
		i++
	}
	return i
}

func (f *shardModel) ownerOf(n name) *rig { return f.owner[sixthOf(n.key)] }

func (f *shardModel) owned(r *rig) (ranges slot.Set) {
	for i, owner := range f.owner {
		if owner == r {
			ranges = ranges.Union(sixth(i))
		}
	}
	return ranges
}

func (f *shardModel) at(n name, t int64) (s keyState) {
	for _, next := range f.states[n] {
		if next.time <= t {
			s = next
		}
	}
	if s.ExpiredAt(t) {
		return keyState{}
	}
	return s
}

func stateOf(e *kv.Entry) keyState {
	s := keyState{time: e.Updated, Meta: e.Meta, value: string(e.Value)}
	s.Used, s.Frequency = 0, 0
	if e.Kind != kv.String && e.Kind != kv.List {
		s.value = sortedBytes(s.value) // the order of a large one's elements is its own
	}
	return s
}

func sortedBytes(s string) string { return string(slices.Sorted(slices.Values([]byte(s)))) }

// memory returns all of a shard's keys, expired or not.
func (r *rig) memory() map[name]keyState {
	c, err := r.db.store.OpenSnapshot(func(t int64) (int64, error) { return t, nil })
	r.must(err)
	defer c.Close()
	keys := make(map[name]keyState)
	r.must(c.Each(func(e *kv.Entry) error {
		r.must(e.Fetch())
		keys[name{e.DB, string(e.Key)}] = stateOf(e)
		return nil
	}))
	return keys
}

// record adds to the model what a commit at t did.
func (f *shardModel) record(r *rig, t int64) {
	memory := r.memory()
	for _, n := range f.names {
		now, before := memory[n], f.at(n, t)
		switch {
		case f.ownerOf(n) != r || now == before || now.ExpiredAt(t) && !before.Exists() && now.Updated != t:
		case !now.Exists():
			f.states[n], f.top[n] = append(f.states[n], keyState{time: t}), before.Version+1
		case now.Updated != t || now.Version <= f.top[n]:
			f.t.Fatalf("%v became %+v at %d, and has had version %d", n, now.Meta, t, f.top[n])
		default:
			f.states[n], f.top[n] = append(f.states[n], now), now.Version
		}
	}
	f.times = append(f.times, t-1, t)
}

func (f *shardModel) change(tx *keyspace.Tx, n name) (err error) {
	if err := tx.Begin(&kv.Request{Command: "op", DB: n.db, Access: kv.Grow}); err != nil {
		return err
	}
	key, choice := []byte(n.key), f.rng.IntN(12)
	text := []byte(strings.Repeat("<"+strings.ToUpper(n.key)+">", []int{1, 1, 1, 3, 3, 3, 20, 900}[f.rng.IntN(8)]) + fmt.Sprint(f.rng.IntN(9)))
	kind := tx.Kind(key)
	switch {
	case choice < 2:
		_, err = tx.Set(key, text, kv.NoDeadline)
		return err
	case choice < 4:
		tx.Delete(key)
		return nil
	case choice < 5:
		tx.Expire(key, tx.Now()/1e6+1+f.rng.Int64N(9000))
		return nil
	case kind == kv.None:
		kind = []kv.Kind{kv.String, kv.Hash, kv.List, kv.Set, kv.ZSet, kv.Stream}[f.rng.IntN(6)]
	}
	if kind == kv.String {
		_, err = tx.SetRange(key, 3, text)
		return err
	}
	cell, err := tx.Edit(key, kind)
	switch text = text[max(len(text)-30, 0):]; {
	case err != nil:
	case kind == kv.Hash:
		hash.Of(cell).Set(text[len(text)-1:], text)
	case kind == kv.List:
		list.Of(cell).Push(0, text)
	case kind == kv.Set:
		set.Of(cell).Add(text)
	case kind == kv.ZSet:
		zset.Of(cell).Set(text, f.rng.Float64())
	default:
		stream.Stream{Cell: cell}.Add(stream.ID{Ms: uint64(len(f.times) + 1), Seq: 1}, [][]byte{text, text})
	}
	return err
}

// served returns the keys that a shard may write.
func (f *shardModel) served(r *rig) []name {
	return slices.DeleteFunc(slices.Clone(f.names), func(n name) bool { return f.ownerOf(n) != r || f.paused.HasKey([]byte(n.key)) })
}

func (f *shardModel) commit(r *rig, fn func(*keyspace.Tx) error) {
	before := r.db.clock.Tick()
	t, err := r.write("test", fn)
	if r.must(err); t > before {
		f.record(r, t)
	}
}

// step does one random thing to a shard.
func (f *shardModel) step(r *rig, mayRestart bool) {
	for _, shard := range f.shards {
		shard.Clock.Advance(time.Duration(f.rng.IntN(2)) * 200 * time.Millisecond) // so times both drift and collide
	}
	names, whole := f.served(r), f.owned(r).Intersect(f.paused).Empty()
	f.rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	switch choice := f.rng.IntN(50); {
	case choice < 3:
		r.must(r.db.Snapshot())
	case choice < 7:
		r.db.Maintain()
	case choice < 9 && mayRestart:
		f.restart(r)
	case len(names) == 0:
	case choice < 10 && whole:
		f.commit(r, func(tx *keyspace.Tx) error {
			if tx.Select(names[0].db); f.rng.IntN(3) == 0 {
				tx.FlushAll()
			}
			tx.Flush()
			return f.change(tx, names[0])
		})
	case choice < 11:
		f.forget(r, names[0])
	case choice < 13 && whole:
		f.rewind(r, names)
	case choice < 18:
		f.compareKey(r, names[0])
	case choice < 20 && whole:
		f.compareListing(r)
		f.compareDiff(r)
	case choice < 24:
		f.read(sixthOf(names[0].key), 1)
	case choice < 32:
		f.rename(r, names)
	default:
		f.commit(r, func(tx *keyspace.Tx) (err error) {
			for _, n := range names[:min(len(names), 1+f.rng.IntN(2)*f.rng.IntN(12))] {
				err = errors.Join(err, f.change(tx, n))
			}
			return err
		})
	}
}

// rename moves the first of some keys to another's name. Half of the time that name is in the same
// range of slots, and otherwise it is in any, as it may be before there is a cluster.
func (f *shardModel) rename(r *rig, names []name) {
	from, to := names[0], names[len(names)-1]
	near := func(n name) bool { return slot.RangeOf([]byte(n.key)) == slot.RangeOf([]byte(from.key)) }
	if i := slices.IndexFunc(names[1:], near); i >= 0 && f.rng.IntN(2) == 0 {
		to = names[i+1]
	}
	f.copied[from.key] = true
	f.commit(r, func(tx *keyspace.Tx) error {
		tx.Select(from.db)
		_, err := tx.Move([]byte(from.key), to.db, []byte(to.key))
		return err
	})
}

func (f *shardModel) restart(r *rig) {
	switch f.rng.IntN(3) {
	case 0:
		r.stop()
	case 1:
		r.Disk.PowerCut(f.rng)
		r.Reboot()
	}
	r.kill()
	r.check()
	r.open()
}

func (f *shardModel) forget(r *rig, n name) {
	_, err := r.write("forget", func(tx *keyspace.Tx) error {
		tx.Select(n.db)
		_, err := r.db.Forget(tx, [][]byte{[]byte(n.key)})
		return err
	})
	r.must(err)
	delete(f.states, n)
}

func (f *shardModel) rewind(r *rig, names []name) {
	t, db := f.someTime(r), names[0].db
	run := func(fn func(*keyspace.Tx) error) error {
		f.commit(r, func(tx *keyspace.Tx) error {
			tx.Select(db)
			return fn(tx)
		})
		return nil
	}
	// An undo of every write since then would change the same keys.
	undone, undoErr := r.db.Undo(context.Background(), db, history.Undo{From: t, To: r.db.Now(), DryRun: true}, run)
	rewound, err := r.db.Rewind(context.Background(), db, history.Rewind{Time: t}, run)
	if f.refused(r, t, err) {
		return
	}
	if undoErr != nil || undone.Keys != rewound || undone.Conflicts != 0 {
		f.t.Fatalf("a rewind to %d changed %d keys, but an undo would give %+v, %v", t, rewound, undone, undoErr)
	}
	now := r.db.clock.Tick()
	for _, n := range names {
		got, want := f.at(n, now), f.at(n, t)
		if want.ExpiredAt(now) {
			want = keyState{}
		}
		if n.db == db && (got.value != want.value || got.Deadline != want.Deadline) {
			f.t.Fatalf("%v rewound to %d is %+v; want %+v", n, t, got.Meta, want.Meta)
		}
	}
}

// export sends a move while the shards go on, and returns the time of its end.
func (f *shardModel) export(from, to *rig, ranges slot.Set) (int64, error) {
	s, err := from.db.migrator.Export(f.moves, ranges)
	from.must(err)
	defer s.Close()
	for {
		piece, caughtUp, err := s.Next(context.Background())
		if piece != nil {
			err = to.db.migrator.Receive(piece)
		}
		if errors.Is(err, io.EOF) {
			return s.(*migration.Stream).Until(), nil
		}
		if err != nil {
			return 0, err
		}
		for range f.rng.IntN(6) {
			r := f.shards[f.rng.IntN(3)]
			f.step(r, r != from)
		}
		if caughtUp && f.rng.IntN(2) == 0 {
			f.paused = ranges
			from.must(s.End())
		}
	}
}

// crashing runs an operation until it works, with the power failing part way at first.
func (f *shardModel) crashing(r *rig, span int, operation func() error) error {
	if left := f.rng.IntN(span); f.rng.IntN(2) == 0 {
		r.Disk.FailWith(func(_, _ string) error {
			if left--; left < 0 {
				return errors.New("the power is out")
			}
			return nil
		})
		_ = operation()
		r.Disk.PowerCut(f.rng)
		r.Reboot()
		r.kill()
		r.Disk.FailWith(nil)
		r.open()
	}
	return operation()
}

func (f *shardModel) move() {
	i, to := f.rng.IntN(sixths), f.shards[f.rng.IntN(3)]
	from, ranges := f.owner[i], sixth(i)
	if from == to {
		return
	}
	for other := range sixths {
		if f.owner[other] == from && f.rng.IntN(3) == 0 {
			ranges = ranges.Union(sixth(other))
		}
	}
	f.moves++
	var until int64
	for imported := false; !imported; imported = to.db.migrator.Imported(f.moves) {
		var err error
		if until, err = f.export(from, to, ranges); err == nil {
			err = f.crashing(to, 12, func() error { return to.db.migrator.Import(f.moves) })
		}
		if err != nil && !errors.Is(err, replica.ErrRestartMigration) && !errors.Is(err, replica.ErrNotReceived) {
			f.t.Fatal(err)
		}
	}
	if to.db.migrator.HasPending() {
		f.t.Fatal("the move is imported, and is still pending")
	}
	before := f.answers(from, ranges, until)
	for i := range sixths {
		if !ranges.Intersect(sixth(i)).Empty() {
			f.owner[i] = to
		}
	}
	f.paused = slot.Set{}
	from.db.maintainBackup() // as a leader flushes: after a crash, what was not shipped counts as blanked
	from.must(f.crashing(from, 12, func() error { return from.db.migrator.Remove(ranges) }))
	after := f.answers(to, ranges, until)
	for _, id := range slices.Sorted(maps.Keys(before)) {
		if !reflect.DeepEqual(before[id], after[id]) {
			f.t.Fatalf("move %d changed the past of %s:\n%.2000v\n%.2000v", f.moves, id, fmt.Sprint(before[id]), fmt.Sprint(after[id]))
		}
	}
	for id, page := range f.answersOfKeys(from, ranges) {
		f.t.Fatalf("the source still has the past of %v: %v", id, page)
	}
	_ = f.crashing(from, 400*f.rng.IntN(2)+1, func() error {
		if f.rng.IntN(2) == 0 {
			from.db.Maintain()
		}
		return nil
	})
	f.comparePresent(from)
	f.comparePresent(to)
}

func TestMovesChangeNoAnswer(t *testing.T) { runMoves(t, false) }

func TestMovesChangeNoAnswerFromTheBackup(t *testing.T) { runMoves(t, true) }

// runMoves with backups gives each shard one, which has all that the shard trims.
func runMoves(t *testing.T, backups bool) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		f := &shardModel{t: t, rng: rng, states: map[name][]keyState{}, top: map[name]uint64{}, copied: map[string]bool{}, trims: rng.IntN(3) == 0 && !backups}
		opts := storage.Options{Sync: storage.SyncAlways, SegmentSize: 24 << 10, SweepInterval: time.Millisecond, KeyListMemory: int64(rng.IntN(2)) * 300}
		opts.LargeSize = 16 // so that pieces and renames by reference are common
		if f.trims {
			opts.Retention = 8 * time.Second
		}
		for i := range 3 {
			if backups {
				opts.Backup.Store = objstore.NewMem()
			}
			f.shards = append(f.shards, newRig(t, opts))
			f.shards[i].Clock.Advance(time.Millisecond)
		}
		for i := range 24 {
			f.owner[i%sixths] = f.shards[0]
			f.names = append(f.names, name{i / 18, fmt.Sprintf("key-%02d", i)})
		}
		f.times = append(f.times, f.shards[0].db.Now())
		for range 8 {
			for range 25 {
				f.step(f.shards[rng.IntN(3)], true)
			}
			f.move()
		}
		for _, r := range f.shards {
			if backups && r.db.catalog.Peek().MovedAt != 0 { // a shard that no move has reached has no past
				r.leaveHistoryToBackup()
			}
			f.comparePresent(r)
			f.compareFeeds(r)
			f.compareActivity(r)
			f.compareListing(r)
			f.compareDiff(r)
			for _, n := range f.served(r) {
				f.compareKey(r, n)
			}
			if backups {
				continue // the rest reads the folder alone
			}
			f.compareFiles(r)
			f.compareActivity(r) // now that what has left is erased
			f.compareFolder(r)
		}
	})
}
