package manifest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/segment"
)

const (
	// MaxPart is the most bytes that a Part may have.
	MaxPart = 16 << 20

	maxFileSize = 1 << 40
)

// A Part is a stretch of a file's stored bytes. It is a data object, or the log in a piece.
type Part struct {
	Object string `json:"object"`
	Offset int64  `json:"offset,omitempty"` // in the object
	Size   int64  `json:"size"`
	CRC    uint32 `json:"crc"`
}

// Parts are the bytes of a file, in order.
type Parts []Part

// Size returns how many bytes the parts have.
func (parts Parts) Size() (size int64) {
	for _, p := range parts {
		size += p.Size
	}
	return size
}

func (p Part) check() error {
	_, isData := StampOf(p.Object)
	_, _, isPiece := parsePieceName(p.Object)
	switch {
	case !isData && !isPiece:
		return fmt.Errorf("%q is not the name of a part", p.Object)
	case p.Size <= 0 || p.Size > MaxPart || p.Offset < 0 || p.Offset > MaxPart+PieceHeaderSize:
		return fmt.Errorf("the part in %s has an impossible size or offset", p.Object)
	}
	return nil
}

// A File is a snapshot or segment in the bucket. To change one that is in a Run, Put a Clone.
type File struct {
	Name string
	// NameInfo is what Name says. Run.Put fills it in.
	datadir.NameInfo
	// Size counts plain bytes, as offsets do. A segment has only whole commits.
	Size           int64
	SegmentHeader  segment.Header
	SnapshotHeader snapshot.Header
	// Last is the time of a segment's last commit, or its start if it has none.
	Last int64
	// Sealed says that a segment will not grow.
	Sealed bool
	// Erased says that keys were blanked in the bucket, so a folder's copy must not replace the file.
	Erased bool
	// ImportedAt is set for a file from another shard: the time of the commit that imported it.
	// All the files of one origin enter a run in one edit.
	ImportedAt int64

	Parts Parts
	Index Parts // empty if the index was not uploaded
}

// Describe returns the entry for a folder's file, without Parts, Last and ImportedAt.
func Describe(f *datadir.File) *File {
	info, _ := datadir.ParseName(f.Name)
	return &File{Name: f.Name, NameInfo: info, Size: f.Size(), SegmentHeader: f.SegmentHeader, SnapshotHeader: f.SnapshotHeader}
}

// Clone returns a copy that may be changed.
func (f *File) Clone() *File {
	c := *f
	c.Parts, c.Index = slices.Clone(f.Parts), slices.Clone(f.Index)
	return &c
}

// StoredSize returns the file's length as it is stored. It differs from Size if the file is compressed.
func (f *File) StoredSize() int64 { return f.Parts.Size() }

// Bytes returns what the file and its index take in the bucket.
func (f *File) Bytes() int64 { return f.Parts.Size() + f.Index.Size() }

// PlainName returns the name that the file has until it is compressed.
func (f *File) PlainName() string { return strings.TrimSuffix(f.Name, ".zst") }

// IndexName returns the name of the file's index in a folder.
func (f *File) IndexName() string { return f.PlainName() + ".idx" }

// IsImported reports whether the file came from another shard.
func (f *File) IsImported() bool { return f.Origin != commit.Origin{} }

// End returns the last time that the file covers.
func (f *File) End() int64 { return max(f.Time, f.Last) }

// Follows reports whether a segment is the next after prev, and prev is complete.
// Erasure can make a segment longer than the next one's header says.
func (f *File) Follows(prev *File) bool {
	h := f.SegmentHeader
	return h.PrevStart == prev.Time && (h.PrevSize == prev.Size || prev.Erased)
}

// eachPart passes the parts of the file and of its index to visit.
func (f *File) eachPart(visit func(Part)) {
	for _, p := range f.Parts {
		visit(p)
	}
	for _, p := range f.Index {
		visit(p)
	}
}

// compareNames orders the shard's own files first and then each origin's. Within those it goes by
// time, with a snapshot before its segment. A file's plain and compressed forms are equal.
func compareNames(a, b *datadir.NameInfo) int {
	if a.Origin != b.Origin {
		return cmp.Or(cmp.Compare(a.Origin.Move, b.Origin.Move), cmp.Compare(a.Origin.Part, b.Origin.Part), cmp.Compare(a.Origin.Stream, b.Origin.Stream))
	}
	switch {
	case a.Time != b.Time || a.IsSnapshot == b.IsSnapshot:
		return cmp.Compare(a.Time, b.Time)
	case a.IsSnapshot:
		return -1
	}
	return 1
}

func (f *File) check() error {
	err := f.checkFields()
	f.eachPart(func(p Part) { err = cmp.Or(err, p.check()) })
	if err != nil {
		return fmt.Errorf("the entry for %q: %w", f.Name, err)
	}
	return nil
}

func (f *File) checkFields() error {
	info, ok := datadir.ParseName(f.Name)
	switch {
	case !ok || info != f.NameInfo:
		return errors.New("it is neither a snapshot nor a segment")
	case f.Size <= 0 || f.Size > maxFileSize || len(f.Parts) == 0 || !f.IsCompressed && f.Size != f.StoredSize():
		return errors.New("its size is not that of its parts")
	case f.IsSnapshot && f.SnapshotHeader.Time != f.Time, !f.IsSnapshot && f.SegmentHeader.Start != f.Time:
		return errors.New("the time in its header is not the one in its name")
	}
	return nil
}
