package datadir

import (
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
)

const (
	// StateName is the name of the file that holds the State.
	StateName = "state.json"

	asideName        = "set-aside"
	compressedSuffix = ".zst"
	indexSuffix      = ".idx"
	partialSuffix    = ".tmp"
	segmentPrefix    = "log-"
	segmentSuffix    = ".seg"
	snapshotPrefix   = "snapshot-"
	snapshotSuffix   = ".jsonl"
)

// SegmentName returns the name of the segment for the commits after start. Names hold a
// time in 19 digits, so that they sort by time.
func SegmentName(start int64) string {
	return fmt.Sprintf("%s%019d%s", segmentPrefix, start, segmentSuffix)
}

func snapshotName(t int64) string { return fmt.Sprintf("%s%019d%s", snapshotPrefix, t, snapshotSuffix) }

func timeInName(name, prefix, suffix string) (int64, bool) {
	digits := strings.TrimSuffix(strings.TrimPrefix(name, prefix), suffix)
	t, err := strconv.ParseUint(digits, 10, 63)
	return int64(t), err == nil && len(digits) == 19 && name == prefix+digits+suffix
}

// originFormat starts the name of a file that was imported from another shard.
const originFormat = "move-%d-%016x-%d-"

func originPrefix(o commit.Origin) string {
	return fmt.Sprintf(originFormat, o.Move, o.Stream, o.Part)
}

// cutOrigin splits a file's name into its origin and the rest. The shard's own files have
// the zero Origin.
func cutOrigin(name string) (o commit.Origin, rest string) {
	if !strings.HasPrefix(name, "move-") {
		return o, name
	}
	_, err := fmt.Sscanf(name, originFormat, &o.Move, &o.Stream, &o.Part)
	if rest, ok := strings.CutPrefix(name, originPrefix(o)); ok && err == nil && o.Move > 0 {
		return o, rest
	}
	return commit.Origin{}, name
}

// plainName returns the name that the file has until it is compressed.
func (f *File) plainName() string { return strings.TrimSuffix(f.Name, compressedSuffix) }

func (f *File) compressedName() string { return f.plainName() + compressedSuffix }

// newFile returns a File for the name of a snapshot or segment, and nil for any other name.
func (d *Dir) newFile(name string) *File {
	origin, rest := cutOrigin(name)
	rest, isCompressed := strings.CutSuffix(rest, compressedSuffix)
	if t, ok := timeInName(rest, segmentPrefix, segmentSuffix); ok {
		return &File{dir: d, Name: name, Time: t, IsCompressed: isCompressed, Origin: origin, building: new(sync.Mutex)}
	}
	if t, ok := timeInName(rest, snapshotPrefix, snapshotSuffix); ok {
		return &File{dir: d, Name: name, Time: t, IsSnapshot: true, IsCompressed: isCompressed, Origin: origin, building: new(sync.Mutex)}
	}
	return nil
}

// NameInfo is what the name of a snapshot or segment says. The fields are as in File.
type NameInfo struct {
	Time         int64
	IsSnapshot   bool
	IsCompressed bool
	Origin       commit.Origin
}

// ParseName reads the name of a snapshot or segment, and reports false for any other name.
// A name that it accepts cannot lead out of a folder.
func ParseName(name string) (NameInfo, bool) {
	f := (*Dir)(nil).newFile(name)
	if f == nil {
		return NameInfo{}, false
	}
	return NameInfo{Time: f.Time, IsSnapshot: f.IsSnapshot, IsCompressed: f.IsCompressed, Origin: f.Origin}, true
}
