package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"

	"github.com/gofrs/flock"
)

// OS is the real file system.
type OS struct{}

type osDir struct {
	path string
	self *os.File // kept open, so that running out of descriptors cannot fail a sync
	lock *flock.Flock
}

// Open implements FS.
func (OS) Open(path string, create bool) (Dir, error) {
	if create {
		if err := makeDir(path); err != nil {
			return nil, err
		}
	}
	self, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(path, "lock"), flock.SetPermissions(0o600))
	if locked, err := lock.TryLock(); !locked {
		if err == nil {
			err = ErrLocked
		}
		return nil, errors.Join(err, self.Close())
	}
	return &osDir{path: path, self: self, lock: lock}, nil
}

// makeDir is os.MkdirAll that also syncs each folder that it adds to.
func makeDir(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(path))
	if parent != path {
		if err := makeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return syncPath(parent)
}

func syncPath(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(syncDir(dir), dir.Close())
}

func syncDir(dir *os.File) error {
	if runtime.GOOS == "windows" {
		return nil // it has no such call; NTFS journals names in order
	}
	return dir.Sync()
}

func (d *osDir) join(name string) string { return filepath.Join(d.path, filepath.FromSlash(name)) }

func (d *osDir) List() ([]Info, error) {
	entries, err := os.ReadDir(d.path)
	if err != nil {
		return nil, err
	}
	var files []Info
	for _, entry := range entries {
		if entry.IsDir() {
			continue
		}
		info, err := os.Stat(d.join(entry.Name()))
		if errors.Is(err, fs.ErrNotExist) && entry.Type().IsRegular() {
			continue // it was removed or renamed just now
		}
		if err != nil {
			return nil, err
		}
		files = append(files, Info{entry.Name(), info.Size()})
	}
	return files, nil
}

func (d *osDir) Create(name string) (File, error) {
	if err := makeDir(filepath.Dir(d.join(name))); err != nil {
		return nil, err
	}
	return d.open(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (d *osDir) Open(name string, write bool) (File, error) {
	if write {
		return d.open(name, os.O_RDWR)
	}
	return d.open(name, os.O_RDONLY)
}

func (d *osDir) open(name string, flag int) (File, error) {
	f, err := os.OpenFile(d.join(name), flag, 0o600)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (d *osDir) Rename(from, to string) error {
	if err := makeDir(filepath.Dir(d.join(to))); err != nil {
		return err
	}
	return os.Rename(d.join(from), d.join(to))
}

func (d *osDir) Remove(name string) error { return os.Remove(d.join(name)) }

func (d *osDir) Sync(sub string) error {
	if sub != "" {
		return syncPath(d.join(sub))
	}
	return syncDir(d.self)
}

func (d *osDir) Space() (free, total int64, err error) { return space(d.path) }

func (d *osDir) Close() error { return errors.Join(d.lock.Close(), d.self.Close()) }
