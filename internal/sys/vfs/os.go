package vfs

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync/atomic"

	"github.com/gofrs/flock"
)

// OS is the real file system.
type OS struct{}

type osDir struct {
	path string
	self *os.File // kept open, so that running out of descriptors cannot fail a sync
	lock *flock.Flock

	descriptors *descriptorCache
	readers     *readerTable
	link        func(existing, link string) error
	links       atomic.Int64 // how many have been named
}

// isLink reports whether a name is one of newLinkPath's.
func isLink(name string) bool {
	matches, _ := filepath.Match("unlinked-*.tmp", name) // the pattern is sound
	return matches
}

// newLinkPath returns an unused path for a file that is losing its name while it is being read.
func (d *osDir) newLinkPath() string {
	return d.join("unlinked-" + strconv.FormatInt(d.links.Add(1), 10) + ".tmp")
}

// removeLinks removes those that a killed process left. The folder may be read-only, so it tolerates failure.
func (d *osDir) removeLinks() {
	entries, _ := os.ReadDir(d.path)
	for _, entry := range entries {
		if isLink(entry.Name()) {
			_ = os.Remove(d.join(entry.Name()))
		}
	}
}

// Open implements FS.
func (OS) Open(path string, create bool) (Dir, error) {
	if create {
		if err := MakeDir(path); err != nil {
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
	d := &osDir{path: path, self: self, lock: lock, descriptors: processDescriptors(), readers: newReaderTable(), link: os.Link}
	d.removeLinks()
	return d, nil
}

// MakeDir is os.MkdirAll that makes private folders, and syncs each folder that it adds to.
func MakeDir(path string) error {
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	parent := filepath.Dir(filepath.Clean(path))
	if parent != path {
		if err := MakeDir(parent); err != nil {
			return err
		}
	}
	if err := os.Mkdir(path, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return SyncFolder(parent)
}

// SyncFolder makes the names in a folder last through a power cut.
func SyncFolder(path string) error {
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
		if entry.IsDir() || isLink(entry.Name()) {
			continue
		}
		info, err := os.Stat(d.join(entry.Name()))
		if errors.Is(err, fs.ErrNotExist) && entry.Type().IsRegular() {
			continue // it was removed or renamed just now
		}
		if err != nil {
			files = append(files, Info{Name: entry.Name(), Err: err}) // it may be another program's
			continue
		}
		files = append(files, Info{Name: entry.Name(), Size: info.Size()})
	}
	return files, nil
}

func (d *osDir) Create(name string) (File, error) {
	if err := MakeDir(filepath.Dir(d.join(name))); err != nil {
		return nil, err
	}
	return d.openWriter(name, os.O_RDWR|os.O_CREATE|os.O_TRUNC)
}

func (d *osDir) Open(name string, write bool) (File, error) {
	if write {
		return d.openWriter(name, os.O_RDWR)
	}
	defer d.readers.lock(name)()
	r := &osReader{dir: d, name: name, path: d.join(name)}
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.acquire(); err != nil {
		return nil, err
	}
	d.readers.add(r)
	return r, nil
}

func (d *osDir) openWriter(name string, flag int) (File, error) {
	f, err := os.OpenFile(d.join(name), flag, 0o600)
	if err != nil {
		return nil, err
	}
	return &osWriter{File: f}, nil
}

func (d *osDir) Rename(from, to string) error {
	if err := MakeDir(filepath.Dir(d.join(to))); err != nil {
		return err
	}
	return d.readers.change(func() error { return os.Rename(d.join(from), d.join(to)) }, from, to)
}

func (d *osDir) Remove(name string) error {
	return d.readers.change(func() error { return os.Remove(d.join(name)) }, name)
}

func (d *osDir) Identify(name string) (Identity, error) { return identify(d.join(name)) }

func (d *osDir) Sync(sub string) error {
	if sub != "" {
		return SyncFolder(d.join(sub))
	}
	return syncDir(d.self)
}

func (d *osDir) Space() (free, total int64, err error) { return space(d.path) }

func (d *osDir) Close() error { return errors.Join(d.lock.Close(), d.self.Close()) }
