package persistence

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the randomised tests")
	seedCount = flag.Uint64("seeds", 12, "how many seeds they run")
)

func seeds() uint64 {
	if testing.Short() {
		return 1
	}
	return *seedCount
}

func eachSeed(t *testing.T, run func(*testing.T, *rand.Rand)) {
	for seed := *firstSeed; seed < *firstSeed+seeds(); seed++ {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { run(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

type name struct {
	db  int
	key string
}

// A past is one version of a key in the model, which keeps them all, whole.
type past struct {
	version                 uint64
	time, deadline, evicted int64
	deleted                 bool
	value, command          string
}

func (p past) String() string {
	return fmt.Sprintf("{v%d at %d by %s: %.12q (%d bytes), deadline %d, evicted %d, deleted %t}",
		p.version, p.time, p.command, p.value, len(p.value), p.deadline, p.evicted, p.deleted)
}

func (p past) liveAt(t int64) bool {
	return p.version != 0 && !p.deleted && (p.evicted == 0 || t < p.evicted) && (p.deadline == 0 || t/1e6 < p.deadline)
}

type model struct {
	*rig
	rng     *rand.Rand
	names   []name
	pasts   map[name][]past
	pending map[name]past // what the running commit has done
	saved   map[name]past
	times   []int64 // worth asking about
	mirror  *mirror
	gone    map[name]uint64 // the last version of each key when it was forgotten
	sealed  int64           // no commit may come at or before this time
}

func (m *model) at(n name, t int64) (p past) {
	for _, q := range m.pasts[n] {
		if q.time <= t {
			p = q
		}
	}
	return p
}

func (m *model) current(n name) past {
	if p, ok := m.pending[n]; ok {
		return p
	}
	return m.at(n, math.MaxInt64)
}

func (m *model) change(n name, command string, p past) {
	p.version, p.command, p.evicted = max(m.at(n, math.MaxInt64).version, m.gone[n])+1, command, 0
	m.pending[n] = p
}

func (m *model) flush(now int64, command string, db int) {
	for _, n := range m.names {
		if (db < 0 || n.db == db) && m.current(n).liveAt(now) {
			m.change(n, command, past{deleted: true})
		}
	}
}

func (m *model) pick() name { return m.names[m.rng.IntN(len(m.names))] }

func (m *model) text() string {
	return strings.Repeat(fmt.Sprint(m.rng.IntN(100), "\xff\n"[:m.rng.IntN(3)]), []int{0, 1, 1, 30, 300}[m.rng.IntN(5)])
}

// operate does one random thing to both the store and the model.
func (m *model) operate(tx *keyspace.Tx) error {
	n, now, kind := m.pick(), tx.Now(), m.rng.IntN(40)
	command := fmt.Sprint("op", kind)
	if err := tx.Begin(&kv.Request{Command: command, DB: n.db, Access: kv.Grow}); err != nil {
		return err
	}
	key, deadline := []byte(n.key), now/1e6+1+m.rng.Int64N(3000)
	p := m.current(n)
	live := p.liveAt(now)
	if !live {
		p = past{}
	}
	var err error
	switch {
	case kind < 12:
		p = past{value: m.text(), deadline: []int64{0, 0, deadline}[kind%3]}
		_, err = tx.Set(key, []byte(p.value), p.deadline)
		m.change(n, command, p)
	case kind < 22:
		data, offset := m.text()+"+", m.rng.IntN(len(p.value)+5)
		value := append([]byte(p.value), make([]byte, max(offset+len(data)-len(p.value), 0))...)
		copy(value[offset:], data)
		p.value = string(value)
		_, err = tx.SetRange(key, int64(offset), []byte(data))
		m.change(n, command, p)
	case kind < 24:
		if tx.Delete(key); live {
			m.change(n, command, past{deleted: true})
		}
	case kind < 28:
		if p.deadline = deadline; tx.Expire(key, deadline) {
			m.change(n, command, p)
		}
	case kind < 30:
		if tx.Persist(key); p.deadline != 0 {
			p.deadline = 0
			m.change(n, command, p)
		}
	case kind < 38:
		to := m.pick()
		if _, err = tx.Move(key, to.db, []byte(to.key)); live && to != n {
			m.change(to, command, p)
			m.change(n, command, past{deleted: true})
		}
	case kind == 38:
		tx.Flush()
		m.flush(now, command, n.db)
	case m.saved == nil || m.rng.IntN(2) == 0:
		tx.FlushAll()
		m.flush(now, command, -1)
	default:
		err = m.db.Load(tx)
		m.flush(now, command, -1)
		for n, p := range m.saved {
			if p.liveAt(now) {
				m.change(n, command, p)
			}
		}
	}
	return err
}

func (m *model) commit() {
	m.record(func(tx *keyspace.Tx) error {
		for range 1 + m.rng.IntN(2)*m.rng.IntN(4) {
			if err := m.operate(tx); err != nil {
				return err
			}
		}
		return nil
	})
}

// record runs one commit, and adds to the model what fn says that it did.
func (m *model) record(fn func(*keyspace.Tx) error) {
	m.pending = map[name]past{}
	t, err := m.write("", fn)
	m.must(err)
	if len(m.pending) > 0 && t <= m.sealed {
		m.t.Fatalf("a commit at %d, though the past was fixed up to %d", t, m.sealed)
	}
	for n, p := range m.pending {
		p.time = t
		m.pasts[n] = append(m.pasts[n], p)
		m.times, m.sealed = append(m.times, t-1, t, p.deadline*1e6-1, p.deadline*1e6), t
	}
	m.pending = nil
	m.compareLive(t)
}

// compareLive checks the present. The model does not predict evictions: it takes
// a key that is gone for one, if history dates it to after the last commit.
func (m *model) compareLive(lastCommit int64) {
	var gone []name
	m.must(m.db.View(func(tx *keyspace.Tx) error {
		for _, n := range m.names {
			tx.Select(n.db)
			meta, want := tx.Meta([]byte(n.key)), m.current(n)
			switch live := want.liveAt(tx.Now()); {
			case live && !meta.Exists() && m.opts.Limits.Capacity > 0:
				gone = append(gone, n)
			case live != meta.Exists() || live && (meta.Version != want.version || meta.Deadline != want.deadline || meta.Updated != want.time):
				m.t.Fatalf("%v is %+v; want %+v", n, meta, want)
			}
		}
		return nil
	}))
	for _, n := range gone {
		page, err := m.db.History(context.Background(), n.db, []byte(n.key), history.Range{To: math.MaxInt64, Count: 1})
		if err != nil || len(page) != 1 || page[0].EvictedAt <= lastCommit {
			m.t.Fatalf("%v is gone, but its history ends %+v, %v", n, page, err)
		}
		m.pasts[n][len(m.pasts[n])-1].evicted = page[0].EvictedAt
		m.times = append(m.times, page[0].EvictedAt-1, page[0].EvictedAt)
	}
}

func (m *model) someTime() int64 {
	horizon := m.db.Stats().Horizon
	recent := m.times[max(len(m.times)-400, 0):]
	if t := recent[m.rng.IntN(len(recent))]; t > 0 && m.rng.IntN(8) > 0 {
		return t
	}
	return horizon - 1 + m.rng.Int64N(3)
}

// tooOld checks that err is there if and only if it should be.
func (m *model) tooOld(err error, want bool) bool {
	m.t.Helper()
	if _, got := errors.AsType[*history.TooOldError](err); got != want || err != nil && !got {
		m.t.Fatalf("error %v; want too old: %v", err, want)
	}
	return want
}

func (m *model) compareGetAt() { m.compareGetAtOf(m.pick(), m.someTime()) }

func (m *model) compareGetAtOf(n name, t int64) {
	now := m.db.Store().Tick()
	e, err := m.db.GetAt(context.Background(), n.db, []byte(n.key), t)
	if m.tooOld(err, t < m.db.Stats().Horizon) {
		return
	}
	if t <= now {
		m.sealed = max(m.sealed, t)
	}
	want := m.at(n, t)
	if !want.liveAt(t) {
		want = past{}
	}
	if e.Version != want.version || string(e.Value) != want.value || e.Deadline != want.deadline || e.Updated != want.time {
		m.t.Fatalf("%v at %d is %+v %q; want %+v", n, t, e.Meta, e.Value, want)
	}
}

// kept returns the versions that history must still have. The one from before the
// horizon may be missing if it had expired, since it may have been swept.
func (m *model) kept(n name) (kept []past, firstOptional bool) {
	horizon := m.db.Stats().Horizon
	if p := m.at(n, horizon); p.version != 0 && !p.deleted && (p.evicted == 0 || p.evicted > horizon) {
		p.command = "snapshot"
		kept, firstOptional = append(kept, p), !p.liveAt(horizon)
	}
	for _, p := range m.pasts[n] {
		if p.time > horizon {
			kept = append(kept, p)
		}
	}
	return kept, firstOptional
}

func (m *model) compareGetVersion() {
	n := m.pick()
	latest := m.current(n).version
	version := latest + 2 - m.rng.Uint64N(min(latest+2, 30))
	e, err := m.db.GetVersion(context.Background(), n.db, []byte(n.key), version)
	kept, firstOptional := m.kept(n)
	i := slices.IndexFunc(kept, func(p past) bool { return p.version == version })
	if i == 0 && firstOptional && err != nil {
		i = -1
	}
	if version <= m.gone[n] && !e.Exists() {
		return // it was forgotten, which may or may not be told apart from trimmed
	}
	if m.tooOld(err, i < 0 && version <= latest) {
		return
	}
	var want past
	if i >= 0 {
		want = kept[i]
	}
	if e.Version != want.version || string(e.Value) != want.value {
		m.t.Fatalf("version %d of %v is %+v %q; want %+v", version, n, e.Meta, e.Value, want)
	}
}

func (m *model) compareHistory() {
	n := m.pick()
	r := history.Range{To: math.MaxInt64, Count: []int{1, 2, 5, 1000}[m.rng.IntN(4)], Ascending: m.rng.IntN(2) == 0}
	if m.rng.IntN(2) == 0 {
		r.From = m.someTime()
	}
	if m.rng.IntN(2) == 0 {
		r.To = m.someTime()
	}
	m.compareHistoryIn(n, r)
}

func (m *model) compareHistoryIn(n name, r history.Range) {
	page, err := m.db.History(context.Background(), n.db, []byte(n.key), r)
	if horizon := m.db.Stats().Horizon; m.tooOld(err, r.To < horizon || r.From != 0 && r.From < horizon) {
		return
	}
	var got []past
	for _, v := range page {
		got = append(got, past{v.Version, v.Updated, v.Deadline, v.EvictedAt, v.Deleted, string(v.Value), v.Command})
	}
	pageOf := func(all []past) []past {
		want := slices.DeleteFunc(slices.Clone(all), func(p past) bool { return p.time < r.From || p.time > r.To })
		if !r.Ascending {
			slices.Reverse(want)
		}
		return want[:min(len(want), r.Count)]
	}
	kept, firstOptional := m.kept(n)
	if !slices.Equal(got, pageOf(kept)) && (!firstOptional || !slices.Equal(got, pageOf(kept[1:]))) {
		want := pageOf(kept)
		for len(got) > 0 && len(want) > 0 && got[0] == want[0] {
			got, want = got[1:], want[1:]
		}
		m.t.Fatalf("history of %v in %+v, from the first difference:\n got %v\nwant %v", n, r, got, want)
	}
}

func (m *model) disturb() {
	switch m.rng.IntN(16) {
	case 12, 13:
		m.rewind()
	case 14:
		m.forget(m.pick())
	case 0:
		m.stop()
		m.check()
		m.reopen()
	case 1, 2:
		m.kill()
		m.check()
		m.reopen()
	case 3:
		m.save()
	case 4, 5:
		m.Clock.Step(-time.Duration(m.rng.Int64N(int64(5 * time.Second))))
	case 6, 7:
		now := m.db.Now()
		if now < m.sealed {
			m.t.Fatalf("Now is %d, before %d", now, m.sealed)
		}
		m.times, m.sealed = append(m.times, now), now
	case 8:
		m.must(m.db.Snapshot())
	case 9, 10:
		m.db.maintainFiles() // which leaves files to be compressed at another moment
	default:
		m.db.Maintain()
	}
}

func (m *model) save() {
	m.must(m.db.Save())
	m.saved = map[name]past{}
	for _, n := range m.names {
		if p := m.current(n); p.liveAt(m.db.Stats().LastSnapshot) {
			m.saved[n] = p
		}
	}
}

func (m *model) reopen() {
	m.open()
	m.compareLive(0)
}

func newModel(t *testing.T, rng *rand.Rand, opts storage.Options) *model {
	m := &model{rig: newRig(t, opts), rng: rng, pasts: map[name][]past{}, times: []int64{0}, gone: map[name]uint64{}}
	m.mirror = &mirror{keys: map[string]past{}}
	for i := range 8 {
		m.names = append(m.names, name{i % 2 * 9, []string{"", "a", "b\x00\xfe", "key"}[i/2]})
	}
	return m
}

// run commits, disturbs and compares. It returns the most bytes that compression saved at any time.
func (m *model) run(steps int) (saved int64) {
	for range steps {
		m.Clock.Advance(time.Duration(m.rng.IntN(2)*m.rng.IntN(400)) * time.Millisecond)
		m.commit()
		if m.rng.IntN(6) == 0 {
			m.disturb()
		}
		if m.rng.IntN(20) == 0 {
			m.compress(1 + m.rng.IntN(3))
		}
		saved = max(saved, m.db.Stats().CompressionSaved)
		m.compareGetAt()
		m.compareGetVersion()
		m.compareHistory()
		if m.rng.IntN(4) == 0 {
			m.compareAsOf()
			m.compareFeed()
			m.compareDiff()
		}
	}
	return saved
}

func TestHistoryMatchesTheModel(t *testing.T) {
	eachSeed(t, func(t *testing.T, rng *rand.Rand) {
		opts := DefaultOptions()
		opts.SegmentSize = []int64{500, 5000, 1 << 20}[rng.IntN(3)]
		opts.Retention = []time.Duration{0, 10 * time.Second, time.Minute}[rng.IntN(3)]
		opts.MaxHistoryBytes = []int64{0, 16 << 10}[rng.IntN(2)]
		opts.Limits = kv.Limits{Capacity: []int64{0, 4}[rng.IntN(2)], Policy: kv.AllKeysLRU}
		opts.KeyListMemory = []int64{0, 100}[rng.IntN(2)]
		opts.Sync = storage.SyncMode(rng.IntN(3))
		opts.LargeSize = []int{0, 20, 20, 200}[rng.IntN(4)] // so that pieces and renames by reference are common
		m := newModel(t, rng, opts)
		origin := m.db.Stats().Horizon
		saved := m.run(1000)
		if trims := opts.Retention == 10*time.Second || opts.MaxHistoryBytes > 0; trims && m.db.Stats().Horizon == origin {
			t.Error("nothing was trimmed")
		}
		if saved == 0 {
			t.Error("nothing was compressed")
		}
	})
}
