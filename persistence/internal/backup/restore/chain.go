package restore

import (
	"cmp"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A chain is snapshots, and the log from the first of them on. The shard's own files make one, and each
// imported origin's make another.
type chain struct {
	snapshots, segments []manifest.Entry
	first               int   // the oldest snapshot that is to be brought
	importedAt          int64 // 0 for the shard's own
}

// importedChains sorts a span's imported files by origin.
func importedChains(entries []manifest.Entry) (chains []*chain) {
	for i, e := range entries {
		if i == 0 || e.Origin != entries[i-1].Origin {
			chains = append(chains, &chain{importedAt: e.ImportedAt})
		}
		if c := chains[len(chains)-1]; e.IsSnapshot {
			c.snapshots = append(c.snapshots, e)
		} else {
			c.segments = append(c.segments, e)
		}
	}
	return chains
}

// from returns the entries whose time is t or later.
func from(entries []manifest.Entry, t int64) []manifest.Entry {
	i, _ := slices.BinarySearchFunc(entries, t, func(e manifest.Entry, t int64) int { return cmp.Compare(e.Time, t) })
	return entries[i:]
}

// startAt drops the snapshots before t. It reports whether any are left.
func (c *chain) startAt(t int64) bool {
	c.snapshots = from(c.snapshots, t)
	c.first = len(c.snapshots) - 1
	return len(c.snapshots) > 0
}

// horizon returns how far back the files that are to be brought reach.
func (c *chain) horizon() int64 { return c.snapshots[c.first].Time }

// entries returns the files that are to be brought.
func (c *chain) entries() []manifest.Entry {
	return slices.Concat(c.snapshots[c.first:], from(c.segments, c.horizon()))
}

// older returns the files that would take the horizon back by one snapshot, which is the first of them.
func (c *chain) older() []manifest.Entry {
	snapshot := c.snapshots[c.first-1]
	log := from(c.segments, snapshot.Time)
	return slices.Concat([]manifest.Entry{snapshot}, log[:len(log)-len(from(log, c.horizon()))])
}

// bytesOf returns what files take on the disk. A compressed segment that is cut is expanded first.
func bytesOf(entries []manifest.Entry) (n int64) {
	for _, e := range entries {
		if n += e.Bytes(); e.IsCompressed && e.Cut != 0 {
			n += e.Size
		}
	}
	return n
}
