package vfs

import (
	"os"
	"sync"
	"sync/atomic"
)

const (
	// cachedTail is how much of what was last written stays in the page cache, for readers that follow the log.
	cachedTail = 4 << 20
	// dropEvery is how many bytes are written between two attempts to drop the rest.
	dropEvery = 4 << 20
)

// An osWriter is a file that is open for writing. It keeps what it has written out of the page
// cache, which counts towards a container's memory: most history is never read again.
//
// Advice to drop a page that is not yet on the disk only starts to write it, and the next advice
// drops it. So this works without syncs too, and leaves a later sync less to do.
type osWriter struct {
	*os.File
	sinceDrop atomic.Int64
	synced    atomic.Bool // nothing has been written since the last sync
	dropping  sync.Mutex  // held by the goroutine that advises, so that no write waits for it
}

func (w *osWriter) WriteAt(p []byte, offset int64) (int, error) {
	n, err := w.File.WriteAt(p, offset)
	w.synced.Store(false)
	end := offset + int64(n) - cachedTail
	if w.sinceDrop.Add(int64(n)) >= dropEvery && end > 0 && w.dropping.TryLock() {
		w.sinceDrop.Store(0)
		go func() {
			defer w.dropping.Unlock()
			dropPages(w.File, end)
		}()
	}
	return n, err
}

func (w *osWriter) Sync() error { return w.noteSync(w.File.Sync()) }

// SyncWithoutThread is f.Sync, but where the system allows, only the goroutine waits and its thread
// runs others. Go deals with a waiting thread by handing its work to another. On one core, with
// thousands of syncs a second, that costs more than the syncs do.
func SyncWithoutThread(f File) error {
	if w, ok := f.(*osWriter); ok {
		return w.noteSync(syncInKernel(w.File))
	}
	return f.Sync()
}

func (w *osWriter) noteSync(err error) error {
	w.synced.Store(err == nil)
	return err
}

func (w *osWriter) DropCache() { dropPages(w.File, 0) }

// DropCache advises the kernel to drop a file that has been synced from the page cache.
func DropCache(f *os.File) { dropPages(f, 0) }

// Close drops all of a file that has been synced. One that has not is an index, which is about to be
// read, or is about to be removed.
func (w *osWriter) Close() error {
	w.dropping.Lock()
	defer w.dropping.Unlock()
	if w.synced.Load() {
		w.DropCache()
	}
	return w.File.Close()
}
