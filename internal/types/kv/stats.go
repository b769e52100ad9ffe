package kv

// Stats are a store's sizes and counters. The counters start at zero with the process.
type Stats struct {
	Keys   int64 // in all databases, including expired keys not yet swept
	Memory int64 // the bytes that count against Limits.MaxMemory

	Hits, Misses     int64 // reads that found their key, and that did not
	Expired, Evicted int64 // keys removed for each reason
	ExpiredFields    int64 // fields of hashes removed at their deadline
	Changes          int64 // commits that changed something

	DBs []DBStats // by number: the BaseDatabases, and on to the last that has keys
}

// DBStats are the sizes of one database.
type DBStats struct {
	Keys        int64
	Expires     int64 // keys with a deadline
	TimedHashes int64 // hashes in which some field has a deadline
	AverageTTL  int64 // of the keys with a deadline, in milliseconds
}
