package snapshots

import (
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/store/keyspace"
)

// begin fixes a snapshot's time. The caller holds s.running, which is released on an error, or else
// by the Job.
func (s *Saver) begin(explicit bool) (Job, error) {
	started, hits := s.Clock.Tick(), s.Store.Stats().Hits
	reader, err := s.Store.OpenSnapshot(func(t int64) (_ int64, err error) {
		if s.AgreeOnTime != nil {
			if t, err = s.AgreeOnTime(t, explicit); err != nil {
				return 0, err
			}
		}
		return t, s.Log.Cut(t)
	})
	if errors.Is(err, ErrSuperseded) {
		return func() error { return s.end(explicit, nil) }, nil
	}
	if err != nil {
		return nil, s.end(explicit, fmt.Errorf("cannot start a snapshot: %w", err))
	}
	s.mu.Lock()
	s.stats.Running = true
	s.mu.Unlock()
	return func() error {
		f, err := s.write(reader, explicit)
		took := time.Duration(s.Clock.Tick() - started)
		s.announce(f, took, err)
		if err != nil {
			return s.end(explicit, fmt.Errorf("cannot write a snapshot: %w", err))
		}
		s.Catalog.Edit(func(set *datadir.FileSet) {
			set.Snapshots = append(set.Snapshots, f)
			if explicit {
				set.Saved = f
			}
		})
		s.mu.Lock()
		s.stats.Taken++
		s.stats.Changes = reader.Changes
		s.stats.Duration = took
		s.hits = hits
		s.mu.Unlock()
		s.Dir.Logger.Info("wrote a snapshot", "file", f.Name, "bytes", f.Size(), "took", took)
		return s.end(explicit, nil)
	}, nil
}

// announce calls Options.OnSnapshot.
func (s *Saver) announce(f *datadir.File, took time.Duration, err error) {
	switch tell := s.Options().OnSnapshot; {
	case tell == nil || errors.Is(err, ErrSuperseded):
	case err != nil:
		tell(took, 0, err)
	default:
		tell(took, f.Size(), nil)
	}
}

// end records how a snapshot ended, releases s.running, and returns err.
func (s *Saver) end(explicit bool, err error) error {
	s.mu.Lock()
	s.stats.Running = false
	switch {
	case errors.Is(err, ErrSuperseded):
	case err != nil:
		s.stats.Err = err
		s.failures++
		s.failedAt = s.Clock.Now()
		s.Dir.Logger.Error("snapshot failed", "error", err)
	default:
		s.stats.Err = nil
		s.failures = 0
	}
	s.mu.Unlock()
	if explicit {
		s.explicit.Store(false)
	}
	s.running.Unlock()
	return err
}

// write writes all that c holds to a new snapshot file, and closes c.
func (s *Saver) write(c *keyspace.SnapshotReader, explicit bool) (*datadir.File, error) {
	defer c.Close()
	h := snapshot.Header{Time: c.Time, Explicit: explicit, Logged: !s.Options().NoLog, MaxRemoved: c.Versions.MaxRemoved, MaxLost: c.Versions.MaxLost}
	if oldest := s.Forgotten.Oldest(); oldest <= c.Time {
		h.Unerased = oldest
	}
	return s.Dir.WriteSnapshot(h, s.Options().KeepsHistory(), func(w *datadir.SnapshotWriter) error {
		if owned := s.Owned(c.RangeStates); owned != nil {
			if err := w.Lines.Ranges(snapshot.Ranges{Set: *owned}); err != nil {
				return err
			}
		}
		for state, ranges := range c.RangeStates.Moved() {
			if err := w.Lines.Ranges(snapshot.Ranges{Set: ranges, State: state, Erased: s.Removals.ErasedUpTo()}); err != nil {
				return err
			}
		}
		for _, g := range c.Versions.Removed {
			if err := w.RemovedKey(g); err != nil {
				return err
			}
		}
		for name, code := range c.Libraries {
			if err := w.Lines.Library(name, code); err != nil {
				return err
			}
		}
		if err := w.Lines.Upstream(&c.Upstream); err != nil {
			return err
		}
		for k := range c.Upstream.Unfollowed {
			if err := w.Unfollowed(k); err != nil {
				return err
			}
		}
		var slice sched.TimeSlice
		pace := func() error {
			if slice.Yield(); !explicit && s.superseded.Load() {
				return ErrSuperseded
			}
			return nil
		}
		w.Lines.Pace(pace)
		n := 0
		err := c.Each(func(e *kv.Entry) error {
			if n%datadir.YieldEvery == 0 {
				if err := pace(); err != nil {
					return err
				}
			}
			n++
			return w.Entry(e)
		})
		c.Close()
		w.Lines.Pace(nil)
		if err != nil {
			return err
		}
		// If a power cut kept the snapshot but lost the log before it, history would have a hole.
		return s.Log.SyncAll()
	})
}
