package query

import (
	"context"
	"fmt"
	"math"

	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
)

// These limit how many reads run at once, which bounds the memory that they hold together.
const (
	maxRewinds   = 1
	maxWideReads = 4
	maxDiffs     = 2
	maxKeyReads  = 8 // reads of one key
)

// A readKind says which limit a read counts against.
type readKind uint8

const (
	narrowRead readKind = iota // none, apart from maxKeyReads for each key
	rewindRead                 // Rewind and Undo
	wideRead                   // AsOf, Changes and Activity
	diffRead
	readKinds
)

// Commits is what a Reader needs of the log, replicated or not.
type Commits interface {
	Watermark() int64
	// Wait returns when the watermark has reached the commit at t, or the commit is discarded.
	Wait(t int64) error
	// Drain waits for every commit so far, and returns the watermark.
	Drain() int64
}

// Config is all that a Reader depends on.
type Config struct {
	Clock     *clock.Clock
	Commits   Commits
	Catalog   *datadir.Catalog
	Forgotten *forget.Set
	// Pin holds the files up to the watermark.
	Pin func() (datadir.ReadHandle, error)
	// Seal is [keyspace.Store.Seal].
	Seal    func(t int64) int64
	Options func() *storage.Options
	Closing func() bool
	// Backup is nil if there is none.
	Backup Backup
}

// A Reader answers reads of the past. It is safe for concurrent use.
type Reader struct {
	Config
	*resources
	forBackup *resources

	// A read that reaches the backup has a Reader of its own, in which only these are set beside
	// Config and resources.
	local  *Reader
	extend datadir.Extender
}

// resources are what reads share and may wait for. Reads of the backup have a set of their own,
// so that a store that hangs holds up no read of the folder.
type resources struct {
	limits    [readKinds]semaphore
	keyReads  semaphore
	diffLists diffListCache
	keyLists  keyListCache
	bookmarks bookmarks
	flushes   flushCache
}

func newResources() *resources {
	return &resources{
		limits: [readKinds]semaphore{
			rewindRead: make(semaphore, maxRewinds),
			wideRead:   make(semaphore, maxWideReads),
			diffRead:   make(semaphore, maxDiffs),
		},
		keyReads: make(semaphore, maxKeyReads),
		keyLists: keyListCache{lock: make(semaphore, 1)},
	}
}

// New returns a Reader with empty caches.
func New(c Config) *Reader {
	q := &Reader{Config: c, resources: newResources(), forBackup: newResources()}
	q.local = q
	return q
}

// Reset empties the caches, when the files are being closed or replaced.
func (q *Reader) Reset() {
	for _, r := range []*resources{q.resources, q.forBackup} {
		q.dropKeyListsUnusedSince(r, math.MaxInt64)
		r.bookmarks.clear()
		r.flushes.dropUnless(func(flushID) bool { return false })
	}
}

// Now returns a time at or after every commit so far, and before every later one.
func (q *Reader) Now() int64 {
	t := q.Clock.Tick()
	q.seal(t)
	return t
}

// seal makes sure that no more commits come at or before t, and waits for those that did.
// t must not be in the future.
func (q *Reader) seal(t int64) {
	if t > q.Commits.Watermark() {
		// A discarded commit is not part of the past, so the error changes nothing.
		_ = q.Commits.Wait(q.Seal(t))
	}
}

// reach makes sure that a read which starts now sees every commit up to t.
func (q *Reader) reach(t int64) {
	if t <= q.Clock.Tick() {
		q.seal(t)
	} else {
		q.Commits.Drain()
	}
}

func (q *Reader) filter() forget.HistoryFilter {
	return forget.HistoryFilter{Exclude: q.Options().Exclude, Forgotten: q.Forgotten}
}

// Excludes reports whether the options keep a key out of the history.
func (q *Reader) Excludes(key []byte) bool { return q.filter().Excludes(key) }

// A readHandle is one read's hold on the files.
type readHandle struct {
	datadir.ReadHandle
	reader *Reader
}

// admit returns why a database's past cannot be read at all, or nil.
func (q *Reader) admit(database int) error {
	switch {
	case !q.Options().KeepsHistory():
		return storage.ErrNoHistory
	case database < 0 || database >= kv.MaxDatabases:
		return fmt.Errorf("there is no database %d", database)
	case q.Closing():
		return kv.ErrClosed
	}
	return nil
}

// read calls use with the folder's files pinned, once the limit on its kind allows.
func (q *Reader) read(ctx context.Context, database int, kind readKind, use func(readHandle) error) error {
	if err := q.admit(database); err != nil {
		return err
	}
	if limit := q.limits[kind]; limit != nil {
		if err := limit.acquire(ctx); err != nil {
			return err
		}
		defer limit.release()
	}
	pinned, err := q.Pin()
	if err != nil {
		return err
	}
	defer pinned.Release() // use gets a copy, whose Files it may change
	return use(readHandle{pinned, q})
}
