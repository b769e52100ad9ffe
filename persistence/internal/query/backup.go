package query

import (
	"context"
	"errors"
	"math"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A Backup has the past that has left the folder.
type Backup interface {
	// Horizon returns the earliest time that can be read, given the folder's own horizon.
	Horizon(ctx context.Context, local int64) (int64, error)
	// Read calls use, and calls it again if files were replaced under it. The files that extend
	// adds can be read until use returns or ctx ends.
	Read(ctx context.Context, use func(extend datadir.Extender) error) error
}

// A span is the times that a read needs. 0 is the horizon.
type span struct{ from, to int64 }

// since returns the span from a time to the present.
func since(t int64) span { return span{t, math.MaxInt64} }

// readSpan is read for a span that may reach back into the backup. use may be called several times,
// and must start afresh each time.
func (q *Reader) readSpan(ctx context.Context, database int, s span, kind readKind, use func(readHandle) error) error {
	if q.Backup == nil || min(s.from, s.to) != 0 || q.Catalog.Peek().StartsEmpty() {
		if err := q.read(ctx, database, kind, use); !q.mayBeInBackup(err) {
			return err
		}
	}
	return q.readBackup(ctx, database, s, kind, use)
}

func (q *Reader) mayBeInBackup(err error) bool {
	_, tooOld := errors.AsType[*history.TooOldError](err)
	return tooOld && q.Backup != nil
}

// readBackup is read with the backup's files before the folder's, if it has any.
func (q *Reader) readBackup(ctx context.Context, database int, s span, kind readKind, use func(readHandle) error) error {
	if err := q.admit(database); err != nil {
		return err
	}
	local := q.Catalog.Peek().Horizon()
	switch horizon, err := q.Backup.Horizon(ctx, local); {
	case err != nil:
		return err
	case horizon >= local:
		return q.read(ctx, database, kind, use)
	case !history.IsLocked(ctx):
	case s.from != 0 && s.from < horizon:
		return &history.TooOldError{Horizon: horizon}
	default:
		return &history.LockedError{LocalHorizon: local}
	}
	return q.Backup.Read(ctx, func(extend datadir.Extender) error {
		far := &Reader{Config: q.Config, resources: q.forBackup, local: q, extend: extend}
		return far.read(ctx, database, kind, func(r readHandle) (err error) {
			if r.Files, err = extend(r.Files, min(s.from, s.to), max(s.from, s.to)); err != nil {
				return err
			}
			return use(r)
		})
	})
}
