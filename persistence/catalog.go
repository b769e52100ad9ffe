package persistence

import (
	"cmp"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
)

// A view is the history's files at one moment. It never changes, and while
// anyone holds it none of its files is closed or removed.
type view struct {
	// snapshots are those that the past can be read from: the first is the
	// horizon and the last is where recovery starts. There is always one.
	snapshots []*file
	// segments run without a gap from the horizon on.
	segments []*file
	// saved is the last explicit snapshot, if any. It may be before the horizon.
	saved *file

	// These are set once any range has moved: see lineage.go.
	places            *commit.RangeStates
	movedAt, lastMove int64 // places.Latest
	inherited         []*inheritance
	// These are set in the view of one key.
	since    int64 // the own files count from this time on
	borrowed int   // how many of the segments are inherited

	readers int     // guarded by the catalog
	dropped []*file // what the next view no longer has, oldest first
}

func (v *view) horizon() int64 { return v.snapshots[0].time }
func (v *view) newest() *file  { return last(v.snapshots) }

// files returns every file, oldest first, and a snapshot before its segment.
func (v *view) files() []*file {
	files := slices.Concat(v.snapshots, v.segments)
	if v.saved != nil && !slices.Contains(v.snapshots, v.saved) {
		files = append([]*file{v.saved}, files...)
	}
	slices.SortStableFunc(files, func(a, b *file) int { return cmp.Compare(a.time, b.time) })
	return files
}

// clone returns a copy that may be changed.
func (v *view) clone() *view {
	next := &view{snapshots: slices.Clone(v.snapshots), segments: slices.Clone(v.segments), saved: v.saved}
	next.places, next.movedAt, next.lastMove = v.places, v.movedAt, v.lastMove
	for _, in := range v.inherited {
		copied := *in
		copied.view = *in.clone()
		next.inherited = append(next.inherited, &copied)
	}
	return next
}

// without returns those of files that the view does not have.
func (v *view) without(files []*file) []*file {
	kept := make(map[*file]bool)
	for _, f := range v.everyFile() {
		kept[f] = true
	}
	return slices.DeleteFunc(files, func(f *file) bool { return kept[f] })
}

// A catalog hands out views, and removes a file once no view that has it is held.
type catalog struct {
	mu      sync.Mutex
	current *view
	retired []*view // oldest first
	edits   int64

	removing sync.Mutex
	doomed   []*file // guarded by removing: no reader is left, oldest first
	removed  int64   // guarded by removing: the edits whose dropped files are all gone
}

// start takes the first view. Any earlier ones must be idle, and their files closed.
func (c *catalog) start(v *view) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current, c.retired = v, nil
}

// idle reports whether nobody holds a view.
func (c *catalog) idle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current.readers == 0 && !slices.ContainsFunc(c.retired, func(v *view) bool { return v.readers > 0 })
}

func (c *catalog) acquire() *view {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.current.readers++
	return c.current
}

func (c *catalog) release(v *view) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v.readers--
}

// peek returns the current view for its figures. Its files must not be read.
func (c *catalog) peek() *view {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.current
}

// edit replaces the current view with a changed copy.
func (c *catalog) edit(change func(next *view)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	old := c.current
	next := old.clone()
	change(next)
	old.dropped = next.without(old.everyFile())
	c.current, c.retired = next, append(c.retired, old)
	c.edits++
}

// swap puts a file's new copy in its place. The name passes to the copy, so the old
// one is only closed. If the file has been dropped meanwhile, its removal takes the copy.
func (c *catalog) swap(old, fresh *file) {
	c.edit(func(v *view) {
		lists := [][]*file{v.snapshots, v.segments}
		for _, in := range v.inherited {
			lists = append(lists, in.snapshots, in.segments)
		}
		for _, files := range lists {
			if i := slices.Index(files, old); i >= 0 {
				files[i], old.replaced = fresh, true
			}
		}
		if v.saved == old {
			v.saved, old.replaced = fresh, true
		}
	})
}

// doom has files that no view ever had removed.
func (c *catalog) doom(files []*file) {
	c.removing.Lock()
	defer c.removing.Unlock()
	c.doomed = append(c.doomed, files...)
}

func (c *catalog) editCount() int64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.edits
}

// removeUpTo is removeDropped, and reports whether that many edits have taken full effect.
func (c *catalog) removeUpTo(edits int64) (bool, error) {
	err := c.removeDropped()
	c.removing.Lock()
	defer c.removing.Unlock()
	return c.removed >= edits, err
}

// removeDropped deletes the files that nobody can reach any more. It syncs after
// each, so that a power cut cannot undo one removal and keep a later one.
func (c *catalog) removeDropped() error {
	c.removing.Lock()
	defer c.removing.Unlock()
	c.mu.Lock()
	for ; len(c.retired) > 0 && c.retired[0].readers == 0; c.retired = c.retired[1:] {
		c.doomed = append(c.doomed, c.retired[0].dropped...)
	}
	edits := c.edits - int64(len(c.retired))
	c.mu.Unlock()
	for ; len(c.doomed) > 0; c.doomed = c.doomed[1:] {
		f := c.doomed[0]
		if f.close(); f.replaced {
			continue
		}
		for _, name := range []string{f.indexName(), f.name} {
			if err := ignoreMissing(f.folder.dir.Remove(name)); err != nil {
				return err
			}
		}
		if err := f.folder.dir.Sync(""); err != nil {
			return err
		}
	}
	c.removed = edits
	return nil
}

// rest closes idle files, if nobody is reading.
func (c *catalog) rest() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.current.readers == 0 && len(c.retired) == 0 {
		for _, f := range c.current.everyFile() {
			f.rest()
		}
	}
}

func (c *catalog) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	files := c.current.everyFile()
	for _, v := range c.retired {
		files = append(files, v.dropped...)
	}
	for _, f := range files {
		f.close()
	}
}
