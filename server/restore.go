package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/adopt"
)

// restoreLogInterval is how often a restore logs its progress.
const restoreLogInterval = 10 * time.Second

// restoreIfEmpty fills a new data folder from the backup, if the settings ask for that.
func (s *Server) restoreIfEmpty(ctx context.Context) error {
	v := s.engine.Settings()
	switch {
	case !v.Backup.RestoreIfEmpty:
		return nil
	case v.Backup.URL == "":
		return settings.CannotUse("restore-if-empty", errors.New("restore-if-empty needs a backup-url"))
	case v.ClusterEnabled:
		return settings.CannotUse("restore-if-empty", errors.New("a node cannot use restore-if-empty: an empty node gets its data from its shard, and yore restore restores a whole cluster"))
	}
	began := time.Now()
	logged := began
	report, restored, err := s.db.RestoreIfEmpty(ctx, storage.RestoreRequest{
		// With data in both places, only the operator knows which is wanted.
		Approve: func() error { return adopt.RefuseRedisFiles(*v) },
		Progress: func(p storage.Progress) {
			if time.Since(logged) >= restoreLogInterval {
				logged = time.Now()
				s.log.Info("still restoring", "bytes", p.Done, "of", p.Total)
			}
		},
	})
	if err != nil {
		return fmt.Errorf("cannot restore from the backup, so the server does not start: %w", err)
	}
	for _, note := range report.Notes {
		s.log.Warn(note)
	}
	if restored {
		s.log.Info("restored the data from the backup", "as_of", timespec.Format(report.Time),
			"horizon", timespec.Format(report.Horizon), "bytes", report.Bytes, "took", time.Since(began))
	}
	return nil
}
