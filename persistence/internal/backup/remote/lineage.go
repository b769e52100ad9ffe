package remote

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
)

// A lineage is the part of one manifest that a folder descends from.
type lineage struct {
	manifest *manifest.Manifest
	shard    manifest.Shard
	spans    []manifest.Span // oldest first, with a gap between any two
}

// newLineage returns that of a run, up to a time unless that is 0. Without a run it has no spans.
func newLineage(m *manifest.Manifest, shard manifest.Shard, r *manifest.Run, until int64) *lineage {
	l := &lineage{manifest: m, shard: shard}
	until = cmp.Or(until, math.MaxInt64)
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
