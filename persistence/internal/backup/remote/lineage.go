package remote

import (
	"math"
	"slices"
	"sort"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// An Identity says whose past a folder may read.
type Identity struct {
	Link datadir.BackupLink
	// Shard is zero unless the folder is a node's. All nodes of a shard have the same past.
	Shard manifest.Shard
}

// isKnown reports whether any backup could be the folder's.
func (id Identity) isKnown() bool { return id.Link.Backup != "" || id.Shard != manifest.Shard{} }

// run returns the run that the folder descends from, or nil, and up to what time it does.
func (id Identity) run(m *manifest.Manifest) (r *manifest.Run, until int64) {
	if id.Shard != (manifest.Shard{}) {
		r = m.Head(id.Shard)
	}
	if r == nil && id.Link.Backup == m.ID {
		r = m.Run(id.Link.Next)
	}
	if r == nil && id.Link.Backup == m.ID {
		if r = m.Run(id.Link.Run); id.Link.Restored != nil {
			return r, id.Link.Restored.At
		}
	}
	return r, math.MaxInt64
}

// A lineage is the part of one manifest that a folder descends from.
type lineage struct {
	manifest *manifest.Manifest
	shard    manifest.Shard
	spans    []manifest.Span // oldest first, with a gap between any two
}

// newLineage returns one with no spans for a folder that is a stranger to the backup.
func newLineage(m *manifest.Manifest, id Identity) *lineage {
	l := &lineage{manifest: m, shard: id.Shard}
	r, until := id.run(m)
	if r == nil {
		return l
	}
	for _, s := range m.Lineage(r) {
		if s.From <= until && until < s.To {
			s = s.Until(until)
		}
		if s.From <= until {
			l.spans = append(l.spans, s)
		}
	}
	return l
}

// isOlder reports whether newest is a later manifest than m, or that of another backup.
func isOlder(m, newest *manifest.Manifest) bool { return m.ID != newest.ID || m.Serial < newest.Serial }

// reaches reports whether the lineage goes on up to a time.
func (l *lineage) reaches(t int64) bool { return len(l.spans) > 0 && l.spans[len(l.spans)-1].To >= t }

// before returns the spans that start before a folder's horizon.
//
// A copy of a single server's folder names the original's run, though their logs have parted.
// Then the run has no segment that starts at the copy's horizon, and none of it is used.
func (l *lineage) before(horizon int64) []manifest.Span {
	spans := l.spans[:sort.Search(len(l.spans), func(i int) bool { return l.spans[i].From >= horizon })]
	if n := len(spans); n > 0 && l.shard == (manifest.Shard{}) && spans[n-1].To > horizon {
		if later := from(spans[n-1].Segments, horizon); len(later) == 0 || later[0].Time != horizon {
			return nil
		}
	}
	return spans
}

// horizon returns the earliest time that a folder with a horizon of its own can read.
func (l *lineage) horizon(local int64) int64 {
	if spans := l.before(local); len(spans) > 0 {
		return spans[0].From
	}
	return local
}

// from returns the entries whose time is t or later.
func from(entries []manifest.Entry, t int64) []manifest.Entry {
	return entries[sort.Search(len(entries), func(i int) bool { return entries[i].Time >= t }):]
}

// between returns the entries whose time is at least low and below high.
func between(entries []manifest.Entry, low, high int64) []manifest.Entry {
	entries = from(entries, low)
	return slices.Clip(entries[:len(entries)-len(from(entries, high))])
}
