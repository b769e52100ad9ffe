package query

import (
	"cmp"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/summary"
	"github.com/yoredb/yore/store/keyspace"
)

// The log does not name the keys that a flush removed, so they are found by replaying the keys'
// names up to it. No summary has them, because they depend on other files, from which a key may be
// erased. Since a replay is slow, its outcome is cached.

const (
	// maxFlushBytes bounds the prefixes that are cached for one flush, and maxFlushCache for all.
	maxFlushBytes = 256 << 10
	maxFlushCache = 8 << 20
	// prefixOverhead is about what a cached prefix takes, apart from its bytes.
	prefixOverhead = 64
)

// A flush is one of the database that an Activity is about.
type flush struct {
	flushID
	client, command string
	picked          bool
}

// A flushID names a flush of one database, and what decides which of its keys may be seen.
type flushID struct {
	origin   commit.Origin
	database int
	time     int64
	ordinal  int // among the commit's flushes of the database

	forgets uint64 // forget.Set.Count
	movedAt int64
}

// flushedKeys counts the keys that a flush removed.
type flushedKeys struct {
	total    int64
	prefixes map[string]int64 // nil if there are too many
	bytes    int
}

func (k *flushedKeys) add(key []byte) {
	k.total++
	if k.prefixes == nil {
		return
	}
	prefix := summary.PrefixOf(key, 0)
	if _, known := k.prefixes[string(prefix)]; !known {
		k.bytes += prefixOverhead + len(prefix)
	}
	if k.bytes > maxFlushBytes {
		k.prefixes, k.bytes = nil, 0
	} else {
		k.prefixes[string(prefix)]++
	}
}

// A flushCache is safe for concurrent use. It is emptied when it is full.
type flushCache struct {
	mu    sync.Mutex
	known map[flushID]*flushedKeys
	bytes int
}

func (c *flushCache) get(id flushID) *flushedKeys {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.known[id]
}

func (c *flushCache) put(id flushID, keys *flushedKeys) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.known == nil || c.bytes > maxFlushCache {
		c.known, c.bytes = make(map[flushID]*flushedKeys), 0
	}
	c.known[id] = keys
	c.bytes += 4*prefixOverhead + keys.bytes
}

// dropUnless empties the cache if it has a flush that current refuses.
func (c *flushCache) dropUnless(current func(flushID) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id := range c.known {
		if !current(id) {
			c.known = nil
			return
		}
	}
}

// noteFlush lists a flush of the database, to be counted once its segment has been read.
func (c *activityCounter) noteFlush(w *summary.Write) {
	if !c.covers(w.DB) {
		return
	}
	id := flushID{database: c.database, time: w.Time, forgets: c.forgets, movedAt: c.Files.MovedAt}
	if c.in != nil {
		id.origin = c.in.Origin
	}
	if n := len(c.flushes); n > 0 && c.flushes[n-1].time == w.Time {
		id.ordinal = c.flushes[n-1].ordinal + 1
	}
	c.flushes = append(c.flushes, flush{id, string(w.Client), string(w.Command), c.PicksWriter(w.Client, w.Command)})
}

// A flushReplay counts the flushes of one log, in order of time.
type flushReplay struct {
	*activityCounter
	keys *datadir.Playback // as the last flush left them; nil if there has been none
}

func (r *flushReplay) close() {
	if r.keys != nil {
		r.keys.Into.Close()
		r.keys = nil
	}
}

// count adds to the rowTable the keys that the noted flushes removed.
func (r *flushReplay) count() error {
	for _, f := range r.flushes {
		if !f.picked {
			continue
		}
		client, command := []byte(f.client), []byte(f.command)
		add := func(key []byte, n int64) {
			r.rowTable.addAt(r.rowTable.row(r.nameOf(client, command, key)), f.time, n, true)
		}
		if cached := r.reader.flushes.get(f.flushID); cached != nil && r.addCached(cached, add) {
			continue
		}
		removed := &flushedKeys{prefixes: make(map[string]int64)}
		err := r.eachRemoved(f.flushID, func(key []byte) {
			if removed.add(key); r.picksKey(key) {
				add(key, 1)
			}
		})
		if err != nil {
			return err
		}
		r.reader.flushes.put(f.flushID, removed)
	}
	r.flushes = r.flushes[:0]
	return nil
}

// addCached passes a flush's picked prefixes to add, if they give the exact answer.
func (r *flushReplay) addCached(keys *flushedKeys, add func(prefix []byte, n int64)) (exact bool) {
	if !r.needsKeys() {
		if keys.total > 0 {
			add(nil, keys.total)
		}
		return true
	}
	var picked []string
	for prefix := range keys.prefixes {
		if picks, exact := r.picksPrefix([]byte(prefix)); !exact {
			return false
		} else if picks {
			picked = append(picked, prefix)
		}
	}
	for _, prefix := range picked {
		add([]byte(prefix), keys.prefixes[prefix])
	}
	return keys.prefixes != nil
}

// eachRemoved visits the keys that a flush removed. If they outgrow the memory of a key list, it
// replays the log once for each part of them.
func (r *flushReplay) eachRemoved(id flushID, visit func(key []byte)) error {
	for cursor := uint64(0); ; {
		if err := r.playUpTo(id.time-1, cursor); err != nil {
			return err
		}
		ordinal := 0
		r.keys.Observe = func(t int64, e *commit.Effect) {
			if e.Op != commit.Flush || !e.Flushes(id.database) {
				return
			}
			if ordinal == id.ordinal {
				cursor = r.scanKeys(t, cursor, visit)
			}
			ordinal++
		}
		err := r.keys.Advance(r.ctx, r.log(), id.time)
		r.keys.Observe = nil
		if err = cmp.Or(err, r.ctx.Err()); err != nil || cursor == 0 {
			return err
		}
	}
}

// scanKeys visits the replayed keys from a cursor on, and returns the cursor of those that did not fit.
func (r *flushReplay) scanKeys(t int64, cursor uint64, visit func(key []byte)) uint64 {
	slice := sched.For(r.ctx)
	for {
		cursor = r.keys.Into.Scan(r.database, t, cursor, datadir.PollEvery, func(key []byte, _ kv.Kind) {
			if r.owns(key, t) {
				visit(key)
			}
		})
		if cursor == 0 || !r.keys.Into.Holds(cursor) || r.ctx.Err() != nil {
			return cursor
		}
		slice.Yield()
	}
}

// playUpTo brings the keys from a cursor on to time t. It goes on from the last flush if that
// is nearer than a snapshot, and no slots have moved since.
func (r *flushReplay) playUpTo(t int64, cursor uint64) error {
	log := r.log()
	if p := r.keys; p != nil && p.Into.Holds(cursor) && p.At.Time <= t {
		if p.At.Time >= max(log.MovedAt, datadir.Last(datadir.UpTo(log.Snapshots, t)).Time) {
			return p.Advance(r.ctx, log, t)
		}
	}
	r.close()
	r.keys = &datadir.Playback{Into: keyspace.NewReplay(kv.ReplayOptions{Detail: kv.NoValues})}
	r.keys.Into.KeepFrom(cursor, r.reader.keyListMemory())
	r.keys.Keep = func(db int, key []byte, t int64) bool { return db == r.database && r.filter.Shows(db, key, t) }
	return r.keys.PlayPast(r.ctx, log, t)
}
