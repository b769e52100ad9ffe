package vfs

import (
	"container/list"
	"errors"
	"io/fs"
	"os"
	"sync"
	"sync/atomic"
)

// An osReader is a file that is open for reading. It holds a descriptor only while the cache has a
// place for it, and otherwise opens its path again. Like a descriptor, it goes on reading the same
// bytes after its name has been removed or given to another file: see detach.
type osReader struct {
	dir  *osDir
	name string      // as it was opened
	used atomic.Bool // since the cache last looked

	mu     sync.RWMutex // shared during a read
	path   string
	linked bool          // path is a link of its own, to be removed at Close
	file   *os.File      // nil while it has no descriptor
	place  *list.Element // in the cache; nil if it has no descriptor, or must never give it up
	closed bool
}

func (r *osReader) ReadAt(p []byte, offset int64) (int, error) {
	r.used.Store(true)
	r.mu.RLock()
	if r.file != nil {
		defer r.mu.RUnlock()
		return r.file.ReadAt(p, offset)
	}
	r.mu.RUnlock()

	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.acquire(); err != nil {
		return 0, err
	}
	return r.file.ReadAt(p, offset)
}

// acquire makes sure that there is a descriptor. It needs r.mu.
func (r *osReader) acquire() (err error) {
	switch {
	case r.closed:
		return &fs.PathError{Op: "read", Path: r.path, Err: fs.ErrClosed}
	case r.file != nil:
		return nil
	}
	r.dir.descriptors.admit(r)
	if r.file, err = os.Open(r.path); err != nil {
		r.dir.descriptors.leave(r)
	}
	return err
}

// release gives up the descriptor, if there is one. It needs r.mu.
func (r *osReader) release() {
	if r.file != nil {
		_ = r.file.Close() // it was only read
		r.file = nil
		r.dir.descriptors.leave(r)
	}
}

// detach keeps the file readable when its name is about to go. A hard link does that at no cost in
// descriptors. On a file system that has no links, the reader keeps a descriptor until Close.
func (r *osReader) detach() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return nil
	}
	if link := r.dir.newLinkPath(); r.dir.link(r.path, link) == nil {
		r.path, r.linked = link, true
		r.release() // Windows neither replaces nor removes a file that is open
		return nil
	}
	if err := r.acquire(); err != nil {
		return err
	}
	r.dir.descriptors.leave(r)
	return nil
}

func (r *osReader) DropCache() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.acquire() == nil {
		dropPages(r.file, 0)
	}
}

func (r *osReader) Close() error {
	r.dir.readers.remove(r)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.release()
	linked := r.linked
	r.closed, r.linked = true, false
	if linked {
		return os.Remove(r.path)
	}
	return nil
}

var errReadOnly = errors.New("the file is open only for reading")

func (*osReader) WriteAt([]byte, int64) (int, error) { return 0, errReadOnly }
func (*osReader) Truncate(int64) error               { return errReadOnly }
func (*osReader) Sync() error                        { return errReadOnly }
