package keyspace

import (
	"errors"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/kv"
)

func TestVersions(t *testing.T) {
	k := key(0)
	set := func(tx *Tx) { put(tx, k, nil, kv.NoDeadline) }
	del := func(tx *Tx) { tx.Delete(k) }
	flush := (*Tx).Flush
	type commits = [][]func(*Tx)
	for name, c := range map[string]struct {
		commits commits
		next    uint64
	}{
		"set, delete":               {commits{{set}, {del}}, 3},
		"set, flush":                {commits{{set}, {flush}}, 3},
		"deleting nothing":          {commits{{del}, {flush}}, 1},
		"one commit adds one":       {commits{{set, set, del, set}}, 2},
		"delete and set together":   {commits{{set}, {del, set}}, 3},
		"flush and set together":    {commits{{set}, {flush, set}}, 3},
		"set and flush together":    {commits{{set}, {set, flush}}, 3},
		"a new deadline":            {commits{{set}, {func(tx *Tx) { tx.Expire(k, never) }}}, 3},
		"a deadline that has come":  {commits{{set}, {func(tx *Tx) { tx.Expire(k, 1) }}}, 3},
		"expiry adds none":          {commits{{func(tx *Tx) { put(tx, k, nil, 1) }}}, 2},
		"flushing an expired value": {commits{{func(tx *Tx) { put(tx, k, nil, 1) }}, {flush}}, 2},
	} {
		for _, restart := range []bool{false, true} {
			t.Run(name, func(t *testing.T) {
				f := newFixture(t, kv.Limits{})
				for _, steps := range c.commits {
					f.do(func(tx *Tx) {
						for _, step := range steps {
							step(tx)
						}
					})
				}
				if restart {
					f.Invalidate()
				}
				equal(t, "next version", f.set(k, kv.NoDeadline), c.next)
			})
		}
	}
}

func TestNoVersionRepeats(t *testing.T) {
	f, keys := newFixture(t, kv.Limits{}), keysOfShard(0, 2*removedPerShard)
	last := make([]uint64, len(keys))
	for round := range 24 {
		some := keys[:[]int{len(keys), 10, removedPerShard / 2, removedPerShard + 1}[round%4]]
		for i, k := range some {
			for range 1 + i%3 {
				version := f.set(k, kv.NoDeadline)
				equal(t, "the version is new", version > last[i], true)
				last[i] = version
			}
			last[i]++ // the tombstone's
		}
		f.do(func(tx *Tx) {
			if round%3 == 0 {
				tx.FlushAll()
			}
			for _, k := range some {
				tx.Delete(k)
			}
		})
		if round%5 == 0 {
			f.Invalidate()
		}
	}
	equal(t, "maxRemoved has risen", f.maxRemoved.Load() > 0, true)
}

func TestVersionsStartAboveLostOnes(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), kv.NoDeadline)
	(&Replay{store: f.Store}).RestoreVersions(commit.Versions{MaxLost: 100})
	equal(t, "a live key", f.set(key(0), kv.NoDeadline), 101)
	equal(t, "a new key", f.set(key(1), kv.NoDeadline), 101)
}

func TestSealFixesThePast(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	appends := 0
	f.log.onAppend = func() { appends++ }
	now := f.Tick()
	sealed := f.Seal(now)
	equal(t, "sealing again", f.Seal(now), sealed)
	equal(t, "appends", appends, 1)
	f.set(key(0), kv.NoDeadline)
	equal(t, "times rise", now <= sealed && sealed < f.tx.Seen(), true)
	equal(t, "the key's time", f.meta(key(0)).Updated, f.Seal(now))
}

func TestPutWritesAnEntryAsTheNextVersion(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), kv.NoDeadline)
	f.do(func(tx *Tx) {
		f.must(tx.Put(&kv.Entry{Meta: kv.Meta{Kind: kv.String, Version: 9, Used: 7}, Key: key(0)}))
		f.must(tx.Put(&kv.Entry{Meta: kv.Meta{Kind: kv.String, Deadline: 1}, Key: key(1)}))
		equal(t, "an unknown kind is refused", errors.Is(tx.Put(&kv.Entry{Key: key(2)}), commit.ErrMalformed), true)
		equal(t, "keys", tx.Len(), 1)
	})
	equal(t, "version", f.meta(key(0)).Version, 2)
	equal(t, "recency", f.meta(key(0)).Used, 7)
}

func panics(fn func()) (panicked bool) {
	defer func() { panicked = recover() != nil }()
	fn()
	return false
}

func TestFailureLeavesNoLockAndNoHalfCommit(t *testing.T) {
	for name, fail := range map[string]func(*fixture, *Tx){
		"panic":                func(*fixture, *Tx) { panic("handler") },
		"panic after a flush":  func(_ *fixture, tx *Tx) { tx.FlushAll(); panic("handler") },
		"panic in the journal": func(f *fixture, _ *Tx) { f.log.onAppend = func() { panic("journal") } },
		"abandon":              func(_ *fixture, tx *Tx) { tx.Abandon() },
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, kv.Limits{})
			f.set(key(0), kv.NoDeadline)
			before := contents(f.Store)
			equal(t, "panicked", panics(func() {
				f.do(func(tx *Tx) {
					tx.Delete(key(0))
					put(tx, key(1), noise, kv.NoDeadline)
					fail(f, tx)
				})
			}), name != "abandon")
			f.log.onAppend = nil
			equal(t, "the commit order is free", f.order.TryLock(), true)
			f.order.Unlock()
			f.do(func(*Tx) {})
			sameContents(t, contents(f.Store), before)
			equal(t, "next version", f.set(key(0), kv.NoDeadline), 2)
		})
	}
}

func TestMisusePanicsWithoutARebuild(t *testing.T) {
	f, k := newFixture(t, kv.Limits{}), keysOfShard(0, 1)[0]
	for name, misuse := range map[string]func(*Tx){
		"write in a read": func(tx *Tx) { put(tx, k, nil, kv.NoDeadline) },
		"undeclared key":  func(tx *Tx) { tx.Touch(keysOfShard(1, 1)[0]) },
		"walk":            func(tx *Tx) { tx.Len() },
		"database":        func(tx *Tx) { tx.Select(kv.MaxDatabases) },
	} {
		equal(t, name, panics(func() { f.read(k, misuse) }), true)
	}
	f.set(k, kv.NoDeadline)
	equal(t, "restores", f.log.restores, 1)
}

func TestFullJournalRefusesWritesAndServesReads(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.set(key(0), kv.NoDeadline)
	f.set(key(1), f.in(time.Second))
	f.advance(time.Second)
	f.log.admitErr = errors.New("full")
	_, err := trySet(f.tx, key(2), nil, kv.NoDeadline)
	equal(t, "error", err, f.log.admitErr)
	f.Sweep()
	equal(t, "a live key", f.touch(key(0)), true)
	equal(t, "an expired key", f.touch(key(1)), false)
	equal(t, "commits", len(f.log.chunks), 2)
}

func TestRestatingBoundsPatchChains(t *testing.T) {
	f := newFixture(t, kv.Limits{})
	f.do(func(tx *Tx) { put(tx, key(0), noise[:8192], kv.NoDeadline) })
	for i := range 1000 {
		f.do(func(tx *Tx) {
			_, err := tx.SetRange(key(0), int64(i), []byte("x"))
			f.must(err)
		})
	}
	chain, longest := 0, 0
	f.must(f.log.each(never, func(_ int64, e *commit.Effect) error {
		if chain++; !e.Op.Builds() {
			chain = 0
		}
		longest = max(longest, chain)
		return nil
	}))
	equal(t, "longest chain", longest, restateRatio*8192/smallPatchWeight)
}

func FuzzReplay(f *testing.F) {
	for _, e := range []commit.Effect{
		{Op: commit.Patch, Value: kv.AppendStringPatch(nil, 70, []byte("patch"))},
		{Op: commit.Patch, Value: kv.AppendStringPatch(nil, kv.MaxStringSize, []byte("x"))},
		{Op: commit.Patch}, {Op: commit.Retime, Deadline: 9}, {Op: commit.Delete},
		{Op: commit.Put, Value: []byte("v")}, {Op: commit.Flush, DB: commit.AllDatabases},
		{Op: commit.Rename, Value: commit.AppendSource(nil, 0, []byte("k"))},
	} {
		var d commit.Draft
		e.Key, e.Kind, e.Version = []byte("k"), uint8(kv.String), 2
		d.Add(&e)
		f.Add(d.Chunk(0))
	}
	f.Fuzz(func(t *testing.T, chunk []byte) {
		r := NewReplay(kv.ReplayOptions{})
		defer r.Close()
		equal(t, "Load", r.Load(&kv.Entry{Meta: kv.Meta{Kind: kv.String, Version: 1}, Key: []byte("k"), Value: []byte("value")}), nil)
		var in commit.Reader
		var e commit.Effect
		for in.Reset(chunk); in.Next(&e) && r.store.bytes.Load() < 1<<20; {
			before := r.Entry(0, []byte("k")).Meta
			lacksSource := r.NeedsSource(&e) && !r.HasSource(&e) // which drops the key
			if r.Apply(1, &e) != nil && !lacksSource {
				equal(t, "a key after a refused effect", r.Entry(0, []byte("k")).Meta, before)
			}
		}
		for i := range r.store.shards {
			if sp := r.store.shards[i].spaces.get(0); sp != nil {
				checkSpace(t, sp, i)
			}
		}
	})
}
