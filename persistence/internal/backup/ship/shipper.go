package ship

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
	"github.com/yoredb/yore/internal/sys/clock"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

const (
	// eagerBytes is how much log is shipped without waiting for the interval. The newest few
	// megabytes are still in the page cache, and older log would have to be read from the disk.
	eagerBytes = 4 << 20
	// eagerPoll is how often a busy log is measured against eagerBytes.
	eagerPoll = 10 * time.Millisecond

	// filesInterval is how often an idle file worker looks at the folder.
	filesInterval = time.Second
	// attachInterval is how often a folder that must wait before it takes over looks again.
	attachInterval = 500 * time.Millisecond
	// refusedInterval is how often a refused server asks again.
	refusedInterval = 5 * time.Second
	// stalledAfter is how long a step of the tail worker may take before the backup counts as failing.
	// Nothing ends a request to a mount that hangs.
	stalledAfter = 2 * time.Minute
	// finishAttempts is how often Finish tries.
	finishAttempts = 4
)

var backOff = objstore.Policy{MaxDelay: 5 * time.Second}

// Log is what a Shipper needs of the write-ahead log.
type Log interface {
	Watermark() int64
	BytesWritten() int64
}

// Config is all that a Shipper depends on.
type Config struct {
	Bucket  *manifest.Bucket
	Clock   *clock.Clock
	Dir     *datadir.Dir
	Catalog *datadir.Catalog
	State   *datadir.StateFile
	Log     Log
	// Pin holds the files up to the watermark, with those of every import before it. It returns
	// replica.ErrLoading if it cannot just now.
	Pin func() (datadir.ReadHandle, error)
	// BeforeShipping is called after bytes have been read from the folder, and before a restore can
	// reach them. An error holds them back.
	BeforeShipping func(ctx context.Context) error
	// BlankedUntil returns the time of the last removal of slots whose erasure may have begun, or 0.
	BlankedUntil func() int64
	// Replicated says that nothing is shipped until Lead.
	Replicated bool
	// Manual says that no time passes between calls of Round, so nothing may wait for that.
	Manual  bool
	Options func() *storage.Options
}

// A Shipper keeps a bucket up to date with a folder. It is safe for concurrent use, after Start.
type Shipper struct {
	Config
	tail, files worker
	opened      int64 // when Start was called
	reserved    int64 // no commit that the folder lost before then has a later time
	finishing   atomic.Bool
	view        atomic.Pointer[view] // of the manifest that was last looked at

	// These are the tail worker's.
	heard     observation
	probed    bool  // the store is known to honour conditions
	refused   error // the outcome of the last attempt to attach, if that was a refusal
	refusedAt int64
	// outranked is the last role that found a later leader in the backup, and outrankedAt when it first did.
	outranked   *role
	outrankedAt int64

	mu      sync.Mutex // guards the rest, and each session's progress
	role    *role
	session *session // nil until the run has been found or begun
	// shipped is a time up to which the bucket has the log. It outlasts a session.
	shipped int64
	// waitingSince is a time at or before the oldest commit that is not shipped.
	waitingSince int64
	// steps counts the file worker's steps. oldestUpload is the first step whose objects may
	// still be listed, or 0.
	steps, oldestUpload int64
	foldUpTo            int64 // the time up to which someone waits for the log to be folded
	lostAt              int64 // when a run was last lost, or 0
	lastErr             error
	lastErrTime         int64
}

// A role is what the folder is to its backup. It never changes: a new one takes its place.
type role struct {
	replica.Shard
	ships bool
}

func (r *role) shard() manifest.Shard { return manifest.Shard{Cluster: r.Cluster, ID: r.ID} }

// A worker repeats one kind of step.
type worker struct {
	// step reports whether another should follow at once.
	step     func(context.Context) (more bool, err error)
	wake     chan struct{}
	stepping sync.Mutex
	buf      []byte       // guarded by stepping
	err      error        // of the last step; guarded by Shipper.mu
	began    atomic.Int64 // when the step that is under way began, or 0
}

// nudge ends the worker's wait, or its next one.
func (w *worker) nudge() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// buffer returns n bytes that are valid until the next call.
func (w *worker) buffer(n int64) []byte {
	if size := int64(cap(w.buf)); size < n {
		w.buf = make([]byte, max(n, min(2*size, manifest.PieceHeaderSize+manifest.MaxPart)))
	}
	return w.buf[:n]
}

// New returns a Shipper that has read nothing yet.
func New(c Config) *Shipper {
	s := &Shipper{Config: c, role: &role{ships: !c.Replicated}}
	s.tail.step, s.tail.wake = s.stepTail, make(chan struct{}, 1)
	s.files.step, s.files.wake = s.stepFiles, make(chan struct{}, 1)
	return s
}

// Start tells the Shipper that the folder has been recovered, and has had no commit since.
func (s *Shipper) Start() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.opened = s.Clock.Tick()
	s.waitingSince = s.opened
	s.reserved = s.State.Synced().ReservedTime
}

// Lead has a replica ship as its shard's leader. It does not wait.
func (s *Shipper) Lead(shard replica.Shard) { s.setRole(&role{Shard: shard, ships: true}) }

// Follow has a replica ship no more. It does not wait, so one request may still be under way.
func (s *Shipper) Follow(shard replica.Shard) { s.setRole(&role{Shard: shard}) }

func (s *Shipper) setRole(r *role) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.role, s.session = r, nil
	s.shipped, s.waitingSince, s.lostAt = 0, s.Clock.Now(), 0
	s.tail.err, s.files.err = nil, nil
	s.tail.nudge()
}

// current returns the role, and the session or nil.
func (s *Shipper) current() (*role, *session) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.role, s.session
}

// Hurry has the log shipped now, and not at the end of the interval. It does not wait.
func (s *Shipper) Hurry() { s.tail.nudge() }

// Run ships until ctx ends.
func (s *Shipper) Run(ctx context.Context) {
	var workers sync.WaitGroup
	workers.Go(func() { s.repeat(ctx, &s.tail, s.awaitLog) })
	s.repeat(ctx, &s.files, func(ctx context.Context, _ stepStart) { sleep(ctx, filesInterval, s.files.wake) })
	workers.Wait()
}

// A stepStart is when a step began, and how many bytes the log had taken by then.
type stepStart struct {
	time    time.Time
	written int64
}

// repeat has a worker take steps until ctx ends. It calls rest when there is nothing to do.
func (s *Shipper) repeat(ctx context.Context, w *worker, rest func(context.Context, stepStart)) {
	for failures := 0; ctx.Err() == nil; {
		began := stepStart{time.Now(), s.Log.BytesWritten()}
		more, err := s.step(ctx, w)
		switch {
		case isRefusal(err):
			sleep(ctx, refusedInterval, w.wake)
		case err != nil:
			failures++
			sleep(ctx, backOff.Delay(failures), nil)
		default:
			if failures = 0; !more {
				rest(ctx, began)
			}
		}
	}
}

// awaitLog waits until the interval has passed since the last step began, or until eagerBytes have been written.
func (s *Shipper) awaitLog(ctx context.Context, last stepStart) {
	interval := s.interval()
	if r, ses := s.current(); r.ships && ses == nil {
		interval = min(interval, attachInterval)
	}
	for seen := int64(-1); ; {
		left, written := interval-time.Since(last.time), s.Log.BytesWritten()
		if left <= 0 || written-last.written >= eagerBytes {
			return
		}
		poll := eagerPoll
		if written == seen {
			poll *= 20
		}
		if seen = written; !sleep(ctx, min(left, poll), s.tail.wake) {
			return
		}
	}
}

func (s *Shipper) interval() time.Duration { return cmp.Or(s.Options().Backup.Interval, time.Second) }

// sleep reports whether d passed before ctx ended or wake was signalled.
func sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-time.After(d):
		return true
	case <-wake:
	case <-ctx.Done():
	}
	return false
}

// step has a worker take one step, and records how it went.
func (s *Shipper) step(ctx context.Context, w *worker) (more bool, err error) {
	w.stepping.Lock()
	defer w.stepping.Unlock()
	r, _ := s.current()
	w.began.Store(s.Clock.Tick())
	more, err = w.step(ctx)
	w.began.Store(0)
	switch {
	case errors.Is(err, replica.ErrLoading):
		return false, nil
	case !errors.Is(ctx.Err(), context.Canceled):
		s.record(r, w, err)
	}
	return more, err
}

// Round ships all that there is, or until a step fails. It stands in for Run.
func (s *Shipper) Round(ctx context.Context) error {
	for {
		more, tailErr := s.drain(ctx, &s.tail)
		moreFiles, err := s.drain(ctx, &s.files)
		if err = cmp.Or(tailErr, err); err != nil || !more && !moreFiles {
			return err
		}
	}
}

// drain has a worker take steps until it has nothing to do, and reports whether it had anything.
func (s *Shipper) drain(ctx context.Context, w *worker) (worked bool, err error) {
	for {
		if more, err := s.step(ctx, w); err != nil || !more {
			return worked, err
		}
		worked = true
	}
}

// Finish ships what a restore of the last commit needs, until ctx ends. Run must have returned.
func (s *Shipper) Finish(ctx context.Context) {
	s.finishing.Store(true)
	err := s.Round(ctx)
	for failures := 1; failures < finishAttempts && !s.Manual && objstore.Retryable(err) && !isRefusal(err); failures++ {
		if !sleep(ctx, backOff.Delay(failures), nil) {
			break
		}
		err = s.Round(ctx)
	}
	if st := s.Stats(); err != nil && st.Lag > 0 {
		s.Dir.Logger.Warn("stopping before the backup has the last writes; the next start ships them", "lag", st.Lag, "error", err)
	}
}

// hold calls read with the files up to the watermark. read must make no request.
func (s *Shipper) hold(read func(datadir.ReadHandle) error) error {
	h, err := s.Pin()
	if err != nil {
		return err
	}
	defer h.Release()
	return read(h)
}
