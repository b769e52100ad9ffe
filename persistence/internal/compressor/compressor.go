// Package compressor compresses the files of the history in the background.
//
// It works in short rounds, and holds no FileSet between them. So a large file delays neither
// the removal of trimmed files nor the erasure of forgotten keys.
package compressor

import (
	"errors"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// Config is all that a Compressor depends on.
type Config struct {
	Dir     *datadir.Dir
	Catalog *datadir.Catalog
	Options func() *storage.Options
}

// A Compressor replaces plain files with compressed ones, one at a time. It is safe for concurrent use.
type Compressor struct {
	Config

	mu      sync.Mutex           // held for a round, and by Exclude
	current *datadir.Compression // nil if there is no unfinished copy on the disk
	failed  bool                 // current cannot go on, and has yet to be removed
}

// New returns an idle Compressor.
func New(c Config) *Compressor { return &Compressor{Config: c} }

// waiting returns the files of a set that are to be compressed, oldest first.
func (c *Compressor) waiting(set *datadir.FileSet) []*datadir.File {
	if c.Dir.Format() < format.V2 || !c.Options().KeepsHistory() {
		return nil
	}
	return set.Compressible()
}

// Stats returns how many bytes compression has saved in a set, and how many are waiting for it.
func (c *Compressor) Stats(set *datadir.FileSet) (saved, pending int64) {
	for _, f := range set.AllFiles() {
		saved += f.Size() - f.StoredSize()
	}
	for _, f := range c.waiting(set) {
		pending += f.Size()
	}
	return max(saved, 0), pending
}

// Run does one round, and reports whether work is left. It calls proceed after each small piece
// of work, and ends the round when that returns false. The next round resumes there.
func (c *Compressor) Run(proceed func() bool) (more bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if worked, finished, err := c.compressNext(proceed); !finished {
			return worked, err
		}
		if err := c.Catalog.RemoveDropped(); err != nil || !proceed() {
			return true, err
		}
	}
}

// compressNext works on one file. It reports whether there was one, and whether it is done with it.
func (c *Compressor) compressNext(proceed func() bool) (worked, finished bool, err error) {
	set := c.Catalog.Acquire()
	defer c.Catalog.Release(set)
	waiting := c.waiting(set)
	if err := c.abandonUnlessAmong(waiting); err != nil || len(waiting) == 0 {
		return false, false, err
	}
	if c.current == nil {
		// The newest goes first, because it will be kept longest. The oldest may be trimmed before its turn.
		c.current = datadir.NewCompression(datadir.Last(waiting))
	}
	if finished, err = c.advance(proceed); err == nil {
		return true, finished, nil
	}
	c.failed = true
	if datadir.IsDamage(err) {
		c.Dir.Logger.Error("a damaged file stays uncompressed", "error", err)
		finished, err = true, nil
	}
	return true, finished, errors.Join(err, c.abandon())
}

// advance goes on with the current file, and reports whether its copy has taken its place.
func (c *Compressor) advance(proceed func() bool) (finished bool, err error) {
	for {
		more, err := c.current.Step()
		if err != nil {
			return false, err
		}
		if !more {
			break
		}
		if !proceed() {
			return false, nil
		}
	}
	fresh, err := c.current.Finish()
	if err != nil {
		return false, err
	}
	c.Catalog.Swap(c.current.Source, fresh)
	c.current = nil
	return true, nil
}

// abandonUnlessAmong gives up the unfinished copy if it has failed, or if its file has been
// trimmed or replaced.
func (c *Compressor) abandonUnlessAmong(waiting []*datadir.File) error {
	if c.current == nil || !c.failed && slices.Contains(waiting, c.current.Source) {
		return nil
	}
	return c.abandon()
}

func (c *Compressor) abandon() error {
	err := c.current.Abandon()
	if c.failed = err != nil; !c.failed {
		c.current = nil
	}
	return err
}

// Exclude calls rewrite between two rounds. If it returns nil, no unfinished copy is left of any
// file that has been replaced or dropped, so none holds bytes that rewrite erased.
func (c *Compressor) Exclude(rewrite func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := rewrite()
	return errors.Join(err, c.abandonUnlessAmong(c.waiting(c.Catalog.Peek())))
}

// Reset gives up the unfinished copy, when the files are being closed or replaced.
func (c *Compressor) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current != nil {
		_ = c.current.Abandon() // if this fails, recovery removes it
	}
	c.current, c.failed = nil, false
}
