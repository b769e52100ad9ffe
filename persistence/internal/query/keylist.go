package query

import (
	"cmp"
	"slices"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// defaultKeyListMemory holds about three million short keys. A database with more is listed
	// one part at a time.
	defaultKeyListMemory = 256 << 20
	maxKeyLists          = 3
	// keyListLife is how long a list is kept after its last use.
	keyListLife = int64(time.Minute)
)

// A keyList is the names of a database's keys at one time, made by replaying a snapshot and the
// log without the values. It is cached for the next page of a Scan, and is played further if that
// page asks about a later time, as a relative time such as "-10m" does.
type keyList struct {
	datadir.Playback
	visibility
	database int
	used     int64 // the time of its last use
}

// A visibility is what decides which keys are hidden. If it has changed since a list was begun,
// the list may show keys that are hidden now.
type visibility struct {
	forgets uint64   // forget.Set.Count
	exclude []string // Options.Exclude
	movedAt int64    // FileSet.MovedAt
}

func (r readHandle) visibility() visibility {
	return visibility{forgets: r.reader.Forgotten.Count(), exclude: r.reader.Options().Exclude, movedAt: r.Files.MovedAt}
}

// A keyListCache holds the key lists that were used last, the most recent at the end.
type keyListCache struct {
	lock  semaphore // guards lists and their contents; a semaphore, so that a wait can be cancelled
	lists []*keyList
}

// drop frees the lists that pick accepts.
func (c *keyListCache) drop(pick func(*keyList) bool) {
	c.lists = slices.DeleteFunc(c.lists, func(list *keyList) bool {
		if !pick(list) {
			return false
		}
		list.Into.Close()
		return true
	})
}

// withKeyList calls use with the keys at this point in time, from a Scan cursor on.
func (m *pointInTime) withKeyList(database int, cursor uint64, use func(*keyspace.Replay)) error {
	q, cache := m.reader, &m.reader.keyLists
	if err := cache.lock.acquire(m.ctx); err != nil {
		return err
	}
	defer cache.lock.release()
	end := min(m.time, m.End)
	list := m.cachedKeyList(database, cursor, end)
	var err error
	if list != nil {
		err = list.Advance(m.ctx, m.Files, end)
		if err == nil && !list.Into.Holds(cursor) {
			list.Into.Close() // it outgrew its memory, and dropped the keys at the cursor
			list = nil
		}
	}
	if list == nil {
		list = m.newKeyList(database, cursor)
		err = list.PlayPast(m.ctx, m.Files, end)
	}
	if err != nil {
		list.Into.Close()
		return err
	}
	q.Forgotten.Purge(list.Into)
	list.used = q.Clock.Now()
	cache.lists = append(cache.lists, list)
	use(list.Into)
	return nil
}

// cachedKeyList takes out of the cache the list that is nearest to the time end and not past it.
// It returns nil if there is none.
func (m *pointInTime) cachedKeyList(database int, cursor uint64, end int64) *keyList {
	cache := &m.reader.keyLists
	cache.drop(func(list *keyList) bool { return m.reader.outdated(list.visibility) })
	// A list cannot be played across a move of slots, and is not worth playing across a snapshot.
	base := m.Files.MovedAt
	if earlier := datadir.UpTo(m.Files.Snapshots, end); len(earlier) > 0 {
		base = max(base, datadir.Last(earlier).Time)
	}
	best := -1
	for i, list := range cache.lists {
		sameKeys := list.database == database && list.Into.Holds(cursor) && list.movedAt == m.Files.MovedAt
		inReach := min(base, end) <= list.At.Time && list.At.Time <= end
		if sameKeys && inReach && (best < 0 || list.At.Time > cache.lists[best].At.Time) {
			best = i
		}
	}
	if best < 0 {
		return nil
	}
	list := cache.lists[best]
	cache.lists = slices.Delete(cache.lists, best, best+1)
	return list
}

// newKeyList returns an empty list, and makes room for it in the cache.
func (m *pointInTime) newKeyList(database int, cursor uint64) *keyList {
	list := &keyList{database: database, visibility: m.visibility()}
	q, filter := m.reader, m.reader.filter()
	if len(q.keyLists.lists) == maxKeyLists {
		oldest := q.keyLists.lists[0]
		q.keyLists.drop(func(list *keyList) bool { return list == oldest })
	}
	list.Into = keyspace.NewReplay(kv.ReplayOptions{Detail: kv.NoValues})
	list.Into.KeepFrom(cursor, q.keyListMemory())
	list.Keep = func(db int, key []byte, t int64) bool { return db == database && filter.Shows(db, key, t) }
	return list
}

func (q *Reader) keyListMemory() int64 {
	return cmp.Or(q.Options().KeyListMemory, defaultKeyListMemory)
}

// outdated reports whether what must be hidden has changed since a list was begun.
func (q *Reader) outdated(list visibility) bool {
	return list.forgets != q.Forgotten.Count() ||
		!slices.Equal(list.exclude, q.Options().Exclude) ||
		list.movedAt != q.Catalog.Peek().MovedAt
}

// ExpireCaches frees the key lists that are outdated or have not been used for a while, and
// the counts of flushes that may name a forgotten key.
func (q *Reader) ExpireCaches(now int64) {
	forgets := q.Forgotten.Count()
	for _, r := range []*resources{q.resources, q.forBackup} {
		q.dropKeyListsUnusedSince(r, now-keyListLife)
		r.flushes.dropUnless(func(id flushID) bool { return id.forgets == forgets })
	}
}

// dropKeyListsUnusedSince also drops outdated lists. It leaves key lists alone while one is being read.
func (q *Reader) dropKeyListsUnusedSince(r *resources, t int64) {
	r.diffLists.drop(func(list *diffList) bool { return list.used < t || q.outdated(list.visibility) })
	if r.keyLists.lock.tryAcquire() {
		defer r.keyLists.lock.release()
		r.keyLists.drop(func(list *keyList) bool { return list.used < t || q.outdated(list.visibility) })
	}
}
