package datadir

import (
	"context"
	"sync/atomic"

	"github.com/yoredb/yore/internal/sys/vfs"
)

// A Startup counts the bytes that recovery reads, and fails its reads once it is cancelled. Every
// long step of recovery reads files, so none needs a context or a counter of its own.
type Startup struct {
	ctx         context.Context
	done, total atomic.Int64
	reported    atomic.Pointer[[2]int64] // from SetProgress
	ended       atomic.Bool
}

// BeginStartup watches the files that are opened from now until End.
func (d *Dir) BeginStartup(ctx context.Context) *Startup {
	s := &Startup{ctx: ctx}
	d.startup.Store(s)
	return s
}

// Expect works out how much is to be read: what Verify reads with this budget, and then the newest
// snapshot and the log after it.
func (s *Startup) Expect(set *FileSet, budget int64) {
	total := set.Newest().StoredSize()
	for _, f := range From(set.Segments, set.Newest().Time) {
		total += 2 * f.StoredSize()
	}
	for _, f := range set.olderWithin(budget) {
		total += f.StoredSize()
	}
	s.total.Store(total)
}

// SetProgress replaces both counts, for work that is not just reading.
func (s *Startup) SetProgress(done, total int64) { s.reported.Store(&[2]int64{done, total}) }

// End stops the watching. It may be called more than once.
func (s *Startup) End() { s.ended.Store(true) }

// StartupProgress returns how many bytes recovery has read, and how many it expects to.
func (d *Dir) StartupProgress() (done, total int64) {
	s := d.startup.Load()
	if s == nil {
		return 0, 0
	}
	if counts := s.reported.Load(); counts != nil {
		return counts[0], counts[1]
	}
	total = s.total.Load()
	return min(s.done.Load(), total), total
}

// watch returns a file that has just been opened, behind the Startup if there is one.
func (d *Dir) watch(file vfs.File) vfs.File {
	if s := d.startup.Load(); s != nil && !s.ended.Load() {
		return watchedFile{file, s}
	}
	return file
}

type watchedFile struct {
	vfs.File
	startup *Startup
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	if err := f.startup.ctx.Err(); err != nil && !f.startup.ended.Load() {
		return 0, err
	}
	n, err := f.File.ReadAt(p, offset)
	f.startup.done.Add(int64(n))
	return n, err
}
