package history

import (
	"github.com/yoredb/yore/internal/types/kv"
)

// A Range picks a page of a key's history.
type Range struct {
	// From and To are times, and are included. A From of 0 leaves that end
	// open. A To of 0 is the horizon; math.MaxInt64 leaves that end open.
	From, To int64
	// Count is the most revisions to return: the newest in the range, or
	// with Ascending the oldest.
	Count     int
	Ascending bool
	// Quick lets a page that is newest first and has no From end early, rather than wait for a long
	// search of the backup or fail at a gap. Its last revision is then Incomplete. If it has none, the
	// read fails, with an *UnsearchedError in place of the long search.
	Quick bool
	// MaxBytes, if set, refuses a page whose values come to more.
	MaxBytes int
	// Memory, if set, is asked for room as the page grows, and its error ends the read.
	Memory interface{ Take(bytes int) error }
}

// A Revision is one version of a key.
type Revision struct {
	// Meta.Updated is the time of its commit. A tombstone has only that and
	// its version.
	kv.Meta
	// Command and Client are who wrote it. For the version that was current
	// at the horizon they are no longer known: Command is "snapshot".
	Command, Client string
	Deleted         bool
	Value           []byte // of a string
	// Changes are what the commit did to a collection's contents, in order.
	Changes   []Change
	EvictedAt int64 // 0 unless this version was evicted
	// Incomplete says why a Quick page ends with this revision, although the key may have older ones.
	Incomplete error
}

// Size returns the bytes of its value and changes.
func (r *Revision) Size() int {
	n := len(r.Value)
	for _, c := range r.Changes {
		n += len(c.Data)
	}
	return n
}

// A Change is one command's change to a collection, in an encoding of Yore's own.
type Change struct {
	// Whole says that Data is the whole collection, and not a patch.
	Whole bool
	// Replaced says that a whole collection took the place of an earlier value.
	Replaced bool
	Data     []byte
}
