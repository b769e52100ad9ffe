package objstore

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/yoredb/yore/internal/sys/vfs"
)

const (
	// No object can have these names, since they start with a dot.
	lockName    = ".lock"
	uploadsName = ".uploads"

	lockTimeout = 15 * time.Second
	// An upload that has not grown for this long was left by a killed process. If its writer is
	// only slow, removing it costs that writer one more attempt.
	abandonedAfter = time.Minute
)

// A Folder is a Store that keeps each object as a file, private to its owner.
//
// A Put writes and syncs a file under .uploads, and renames it into place. Names change only
// under an exclusive lock on .lock, which makes a condition and its rename one step for all
// processes. Readers take no lock and write nothing.
type Folder struct {
	root      string
	lastSweep atomic.Int64 // in Unix seconds
}

// NewFolder returns the store at an absolute path. The first Put makes the folder if it is missing.
func NewFolder(root string) *Folder { return &Folder{root: root} }

func (f *Folder) String() string { return URL{Path: f.root}.String() }

func (f *Folder) pathOf(name string) string { return filepath.Join(f.root, filepath.FromSlash(name)) }

// Put implements Store.
func (f *Folder) Put(ctx context.Context, name string, data []byte, when Condition) (string, error) {
	if err := f.put(ctx, name, data, when); err != nil {
		return "", f.failed(PutRequest, name, err)
	}
	return tagOf(data), nil
}

func (f *Folder) put(ctx context.Context, name string, data []byte, when Condition) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	if time.Since(time.Unix(f.lastSweep.Load(), 0)) > abandonedAfter {
		f.sweepUploads()
	}
	upload, err := f.writeUpload(data)
	if err != nil {
		return err
	}
	target := f.pathOf(name)
	err = f.locked(ctx, func() error {
		if err := checkCondition(target, when); err != nil {
			return err
		}
		if err := vfs.MakeDir(filepath.Dir(target)); err != nil {
			return err
		}
		return os.Rename(upload, target)
	})
	if err != nil {
		_ = os.Remove(upload) // or else a sweep will
		return err
	}
	return syncIfPresent(filepath.Dir(target))
}

// writeUpload returns the path of a new, synced file.
func (f *Folder) writeUpload(data []byte) (string, error) {
	uploads := f.pathOf(uploadsName)
	if err := vfs.MakeDir(uploads); err != nil {
		return "", err
	}
	file, err := os.CreateTemp(uploads, "")
	if err != nil {
		return "", err
	}
	if _, err = file.Write(data); err == nil {
		err = file.Sync()
		// Cached objects would count towards a container's memory, and the next upload reuses their pages.
		vfs.DropCache(file)
	}
	if err = errors.Join(err, file.Close()); err != nil {
		_ = os.Remove(file.Name()) // or else a sweep will
		return "", err
	}
	return file.Name(), nil
}

// sweepUploads removes abandoned uploads, which may hold keys that have been forgotten since.
func (f *Folder) sweepUploads() {
	f.lastSweep.Store(time.Now().Unix())
	entries, _ := os.ReadDir(f.pathOf(uploadsName)) // what fails is left to the next sweep
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			_ = os.Remove(f.pathOf(uploadsName + "/" + entry.Name()))
		}
	}
}

func checkCondition(target string, when Condition) error {
	if when == Always {
		return nil
	}
	current := ""
	data, err := os.ReadFile(target)
	if err == nil {
		current = tagOf(data)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if current != when.tag {
		return ErrConflict
	}
	return nil
}

// locked runs change while no other goroutine or process changes a name.
func (f *Folder) locked(ctx context.Context, change func() error) error {
	wait, cancel := context.WithTimeout(ctx, lockTimeout)
	defer cancel()
	lock := flock.New(f.pathOf(lockName), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(wait, time.Millisecond); err != nil {
		return fmt.Errorf("cannot lock %s: %w", lockName, err)
	}
	err := change()
	return errors.Join(err, lock.Close())
}

// syncIfPresent syncs a folder, unless a Delete has emptied and removed it.
func syncIfPresent(folder string) error {
	if err := vfs.SyncFolder(folder); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// Get implements Store.
func (f *Folder) Get(ctx context.Context, name string) (data []byte, tag string, err error) {
	if err = admit(ctx, name); err == nil {
		data, err = os.ReadFile(f.pathOf(name))
	}
	if err != nil {
		return nil, "", f.failed(GetRequest, name, readError(err))
	}
	return data, tagOf(data), nil
}

// ReadAt implements Store.
func (f *Folder) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	return f.failed(ReadRequest, name, readError(f.readAt(ctx, name, p, offset)))
}

func (f *Folder) readAt(ctx context.Context, name string, p []byte, offset int64) error {
	if err := admit(ctx, name); err != nil {
		return err
	}
	if offset < 0 {
		return ErrTooShort
	}
	file, err := os.Open(f.pathOf(name))
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = file.ReadAt(p, offset)
	return err
}

func readError(err error) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return ErrNotFound
	case errors.Is(err, io.EOF):
		return ErrTooShort
	}
	return err
}

// List implements Store. It leaves out files that no Put could have made.
func (f *Folder) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return sorted(func() ([]Object, error) {
		found, err := f.collect(ctx, nil, "", prefix, after)
		return found, f.failed(ListRequest, prefix, err)
	})
}

// collect appends the objects in and below a folder, which is "" for the root.
func (f *Folder) collect(ctx context.Context, found []Object, folder, prefix, after string) ([]Object, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(f.pathOf(folder))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for _, entry := range entries {
		name := path.Join(folder, entry.Name())
		matches := strings.HasPrefix(name, prefix)
		if !matches && !strings.HasPrefix(prefix, name+"/") || CheckName(name) != nil || entry.Type().IsRegular() && name <= after {
			continue
		}
		info, err := os.Stat(f.pathOf(name))
		switch {
		case errors.Is(err, fs.ErrNotExist): // it was deleted just now
		case err != nil:
			return nil, err
		case info.IsDir():
			if found, err = f.collect(ctx, found, name, prefix, after); err != nil {
				return nil, err
			}
		case matches && name > after:
			found = append(found, Object{name, info.Size()})
		}
	}
	return found, nil
}

// Delete implements Store. It also removes the folders that it empties.
func (f *Folder) Delete(ctx context.Context, names ...string) error {
	f.sweepUploads()
	changed := map[string]bool{}
	for _, name := range names {
		err := admit(ctx, name)
		if err == nil {
			err = f.locked(ctx, func() error { return f.remove(name, changed) })
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return f.failed(DeleteRequest, name, err)
		}
	}
	for folder := range changed {
		if err := syncIfPresent(f.pathOf(folder)); err != nil {
			return f.failed(DeleteRequest, folder, err)
		}
	}
	return nil
}

// remove deletes an object and the folders that are then empty, and marks the folder that needs a sync.
func (f *Folder) remove(name string, changed map[string]bool) error {
	if err := os.Remove(f.pathOf(name)); err != nil {
		return err
	}
	folder := path.Dir(name)
	for folder != "." && syscall.Rmdir(f.pathOf(folder)) == nil {
		folder = path.Dir(folder)
	}
	changed[folder] = true
	return nil
}

// failed marks the errors that need an operator.
func (f *Folder) failed(r Request, name string, err error) error {
	if isAny(err, fs.ErrPermission, syscall.EROFS, syscall.ENOTDIR) {
		err = fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return Failed(f, r, name, err)
}

// admit returns why a request for an object cannot start, or nil.
func admit(ctx context.Context, name string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	return CheckName(name)
}
