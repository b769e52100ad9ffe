package datadir

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"path/filepath"
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
)

// DiskReserve is the space that writes leave free. It covers commits that are larger than
// their estimate, and lets a small snapshot be written.
const DiskReserve = 1 << 20

// UnknownSpace is what Space gives for a file system that does not report its size.
const UnknownSpace = math.MaxInt64 / 4

// ErrDiskFull refuses a write that would use up the reserve.
var ErrDiskFull = errors.New("the disk is full")

// A Dir is a data folder, locked for this process. It is safe for concurrent use.
type Dir struct {
	Path    string
	Logger  *slog.Logger // never nil
	Filter  KeyFilter    // set before the Dir is shared; nil if no summaries are to be built
	fs      vfs.Dir
	format  atomic.Int64            // as the StateFile last synced it
	startup atomic.Pointer[Startup] // nil until recovery begins

	restoring bool // a Restore is filling the folder; nothing else uses the Dir meanwhile
}

// Open locks the folder at path until Close. A nil logger discards everything.
func Open(fsys vfs.FS, path string, create bool, logger *slog.Logger) (*Dir, error) {
	dir, err := fsys.Open(path, create)
	if errors.Is(err, vfs.ErrLocked) {
		return nil, fmt.Errorf("the data folder %s is locked: another Yore is using it; stop that one or choose another folder", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot open the data folder %s: %w", path, err)
	}
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	return &Dir{fs: dir, Path: path, Logger: logger}, nil
}

// Close unlocks the folder.
func (d *Dir) Close() error { return d.fs.Close() }

// Format returns the storage format that new files may use. See [StateFile.Format].
func (d *Dir) Format() int { return max(int(d.format.Load()), format.V1) }

// Sync makes the creation, renaming and removal of files durable.
func (d *Dir) Sync() error { return d.fs.Sync("") }

// Remove removes a file that no FileSet lists.
func (d *Dir) Remove(name string) error { return d.fs.Remove(name) }

// removeDurably removes those of the files that exist, in order, and then syncs the folder.
func (d *Dir) removeDurably(names ...string) error {
	for _, name := range names {
		if err := ignoreMissing(d.fs.Remove(name)); err != nil {
			return err
		}
	}
	return d.Sync()
}

// Space returns the free and total bytes of the disk. A file system that does not report
// them is assumed to have plenty: a failed write then shows that it is full.
func (d *Dir) Space() (free, total int64) {
	free, total, err := d.fs.Space()
	if err != nil || total <= 0 {
		return UnknownSpace, UnknownSpace
	}
	return free, total
}

// Damage returns the error for a file that is not as it was written.
func (d *Dir) Damage(name string, offset int64, reason string) *storage.DamageError {
	return &storage.DamageError{File: filepath.Join(d.Path, name), Offset: offset, Reason: reason, Dir: d.Path}
}

// locate adds a file's name to an error from the decoder of its format.
func (d *Dir) locate(name string, err error) error {
	if fault, ok := errors.AsType[*format.Fault](err); ok {
		return d.Damage(name, fault.Offset, fault.Reason)
	}
	if newer, ok := errors.AsType[*format.Newer](err); ok {
		return fmt.Errorf("%s: %w", filepath.Join(d.Path, name), newer)
	}
	return err
}

// IsDamage reports whether err is a *storage.DamageError.
func IsDamage(err error) bool {
	_, ok := errors.AsType[*storage.DamageError](err)
	return ok
}

// ignoreMissing treats the removal of a file that is not there as done.
func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// replace writes a file under a temporary name, and renames it only if fill succeeds.
// The caller does any syncing.
func (d *Dir) replace(name string, fill func(vfs.File) error) error {
	partial := name + partialSuffix
	out, err := d.fs.Create(partial)
	if err != nil {
		return err
	}
	if err = errors.Join(fill(out), out.Close()); err == nil {
		err = d.fs.Rename(partial, name)
	}
	if err != nil {
		_ = d.fs.Remove(partial) // if this fails, the next start removes it
	}
	return err
}

// A reserveWriter fails before it takes the space that the log needs. A small file may use
// the reserve, because a new snapshot is what lets the log before it be removed.
type reserveWriter struct {
	dir     *Dir
	out     io.Writer
	written int64
}

func (d *Dir) newReserveWriter(out vfs.File) *reserveWriter {
	return &reserveWriter{dir: d, out: io.NewOffsetWriter(out, 0)}
}

func (w *reserveWriter) Write(p []byte) (int, error) {
	w.written += int64(len(p))
	if w.written > DiskReserve/2 {
		if free, _ := w.dir.Space(); free < int64(len(p))+2*DiskReserve {
			return 0, ErrDiskFull
		}
	}
	return w.out.Write(p)
}
