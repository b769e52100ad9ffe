package datadir

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/sys/vfs"
)

// An Inventory lists what a folder holds. Files that are not Yore's are left out, and are
// never touched.
type Inventory struct {
	Snapshots []*File // oldest first
	Segments  []*File // oldest first
	HasState  bool

	leftovers []string                     // see RemoveLeftovers
	imported  map[commit.Origin]*Inventory // files from other shards, committed or still pending
}

// Inventory lists the folder. It reads no file.
func (d *Dir) Inventory() (*Inventory, error) {
	infos, err := d.fs.List()
	if err != nil {
		return nil, err
	}
	slices.SortFunc(infos, func(a, b vfs.Info) int { return strings.Compare(a.Name, b.Name) })
	sizes := make(map[string]int64, len(infos))
	for _, info := range infos {
		sizes[info.Name] = info.Size
	}
	has := func(name string) bool { _, ok := sizes[name]; return ok }
	inv := new(Inventory)
	for _, info := range infos {
		owner, _, _ := strings.Cut(strings.TrimSuffix(info.Name, partialSuffix), indexSuffix)
		f := d.newFile(owner)
		switch {
		case info.Err != nil && (f != nil || info.Name == StateName):
			return nil, info.Err
		case info.Name == StateName:
			inv.HasState = true
		case info.Name == manifestName:
			return nil, errCopyUnfinished
		case info.Name == restoringName && !d.restoring:
			return nil, d.unfinishedRestore()
		case f == nil:
		case info.Name == owner && (f.IsCompressed || !has(f.compressedName())):
			f.setStoredSize(info.Size)
			f.indexSize.Store(sizes[f.IndexName()])
			inv.Of(f.Origin).add(f)
		case info.Name == owner:
			inv.leftovers = append(inv.leftovers, info.Name)
		case info.Name == f.IndexName() && (has(f.plainName()) || has(f.compressedName())):
		case info.Name == f.IndexName() || strings.HasSuffix(info.Name, partialSuffix):
			inv.leftovers = append(inv.leftovers, info.Name)
		}
	}
	return inv, nil
}

func (inv *Inventory) add(f *File) {
	if f.IsSnapshot {
		inv.Snapshots = append(inv.Snapshots, f)
	} else {
		inv.Segments = append(inv.Segments, f)
	}
}

// RemoveLeftovers removes the temporary files and orphaned indexes that an inventory found, and
// each plain file that has a compressed copy. The folder must have been synced since the
// inventory, so that a power cut cannot take that copy.
func (d *Dir) RemoveLeftovers(inv *Inventory) error {
	for _, name := range inv.leftovers {
		if err := ignoreMissing(d.fs.Remove(name)); err != nil {
			return err
		}
	}
	return nil
}

// Close closes every listed file. Each is opened again when it is next read.
func (inv *Inventory) Close() {
	for _, f := range slices.Concat(inv.Snapshots, inv.Segments) {
		f.Close()
	}
	for _, moved := range inv.imported {
		moved.Close()
	}
}

// Of returns the part of the inventory that has one origin's files, adding it if need be.
func (inv *Inventory) Of(o commit.Origin) *Inventory {
	if o == (commit.Origin{}) {
		return inv
	}
	if inv.imported == nil {
		inv.imported = make(map[commit.Origin]*Inventory)
	}
	if inv.imported[o] == nil {
		inv.imported[o] = new(Inventory)
	}
	return inv.imported[o]
}

// HasCompressed reports whether any file, own or imported, is compressed.
func (inv *Inventory) HasCompressed() bool {
	return slices.ContainsFunc(inv.Files(), func(f *File) bool { return f.IsCompressed }) ||
		slices.ContainsFunc(slices.Collect(maps.Values(inv.imported)), (*Inventory).HasCompressed)
}

// Origins returns the origins of all imported files, in the order of their moves.
func (inv *Inventory) Origins() []commit.Origin {
	return slices.SortedFunc(maps.Keys(inv.imported), func(a, b commit.Origin) int {
		return cmp.Or(cmp.Compare(a.Move, b.Move), cmp.Compare(a.Part, b.Part), cmp.Compare(a.Stream, b.Stream))
	})
}

// Files returns the snapshots and segments, oldest first.
func (inv *Inventory) Files() []*File {
	return (&FileSet{Snapshots: inv.Snapshots, Segments: inv.Segments}).Files()
}

// FileSet picks out the files that make up the history, and reads the snapshots' headers.
// The files that it leaves out were being removed when the process ended.
func (inv *Inventory) FileSet(s State) (*FileSet, error) {
	set := new(FileSet)
	for _, f := range inv.Snapshots {
		if err := f.ReadHeader(); err != nil {
			return nil, err
		}
		if f.SnapshotHeader.Explicit {
			set.Saved = f
		}
		if !f.SnapshotHeader.Logged {
			set.Snapshots = nil // no log leads up to it
		}
		if StartsAt(inv.Segments, f.Time) || f == Last(inv.Snapshots) {
			set.Snapshots = append(set.Snapshots, f)
		}
	}
	set.Segments = From(inv.Segments, set.Horizon())

	// A snapshot that is alone in a folder was put there as a backup.
	newest := set.Newest()
	alone := len(inv.Segments) == 0 && !inv.HasState
	if !StartsAt(set.Segments, newest.Time) && (newest.SnapshotHeader.Logged && !alone || s.Logged || len(From(set.Segments, newest.Time)) > 0) {
		return nil, newest.dir.Damage(SegmentName(newest.Time), 0, "the file is missing")
	}
	return set, nil
}

// MissingSnapshot returns the error for a folder that has other files but no snapshot.
func (d *Dir) MissingSnapshot(inv *Inventory) error {
	name := StateName
	if len(inv.Segments) > 0 {
		name = inv.Segments[0].Name
	}
	return d.Damage(name, 0, "the snapshot that belongs with it is missing")
}
