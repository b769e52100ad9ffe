package persistence

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// A countedWrite is one write in a model of activity.
type countedWrite struct {
	name
	time            int64
	client, command string
	deleted         bool
}

// naiveActivity answers a request from a list of writes, in order of time. The patterns that it is
// given have no escapes.
func naiveActivity(writes []countedWrite, db int, req history.Activity) (rows []history.ActivityRow) {
	stem := strings.IndexAny(string(req.Match)+"*", "*?[")
	numbers := map[string]int{}
	for _, w := range writes {
		if w.db != db || w.time <= req.From || w.time > req.To || !req.PicksWriter([]byte(w.client), []byte(w.command)) ||
			!req.PicksKey([]byte(w.key)) || req.Readable != nil && !req.Readable([]byte(w.key)) {
			continue
		}
		label := [...]string{w.client, w.command, w.key[:stem] + strings.SplitAfter(w.key[stem:], ":")[0]}[req.By]
		if _, known := numbers[label]; !known {
			numbers[label], rows = len(rows), append(rows, history.ActivityRow{Name: label, First: w.time})
		}
		row := &rows[numbers[label]]
		if row.Writes, row.Last = row.Writes+1, w.time; w.deleted {
			row.Deletes++
		}
		if req.Buckets > 0 {
			row.Buckets = append(row.Buckets, make([]int64, req.Buckets-len(row.Buckets))...)
			n := new(big.Int).Mul(big.NewInt(w.time-req.From), big.NewInt(int64(req.Buckets)))
			row.Buckets[n.Div(n.Sub(n, big.NewInt(1)), big.NewInt(req.To-req.From)).Int64()]++
		}
	}
	slices.SortFunc(rows, func(a, b history.ActivityRow) int {
		return cmp.Or(cmp.Compare(b.Writes, a.Writes), cmp.Compare(a.Name, b.Name))
	})
	return rows[:min(len(rows), req.Count)]
}

func (r *rig) expectActivity(writes []countedWrite, db int, req history.Activity) {
	r.t.Helper()
	got, err := r.db.Activity(context.Background(), db, req)
	if want := naiveActivity(writes, db, req); err != nil || !reflect.DeepEqual(got, want) {
		r.t.Fatalf("database %d from %d to %d by %d, %q: %v\n got %.1500v\nwant %.1500v",
			db, req.From, req.To, req.By, req.Selector, err, fmt.Sprint(got), fmt.Sprint(want))
	}
}

// An activityModel lists every write that it makes.
type activityModel struct {
	*rig
	rng             *rand.Rand
	clients, spread int // how many clients there are, and how many keys of each shape
	writes          []countedWrite
	live            map[name]int64 // each key's deadline
	times           []int64
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func (m *activityModel) pick() name {
	shape := oneOf(m.rng, "user:%d:name", "user:%d", "cart:%d", "cart:%d", "flat%d", "tmp:%d", "%d:")
	return name{oneOf(m.rng, 0, 0, 3), fmt.Sprintf(shape, m.rng.IntN(m.spread))}
}

// commit runs so many commands in one commit.
func (m *activityModel) commit(commands int) {
	client, first := fmt.Sprint("app@", m.rng.IntN(m.clients)), len(m.writes)
	m.db.Store().Tick()
	tx := m.db.Store().NewTx()
	m.must(tx.Run(&kv.Request{Client: client, Access: kv.Grow, All: true}, func(tx *keyspace.Tx) (err error) {
		for range commands {
			err = errors.Join(err, m.command(tx, client, commands < 10))
		}
		return err
	}))
	m.must(m.db.Wait(tx.Seen()))
	for i := range m.writes[first:] {
		m.writes[first+i].time = tx.Seen()
	}
	m.times = append(m.times, max(tx.Seen()-1, m.times[0]), max(tx.Seen(), m.times[0]))
}

func (m *activityModel) command(tx *keyspace.Tx, client string, mayFlush bool) (err error) {
	n, now := m.pick(), tx.Now()/1e6
	command := oneOf(m.rng, "set", "set", "setex", "setrange", "del")
	if mayFlush && m.rng.IntN(40) == 0 {
		command = oneOf(m.rng, "flushdb", "flushall")
	}
	m.must(tx.Begin(&kv.Request{Command: command, DB: n.db, Access: kv.Grow}))
	remove := func(n name) {
		if deadline, live := m.live[n]; live && (deadline == 0 || deadline > now) {
			m.writes = append(m.writes, countedWrite{name: n, client: client, command: command, deleted: true})
		}
		delete(m.live, n)
	}
	switch key := []byte(n.key); command {
	case "del":
		tx.Delete(key)
		remove(n)
		return nil
	case "flushdb", "flushall":
		map[string]func(){"flushdb": tx.Flush, "flushall": tx.FlushAll}[command]()
		for other := range m.live {
			if other.db == n.db || command == "flushall" {
				remove(other)
			}
		}
		return nil
	case "setrange":
		_, err = tx.SetRange(key, 1, []byte("x"))
	default:
		_, err = tx.Set(key, bytes.Repeat([]byte("v"), oneOf(m.rng, 1, 1, 100)), kv.NoDeadline)
		if command == "setex" {
			tx.Expire(key, now+1+m.rng.Int64N(5000)) // a second effect of the same write
		}
	}
	m.live[n] = tx.Meta([]byte(n.key)).Deadline
	m.writes = append(m.writes, countedWrite{name: n, client: client, command: command})
	return err
}

func (m *activityModel) forget(n name) {
	_, err := m.write("forget", func(tx *keyspace.Tx) error {
		tx.Select(n.db)
		_, err := m.db.Forget(tx, [][]byte{[]byte(n.key)})
		return err
	})
	m.must(err)
	m.writes = slices.DeleteFunc(m.writes, func(w countedWrite) bool { return w.name == n })
	delete(m.live, n)
}

func (m *activityModel) compare() {
	from, to := oneOf(m.rng, m.times[0], oneOf(m.rng, m.times...)), oneOf(m.rng, m.db.Now(), m.db.Now()+1e9, oneOf(m.rng, m.times...))
	req := history.Activity{From: min(from, to), To: max(from, to), By: history.Grouping(m.rng.IntN(3))}
	req.Buckets, req.Count = oneOf(m.rng, 0, 1, 7, 100), oneOf(m.rng, 3, 1000)
	sometimes := func(patterns ...string) []byte {
		return oneOf(m.rng, nil, nil, []byte(oneOf(m.rng, patterns...)))
	}
	req.Client, req.Command = sometimes("app@1", "app@[0-2]*"), sometimes("SET", "del", "flushall")
	req.Match = sometimes("*", "user:*", "us*", "user:1*", "cart:1", "flat*", "*name", "c?rt:*", "1:*", "1:", "")
	if m.rng.IntN(10) == 0 {
		req.Readable = func(key []byte) bool { return bytes.Contains(key, []byte("1")) }
	}
	shown := slices.DeleteFunc(slices.Clone(m.writes), func(w countedWrite) bool {
		return len(m.opts.Exclude) > 0 && glob.Match([]byte(m.opts.Exclude[0]), []byte(w.key))
	})
	m.expectActivity(shown, m.pick().db, req)
}

func TestActivityMatchesANaiveCount(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		opts := storage.Options{SegmentSize: oneOf[int64](rng, 2<<10, 1<<20), SweepInterval: time.Millisecond, LargeSize: 50}
		opts.Format, opts.KeyListMemory = oneOf(rng, 1, 2, 2), oneOf[int64](rng, 0, 0, 0, 200<<10)
		m := &activityModel{rig: newRig(t, opts), rng: rng, clients: oneOf(rng, 3, 200), spread: oneOf(rng, 4, 40, 4000), live: map[name]int64{}}
		m.times = []int64{m.db.Now()}
		for range 100 {
			m.Clock.Advance(time.Duration(rng.IntN(2)*rng.IntN(400)) * time.Millisecond)
			m.commit(oneOf(rng, 1, 1, 1, 1, 1, 3, 3, 8, 8, 600))
			switch rng.IntN(70) {
			case 0, 1:
				m.kill()
				m.opts.Exclude = oneOf(rng, nil, []string{"tmp:*"}, []string{"*1"})
				m.opts.Format = max(m.opts.Format, oneOf(rng, 1, 1, 2))
				m.open()
			case 2, 3:
				m.must(m.db.Snapshot())
			case 4, 5, 6:
				m.forget(m.pick())
				m.compare()
			case 7, 8, 9, 10:
				m.db.Maintain()
			}
			if rng.IntN(5) == 0 {
				m.compare()
			}
		}
	})
}

// compareActivity checks a shard's counts against its feed, and the model's keys at each flush.
func (f *shardModel) compareActivity(r *rig) {
	var writes []countedWrite
	for _, e := range f.feed(r, "", new(history.Cursor), -1) {
		w := countedWrite{name{0, string(e.Key)}, e.Updated, e.Client, e.Command, e.Deleted}
		if e.Cause == history.Written {
			writes = append(writes, w)
		}
		var flushed slot.Set
		r.must(flushed.UnmarshalText([]byte(e.Slots)))
		for _, w.name = range f.served(r) {
			before := f.at(w.name, w.time-1)
			removed := e.Cause == history.Flushed && before.Exists() && !before.ExpiredAt(w.time) && (flushed.Empty() || flushed.HasKey([]byte(w.key)))
			if removed && !slices.Contains(writes, w) {
				writes = append(writes, w)
			}
		}
	}
	for by := range history.ByPrefix + 1 {
		r.expectActivity(writes, 0, history.Activity{From: r.db.Stats().Horizon, To: r.db.Now(), By: by, Buckets: 3, Count: 100})
	}
}

// A summary answers for its segment, so with the segment's frames damaged the count still comes.
func TestActivityReadsOnlySummaries(t *testing.T) {
	r := newRig(t, storage.Options{})
	for i := range 100 {
		r.set(fmt.Sprint("user:", i), "value")
	}
	r.must(r.db.Snapshot())
	r.db.maintainFiles()
	r.corrupt(r.names(segmentSuffix)[0], "user:50")
	r.db.catalog.Close()
	req := history.Activity{To: r.db.Now(), By: history.ByPrefix, Count: 1, Selector: history.Selector{Match: []byte("us*")}}
	if rows, err := r.db.Activity(context.Background(), 0, req); err != nil || len(rows) != 1 || rows[0].Writes != 100 {
		t.Fatalf("got %v, %v", rows, err)
	}
	req.Match = []byte("user:5*")
	if _, err := r.db.Activity(context.Background(), 0, req); !errors.As(err, new(*storage.DamageError)) {
		t.Fatalf("a count that needs the keys gave %v", err)
	}
}

func TestSummariesKeepNoHiddenName(t *testing.T) {
	r := newRig(t, storage.Options{Exclude: []string{"excluded*"}})
	m := activityModel{rig: r}
	for _, key := range []string{"excluded", "forgotten", "kept"} {
		r.set(key, "value")
	}
	r.must(r.db.Snapshot())
	expectNames := func(want ...string) {
		t.Helper()
		r.db.Maintain()
		r.db.Maintain()
		got := slices.DeleteFunc([]string{"excluded", "forgotten", "kept"}, func(key string) bool {
			return !slices.ContainsFunc(r.names(indexSuffix), func(file string) bool { return bytes.Contains(r.Disk.Files()[file], []byte(key)) })
		})
		if !slices.Equal(got, want) {
			t.Fatalf("the summaries name %q; want %q", got, want)
		}
	}
	expectNames("forgotten", "kept")
	m.forget(name{0, "forgotten"})
	expectNames("kept")
}

func TestASummaryLeavesOutAKeyForgottenWhileItWasBuilt(t *testing.T) {
	r := newRig(t, storage.Options{})
	m := activityModel{rig: r}
	r.set("first", "value")
	r.must(r.db.Snapshot())
	r.set("forgotten", "value")
	r.set("kept", "value")
	m.forget(name{0, "forgotten"})
	r.must(r.db.Snapshot())
	r.db.maintainFiles()
	var indexes []byte
	for _, file := range r.names(indexSuffix) {
		indexes = append(indexes, r.Disk.Files()[file]...)
	}
	if bytes.Contains(indexes, []byte("forgotten")) || !bytes.Contains(indexes, []byte("kept")) {
		t.Fatalf("the indexes hold %q", indexes)
	}
}

func TestADamagedSummaryIsBuiltAgain(t *testing.T) {
	r := newRig(t, storage.Options{})
	r.set("stock", "5")
	r.must(r.db.Snapshot())
	r.db.Maintain()
	r.stop()
	r.corrupt(r.names(segmentSuffix + indexSuffix)[0], "stock")
	r.open()
	rows, err := r.db.Activity(context.Background(), 0, history.Activity{To: r.db.Now(), By: history.ByPrefix, Count: 5})
	if err != nil || len(rows) != 1 || rows[0].Name != "stock" {
		t.Fatalf("got %v, %v", rows, err)
	}
}

// The segment is damaged, so any query that read it would fail.
func TestADatabaseWithNoWritesReadsNoLog(t *testing.T) {
	for _, sealed := range []bool{false, true} {
		t.Run(fmt.Sprint("sealed=", sealed), func(t *testing.T) {
			r := newRig(t, storage.Options{})
			r.set("before", "value")
			from := r.db.Now()
			for i := range 100 {
				r.set(fmt.Sprint("user:", i), "value")
			}
			if sealed {
				r.must(r.db.Snapshot())
				r.db.maintainFiles()
			}
			r.corrupt(r.names(segmentSuffix)[0], "user:50")
			r.db.catalog.Close()
			ctx, to := context.Background(), r.db.Now()
			for db, wantDamage := range []bool{true, false} {
				_, activityErr := r.db.Activity(ctx, db, history.Activity{From: from, To: to, Count: 1})
				_, diffErr := readDiff(r.db, db, from, to, 10)
				_, undoErr := r.db.Undo(ctx, db, history.Undo{From: from, To: to}, func(func(*keyspace.Tx) error) error { return nil })
				for i, err := range []error{activityErr, diffErr, undoErr} {
					if (err != nil) != wantDamage {
						t.Errorf("query %d of database %d gave %v", i, db, err)
					}
				}
			}
		})
	}
}
