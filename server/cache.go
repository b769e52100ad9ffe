package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence"
)

// lockFolder locks the data folder. A server that saves nothing can do without one that it cannot have:
// it keeps its few small files in memory.
func (s *Server) lockFolder(v *settings.Values) (*persistence.DB, error) {
	db, err := persistence.Lock(*s.machine, v.Dir, s.dbOptions(v))
	if err == nil || !v.SavesNothing() {
		return db, err
	}
	cause := s.whyUnusable(v.Dir)
	if cause == nil {
		return nil, err
	}
	s.log.Warn("running without the data folder, so SAVE will fail", "dir", v.Dir, "cause", cause)
	disk, m := vfs.NewMem(), *s.machine
	m.FS = disk
	s.afterLoad = func() {
		disk.FailWith(func(op, _ string) error {
			if op == "create" { // a snapshot in memory would save nothing
				return fmt.Errorf("the server runs without its data folder: %w", cause)
			}
			return nil
		})
	}
	return persistence.Lock(m, v.Dir, s.dbOptions(v))
}

// whyUnusable returns an error if the folder is another server's, or is read-only and has no data to load.
func (s *Server) whyUnusable(path string) error {
	dir, err := s.machine.FS.Open(path, true)
	switch {
	case err == nil:
		_ = dir.Close() // nothing was written
	case errors.Is(err, vfs.ErrLocked):
		return err
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS):
		if !hasSnapshot(path) {
			return err
		}
	}
	return nil
}

func hasSnapshot(path string) bool {
	names, _ := fs.Glob(os.DirFS(path), "snapshot-*.jsonl*") // the pattern is sound
	return len(names) > 0
}

// reportPersistence tells those who come with Redis's settings what has been made of them.
func (s *Server) reportPersistence(v *settings.Values) {
	on, given := v.GivenAppendOnly()
	switch {
	case v.PersistenceRules != settings.RedisRules:
	case !v.AppendOnly:
		s.log.Warn("the log and history are off, because save is empty and appendonly is not yes; set appendonly yes to get them back")
	case !v.History:
		s.log.Warn("history is off, because history is no; set history yes to get it back")
	case given && !on:
		s.log.Info("the log and history are on although appendonly is no, because other settings ask to keep the data; " +
			"for snapshots alone, set persistence-rules yore")
	}
}
