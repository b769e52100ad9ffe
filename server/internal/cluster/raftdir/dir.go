// Package raftdir keeps Raft's log, votes and snapshot in a folder. Unlike a
// general database, it takes one sync for a batch of entries and can remove
// every byte of those that were deleted.
//
// The state file says which bytes of which segments are the log. Every change
// but an append takes effect when that file is replaced, so a crash leaves it
// made or not made. What the file does not name is garbage, and may be deleted at any time.
package raftdir

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// A Dir is an open folder. It is safe for concurrent use.
type Dir struct {
	path        string
	dir         vfs.Dir
	segmentSize int64

	// writing is held through each change, syncs included.
	writing sync.Mutex
	closed  bool
	unsure  bool // the state file may be that of a change that failed
	torn    bool // the last segment may end in a batch that failed
	buffer  []byte

	// mu is never held across a file operation. What it guards changes only
	// under both locks, so either is enough to read it.
	mu    sync.RWMutex
	state state
	cache cache
}

var (
	_ raft.LogStore          = (*Dir)(nil)
	_ raft.MonotonicLogStore = (*Dir)(nil)
	_ raft.StableStore       = (*Dir)(nil)
)

// Open opens the folder at path, which it makes if need be.
func Open(fsys vfs.FS, path string) (*Dir, error) {
	dir, err := fsys.Open(path, true)
	if err != nil {
		return nil, inFolder(path, err)
	}
	d := &Dir{path: path, dir: dir, segmentSize: 16 << 20, cache: cache{limit: 8 << 20}}
	if err := d.load(); err != nil {
		return nil, inFolder(path, errors.Join(err, d.release()))
	}
	return d, nil
}

func inFolder(path string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the Raft folder %s: %w", path, err)
}

// load changes nothing until all has been read and found sound.
func (d *Dir) load() (err error) {
	d.state, err = readState(d.dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = d.checkEmpty()
	}
	if err != nil {
		return err
	}
	for _, s := range d.state.Segments {
		if err := s.load(d.dir); err != nil {
			return fmt.Errorf("%s: %w", s.name(), err)
		}
	}
	// A killed process leaves writes that can be read but are not yet durable.
	d.torn, d.unsure = d.state.appending() != nil, true
	if err := d.repair(); err != nil {
		return err
	}
	return d.removeUnusedSegments()
}

func (d *Dir) checkEmpty() error {
	files, err := d.dir.List()
	if slices.ContainsFunc(files, func(f vfs.Info) bool { return isSegment(f.Name) }) {
		return fmt.Errorf("it has a log, but %s is missing", stateName)
	}
	return err
}

// change runs fn as the only writer, once the files agree with memory.
func (d *Dir) change(fn func() error) error {
	d.writing.Lock()
	defer d.writing.Unlock()
	if d.closed {
		return inFolder(d.path, fs.ErrClosed)
	}
	err := d.repair()
	if err == nil {
		err = fn()
	}
	if err != nil {
		_ = d.repair() // if this fails too, the next change begins with it
	}
	return inFolder(d.path, err)
}

// repair takes back what a failed change left on disk.
func (d *Dir) repair() error {
	if d.torn {
		if err := d.state.appending().cut(); err != nil {
			return err
		}
		d.torn = false
	}
	if d.unsure {
		return d.commit(d.state)
	}
	return nil
}

// commit makes next the state, on disk and then in memory.
func (d *Dir) commit(next state) error {
	err := writeState(d.dir, next)
	if d.unsure = err != nil; d.unsure {
		return err
	}
	old := d.state.Segments
	d.mu.Lock()
	d.state = next
	d.cache.keep(next.bounds())
	d.mu.Unlock()
	for _, s := range old {
		if !next.names(s.name()) {
			_ = s.file.Close() // nothing in it is needed
		}
	}
	return nil
}

// removeUnusedSegments removes the segments that the state does not name.
func (d *Dir) removeUnusedSegments() error {
	files, err := d.dir.List()
	for _, f := range files {
		if isSegment(f.Name) && !d.state.names(f.Name) {
			err = errors.Join(err, d.dir.Remove(f.Name))
		}
	}
	return err
}

// TryWrite returns an error unless the disk takes the writes of an append and of a
// vote. It changes nothing that can be read.
func (d *Dir) TryWrite() error {
	return d.change(func() error {
		if s := d.state.appending(); s != nil {
			d.torn = true
			if _, err := s.file.WriteAt(make([]byte, padding), s.End); err != nil {
				return err
			}
		}
		d.unsure = true
		return d.repair()
	})
}

// AwaitWrites returns when the change that is under way, if any, has ended.
func (d *Dir) AwaitWrites() {
	d.writing.Lock()
	defer d.writing.Unlock()
}

// Scrub returns once no file holds any byte of a deleted entry.
func (d *Dir) Scrub() error { return d.change(d.scrub) }

func (d *Dir) scrub() error {
	for _, s := range d.state.Segments {
		if err := s.scrub(); err != nil {
			return err
		}
	}
	if err := d.removeUnusedSegments(); err != nil {
		return err
	}
	return d.dir.Sync("")
}

// Wipe removes the log, the snapshot and every key: all of them or, after a
// crash, perhaps none.
func (d *Dir) Wipe() error {
	return d.change(func() error {
		if err := d.commit(state{LastSegment: d.state.LastSegment}); err != nil {
			return err
		}
		return d.scrub()
	})
}

// Size returns the bytes that the log's entries take on disk. Deleted entries
// that share a segment with them are not counted.
func (d *Dir) Size() (bytes int64) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	for _, s := range d.state.Segments {
		bytes += s.End - s.Start
	}
	return bytes
}

// Close notes where the log ends, so that damage to its last batch cannot pass
// for a torn write, and unlocks the folder.
func (d *Dir) Close() error {
	d.writing.Lock()
	defer d.writing.Unlock()
	if d.closed {
		return nil
	}
	d.closed, d.unsure = true, true
	return inFolder(d.path, errors.Join(d.repair(), d.release()))
}

func (d *Dir) release() (err error) {
	for _, s := range d.state.Segments {
		if s.file != nil {
			err = errors.Join(err, s.file.Close())
		}
	}
	return errors.Join(err, d.dir.Close())
}
