package commit

// Versions is what a store knows of versions apart from its live keys. It
// would be lost with the commits that led to it, so snapshots carry it.
type Versions struct {
	// Floor is at or above the last version of every absent key that has no
	// grave.
	Floor uint64
	// Spent is at or above every version that may have been handed out and
	// then lost with the end of the log. Every new version is higher.
	Spent  uint64
	Graves []Grave
}

// A Grave is the last version of a removed key. ID is a hash of the key and
// its database, the same in every process.
type Grave struct{ ID, Version uint64 }
