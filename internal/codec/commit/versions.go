package commit

import "github.com/zeebo/xxh3"

// Versions is what a store knows of versions apart from its live keys. It
// would be lost with the commits that led to it, so snapshots carry it.
type Versions struct {
	// MaxRemoved is at or above the last version of every absent key that is not
	// in Removed.
	MaxRemoved uint64
	// MaxLost is at or above every version that may have been handed out and
	// then lost with the end of the log. Every new version is higher.
	MaxLost uint64
	Removed []RemovedVersion
}

// A RemovedVersion is the last version of a removed key. It holds none of the key's bytes.
type RemovedVersion struct{ ID, Version uint64 }

// KeyHash is the same in every process.
func KeyHash(key []byte) uint64 { return xxh3.Hash(key) }

// KeyID names a key of a database, given its KeyHash, whose top bits it keeps.
func KeyID(hash uint64, db int) uint64 { return hash ^ uint64(db) }
