package keyspace

import (
	"sync/atomic"

	"github.com/yoredb/yore/internal/codec/commit"
)

// gravesPerShard is the budget for remembering removed keys: 32,768 in all.
const gravesPerShard = 512

// graves remember the last version of a shard's recently removed keys, so that
// a key that returns counts on from there. When the oldest grave has to go, its
// version raises the store's floor, and keys with no grave start above that.
//
// Either way no version repeats. A key deleted at version 7 returns as 8 while
// its grave lasts, and as at least 8 afterwards.
type graves struct {
	ring   []commit.RemovedVersion
	oldest int // the index in ring to reuse next, once it is full
	byID   map[uint64]graveSite
}

type graveSite struct {
	index int
	// dug is the shard's serial when a tombstone made this version, or 0 if
	// the version is not a tombstone's.
	dug uint64
}

func (g *graves) bury(id, version, dug uint64, floor *atomic.Uint64) {
	site, ok := g.byID[id]
	switch {
	case ok:
		version = max(version, g.ring[site.index].Version)
	case len(g.ring) < gravesPerShard:
		if g.byID == nil {
			g.byID = make(map[uint64]graveSite)
		}
		site.index = len(g.ring)
		g.ring = append(g.ring, commit.RemovedVersion{})
	default:
		site.index, g.oldest = g.oldest, (g.oldest+1)%gravesPerShard
		raise(floor, g.ring[site.index].Version)
		delete(g.byID, g.ring[site.index].ID)
	}
	site.dug = dug
	g.ring[site.index], g.byID[id] = commit.RemovedVersion{ID: id, Version: version}, site
}

// last returns a version at or above every one that an absent key has had.
func (g *graves) last(id uint64, floor *atomic.Uint64) (version, dug uint64) {
	if site, ok := g.byID[id]; ok {
		return g.ring[site.index].Version, site.dug
	}
	return floor.Load(), 0
}

// level folds every grave into the floor. It must be called when keys are
// removed without graves, or an old grave would speak for a later life.
func (g *graves) level(floor *atomic.Uint64) {
	for _, grave := range g.ring {
		raise(floor, grave.Version)
	}
	*g = graves{}
}

// appendTo lists the graves, oldest first.
func (g *graves) appendTo(list []commit.RemovedVersion) []commit.RemovedVersion {
	return append(append(list, g.ring[g.oldest:]...), g.ring[:g.oldest]...)
}

func raise(v *atomic.Uint64, to uint64) {
	for old := v.Load(); old < to && !v.CompareAndSwap(old, to); {
		old = v.Load()
	}
}
