package query

import (
	"cmp"
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
	"github.com/yoredb/yore/persistence/internal/index"
)

// Each search of a segment in the backup costs requests, so an iterator avoids what it can and
// makes the rest in parallel. The snapshot that follows a segment shows the segment to have no
// version of the key in these cases:
//
//   - The snapshot has the key, last written before the segment.
//   - The snapshot shows that the key has never existed.
//   - The snapshot has the key as removed, at the same version as the snapshot before the segment.
//
// That also holds for a gap, so the history of a key that slept through a gap is whole.
//
// A snapshot remembers only so many removals. If it has dropped any, a key that it does not know may
// have come and gone in any segment before it. That is true of every new key on a busy server, so a
// Quick page does not look.

const (
	// minSkipped is how many segments must be left to search for a snapshot to be worth its requests.
	minSkipped = 3
	// maxParallelSearches is how many indexes are fetched at once.
	maxParallelSearches = 16
	// maxBlindSearches is how many segments a Quick page searches where no snapshot knows of the key.
	maxBlindSearches = 32
)

// A skipList holds what snapshots have said of an iterator's key.
type skipList struct {
	enabled   bool
	unchanged []span          // each has the segments that start at from or later, and before to
	asked     []*datadir.File // snapshots
	quickUpTo int64           // the end of a Quick page whose start is being sought, or 0
}

func (l *skipList) has(f *datadir.File) bool {
	for _, s := range slices.Backward(l.unchanged) {
		if l.enabled && s.from <= f.Time && f.Time < s.to {
			return true
		}
	}
	return false
}

// A keyState is what a snapshot knows of a key.
type keyState struct {
	version uint64 // 0 if the snapshot neither has the key nor remembers its removal
	updated int64  // 0 if the key is absent
	never   bool   // the key had never existed
}

func (s keyState) isUnknown() bool { return s == keyState{} }

// stateIn looks for the key in one of the shard's own snapshots.
func (t *keyIterator) stateIn(snap *datadir.File) (keyState, error) {
	switch {
	case snap.Time <= t.hiddenUntil:
		return keyState{never: true}, nil
	case snap.SnapshotHeader.Salvaged || !t.files.IsOwn(snap):
		return keyState{}, nil
	}
	if line, err := t.lineIn(snap); err != nil {
		return keyState{}, err
	} else if line != nil {
		return keyState{version: line.Entry.Version, updated: line.Entry.Updated}, nil
	}
	line, err := t.removedLineIn(snap)
	if line == nil {
		return keyState{never: snap.SnapshotHeader.MaxRemoved == 0}, err
	}
	return keyState{version: line.Removed.Version}, nil
}

// canSkip reports whether a remote segment has no version of the key. It asks the snapshot that
// follows the segment only if worthAsking is set.
func (t *keyIterator) canSkip(f *datadir.File, worthAsking bool) (bool, error) {
	l := &t.skips
	if !l.enabled || !t.files.IsOwn(f) {
		return false, nil
	}
	if l.has(f) {
		return true, nil
	}
	i := len(datadir.UpTo(t.files.Snapshots, f.Time))
	next := t.files.Snapshots[i]
	if !worthAsking || slices.Contains(l.asked, next) {
		return false, nil
	}
	l.asked = append(l.asked, next)
	switch after, err := t.stateIn(next); {
	case err != nil:
		return false, err
	case after.never || after.updated != 0:
		l.unchanged = append(l.unchanged, span{after.updated, next.Time})
	case after.version != 0:
		previous := t.files.Snapshots[i-1]
		if before, err := t.stateIn(previous); before != after || err != nil {
			return false, err
		}
		l.unchanged = append(l.unchanged, span{previous.Time, next.Time})
	}
	return l.has(f), nil
}

// refuseBlindSearch ends the search of a Quick page at a remote segment, if the snapshot after it does
// not know the key, and many segments are left. The segments around the page's end are always searched.
func (t *keyIterator) refuseBlindSearch(f *datadir.File, left int) error {
	if t.skips.quickUpTo == 0 || left <= maxBlindSearches || !t.files.IsOwn(f) {
		return nil
	}
	next := t.files.Snapshots[len(datadir.UpTo(t.files.Snapshots, f.Time))]
	if next.Time > t.skips.quickUpTo {
		return nil
	}
	if state, err := t.stateIn(next); err != nil || !state.isUnknown() {
		return err
	}
	return &history.UnsearchedError{Before: next.Time, Segments: left}
}

// A lookAhead prepares the remote segments of one search.
type lookAhead struct {
	*keyIterator
	what       searchTarget
	step, last int // the direction, and the last segment to search

	searched int // how many remote segments have been searched
	fetched  int // how many of the next ones have their indexes fetched
}

// prepare reports whether segment i must be searched. The longer a search goes on, the more
// indexes it fetches ahead.
func (a *lookAhead) prepare(i int) (search bool, err error) {
	f := a.files.Segments[i]
	if !f.IsRemote() {
		return true, nil
	}
	left := (a.last-i)*a.step + 1
	if skip, err := a.canSkip(f, f.IsGap() || a.searched > 0 && left >= minSkipped); skip || err != nil {
		return false, err
	}
	if err := a.refuseBlindSearch(f, left); err != nil {
		return false, err
	}
	if a.fetched == 0 {
		batch := a.upcoming(i, min(left, 1+3*a.searched, maxParallelSearches))
		a.fetched, err = len(batch), a.fetch(batch)
	}
	a.searched++
	a.fetched--
	return true, err
}

// upcoming returns segment i and those that will be searched next, up to n in all. It stops at a
// snapshot, which may spare the rest.
func (a *lookAhead) upcoming(i, n int) []*datadir.File {
	batch := []*datadir.File{a.files.Segments[i]}
	interval := func(f *datadir.File) int { return len(datadir.UpTo(a.files.Snapshots, f.Time)) }
	for len(batch) < n {
		f := a.files.Segments[i+len(batch)*a.step]
		if !f.IsRemote() || f.IsGap() || a.skips.has(f) || interval(f) != interval(batch[0]) {
			break
		}
		batch = append(batch, f)
	}
	return batch
}

// fetch searches the segments' indexes all at once, which leaves what a search needs in the cache.
func (a *lookAhead) fetch(batch []*datadir.File) error {
	if len(batch) == 1 {
		return nil
	}
	errs := make([]error, len(batch))
	var searches sync.WaitGroup
	for i, f := range batch {
		searches.Go(func() { _, errs[i] = a.lookUp(f, a.what, a.step < 0, 0, index.MaxOffset, new(index.Block)) })
	}
	searches.Wait()
	return cmp.Or(errs...)
}

// pastVersion returns a position after which the key has only versions above n. It is a binary
// search of the snapshots, unless all the files are local.
func (t *keyIterator) pastVersion(n uint64) (logPosition, error) {
	end, snapshots := t.endAt(t.end), t.files.Snapshots
	for snapshots[0].IsRemote() && len(snapshots) > 1 {
		middle := len(snapshots) / 2
		state, err := t.stateIn(snapshots[middle])
		switch {
		case err != nil:
			return end, err
		case state.version >= n && state.version != 0:
			end, snapshots = t.startOf(snapshots[middle]), snapshots[:middle]
		default:
			snapshots = snapshots[middle:]
		}
	}
	return end, nil
}
