package retention

import (
	"slices"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A size measures some files in three ways.
type size struct {
	plain    int64 // their contents, which is what a replay reads
	stored   int64 // what they and their indexes take on the disk now
	expected int64 // what they will take once they are compressed, which is what the budget counts
}

func (s size) plus(t size) size {
	return size{s.plain + t.plain, s.stored + t.stored, s.expected + t.expected}
}

// A span is a snapshot, and the log from there to the next snapshot.
type span struct {
	time          int64
	snapshot, log size
	saved         bool // it is the last explicit snapshot, whose file stays whatever is dropped
}

// A run is one unbroken history, oldest first. It has at least one span.
type run struct {
	spans []span
	// importedAt is 0 for the shard's own run. An imported run goes when the own horizon reaches it.
	importedAt int64
}

// A timeline is the shard's own run, followed by the run of each imported history.
type timeline []run

// newTimeline measures the files of a set. Its imported runs are in the order of set.Imported.
func newTimeline(set *datadir.FileSet, c compression) timeline {
	t := timeline{{spans: c.spansOf(set)}}
	for _, in := range set.Imported {
		r := run{spans: c.spansOf(&in.FileSet), importedAt: in.ImportedAt}
		if in.Ranges.Empty() {
			r.importedAt = set.MovedAt
		}
		t = append(t, r)
	}
	return t
}

// applyTo drops from the set that the timeline was made of what the timeline no longer has.
func (t timeline) applyTo(set *datadir.FileSet) {
	t[0].applyTo(set)
	for i, in := range set.Imported {
		t[i+1].applyTo(&in.FileSet)
	}
	set.Imported = slices.DeleteFunc(set.Imported, func(in *datadir.ImportedHistory) bool { return !set.Needs(in) })
}

func (r run) applyTo(set *datadir.FileSet) {
	kept := make([]*datadir.File, len(r.spans))
	for i, s := range r.spans {
		kept[i] = datadir.From(set.Snapshots, s.time)[0]
	}
	set.Snapshots = kept
	set.Segments = datadir.From(set.Segments, set.Horizon())
}

func (t timeline) horizon() int64 { return t[0].spans[0].time }

func (t timeline) newest() *span { return &t[0].spans[len(t[0].spans)-1] }

// needed reports whether a read or a recovery can still reach a run.
func (t timeline) needed(i int) bool { return i == 0 || t[i].importedAt > t.horizon() }

// hasUnneeded reports whether some imported run can be reached no more.
func (t timeline) hasUnneeded() bool {
	return slices.ContainsFunc(t[1:], func(r run) bool { return r.importedAt <= t.horizon() })
}

// usage returns two totals. counted is what counts against the budget: the log, and the snapshots
// between the oldest and the newest. freeable is the disk that would be freed by advancing every
// horizon to its newest snapshot.
func (t timeline) usage() (counted, freeable int64) {
	for i, r := range t {
		if !t.needed(i) {
			continue
		}
		for j, s := range r.spans {
			counted += s.log.expected
			if j == len(r.spans)-1 {
				break
			}
			freeable += s.log.stored
			if !s.saved {
				freeable += s.snapshot.stored
			}
			if !s.saved && j > 0 {
				counted += s.snapshot.expected
			}
		}
	}
	return counted, freeable
}

// onDisk returns what limits.room applies to: all that is freeable, and the own log since the
// newest snapshot.
func (t timeline) onDisk() int64 {
	_, freeable := t.usage()
	return freeable + t.newest().log.stored
}

// logFrom returns the size of the log that is known to have been written after a time.
func (t timeline) logFrom(time int64) (total size) {
	for _, r := range t {
		for _, s := range r.spans {
			if s.time >= time {
				total = total.plus(s.log)
			}
		}
	}
	return total
}

// A compression is the share of its plain size that each kind of file takes once it is compressed,
// with its index. A share is 0 until a compressed file of that kind has been seen.
type compression struct{ log, snapshot float64 }

// compressionSample is how many plain bytes of the latest compressed files a share is taken from.
const compressionSample = 256 << 20

// learn returns c updated with what the compressed files of a set show.
func (c compression) learn(set *datadir.FileSet) compression {
	share := func(files []*datadir.File, previous float64) float64 {
		var plain, stored int64
		for _, f := range slices.Backward(files) {
			if f.IsCompressed && plain < compressionSample {
				plain, stored = plain+f.Size(), stored+f.DiskBytes()
			}
		}
		if plain == 0 {
			return previous
		}
		return float64(stored) / float64(plain)
	}
	return compression{share(set.Segments, c.log), share(set.Snapshots, c.snapshot)}
}

func (c compression) spansOf(set *datadir.FileSet) []span {
	spans := make([]span, len(set.Snapshots))
	for i, f := range set.Snapshots {
		spans[i] = span{time: f.Time, snapshot: measure(f, c.snapshot), saved: f == set.Saved}
	}
	i := 0
	for _, f := range set.Segments {
		for i+1 < len(spans) && spans[i+1].time <= f.Time {
			i++
		}
		spans[i].log = spans[i].log.plus(measure(f, c.log))
	}
	return spans
}

// measure counts a file that is not compressed yet at the size that it is expected to have, so that
// no history is dropped only because compression lags.
func measure(f *datadir.File, share float64) size {
	s := size{plain: f.Size(), stored: f.DiskBytes(), expected: f.DiskBytes()}
	if !f.IsCompressed && share > 0 {
		s.expected = min(s.stored, int64(share*float64(s.plain)))
	}
	return s
}
