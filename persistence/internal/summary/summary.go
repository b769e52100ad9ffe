// Package summary counts the writes of a sealed segment, so that a count over a long time need
// not read the log.
//
// A summary has two tables. The groups say who wrote to which keys, over the whole segment. The
// parts cut the segment into short spans of time, and give each group's writes in each span. So
// a count of a span of time reads from the log only the parts that its two ends fall in.
//
// A summary is exact or silent. To stay within its size it first makes its parts longer, then
// leaves out the keys' prefixes, and at last says nothing. The log answers what it cannot.
package summary

import (
	"bytes"

	"github.com/yoredb/yore/internal/cluster/slot"
)

// A Summary counts the writes of one segment. It never changes once it is built.
type Summary struct {
	Detail Detail
	// Exclusion identifies the patterns of the keys that were left out. Its user chooses it.
	Exclusion uint64
	// Ranges has the range of slots of every key that was counted.
	Ranges slot.Set
	Groups []Group
	Parts  []Part // in order of time, up to the segment's last commit
}

// Detail says how much a Summary tells. The numbers are part of the file format.
type Detail uint8

// The levels of detail.
const (
	Nothing  Detail = iota // there are no groups and no parts
	Writers                // every Prefix is empty, and stands for any key
	Prefixes               // all that a Group can tell
)

// A Group is the writes that have the same Label.
type Group struct {
	Label
	Writes, Deletes int64
	First, Last     int64 // the times of its first and last write
}

// A Label says who wrote to which keys.
type Label struct {
	DB              uint16 // commit.AllDatabases in a flush of all
	Cause           Cause
	Client, Command string
	Prefix          string // see PrefixOf
}

// A Part is a run of whole commits.
type Part struct {
	First, Last int64 // the times of its first and last commit
	Offset      int64 // of its last frame
	Counts      []Count
}

// A Count is how many writes of a Part belong to one Group.
type Count struct {
	Group  int // an index into Groups
	Writes int64
}

// Separator ends a prefix.
const Separator = ':'

// PrefixOf returns a key up to and including its first Separator at or after the offset from. If
// there is none it returns the whole key. Summaries use the offset 0.
func PrefixOf(key []byte, from int) []byte {
	if i := bytes.IndexByte(key[from:], Separator); i >= 0 {
		return key[:from+i+1]
	}
	return key
}
