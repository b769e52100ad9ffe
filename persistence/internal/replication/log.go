package replication

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
	"github.com/yoredb/yore/persistence/internal/snapshots"
	"github.com/yoredb/yore/persistence/internal/wal"
	"github.com/yoredb/yore/store/keyspace"
)

// Host is what a Log asks of the database around it.
type Host interface {
	// SaveWithLeader starts the explicit snapshot that the leader took at the log's last commit.
	SaveWithLeader()
	// ReplaceFiles commits a full copy that has been received, and restarts the database on it.
	ReplaceFiles(datadir.Manifest) error
	// ForgetBacklog returns the forgotten keys that the backup may still have.
	ForgetBacklog() []datadir.ForgottenKey
	// SkipVersionsTo is as in replica.Log.
	SkipVersionsTo(above uint64) error
	// Pin holds the files up to the watermark.
	Pin() (datadir.ReadHandle, error)
	// AwaitMoves reports whether the catalog has every move of slots that is in the log.
	AwaitMoves() (current bool, err error)
}

// Config is all that a Log depends on.
type Config struct {
	Clock     *clock.Clock
	Store     *keyspace.Store
	WAL       *wal.Log
	Dir       *datadir.Dir
	Catalog   *datadir.Catalog
	State     *datadir.StateFile
	Forgotten *forget.Set
	Host      Host
}

// A Log is the log of one Raft member. It is safe for concurrent use.
type Log struct {
	Config
	ready     chan struct{}
	scrubbed  atomic.Uint64 // see replica.Log.Scrubbed
	admitting atomic.Bool   // the store may make commits
	discarded atomic.Pointer[wal.DiscardedRange]

	changing sync.Mutex // held to change role, and to add to the write-ahead log
	term     uint64     // the term that it leads in; guarded by changing

	mu      sync.Mutex
	role    role
	outbox  batch
	taken   int64         // the last commit that Raft was given
	changed int64         // the last commit that had effects
	decided chan struct{} // closed when commits are applied or discarded; nil if nobody waits
}

var _ replica.Log = (*Log)(nil)

type role uint8

const (
	following role = iota
	leading
	// leaving lasts until the transactions that began while the node led have ended.
	leaving
)

// New returns a Log that is following.
func New(c Config) *Log { return &Log{Config: c, ready: make(chan struct{}, 1)} }

// Admit implements keyspace.Journal.
func (l *Log) Admit(size int) error {
	if !l.admitting.Load() {
		return replica.ErrFollowing
	}
	return l.WAL.Admit(size)
}

// Append implements keyspace.Journal.
func (l *Log) Append(t int64, _ uint64, draft *commit.Draft) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue(t, draft)
}

// queue needs l.mu.
func (l *Log) queue(t int64, draft *commit.Draft) {
	if l.role != leading {
		if draft.Len() > 0 {
			l.Store.Invalidate()
		}
		return
	}
	if l.outbox.frames == nil {
		l.outbox.frames = make([]byte, batchHeader, 4<<10)
		select {
		case l.ready <- struct{}{}:
		default:
		}
	}
	l.outbox.frames = wal.AppendCommit(l.outbox.frames, t, draft)
	l.outbox.end = t
	if draft.Len() > 0 {
		l.changed = t
	}
}

// Lead implements replica.Log.
func (l *Log) Lead(term uint64) {
	l.changing.Lock()
	defer l.changing.Unlock()
	end := l.End()
	l.Clock.Resume(end)
	l.mu.Lock()
	l.term, l.role = term, leading
	l.taken, l.changed = end, 0
	l.outbox = batch{end: end}
	l.admitting.Store(true)
	l.mu.Unlock()
	// Start with an empty commit. The store's last one may have been discarded, and then
	// sealing a time before it would wrongly seem to need no commit.
	l.Seal(end)
}

// Ready implements replica.Log.
func (l *Log) Ready() <-chan struct{} { return l.ready }

// Take implements replica.Log.
func (l *Log) Take() []byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	b := l.outbox
	if b.frames == nil {
		return nil
	}
	b.after = l.taken
	l.taken = b.end
	l.outbox = batch{end: b.end}
	return b.encode()
}

// maxClockStep is how far Seal moves the clock, in nanoseconds. A longer step would expire keys early.
const maxClockStep = 1e9

// Seal implements replica.Log.
func (l *Log) Seal(after int64) {
	if now := l.Clock.Tick(); now < after && after-now <= maxClockStep {
		l.Clock.Resume(after)
	}
	l.Store.Seal(l.Clock.Next())
}

// Yield implements replica.Log.
func (l *Log) Yield() {
	l.Quiesce()
	l.admitting.Store(false)
	l.Quiesce()
	l.Drain()
}

// Quiesce implements replica.Log.
func (l *Log) Quiesce() { l.Store.Quiesce() }

// StepDown implements replica.Log.
func (l *Log) StepDown() {
	l.discardUndecided() // at once, since l.changing may be held by a write that hangs
	l.changing.Lock()
	defer l.changing.Unlock()
	l.stepDown()
}

// discardUndecided refuses new writes, and ends the wait for each commit above the watermark. A
// batch that is being applied may still pass the watermark, and its commits are reported as in doubt.
func (l *Log) discardUndecided() {
	l.mu.Lock()
	defer l.mu.Unlock()
	earlier := l.discarded.Load()
	if l.role != leading || earlier != nil && earlier.Through == math.MaxInt64 {
		return
	}
	l.admitting.Store(false)
	inDoubt := &wal.DiscardedRange{After: l.End(), Through: l.taken, Err: &storage.WriteError{Err: replica.ErrInDoubt, Unknown: true}, Earlier: earlier}
	l.discarded.Store(&wal.DiscardedRange{After: l.taken, Through: math.MaxInt64, Err: &storage.WriteError{Err: replica.ErrDropped}, Earlier: inDoubt})
	l.wake()
}

// stepDown needs l.changing. It marks the undecided commits as discarded before it waits for
// running transactions, because some of those are in Wait.
func (l *Log) stepDown() {
	l.discardUndecided()
	l.mu.Lock()
	if l.role != leading {
		l.mu.Unlock()
		return
	}
	if l.changed > l.End() {
		l.Store.Invalidate()
	}
	l.role, l.outbox = leaving, batch{}
	l.mu.Unlock()

	l.Quiesce()

	l.mu.Lock()
	defer l.mu.Unlock()
	ended := *l.discarded.Load()
	ended.Through = l.Clock.Now()
	l.discarded.Store(&ended)
	l.role = following
}

// wake needs l.mu.
func (l *Log) wake() {
	if l.decided != nil {
		close(l.decided)
		l.decided = nil
	}
}

// Wait returns nil when the shard has agreed on the commit at t and the watermark has reached it,
// or a *storage.WriteError if the node stopped leading first. This node must have made the commit.
func (l *Log) Wait(t int64) error {
	for t > l.End() {
		l.mu.Lock()
		if l.role != leading || t <= l.End() || l.discarded.Load().Find(t) != nil {
			l.mu.Unlock()
			break
		}
		if l.decided == nil {
			l.decided = make(chan struct{})
		}
		decided := l.decided
		l.mu.Unlock()
		<-decided
	}
	if discarded := l.discarded.Load().Find(t); discarded != nil {
		return discarded.Err
	}
	return nil
}

// Drain waits for every commit so far, and returns the watermark.
func (l *Log) Drain() int64 {
	l.mu.Lock()
	queued := l.outbox.end
	l.mu.Unlock()
	_ = l.Wait(queued) // a discarded commit is reported to the client that made it
	return l.Watermark()
}

// Watermark returns the time of the last commit that may be acknowledged.
func (l *Log) Watermark() int64 { return l.WAL.Watermark() }

// End implements replica.Log.
func (l *Log) End() int64 { return l.Watermark() }

// SnapshotTime returns the time for a snapshot that the store proposes to take at t. It must be
// the time of an agreed commit, or a later leader could commit before it. If explicit, the
// followers save at that time too, so that LOAD means the same on each.
func (l *Log) SnapshotTime(t int64, explicit bool) (int64, error) {
	l.mu.Lock()
	role := l.role
	if role == leading {
		l.queue(t, new(commit.Draft))
		l.outbox.save = explicit
	}
	l.mu.Unlock()
	switch {
	case role == leading:
		return t, l.Wait(t)
	case role == leaving || l.Store.Invalid():
		return 0, replica.ErrDropped
	case l.End() == l.Catalog.Peek().Newest().Time:
		return 0, snapshots.ErrSuperseded
	}
	return l.End(), nil
}

// heartbeatInterval is the longest that a leader goes without a commit, in nanoseconds.
const heartbeatInterval = 60e9

// RetentionTime returns the time by which history is trimmed. A follower goes by the commits that
// it receives, not by its own clock, so an idle leader makes an empty commit now and then.
func (l *Log) RetentionTime(now int64) int64 {
	if !l.admitting.Load() {
		return l.End()
	}
	if now-l.End() > heartbeatInterval {
		l.Store.Seal(now)
	}
	return now
}

// Sync implements replica.Log. It holds the files, because a copy closes the write-ahead log while
// it replaces them, and a sync that failed for that reason would stop the log until a restart.
func (l *Log) Sync() error {
	held, err := l.Catalog.Pin(l.Watermark())
	if err != nil {
		return err
	}
	defer held.Release()
	return l.WAL.SyncAll()
}

// Format implements replica.Log.
func (l *Log) Format() int { return l.State.Format() }

// RaiseFormat implements replica.Log.
func (l *Log) RaiseFormat(to int) error {
	l.changing.Lock() // a copy closes the state file while it replaces the folder
	defer l.changing.Unlock()
	return l.State.RaiseFormat(to)
}

// Writable implements replica.Log.
func (l *Log) Writable() error { return l.WAL.Admit(0) }

// AwaitWrites implements replica.Log. Apply needs the write-ahead log and the state file, and each
// of these calls waits for the lock that is held while one of them is written.
func (l *Log) AwaitWrites() {
	l.WAL.HasUnsyncedSegments()
	l.State.Synced()
}

// TryWrite implements replica.Log.
func (l *Log) TryWrite() error {
	l.AwaitWrites()
	return l.State.Update(func(*datadir.State) {})
}

// LastChange implements replica.Log.
func (l *Log) LastChange() int64 {
	_, lastChange, _ := l.WAL.Progress()
	return lastChange
}

// Pristine implements replica.Log.
func (l *Log) Pristine() bool {
	_, lastChange, maxVersion := l.WAL.Progress()
	return lastChange == 0 && maxVersion == 0 && l.Store.Len() == 0
}

// Forgets implements replica.Log.
func (l *Log) Forgets() uint64 { return l.Forgotten.Count() }

// Scrubbed implements replica.Log.
func (l *Log) Scrubbed(forgets uint64) { l.scrubbed.Store(forgets) }

// AwaitsScrub reports whether Raft's own files may still hold a forgotten key.
func (l *Log) AwaitsScrub() bool { return l.Forgets() > l.scrubbed.Load() }
