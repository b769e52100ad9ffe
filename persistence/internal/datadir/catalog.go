package datadir

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/cluster/replica"
)

// A Catalog hands out the current FileSet, and removes a dropped file once no FileSet that
// lists it is held. It is safe for concurrent use, after Start.
type Catalog struct {
	frozen atomic.Bool

	mu      sync.Mutex
	current *FileSet
	retired []*FileSet // earlier sets whose dropped files still exist, oldest first
	edits   int64

	removing    sync.Mutex // guards the rest
	unreachable []*File    // dropped files that no reader holds, oldest first
	removed     int64      // the number of edits whose dropped files are all gone
}

// Start installs the first FileSet. Any earlier ones must be unheld, and the files that only they list closed.
func (c *Catalog) Start(set *FileSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current, c.retired = set, nil
}

// Acquire returns the current FileSet, whose files can be read until Release.
func (c *Catalog) Acquire() *FileSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current.readers++
	return c.current
}

// Release ends a hold that Acquire began.
func (c *Catalog) Release(set *FileSet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	set.readers--
}

// Peek returns the current FileSet for its times and sizes. Its files must not be read.
func (c *Catalog) Peek() *FileSet {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// A ReadHandle is a hold on the history up to some commit.
type ReadHandle struct {
	Files *FileSet
	End   int64 // the time of the last commit that may be read

	catalog *Catalog
}

// Pin holds the history up to a commit watermark. The caller must have read the watermark
// before this call, so that the files have every commit up to it.
func (c *Catalog) Pin(watermark int64) (ReadHandle, error) {
	set := c.Acquire()
	if c.Frozen() {
		c.Release(set)
		return ReadHandle{}, replica.ErrLoading
	}
	return ReadHandle{Files: set, End: max(watermark, set.Newest().Time), catalog: c}, nil
}

// Release ends the hold. It must be called exactly once.
func (h ReadHandle) Release() { h.catalog.Release(h.Files) }

// Freeze makes Pin fail until Thaw, and waits until no FileSet is held. After that, all the
// files may be replaced.
func (c *Catalog) Freeze() {
	c.frozen.Store(true)
	for !c.idle() {
		time.Sleep(10 * time.Millisecond)
	}
}

// Thaw undoes Freeze.
func (c *Catalog) Thaw() { c.frozen.Store(false) }

// Frozen reports whether the files are being replaced.
func (c *Catalog) Frozen() bool { return c.frozen.Load() }

// idle reports whether nobody holds a FileSet.
func (c *Catalog) idle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current.readers == 0 && !slices.ContainsFunc(c.retired, func(set *FileSet) bool { return set.readers > 0 })
}

// Edit replaces the current FileSet with a changed copy. change runs under the catalog's lock.
func (c *Catalog) Edit(change func(next *FileSet)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.current
	next := old.Clone()
	change(next)
	old.dropped = next.Without(old.AllFiles())
	c.current = next
	c.retired = append(c.retired, old)
	c.edits++
}

// EditCount returns how many edits there have been.
func (c *Catalog) EditCount() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.edits
}

// Swap puts a file's erased or compressed copy in its place. The caller must hold a FileSet that
// lists the old file. If that file has been dropped meanwhile, its removal takes the copy too.
func (c *Catalog) Swap(old, fresh *File) {
	c.Edit(func(set *FileSet) {
		lists := [][]*File{set.Snapshots, set.Segments}
		for _, in := range set.Imported {
			lists = append(lists, in.Snapshots, in.Segments)
		}
		for _, files := range lists {
			if i := slices.Index(files, old); i >= 0 {
				files[i], old.replacedBy = fresh, fresh.Name
			}
		}
		if set.Saved == old {
			set.Saved, old.replacedBy = fresh, fresh.Name
		}
	})
}

// RemoveLater has the next RemoveDropped remove files that no FileSet ever listed.
func (c *Catalog) RemoveLater(files []*File) {
	c.removing.Lock()
	defer c.removing.Unlock()
	c.unreachable = append(c.unreachable, files...)
}

// RemoveUpTo is RemoveDropped, and also reports whether all the files that the first so many
// edits dropped are gone.
func (c *Catalog) RemoveUpTo(edits int64) (bool, error) {
	err := c.RemoveDropped()
	c.removing.Lock()
	defer c.removing.Unlock()
	return c.removed >= edits, err
}

// RemoveDropped removes the files that nobody can reach any more. It syncs after each, so that
// a power cut cannot undo one removal and keep a later one.
func (c *Catalog) RemoveDropped() error {
	c.removing.Lock()
	defer c.removing.Unlock()
	c.mu.Lock()
	for ; len(c.retired) > 0 && c.retired[0].readers == 0; c.retired = c.retired[1:] {
		c.unreachable = append(c.unreachable, c.retired[0].dropped...)
	}
	edits := c.edits - int64(len(c.retired))
	c.mu.Unlock()
	for ; len(c.unreachable) > 0; c.unreachable = c.unreachable[1:] {
		if err := c.unreachable[0].remove(); err != nil {
			return err
		}
	}
	c.removed = edits
	return nil
}

// remove closes a dropped file, and durably removes whatever its replacement does not use.
func (f *File) remove() error {
	f.Close()
	switch f.replacedBy {
	case "":
		return f.dir.removeDurably(f.IndexName(), f.plainName(), f.compressedName())
	case f.Name:
		return nil
	}
	// The name of the compressed copy must be durable before the plain file goes.
	if err := f.dir.Sync(); err != nil {
		return err
	}
	return f.dir.removeDurably(f.Name)
}

// CloseIdleFiles closes the files that have not been used since the last call, unless someone
// is reading.
func (c *Catalog) CloseIdleFiles() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current.readers == 0 && len(c.retired) == 0 {
		for _, f := range c.current.AllFiles() {
			f.closeIfIdle()
		}
	}
}

// Close closes every file. It may be called before Start.
func (c *Catalog) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current == nil {
		return
	}
	files := c.current.AllFiles()
	for _, set := range c.retired {
		files = append(files, set.dropped...)
	}
	for _, f := range files {
		f.Close()
	}
}
