package recovery

import (
	"math/rand/v2"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A restored folder cannot know which versions were handed out after its backup was made, whether
// by the original or by an earlier restore. A constant skip would take two restores of one backup
// to the same version. So versions resume at a number that the wall clock gives, and that rises
// faster than a key can be written. It stays below 2^53, and so exact in JavaScript, until 2097.
const (
	versionEpoch = 1_767_225_600e9 // the start of 2026, in Unix nanoseconds
	versionTick  = 250             // nanoseconds for each version

	// If the clock gives no number above the folder's own versions, the skip is random, so that two
	// restores are still unlikely to meet.
	minRandomSkip = 1 << 32
	maxRandomSkip = 1 << 40
)

// VersionAt returns the version above which a folder resumes if it is restored at time t.
func VersionAt(t int64) uint64 { return uint64(max(t-versionEpoch, 0) / versionTick) }

// A restoreSign is a reason to think that a folder is behind what clients have seen.
type restoreSign string

const (
	noSign    restoreSign = ""
	marked    restoreSign = "the folder is marked as restored"
	copied    restoreSign = "the folder is a copy"
	touched   restoreSign = "the folder's files have been overwritten, or given another owner or mode"
	leftShard restoreSign = "the folder was a cluster node's"
	noState   restoreSign = datadir.StateName + " is missing or damaged"
)

// certain reports whether a sign is worth more than a skip of versions, which does no harm.
func (s restoreSign) certain() bool { return s == marked || s == copied }

// findRestoreSign returns the most certain sign that the folder shows.
func (l *Loader) findRestoreSign(before datadir.State, set *datadir.FileSet) (restoreSign, error) {
	if isMarked, err := l.Dir.IsMarkedRestored(); isMarked || err != nil {
		return marked, err
	}
	newest := set.Newest().SnapshotHeader
	match, err := l.Dir.MatchStamp(before.Stamp)
	switch {
	case match == datadir.StampDiffers:
		return copied, err
	case match == datadir.StampTouched:
		return touched, nil
	case before.Replicated && !l.Replicated:
		return leftShard, nil
	// A first start that was interrupted leaves no state either, but it leaves no log and none of these flags.
	case before.Unknown && (len(set.Segments) > 0 || newest.Explicit || newest.Logged || newest.Salvaged):
		return noState, nil
	}
	return noSign, nil
}

// FirstVersion returns the version for the keys that a new folder starts with.
func (l *Loader) FirstVersion() (uint64, error) {
	if isMarked, err := l.Dir.IsMarkedRestored(); !isMarked {
		return 1, err
	}
	return l.skipAfterRestore(marked, 0) + 1, nil
}

// Skip durably skips versions as a restore does, and returns the one to resume above. It needs all
// of the store's locks.
func (l *Loader) Skip(reason string) (uint64, error) {
	_, _, maxVersion := l.Log.Progress()
	return l.SkipTo(l.skipAfterRestore(restoreSign(reason), max(maxVersion, l.maxLostVersion)))
}

// SkipTo is Skip for a version that another node has chosen.
func (l *Loader) SkipTo(above uint64) (uint64, error) {
	if above <= l.maxLostVersion {
		return l.maxLostVersion, nil
	}
	if err := l.State.Update(func(s *datadir.State) { s.MaxLostVersion = above }); err != nil {
		return 0, err
	}
	l.maxLostVersion = above
	return above, nil
}

// skipAfterRestore returns the version above which a restored folder resumes, given the highest
// that it knows of.
func (l *Loader) skipAfterRestore(sign restoreSign, known uint64) uint64 {
	wall, _ := l.WallClock()
	floor := VersionAt(wall)
	if floor <= known {
		floor = known + minRandomSkip + rand.Uint64N(maxRandomSkip-minRandomSkip)
		l.Dir.Logger.Warn("the wall clock is behind the folder's versions, so they skip by a random amount")
	}
	l.Dir.Logger.Info("new versions skip ahead, as after a restore", "reason", string(sign), "above", floor)
	return floor
}
