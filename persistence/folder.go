package persistence

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/internal/types/storage"
)

const (
	stateName      = "state.json"
	asideName      = "set-aside"
	indexSuffix    = ".idx"
	partialSuffix  = ".tmp"
	segmentPrefix  = "log-"
	segmentSuffix  = ".seg"
	snapshotPrefix = "snapshot-"
	snapshotSuffix = ".jsonl"
)

// Names hold a time in 19 digits, so that they sort by it.
func segmentName(start int64) string {
	return fmt.Sprintf("%s%019d%s", segmentPrefix, start, segmentSuffix)
}
func snapshotName(t int64) string { return fmt.Sprintf("%s%019d%s", snapshotPrefix, t, snapshotSuffix) }

func timeInName(name, prefix, suffix string) (int64, bool) {
	digits := strings.TrimSuffix(strings.TrimPrefix(name, prefix), suffix)
	t, err := strconv.ParseUint(digits, 10, 63)
	return int64(t), err == nil && len(digits) == 19 && name == prefix+digits+suffix
}

// A folder is a data folder, locked for this process.
type folder struct {
	dir    vfs.Dir
	path   string
	logger *slog.Logger
}

func openFolder(fsys vfs.FS, path string, create bool, logger *slog.Logger) (*folder, error) {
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
	return &folder{dir: dir, path: path, logger: logger}, nil
}

func (fo *folder) damage(name string, offset int64, reason string) *storage.DamageError {
	return &storage.DamageError{File: filepath.Join(fo.path, name), Offset: offset, Reason: reason, Dir: fo.path}
}

// locate adds the file's name to a format's complaint about it.
func (fo *folder) locate(name string, err error) error {
	if fault, ok := errors.AsType[*format.Fault](err); ok {
		return fo.damage(name, fault.Offset, fault.Reason)
	}
	if newer, ok := errors.AsType[*format.Newer](err); ok {
		return fmt.Errorf("%s: %w", filepath.Join(fo.path, name), newer)
	}
	return err
}

// An inventory is what a folder holds. Files that are not Yore's are left out,
// and left alone.
type inventory struct {
	snapshots []*file // by time
	segments  []*file // by time
	litter    []string
	hasState  bool
	moved     map[commit.Origin]*inventory // the files that are staged or inherited
}

func (fo *folder) inventory() (*inventory, error) {
	infos, err := fo.dir.List()
	if err != nil {
		return nil, err
	}
	slices.SortFunc(infos, func(a, b vfs.Info) int { return strings.Compare(a.Name, b.Name) })
	inv := new(inventory)
	var last *file // an index sorts just after its file
	for _, info := range infos {
		owner, _, _ := strings.Cut(strings.TrimSuffix(info.Name, partialSuffix), indexSuffix)
		f := fo.named(owner)
		switch {
		case info.Name == stateName:
			inv.hasState = true
		case info.Name == manifestName:
			return nil, errCopyUnfinished
		case f == nil:
		case info.Name == owner:
			f.size.Store(info.Size)
			last = f
			if its := inv.of(f.origin); f.isSnapshot {
				its.snapshots = append(its.snapshots, f)
			} else {
				its.segments = append(its.segments, f)
			}
		case last != nil && info.Name == last.indexName():
			last.indexSize.Store(info.Size)
		case info.Name == f.indexName() || strings.HasSuffix(info.Name, partialSuffix):
			inv.litter = append(inv.litter, info.Name)
		}
	}
	return inv, nil
}

// named returns the snapshot or segment of that name, or nil if it is neither.
func (fo *folder) named(name string) *file {
	origin, rest := cutOrigin(name)
	if t, ok := timeInName(rest, segmentPrefix, segmentSuffix); ok {
		return &file{folder: fo, name: name, time: t, origin: origin}
	}
	if t, ok := timeInName(rest, snapshotPrefix, snapshotSuffix); ok {
		return &file{folder: fo, name: name, time: t, isSnapshot: true, origin: origin}
	}
	return nil
}

func (inv *inventory) close() {
	for _, f := range slices.Concat(inv.snapshots, inv.segments) {
		f.close()
	}
	for _, moved := range inv.moved {
		moved.close()
	}
}

// replace writes a file under a temporary name, and gives it its own only if
// fill succeeds. Whatever syncing it needs is up to the caller.
func (fo *folder) replace(name string, fill func(vfs.File) error) error {
	partial := name + partialSuffix
	out, err := fo.dir.Create(partial)
	if err != nil {
		return err
	}
	if err = errors.Join(fill(out), out.Close()); err == nil {
		err = fo.dir.Rename(partial, name)
	}
	if err != nil {
		_ = fo.dir.Remove(partial) // or else the next start does
	}
	return err
}

// space returns the room on the disk. A file system that will not say is taken
// to have plenty: a failed write then tells the truth.
func (fo *folder) space() (free, total int64) {
	free, total, err := fo.dir.Space()
	if err != nil || total <= 0 {
		return math.MaxInt64 / 4, math.MaxInt64 / 4
	}
	return free, total
}

// asideNameFor returns an unused name in the folder for what is set aside.
func (fo *folder) asideNameFor(name string) (string, error) {
	for n := 1; ; n++ {
		candidate := asideName + "/" + name
		if n > 1 {
			candidate += "." + strconv.Itoa(n)
		}
		f, err := fo.dir.Open(candidate, false)
		if errors.Is(err, fs.ErrNotExist) {
			return candidate, nil
		}
		if err == nil {
			err = f.Close()
		}
		if err != nil {
			return "", err
		}
	}
}

// setAside moves a whole file out of the way, and returns its new name.
func (fo *folder) setAside(f *file) (string, error) {
	f.close()
	name, err := fo.asideNameFor(f.name)
	if err == nil {
		err = fo.dir.Rename(f.name, name)
	}
	if err != nil {
		return "", err
	}
	return name, errors.Join(fo.dir.Sync(asideName), ignoreMissing(fo.dir.Remove(f.indexName())), fo.dir.Sync(""))
}

// copyAside keeps a copy of a file from an offset on, and returns its name.
func (fo *folder) copyAside(f *file, from int64) (string, error) {
	in, err := f.reader()
	if err != nil {
		return "", err
	}
	name, err := fo.asideNameFor(fmt.Sprintf("%s.from-%d", f.name, from))
	if err != nil {
		return "", err
	}
	err = fo.replace(name, func(out vfs.File) error {
		if _, err := io.Copy(io.NewOffsetWriter(out, 0), io.NewSectionReader(in, from, f.size.Load()-from)); err != nil {
			return err
		}
		return out.Sync()
	})
	if err != nil {
		return "", err
	}
	return name, fo.dir.Sync(asideName)
}
