package history

// A Grouping says what the rows of an Activity stand for.
type Grouping uint8

// The groupings.
const (
	ByClient Grouping = iota
	ByCommand
	// ByPrefix groups keys by all up to their first colon after the literal start of Match.
	// A key with no such colon is a group of its own.
	ByPrefix
)

// An Activity asks who wrote what to a database, after From and up to To.
type Activity struct {
	From, To int64 // as for GetAt
	// Selector picks expiry and eviction only if its Command is "expired", "hexpired" or "evicted".
	Selector
	// Readable, if set, picks the keys that may be counted.
	Readable func(key []byte) bool
	By       Grouping
	Buckets  int // how many equal parts of the window to count in, or 0
	Count    int // the most rows to return
}

// An ActivityRow counts the writes of one group. A write is one command's change to one key,
// and a flush is a write to each key that it removed.
type ActivityRow struct {
	Name        string
	Writes      int64
	Deletes     int64 // the writes that removed their key
	First, Last int64
	Buckets     []int64
}
