package kv

// Stats are a store's figures. The counters start at zero with the process.
type Stats struct {
	Keys   int64 // in all databases, including expired keys not yet swept
	Memory int64 // the bytes that count against Limits.MaxMemory

	Hits, Misses     int64
	Expired, Evicted int64
	Changes          int64 // commits that changed something

	DBs [Databases]DBStats
}

// DBStats are the figures of one database.
type DBStats struct {
	Keys       int64
	Expires    int64 // keys with a deadline
	AverageTTL int64 // of those, in milliseconds
}
