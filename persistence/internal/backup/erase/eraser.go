package erase

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
)

const (
	// idleWait is how often an Eraser looks for work, which takes no request.
	idleWait = 500 * time.Millisecond
	// longestWait bounds the wait between two attempts. It is also how often the leader of one of
	// several shards reads the manifest, to learn of keys that the others have forgotten.
	longestWait = 15 * time.Second
)

// Config is all that an Eraser depends on.
type Config struct {
	Bucket  *manifest.Bucket
	Dir     *datadir.Dir // lends its disk to one copy of a file at a time
	Keys    *forget.Set
	Backlog *forget.Backlog
	Role    func() Role
	Now     func() int64
	// Sync makes every commit so far durable in the folder.
	Sync func() error
	// Holds reports whether the folder's files have any of some keys that were forgotten elsewhere.
	Holds func(forget.Keys) (bool, error)
	// Owns reports whether the folder keeps a key's past at a time, which it does not once the slot has left.
	Owns func(key []byte, t int64) bool
	// Settle returns a function that reports whether all the log written before the call is in the
	// manifest's files, and every upload begun before it is listed or given up.
	Settle func() (settled func() bool)
	// EndSegment starts a new segment, and logs a commit in it.
	EndSegment func() error
	// DropCache discards all that reads of the past have of the backup, and reports whether no read
	// still uses any of it.
	DropCache func() bool
	// Pause lets clients run.
	Pause func()
}

// An Eraser takes a folder's forgotten keys to its backup, and erases them there. It is safe for
// concurrent use.
type Eraser struct {
	Config

	mu       sync.Mutex
	receipts map[forget.Key]receipt

	working sync.Mutex    // held by Run; guards the rest
	round   *round        // nil if none is under way
	wait    time.Duration // what Run last returned with work left
	idle    time.Duration // since the manifest was last read
}

// New returns an idle Eraser.
func New(c Config) *Eraser { return &Eraser{Config: c, receipts: make(map[forget.Key]receipt)} }

// Run does all that it can without waiting for the folder, the shipper or other shards. It returns
// how long to wait before the next call.
func (e *Eraser) Run(ctx context.Context) (time.Duration, error) {
	e.working.Lock()
	defer e.working.Unlock()
	role := e.Role()
	if e.idle += idleWait; !e.hasWork(role) {
		e.round, e.wait = nil, 0
		return idleWait, nil
	}
	e.idle = 0
	progress, err := e.work(ctx, role)
	if progress {
		e.wait = 0
	}
	e.wait = min(max(e.wait*3/2, idleWait/2), longestWait)
	if errors.Is(err, errChanged) || errors.Is(err, errNotOurs) || errors.Is(err, manifest.ErrNoBackup) {
		err = nil
	}
	return e.wait, err
}

func (e *Eraser) hasWork(role Role) bool {
	m := e.Bucket.Cached()
	switch {
	case e.Keys.Len() > 0:
		return true
	case m == nil || role.Run == "":
		return false
	}
	// Which other shards there are may have changed, so any leader of a shard asks.
	return len(m.Forgets) > 0 || role.Shard.Cluster != "" && e.idle >= longestWait
}

func (e *Eraser) work(ctx context.Context, role Role) (progress bool, err error) {
	if role != (Role{}) {
		if err := e.Record(ctx, role); err != nil && !errors.Is(err, errNotOurs) {
			return false, err
		}
	}
	hidden, unrecorded := e.Keys.All(), e.unrecorded(role)
	m, err := e.Bucket.Load(ctx)
	if err != nil {
		return false, err
	}
	for _, f := range m.Forgets {
		e.Keys.Hide(keyOf(f), f.Time)
	}
	released, err := e.release(ctx, m, role, hidden, unrecorded)
	if err != nil || !role.leads(m) {
		e.round = nil
		return released, err
	}
	if e.round != nil && e.round.role != role {
		e.round = nil
	}
	if e.round == nil || e.round.damaged {
		next, err := e.begin(m, role)
		if next == nil {
			e.round = nil
			return released, err
		}
		// A round that waits for damage to be pruned keeps what it has found, but holds up no other keys.
		if e.round == nil || !maps.Equal(next.keys, e.round.keys) {
			e.round, progress = next, true
		}
	}
	stage := e.round.stage
	err = e.round.advance(ctx)
	e.round.damaged = isAnyDamage(err)
	progress = progress || released || e.round.stage > stage
	if e.round.stage == finished {
		e.round = nil
	}
	return progress, err
}

// begin returns a round for the records that this shard can work on now, or nil.
func (e *Eraser) begin(m *manifest.Manifest, role Role) (*round, error) {
	if err := e.Sync(); err != nil {
		return nil, err
	}
	// Those that wait for no other shard go first, since a round ends them.
	var last, others []manifest.Forget
	unerased := e.Keys.Unerased()
	for _, f := range m.Forgets {
		switch {
		case unerased[keyOf(f)] != 0:
		case waitsOnlyFor(m, f, role.Shard):
			last = append(last, f)
		case !slices.Contains(f.Done, role.Shard):
			others = append(others, f)
		}
	}
	records := last
	if len(last) == 0 {
		records = others
	}
	if len(records) == 0 {
		return nil, nil
	}
	held, err := e.Holds(keysOf(records))
	if err != nil {
		return nil, err
	}
	if !held {
		return newRound(&e.Config, role, records, len(last) > 0, nil), nil
	}
	// A node waits until it has erased the slots that have left, or that are about to.
	own := unbrokenRuns(m, role.Run)
	if role.Shard.Cluster != "" && !beganAfresh(m, own[len(own)-1]) {
		return nil, nil
	}
	if records, err = e.missed(records); len(records) == 0 || err != nil {
		return nil, err
	}
	e.Dir.Logger.Warn("this folder lacks a FORGET that an earlier server made, and still has the keys: send that FORGET again", "keys", len(records))
	return newRound(&e.Config, role, records, len(last) > 0, own), nil
}

// missed returns the records whose keys the folder has and will not erase, since it never got their FORGET.
func (e *Eraser) missed(records []manifest.Forget) (missed []manifest.Forget, err error) {
	for _, f := range records {
		if !e.Owns(f.Key, f.Time) {
			continue
		}
		if held, err := e.Holds(forget.Keys{keyOf(f): f.Time}); err != nil {
			return nil, err
		} else if held {
			missed = append(missed, f)
		}
	}
	return missed, nil
}

// beganAfresh reports whether a run took over its shard, and shares none of the earlier runs' files.
func beganAfresh(m *manifest.Manifest, id string) bool {
	run := m.Run(id)
	first := m.Runs[slices.IndexFunc(m.Runs, func(r *manifest.Run) bool { return r.Shard == run.Shard })]
	return run.Kind == manifest.First && run.ID != first.ID
}

// unbrokenRuns returns a run, and the ancestors on whose files its log is replayed.
func unbrokenRuns(m *manifest.Manifest, id string) (ids []string) {
	for r := m.Run(id); r != nil; r = m.Run(r.Parent) {
		if ids = append(ids, r.ID); r.Kind == manifest.AfterGap {
			break
		}
	}
	return ids
}

// waitsOnlyFor reports whether every other live shard is done with a record.
func waitsOnlyFor(m *manifest.Manifest, f manifest.Forget, shard manifest.Shard) bool {
	return !slices.ContainsFunc(m.Shards(), func(s manifest.Shard) bool { return s != shard && m.IsLive(s) && !slices.Contains(f.Done, s) })
}
