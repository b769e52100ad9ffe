package manifest

import (
	"math"
	"slices"
	"sort"

	"github.com/yoredb/yore/internal/codec/commit"
)

// An Entry is a file as a Span uses it.
type Entry struct {
	*File
	Run *Run
	// Cut, if not 0, says that a segment counts only up to OffsetAfter(Cut). The header of the
	// segment after it may then not describe it.
	Cut int64
}

// A Span is a stretch of time in which every moment can be restored.
type Span struct {
	From, To int64
	// Snapshots are oldest first, and the first is at From. Segments run without a gap from From
	// to To, and one starts at each snapshot, except maybe at one that is at To.
	Snapshots, Segments []Entry
	// Imported are the files of the imports between From and To, by origin and time.
	Imported []Entry
}

// Contains reports whether the span can restore a time.
func (s Span) Contains(t int64) bool { return s.From <= t && t <= s.To }

// Entries returns all the files of the span.
func (s Span) Entries() []Entry { return slices.Concat(s.Snapshots, s.Segments, s.Imported) }

// before returns how many entries have a time before t.
func before(entries []Entry, t int64) int {
	return sort.Search(len(entries), func(i int) bool { return entries[i].Time >= t })
}

func upTo(entries []Entry, t int64) int {
	return sort.Search(len(entries), func(i int) bool { return entries[i].Time > t })
}

// Until returns the span as it would be if it ended at t, which it must contain. It has no segment
// that starts at t, and its last segment has a Cut.
func (s Span) Until(t int64) Span {
	s.To = t
	s.Snapshots = slices.Clip(s.Snapshots[:upTo(s.Snapshots, t)])
	s.Segments = slices.Clone(s.Segments[:before(s.Segments, t)])
	if n := len(s.Segments); n > 0 {
		s.Segments[n-1].Cut = t
	}
	s.Imported = s.imports(s.Imported)
	return s
}

// Since returns the span from its newest snapshot at or before t, or all of it if there is none.
func (s Span) Since(t int64) Span {
	s.Snapshots = s.Snapshots[max(upTo(s.Snapshots, t)-1, 0):]
	s.From = s.Snapshots[0].Time
	s.Segments = s.Segments[before(s.Segments, s.From):]
	s.Imported = s.imports(s.Imported)
	return s
}

// BlankedAt returns the interval, if there is one, by which the state at t lacks slots that have since
// moved away. The span must contain t.
func (s Span) BlankedAt(t int64) (Interval, bool) {
	for _, e := range s.Until(t).Entries() {
		for _, b := range e.Run.Blanked {
			if b.From < t && t < b.Until {
				return b, true
			}
		}
	}
	return Interval{}, false
}

// imports picks the files that were imported within the span.
func (s Span) imports(entries []Entry) (within []Entry) {
	for _, e := range entries {
		if s.From < e.ImportedAt && e.ImportedAt <= s.To {
			within = append(within, e)
		}
	}
	return within
}

// Lineage returns a run's past, oldest first: its parent's lineage up to the run's Start, and then
// its own files. There is a gap between any two of the spans.
//
//	parent  snapshot ── segment ── seg┄┄ment (left behind)
//	                                  │ Start
//	run                               └ segment ── snapshot ── segment
func (m *Manifest) Lineage(r *Run) []Span {
	var line []*Run // oldest first
	for ; r != nil; r = m.Run(r.Parent) {
		line = append(line, r)
	}
	slices.Reverse(line)
	var past lineage
	for _, r := range line {
		past.add(r)
	}
	var imported []Entry
	for _, files := range past.imports {
		imported = append(imported, files...)
	}
	slices.SortFunc(imported, func(a, b Entry) int { return compareNames(&a.NameInfo, &b.NameInfo) })
	for i := range past.spans {
		past.spans[i].Imported = past.spans[i].imports(imported)
	}
	return past.spans
}

// A lineage is built from the oldest run on.
type lineage struct {
	spans   []Span // they share no arrays, and have no Imported
	imports map[commit.Origin][]Entry
}

func (l *lineage) add(r *Run) {
	l.addImports(r)
	own := r.Own()
	fromStart := own[sort.Search(len(own), func(i int) bool { return own[i].Time >= r.Start }):]
	inherits := r.Kind == Continued || r.Kind == Branched
	if i := slices.IndexFunc(l.spans, func(s Span) bool { return s.Contains(r.Start) }); inherits && i >= 0 {
		if end := l.spans[i].To; r.Kind == Continued && end > r.End() && (len(own) == 0 || end >= own[len(own)-1].Time) {
			return // it has not caught up with its parent
		}
		l.cut(r.Start)
		l.addFiles(r, fromStart, true)
		return
	}
	var alone lineage
	alone.addFiles(r, own, false)
	from := int64(math.MaxInt64)
	if len(alone.spans) > 0 {
		from = alone.spans[0].From
	}
	if r.Kind == Branched {
		l.cut(r.Start)
	}
	l.cut(from - 1)
	l.spans = append(l.spans, alone.spans...)
}

func (l *lineage) end() int64 {
	if len(l.spans) == 0 {
		return 0
	}
	return l.spans[len(l.spans)-1].To
}

// cut drops what is after t.
func (l *lineage) cut(t int64) {
	l.spans = l.spans[:sort.Search(len(l.spans), func(i int) bool { return l.spans[i].From > t })]
	if l.end() < t || len(l.spans) == 0 {
		return
	}
	s := &l.spans[len(l.spans)-1]
	s.To, s.Snapshots, s.Segments = t, s.Snapshots[:upTo(s.Snapshots, t)], s.Segments[:before(s.Segments, t)]
	if n := len(s.Segments); n > 0 {
		s.Segments[n-1].Cut = t
	}
}

// addFiles appends a run's files. If open is set, they may continue the last span.
func (l *lineage) addFiles(r *Run, files []*File, open bool) {
	var prev *File // the run's last segment in the last span
	// joins reports whether a segment continues the last span.
	joins := func(f *File) bool {
		return open && (prev == nil && f.Time == l.end() || prev != nil && f.Follows(prev))
	}
	for i, f := range files {
		e := Entry{File: f, Run: r}
		if !f.IsSnapshot {
			if open = joins(f); open {
				s := &l.spans[len(l.spans)-1]
				s.Segments, s.To, prev = append(s.Segments, e), f.End(), f
			}
			continue
		}
		hasSegment := i+1 < len(files) && files[i+1].Time == f.Time
		switch {
		case open && (hasSegment && joins(files[i+1]) || !hasSegment && f.Time == l.end()):
			s := &l.spans[len(l.spans)-1]
			s.Snapshots = append(s.Snapshots[:before(s.Snapshots, f.Time)], e)
		case open && f.Time < l.end(): // no segment starts there, so it is of no use
		default:
			l.cut(f.Time - 1)
			l.spans, open, prev = append(l.spans, Span{From: f.Time, To: f.Time, Snapshots: []Entry{e}}), true, nil
		}
	}
}

// addImports notes a run's imported files. Of two copies of an origin, the longer counts.
func (l *lineage) addImports(r *Run) {
	if l.imports == nil {
		l.imports = make(map[commit.Origin][]Entry)
	}
	for origin, files := range l.imports {
		if r.Kind == Branched && files[0].ImportedAt > r.Start {
			delete(l.imports, origin)
		}
	}
	own := make(map[commit.Origin][]Entry)
	for _, f := range r.Files[len(r.Own()):] {
		own[f.Origin] = append(own[f.Origin], Entry{File: f, Run: r})
	}
	for origin, files := range own {
		if old := l.imports[origin]; old == nil || files[0].Time < old[0].Time {
			l.imports[origin] = files
		}
	}
}
