package persistence

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/check"
	"github.com/yoredb/yore/store/keyspace"
)

// comparePresent checks that a shard has its own keys as the model does, and no others.
func (f *shardModel) comparePresent(r *rig) {
	f.t.Helper()
	memory, now := r.memory(), r.db.clock.Tick()
	var keyCounts [slot.Ranges]int64
	for _, n := range f.names {
		got, want := memory[n], f.at(n, now)
		if f.ownerOf(n) != r {
			want = keyState{}
		} else if got.ExpiredAt(now) {
			got = keyState{}
		}
		if got.Meta != want.Meta || got.value != want.value {
			f.t.Fatalf("%v is %+v; want %+v", n, got.Meta, want.Meta)
		}
		if want.Exists() {
			keyCounts[slot.RangeOf([]byte(n.key))]++
		}
	}
	if got, err := r.db.migrator.KeyCounts(); got != keyCounts || err != nil {
		f.t.Fatalf("key counts %v, %v; want %v", got, err, keyCounts)
	}
}

// someTime returns a time that the shard has reached.
func (f *shardModel) someTime(r *rig) int64 {
	return min(f.times[f.rng.IntN(len(f.times))], r.db.Now())
}

// refused reports whether a read at t was too old, which only trimming may cause.
func (f *shardModel) refused(r *rig, t int64, err error) bool {
	f.t.Helper()
	old, is := errors.AsType[*history.TooOldError](err)
	if err != nil && (!is || t >= old.Horizon || !f.trims || old.Horizon > r.db.clock.Tick()-int64(r.opts.Retention)/2) {
		f.t.Fatalf("at %d: %v", t, err)
	}
	return is
}

func (f *shardModel) compareKey(r *rig, n name) {
	ctx, key := context.Background(), []byte(n.key)
	for range 4 {
		t := f.someTime(r)
		e, err := r.db.GetAt(ctx, n.db, key, t)
		if got, want := stateOf(&e), f.at(n, t); !f.refused(r, t, err) && (got.Meta != want.Meta || got.value != want.value) {
			f.t.Fatalf("%v at %d is %+v; want %+v", n, t, got.Meta, want.Meta)
		}
	}
	for _, want := range f.states[n] {
		if want.Exists() && !f.trims {
			if e, err := r.db.GetVersion(ctx, n.db, key, want.Version); stateOf(&e) != want || err != nil {
				f.t.Fatalf("%v is %+v, %v; want %+v", n, e.Meta, err, want.Meta)
			}
		}
	}
}

func (f *shardModel) compareListing(r *rig) {
	t := f.someTime(r)
	var got, want []string
	err := r.db.AsOf(context.Background(), 0, t, nil, func(tx *keyspace.Tx) error {
		for cursor, more := uint64(0), true; more; more = cursor != 0 {
			cursor = tx.Scan(cursor, 3, func(key []byte, _ kv.Kind) { got = append(got, string(key)) })
		}
		return nil
	})
	for _, n := range f.served(r) {
		if n.db == 0 && f.at(n, t).Exists() {
			want = append(want, n.key)
		}
	}
	if slices.Sort(got); !f.refused(r, t, err) && !slices.Equal(got, want) {
		f.t.Fatalf("at %d the keys are %v; want %v", t, got, want)
	}
}

// feed reads some pages of database 0.
func (f *shardModel) feed(r *rig, ranges string, at *history.Cursor, pages int) (all []history.Event) {
	f.t.Helper()
	for more := true; more && pages != 0; pages-- {
		events, next, again, err := r.db.Changes(context.Background(), 0, history.Feed{After: *at, Count: 1 + f.rng.IntN(9), Slots: ranges, WithValues: true})
		r.must(err)
		all, *at, more = append(all, events...), next, again
	}
	return all
}

func (f *shardModel) read(i, pages int) {
	if reader := &f.readers[i]; !f.trims && f.paused.Intersect(sixth(i)).Empty() {
		reader.seen = append(reader.seen, f.feed(f.owner[i], sixth(i).String(), &reader.at, pages)...)
	}
}

// lasting leaves out of events what FORGET changes, and returns those of one sixth.
func (f *shardModel) lasting(events []history.Event, i int) (kept []history.Event) {
	for _, e := range events {
		var flushed slot.Set
		if err := flushed.UnmarshalText([]byte(e.Slots)); err != nil {
			f.t.Fatal(err)
		}
		life := f.states[name{0, string(e.Key)}]
		if e.Slots = ""; e.Cause == history.Flushed && (flushed.Empty() || !flushed.Intersect(sixth(i)).Empty()) ||
			e.Cause < history.Flushed && sixthOf(string(e.Key)) == i && len(life) > 0 && e.Updated >= life[0].time {
			kept = append(kept, e)
		}
	}
	return kept
}

// compareFeeds checks a shard's whole feed against what the readers saw on their way.
func (f *shardModel) compareFeeds(r *rig) {
	if f.trims {
		return
	}
	all := f.feed(r, "", new(history.Cursor), -1)
	if !slices.IsSortedFunc(all, func(a, b history.Event) int { return int(a.Updated - b.Updated) }) {
		f.t.Fatal("the feed is out of order")
	}
	for i, owner := range f.owner {
		if owner != r {
			continue
		}
		f.read(i, -1)
		if got, want := f.lasting(all, i), f.lasting(f.readers[i].seen, i); !reflect.DeepEqual(got, want) {
			f.t.Fatalf("the feed of %s has %d events; its reader saw %d", sixth(i), len(got), len(want))
		}
	}
}

// answers returns what a shard says of some ranges' past up to a time.
func (f *shardModel) answers(r *rig, ranges slot.Set, until int64) map[string]any {
	all := make(map[string]any)
	for _, n := range f.names {
		if ranges.HasKey([]byte(n.key)) && !f.trims {
			page, err := r.db.History(context.Background(), n.db, []byte(n.key), history.Range{To: until, Count: 1000})
			r.must(err)
			for i := range page {
				page[i].Used, page[i].Frequency = 0, 0
			}
			all[fmt.Sprint(n)] = page
			for i := range sixths {
				if id := fmt.Sprint(i); all[id] == nil && !ranges.Intersect(sixth(i)).Empty() {
					events := f.lasting(f.feed(r, sixth(i).String(), new(history.Cursor), -1), i)
					all[id] = slices.DeleteFunc(events, func(e history.Event) bool { return e.Updated > until })
				}
			}
		}
	}
	return all
}

func (f *shardModel) answersOfKeys(r *rig, ranges slot.Set) map[name][]history.Revision {
	pages := make(map[name][]history.Revision)
	for _, n := range f.names {
		page, err := r.db.History(context.Background(), n.db, []byte(n.key), history.Range{To: math.MaxInt64, Count: 1})
		if r.must(err); len(page) > 0 && ranges.HasKey([]byte(n.key)) {
			pages[n] = page
		}
	}
	return pages
}

// compareFiles checks that a shard has no byte of a key that has left or is forgotten.
func (f *shardModel) compareFiles(r *rig) {
	for range 2 {
		r.db.Maintain()
	}
	if n := r.db.Stats().Forgetting; n != 0 {
		f.t.Fatalf("%d are still being erased", n)
	}
	for file, data := range r.plainFiles() {
		for _, n := range f.names {
			has := bytes.Contains(data, []byte(n.key)) || !f.copied[n.key] && bytes.Contains(data, []byte(strings.ToUpper(n.key)))
			if (f.ownerOf(n) != r || len(f.states[n]) == 0) && !strings.HasPrefix(file, asideName) && has {
				f.t.Fatalf("%s still has %v", file, n)
			}
		}
	}
}

// compareFolder stops a shard, and reads its folder as an export does.
func (f *shardModel) compareFolder(r *rig) {
	t, got, want := f.someTime(r), map[name]keyState{}, map[name]keyState{}
	r.kill()
	r.check()
	err := check.ReadFolder(context.Background(), *r.Machine(), "data", t, nil, 4<<10, func(e *kv.Entry) error {
		got[name{e.DB, string(e.Key)}] = stateOf(e)
		return nil
	})
	for _, n := range f.served(r) {
		if s := f.at(n, t); s.Exists() {
			want[n] = s
		}
	}
	if _, old := errors.AsType[*history.TooOldError](err); (!old || !f.trims) && (err != nil || !maps.Equal(got, want)) {
		f.t.Fatalf("at %d the folder has %d keys, %v; want %d", t, len(got), err, len(want))
	}
}
