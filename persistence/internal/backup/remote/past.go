package remote

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/forget"
)

const (
	// maxAttempts bounds how often a read starts again because the backup changed under it.
	maxAttempts = 8
	// refreshInterval is how long the manifest is trusted to say where the backup starts.
	refreshInterval = int64(time.Hour)
)

// errBehind ends a read whose lineage is from before the folder's horizon last moved.
var errBehind = errors.New("the history keeps changing under this read")

// Config is all that a Past depends on.
type Config struct {
	// Bucket is the one that the folder's other jobs use, so that their edits are seen at once.
	Bucket    *manifest.Bucket
	Catalog   *datadir.Catalog
	Forgotten *forget.Set
	Filter    datadir.KeyFilter
	Logger    *slog.Logger
	// Descent returns the run that holds the folder's past, or nil. Unless until is 0, only up to then.
	Descent func(*manifest.Manifest) (run *manifest.Run, until int64, err error)
	// MayDescend is false for a folder that has never had to do with any backup.
	MayDescend func() bool
	// Shard is zero unless the folder is a node's.
	Shard func() manifest.Shard
	// CacheBytes bounds the blocks that are kept.
	CacheBytes int64
	Closing    func() bool
	// Timeout replaces DefaultTimeout, unless it is 0.
	Timeout time.Duration
}

// A Past is a query.Backup. It is safe for concurrent use.
type Past struct {
	Config
	answers atomic.Int64 // how many requests have succeeded
	stalls  atomic.Int64 // how many have timed out while no other succeeded

	loading chan struct{} // held while the manifest is loaded
	loads   atomic.Int64  // how many loads have begun

	mu        sync.Mutex
	lineage   *lineage // nil until it is needed
	loadedFor int64    // the folder's horizon when the last load for a read began
	cache     *cache
	readers   map[*cache]int
	droppedAt *manifest.Manifest // the newest manifest when Drop last replaced the cache

	refreshedAt, refreshedFor int64 // used only by Refresh
}

// New returns a Past that has made no request.
func New(c Config) *Past {
	return &Past{Config: c, loading: make(chan struct{}, 1), cache: newCache(c.CacheBytes), readers: make(map[*cache]int)}
}

// begin starts a session, which end must end.
func (p *Past) begin(ctx context.Context) *session {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.readers[p.cache]++
	return &session{past: p, cache: p.cache, stalls: p.stalls.Load(), ctx: ctx}
}

func (p *Past) end(s *session) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.readers[s.cache]--; p.readers[s.cache] == 0 {
		delete(p.readers, s.cache)
	}
}

// known returns the lineage by the newest manifest at hand, and the horizon that it was loaded for.
// It makes no request, and returns nil if one is needed. loaded may be nil.
func (p *Past) known(loaded *manifest.Manifest) (l *lineage, loadedFor int64, err error) {
	shard := p.Shard()
	p.mu.Lock()
	defer p.mu.Unlock()
	newest := p.Bucket.Cached()
	switch {
	case loaded != nil && !isOlder(loaded, newest):
		err = p.use(loaded, shard)
	case newest == nil:
	case p.lineage == nil || p.lineage.shard != shard || isOlder(p.lineage.manifest, newest):
		err = p.use(newest, shard)
		p.loadedFor = 0 // it may lack a tail that the last one had
	}
	return p.lineage, p.loadedFor, err
}

// use needs p.mu.
func (p *Past) use(m *manifest.Manifest, shard manifest.Shard) error {
	run, until, err := p.Descent(m)
	if p.lineage = nil; err != nil {
		return err
	}
	if p.lineage = newLineage(m, shard, run, until); run != nil {
		for _, f := range m.Forgets {
			p.Forgotten.Hide(forget.Key{DB: f.DB, Name: string(f.Key)}, f.Time)
		}
	}
	return nil
}

// load reads the manifest, unless another load begins first. It reads the tails only if the
// folder's horizon lies in them.
func (p *Past) load(ctx context.Context) error {
	begun := p.loads.Load()
	select {
	case p.loading <- struct{}{}:
		defer func() { <-p.loading }()
	case <-ctx.Done():
		return ctx.Err()
	}
	horizon := p.Catalog.Peek().Horizon()
	if _, loadedFor, _ := p.known(nil); p.loads.Load() != begun && loadedFor == horizon {
		return nil
	}
	p.loads.Add(1)
	m, err := p.Bucket.Load(ctx)
	var l *lineage
	if err == nil {
		l, _, err = p.known(m)
	}
	if err == nil && len(l.spans) > 0 && !l.reaches(horizon) {
		if m, err = p.Bucket.LoadWithTails(ctx); err == nil {
			_, _, err = p.known(m)
		}
	}
	if err == nil {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.loadedFor = horizon
	}
	return err
}

// current returns a lineage that reaches the folder's horizon, if the backup does. With again, it
// asks the store even if it has done so for this horizon, since the log may have been shipped since.
func (p *Past) current(s *session, horizon int64, again bool) (*lineage, error) {
	l, loadedFor, err := p.known(nil)
	switch {
	case err != nil:
		return nil, p.unreadable(err)
	case l == nil && !p.MayDescend():
		return new(lineage), nil
	case l != nil && (l.reaches(horizon) || loadedFor >= horizon && (!again || len(l.spans) == 0)):
		return l, nil
	case history.IsLocked(s.ctx) && l != nil && len(l.spans) > 0:
		return l, nil // it tells where the backup starts, and no more is asked of it
	case history.IsLocked(s.ctx):
		return nil, &history.LockedError{LocalHorizon: horizon}
	}
	if err := s.do(p.load); err != nil {
		return nil, err
	}
	if l, _, err = p.known(nil); err != nil {
		return nil, p.unreadable(err)
	}
	return l, nil
}

// Horizon implements query.Backup.
func (p *Past) Horizon(ctx context.Context, local int64) (int64, error) {
	s := p.begin(ctx)
	defer p.end(s)
	l, err := p.current(s, local, true)
	if err != nil {
		return 0, err
	}
	return l.horizon(local), nil
}

// Read implements query.Backup.
func (p *Past) Read(ctx context.Context, use func(datadir.Extender) error) (err error) {
	for range maxAttempts {
		var again bool
		if again, err = p.attempt(ctx, use); !again {
			return err
		}
	}
	return p.unreadable(err)
}

// attempt also reports whether a newer manifest may cure its error.
func (p *Past) attempt(ctx context.Context, use func(datadir.Extender) error) (again bool, err error) {
	s := p.begin(ctx)
	defer p.end(s)
	horizon := p.Catalog.Peek().Horizon()
	l, err := p.current(s, horizon, false)
	if err != nil {
		return false, err
	}
	err = use(func(local *datadir.FileSet, from, to int64) (*datadir.FileSet, error) {
		if local.Horizon() > horizon && !l.reaches(local.Horizon()) {
			return nil, errBehind
		}
		return p.join(s, l, local).files(from, to)
	})
	if err == nil || errors.Is(err, errBehind) {
		return err != nil, err
	}
	if failure := s.fail(nil); failure != nil {
		err = failure // the decoders may have taken it for damage
	}
	if damage, ok := errors.AsType[*storage.DamageError](err); ok && damage.Dir == p.Bucket.Store().String() {
		s.cache.clear() // the bytes may have been damaged on their way
		return false, p.unreadable(fmt.Errorf("%s is damaged at offset %d: %s. Run `yore backup verify`", filepath.Base(damage.File), damage.Offset, damage.Reason))
	}
	if manifest.AsDamage(err) == nil {
		return false, err
	}
	reload := p.begin(ctx)
	defer p.end(reload)
	if err := reload.do(p.load); err != nil {
		return false, err
	}
	return l.manifest != nil && isOlder(l.manifest, p.Bucket.Cached()), err
}

func (p *Past) join(s *session, l *lineage, local *datadir.FileSet) *join {
	dir := datadir.NewRemoteDir(p.Bucket.Store().String(), p.Filter, p.Logger)
	return &join{session: s, dir: dir, local: local, spans: l.before(local.Horizon())}
}

// KnownHorizon returns the earliest time at which every key can be read, by the newest manifest at
// hand. It makes no request, and reads none of the files.
func (p *Past) KnownHorizon(local *datadir.FileSet) int64 {
	if l, _, _ := p.known(nil); l != nil {
		if joined, err := p.join(nil, l, local).files(0, 0); err == nil {
			local = joined
		}
	}
	return local.HorizonOf(slot.Every())
}

// Refresh keeps KnownHorizon true while no other job loads the manifest. It asks the store when the folder's
// horizon has moved, and otherwise once an hour. One goroutine at a time may call it.
func (p *Past) Refresh(ctx context.Context, now int64) error {
	local := p.Catalog.Peek()
	if local.StartsEmpty() || local.Horizon() == p.refreshedFor && now-p.refreshedAt < refreshInterval {
		return nil
	}
	if !p.MayDescend() {
		return nil
	}
	if err := p.load(ctx); err != nil {
		return err
	}
	p.refreshedAt, p.refreshedFor = now, local.Horizon()
	return nil
}

// Drop lets go of all that was read by older manifests than the Bucket's newest, which may hold
// erased keys. It reports whether every read that used them has ended.
func (p *Past) Drop() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if newest := p.Bucket.Cached(); newest != p.droppedAt {
		p.lineage, p.cache, p.droppedAt = nil, newCache(p.CacheBytes), newest
	}
	return len(p.readers) == min(p.readers[p.cache], 1)
}

// CachedBytes returns the memory that the cache takes.
func (p *Past) CachedBytes() int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cache.used()
}
