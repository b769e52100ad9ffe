package commit

// MaxDatabases is the most databases that there can be.
const MaxDatabases = 1 << 14
