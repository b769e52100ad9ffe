package keyspace

import (
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
)

// removedPerShard is how many removed keys a shard remembers: 32,768 in all.
const removedPerShard = 512

// removedVersions holds the last version of a shard's recently removed keys, so
// that a key that is created again counts on from there. When the oldest entry is
// dropped, its version raises the store's maxRemoved, and a key with no entry
// starts above that.
//
// Either way no version repeats. A key deleted at version 7 comes back as 8 while
// its entry lasts, and as at least 8 afterwards.
type removedVersions struct {
	ring   []commit.RemovedVersion
	oldest int // the index in ring to reuse next, once it is full
	byID   map[uint64]removedEntry
}

type removedEntry struct {
	index int // in ring
	// serial is the shard's serial during the commit that made this version. It is 0
	// if the removal made no version, as with expiry and eviction.
	serial uint64
}

// add remembers the last version of the key with a commit.KeyID.
func (v *removedVersions) add(id, version, serial uint64, maxRemoved *atomic.Uint64) {
	entry, ok := v.byID[id]
	switch {
	case ok:
		version = max(version, v.ring[entry.index].Version)
	case len(v.ring) < removedPerShard:
		if v.byID == nil {
			v.byID = make(map[uint64]removedEntry)
		}
		entry.index = len(v.ring)
		v.ring = append(v.ring, commit.RemovedVersion{})
	default:
		entry.index = v.oldest
		v.oldest = (v.oldest + 1) % removedPerShard
		raise(maxRemoved, v.ring[entry.index].Version)
		delete(v.byID, v.ring[entry.index].ID)
	}
	entry.serial = serial
	v.ring[entry.index] = commit.RemovedVersion{ID: id, Version: version}
	v.byID[id] = entry
}

// last returns a version at or above every one that an absent key has had.
func (v *removedVersions) last(id uint64, maxRemoved *atomic.Uint64) (version, serial uint64) {
	if entry, ok := v.byID[id]; ok {
		return v.ring[entry.index].Version, entry.serial
	}
	return maxRemoved.Load(), 0
}

// collapse drops every entry and raises maxRemoved to cover them. It must be called
// when keys are removed without getting entries. Otherwise an entry from an earlier
// removal of such a key would give a version that is too low.
func (v *removedVersions) collapse(maxRemoved *atomic.Uint64) {
	for _, removed := range v.ring {
		raise(maxRemoved, removed.Version)
	}
	*v = removedVersions{}
}

// appendTo lists the entries, oldest first.
func (v *removedVersions) appendTo(list []commit.RemovedVersion) []commit.RemovedVersion {
	return append(append(list, v.ring[v.oldest:]...), v.ring[:v.oldest]...)
}

// raise sets v to the larger of itself and to.
func raise(v *atomic.Uint64, to uint64) {
	for old := v.Load(); old < to && !v.CompareAndSwap(old, to); {
		old = v.Load()
	}
}
