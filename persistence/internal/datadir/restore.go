package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/yoredb/yore/internal/sys/vfs"
	"github.com/yoredb/yore/persistence/internal/segment"
)

// restoringName is the file that a folder has from the start of a restore to its end.
const restoringName = "restoring.json"

var errRestoreUnfinished = errors.New("holds a restore that was interrupted: run yore restore again, or serve with --restore-if-empty")

func (d *Dir) unfinishedRestore() error {
	return fmt.Errorf("the folder %s %w", d.Path, errRestoreUnfinished)
}

// refuseUnfinishedRestore fails if a restore has begun and not ended, unless this Dir is resuming it.
func (d *Dir) refuseUnfinishedRestore() error {
	record, err := d.ReadRestore()
	if record != nil && !d.restoring {
		return d.unfinishedRestore()
	}
	return err
}

// ReadRestore returns the record of a restore that has begun and not ended, or nil.
func (d *Dir) ReadRestore() ([]byte, error) { return d.readRecord(restoringName) }

// RestoredBytes returns the size of the files that an unfinished restore has brought.
func (d *Dir) RestoredBytes() (n int64, err error) {
	infos, err := d.fs.List()
	for _, info := range infos {
		if d.isReceivable(strings.TrimPrefix(info.Name, incomingPrefix)) {
			n += info.Size
		}
	}
	return n, err
}

// isReceivable reports whether a name is that of a snapshot, a segment or an index.
func (d *Dir) isReceivable(name string) bool {
	return d.newFile(strings.TrimSuffix(name, indexSuffix)) != nil
}

// A Restore fills a folder from a backup. It is a full copy (see copy.go) whose files arrive in parts,
// in any order, and are kept after an interruption:
//
//  1. BeginRestore marks the folder. Until Finish, it can be neither started nor checked.
//  2. Open and Verify receive each file under its temporary name.
//  3. Join gives the files their names, and makes one log of the segments.
//  4. WriteState and Finish make the folder an ordinary one.
//
// Open, Remove and Verify may run concurrently, for different files.
type Restore struct{ dir *Dir }

// BeginRestore begins or resumes a restore, and keeps a record of it. The folder must be new, unless it
// has such a record already. The caller must call Close.
func (d *Dir) BeginRestore(record []byte) (*Restore, error) {
	if err := d.writeRecord(restoringName, record); err != nil {
		return nil, err
	}
	if err := d.removeDurably(manifestName, StateName); err != nil {
		return nil, err
	}
	infos, err := d.fs.List()
	if err != nil {
		return nil, err
	}
	// An earlier attempt may have got as far as Join. Its files are offered again as they now are.
	for _, info := range infos {
		if d.isReceivable(info.Name) {
			if err := d.fs.Rename(info.Name, incomingPrefix+info.Name); err != nil {
				return nil, err
			}
		}
	}
	d.restoring = true
	return &Restore{d}, nil
}

// Close ends this attempt, whether or not the restore is finished.
func (r *Restore) Close() { r.dir.restoring = false }

// Received returns the size of each file that has arrived, in whole or in part.
func (r *Restore) Received() (map[string]int64, error) {
	infos, err := r.dir.fs.List()
	sizes := make(map[string]int64)
	for _, info := range infos {
		if name, incoming := strings.CutPrefix(info.Name, incomingPrefix); incoming && r.dir.isReceivable(name) {
			sizes[name] = info.Size
		}
	}
	return sizes, err
}

// Open opens a snapshot, a segment or an index for its parts to be written, and creates it if need be.
// The caller syncs and closes it.
func (r *Restore) Open(name string) (vfs.File, error) {
	if !r.dir.isReceivable(name) {
		return nil, fmt.Errorf("the backup has a file of an unknown kind, %q", name)
	}
	file, err := r.dir.fs.Open(incomingPrefix+name, true)
	if errors.Is(err, fs.ErrNotExist) {
		return r.dir.fs.Create(incomingPrefix + name)
	}
	return file, err
}

// Remove removes a file that Received lists. One that is not there is no error.
func (r *Restore) Remove(name string) error {
	return ignoreMissing(r.dir.fs.Remove(incomingPrefix + name))
}

// Verify reads a snapshot or segment that has arrived, as start-up would.
func (r *Restore) Verify(info vfs.Info) error {
	f, err := r.dir.incomingFile(info)
	if err != nil {
		return err
	}
	defer f.Close()
	if f.hasIntactBlocks() {
		return f.ReadHeader()
	}
	return f.scan()
}

// An Extent is the start of a segment that holds whole commits.
type Extent struct {
	segment.Extent
	// Reached says that the segment can have no more commits up to the time that was asked for.
	Reached bool
}

// VerifyUpTo is Verify for a segment that is needed only up to the time until. What follows may be damaged
// or cut short. Even with an error it returns the commits that are sound.
func (r *Restore) VerifyUpTo(info vfs.Info, until int64) (Extent, error) {
	f, err := r.dir.incomingFile(info)
	if err != nil {
		return Extent{}, err
	}
	defer f.Close()
	if err := f.ReadHeader(); err != nil {
		return Extent{}, err
	}
	whole, err := f.scanFrames(func(frame segment.Frame) error {
		if frame.Time > until {
			return ErrStop
		}
		return nil
	})
	if errors.Is(err, ErrStop) || whole.Time == until && (err == nil || IsDamage(err)) {
		return Extent{whole, true}, nil
	}
	return Extent{whole, false}, err
}

// Join makes the listed files the folder's history, and removes all others. cuts has the size to which
// some of the shard's own segments are shortened, by their start. The segment after each of those is made to
// follow it, though it may come from another node. So is one whose predecessor an erasure in the backup has
// lengthened. The log then ends in a new, empty segment at end.
func (r *Restore) Join(files []vfs.Info, cuts map[int64]int64, end int64) error {
	d := r.dir
	if err := d.WriteManifest(Manifest{Files: files}); err != nil {
		return err
	}
	if err := d.FinishCopy(); err != nil {
		return err
	}
	inv, err := d.Inventory()
	if err != nil {
		return err
	}
	defer inv.Close()
	for _, o := range inv.Origins() {
		if _, err := d.joinSegments(inv.Of(o).Segments, nil); err != nil {
			return err
		}
	}
	prev, err := d.joinSegments(inv.Segments, cuts)
	if err != nil {
		return err
	}
	last, err := d.CreateSegment(end, prev)
	if err != nil {
		return err
	}
	return errors.Join(last.Sync(), d.Sync())
}

// joinSegments cuts and links segments, and returns the last, or nil.
func (d *Dir) joinSegments(segments []*File, cuts map[int64]int64) (prev *File, err error) {
	for _, f := range segments {
		if err := f.ReadHeader(); err != nil {
			return nil, err
		}
		if prev != nil {
			if cuts[prev.Time] == 0 && f.SegmentHeader.PrevStart != prev.Time {
				return nil, d.checkLink(prev, f)
			}
			if err := f.LinkTo(prev); err != nil {
				return nil, err
			}
		}
		if size := cuts[f.Time]; size != 0 && size < f.Size() {
			if err := errors.Join(f.RemoveIndex(), f.truncate(size)); err != nil {
				return nil, err
			}
		}
		f.Close()
		prev = f
	}
	return prev, nil
}

// LinkTo durably makes a segment's header name prev as the segment before it.
func (f *File) LinkTo(prev *File) error {
	h := f.SegmentHeader
	h.PrevStart, h.PrevSize = prev.Time, prev.Size()
	if h == f.SegmentHeader {
		return nil
	}
	if err := f.Expand(); err != nil {
		return err
	}
	f.SegmentHeader = h
	return f.withWriter(func(out vfs.File) error {
		_, err := out.WriteAt(h.Bytes(), 0)
		return errors.Join(err, out.Sync())
	})
}

// WriteState gives the folder its state, and with it its storage format.
func (r *Restore) WriteState(s State) error {
	state := NewStateFile(r.dir)
	return errors.Join(state.Open(s), state.Close())
}

// Finish takes the mark away. The next start skips versions.
func (r *Restore) Finish() error {
	if err := r.dir.MarkRestored(); err != nil {
		return err
	}
	return r.dir.removeDurably(restoringName)
}
