package ship

import (
	"context"
	"errors"
	"fmt"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

var (
	// errRunLost says that the manifest no longer has the session's run as the session left it.
	errRunLost = errors.New("the backup no longer has what this server shipped, or another server has taken it over")
	// errTrimmed says that the folder no longer has the log that comes next.
	errTrimmed = errors.New("the log was trimmed before it was shipped")
)

// A session is this process's hold on one run.
type session struct {
	role        *role
	backup, run string // their IDs
	start       int64  // the time from which the session has shipped the log

	// These are the tail worker's.
	cursor    cursor
	number    int64  // of the next piece
	unsent    *chunk // a piece that may or may not exist, and so must be sent again unchanged
	checkedAt int64  // when the manifest was last read

	// uploads are the file worker's.
	uploads map[*datadir.File]*upload
	// imports is shared, and has its own lock.
	imports importTimes

	// The rest is the session's progress, which Shipper.mu guards.
	pieces   []manifest.Piece // those that are not folded
	folded   int64            // the time up to which the log is in the manifest
	position position         // of the end of the last piece
	snapshot int64            // the time of the snapshot that is being uploaded, or 0
	pending  int64            // the bytes that the file worker's task has left
	// verbatim are the local files whose bytes the bucket is known to have, and that await their index.
	verbatim map[*datadir.File]bool
}

// newSession returns a session that ships from a cursor on.
func (s *Shipper) newSession(r *role, m *manifest.Manifest, run *manifest.Run, from cursor) *session {
	return &session{
		role: r, backup: m.ID, run: run.ID, start: from.last,
		cursor: from, number: run.Tail, checkedAt: s.Clock.Tick(), position: from.position,
		uploads: make(map[*datadir.File]*upload), verbatim: make(map[*datadir.File]bool),
	}
}

// runIn returns the session's run, if it may still be written.
func (ses *session) runIn(m *manifest.Manifest) (*manifest.Run, error) {
	run := m.Run(ses.run)
	if m.ID != ses.backup || run == nil || run.Closed || run.Expired || run.Retired != 0 {
		return nil, errRunLost
	}
	return run, nil
}

// edit changes the session's run in the manifest. change must be safe to repeat.
func (s *Shipper) edit(ctx context.Context, ses *session, change func(*manifest.Run) error) error {
	state := s.State.Synced()
	_, err := s.Bucket.Edit(ctx, func(m *manifest.Manifest) error {
		run, err := ses.runIn(m)
		if err != nil {
			return err
		}
		run.Format, run.MaxLost = max(run.Format, state.Format), max(run.MaxLost, state.MaxLostVersion)
		return change(run)
	})
	return err
}

// endOn ends the session if err says that it cannot go on. It returns what is left of the step's outcome.
func (s *Shipper) endOn(ses *session, more bool, err error) (bool, error) {
	lost := errors.Is(err, errRunLost) || errors.Is(err, manifest.ErrPieceTaken) || errors.Is(err, manifest.ErrNoBackup)
	if !lost && !errors.Is(err, errTrimmed) {
		return more, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.session != ses {
		return true, nil
	}
	s.session = nil
	s.tail.nudge()
	if !lost {
		return true, nil
	}
	now, before := s.Clock.Now(), s.lostAt
	s.shipped, s.lostAt = 0, now
	s.lastErr, s.lastErrTime = fmt.Errorf("%s: %w", s.Bucket.Store(), errRunLost), now
	s.Dir.Logger.Warn(errRunLost.Error(), "url", s.Bucket.Store().String(), "cause", err)
	if now-before < busyCheck && !s.Manual {
		return false, s.lastErr // so that a store which loses every run gets a back-off
	}
	return true, nil
}
