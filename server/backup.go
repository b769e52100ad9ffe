package server

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/sys/objstore/location"
	"github.com/yoredb/yore/internal/types/storage"
)

// openBackup opens the store of backup-url, once: no later setting can redirect the backup. It
// makes no request, so a store that is down does not stop the start.
func (s *Server) openBackup(v *settings.Values) error {
	if v.Backup.URL == "" {
		return nil
	}
	store, err := location.Open(v.Backup.URL, v.Backup.Endpoint, v.Backup.Region)
	if err == nil {
		err = checkApart(v.Backup.URL, v.Dir)
	}
	if err != nil {
		return settings.CannotUse("backup-url", fmt.Errorf("cannot back up to %s: %w", v.Backup.URL, err))
	}
	s.backup = objstore.NewCounter(store)
	return nil
}

// checkApart refuses a backup that shares a folder with the data.
func checkApart(url, dir string) error {
	u, err := objstore.ParseURL(url)
	switch {
	case err != nil || u.Path == "":
		return err
	case isWithin(u.Path, dir):
		return errors.New("it is inside the data folder, and would be lost with it")
	case isWithin(dir, u.Path):
		return errors.New("the data folder is inside it: give the backup a folder of its own")
	}
	return nil
}

// isWithin reports whether an absolute path is outer or lies below it. Neither need exist.
func isWithin(path, outer string) bool {
	path, outer = resolveLinks(path), resolveLinks(outer)
	outerInfo, _ := os.Stat(outer) // nil is the same as no file
	for ; path != filepath.Dir(path); path = filepath.Dir(path) {
		if info, _ := os.Stat(path); path == outer || os.SameFile(info, outerInfo) {
			return true
		}
	}
	return false
}

// resolveLinks follows the links in as much of a path as exists.
func resolveLinks(path string) string {
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(resolveLinks(parent), filepath.Base(path))
	}
	return path
}

func (s *Server) backupOptions(v *settings.Values) storage.BackupOptions {
	if s.backup == nil {
		return storage.BackupOptions{}
	}
	return storage.BackupOptions{Store: s.backup, Interval: v.Backup.Interval, Retention: v.Backup.Retention, CacheBytes: v.Backup.CacheSize}
}
