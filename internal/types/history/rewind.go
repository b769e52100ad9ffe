package history

// A Rewind asks for a database's keys to be made as they were.
type Rewind struct {
	Time   int64  // as for GetAt
	Match  []byte // a pattern as KEYS takes; nil for every key
	DryRun bool   // only count
}
