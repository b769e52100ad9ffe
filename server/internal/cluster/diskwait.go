package cluster

import (
	"sync"
	"time"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// A TimedFS knows how long its oldest unfinished write or sync has taken, which is the only sign
// that a hung disk gives. It covers every file, snapshots too, so it is only reported: a member acts
// on the writes that replication waits for (disk.go).
type TimedFS struct {
	fs vfs.FS

	mu      sync.Mutex // never held across a file operation
	count   uint64
	running map[uint64]time.Time // when each operation began
}

// NewTimedFS returns a TimedFS that passes every operation on to fs.
func NewTimedFS(fs vfs.FS) *TimedFS { return &TimedFS{fs: fs, running: make(map[uint64]time.Time)} }

// Wait returns the age of the oldest operation that has not finished, or 0.
func (t *TimedFS) Wait() (longest time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, began := range t.running {
		longest = max(longest, time.Since(began))
	}
	return longest
}

func (t *TimedFS) begin() (operation uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.count++
	t.running[t.count] = time.Now()
	return t.count
}

func (t *TimedFS) end(operation uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.running, operation)
}

// Open implements vfs.FS.
func (t *TimedFS) Open(path string, create bool) (vfs.Dir, error) {
	dir, err := t.fs.Open(path, create)
	if err != nil {
		return nil, err
	}
	return timedDir{dir, t}, nil
}

type timedDir struct {
	vfs.Dir
	fs *TimedFS
}

func (d timedDir) Create(name string) (vfs.File, error) {
	defer d.fs.end(d.fs.begin())
	return d.timed(d.Dir.Create(name))
}

func (d timedDir) Open(name string, write bool) (vfs.File, error) {
	if !write {
		return d.Dir.Open(name, false)
	}
	defer d.fs.end(d.fs.begin())
	return d.timed(d.Dir.Open(name, true))
}

func (d timedDir) timed(f vfs.File, err error) (vfs.File, error) {
	if err != nil {
		return nil, err
	}
	return timedFile{f, d.fs}, nil
}

func (d timedDir) Rename(from, to string) error {
	defer d.fs.end(d.fs.begin())
	return d.Dir.Rename(from, to)
}

func (d timedDir) Remove(name string) error {
	defer d.fs.end(d.fs.begin())
	return d.Dir.Remove(name)
}

func (d timedDir) Sync(sub string) error {
	defer d.fs.end(d.fs.begin())
	return d.Dir.Sync(sub)
}

type timedFile struct {
	vfs.File
	fs *TimedFS
}

func (f timedFile) WriteAt(p []byte, offset int64) (int, error) {
	defer f.fs.end(f.fs.begin())
	return f.File.WriteAt(p, offset)
}

func (f timedFile) Truncate(size int64) error {
	defer f.fs.end(f.fs.begin())
	return f.File.Truncate(size)
}

func (f timedFile) Sync() error {
	defer f.fs.end(f.fs.begin())
	return f.File.Sync()
}
