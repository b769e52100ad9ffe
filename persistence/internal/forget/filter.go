package forget

import (
	"fmt"
	"math"

	"github.com/zeebo/xxh3"

	"github.com/yoredb/yore/internal/text/glob"
)

// A HistoryFilter says which keys reads of the past must not see.
type HistoryFilter struct {
	Exclude   []string // patterns, as in storage.Options
	Forgotten *Set
}

// Excludes reports whether a key matches one of the patterns.
func (h HistoryFilter) Excludes(key []byte) bool {
	for _, pattern := range h.Exclude {
		if glob.Match([]byte(pattern), key) {
			return true
		}
	}
	return false
}

// Until returns the time up to which a key is hidden, or 0.
func (h HistoryFilter) Until(db int, key []byte) int64 {
	if h.Excludes(key) {
		return math.MaxInt64
	}
	return h.Forgotten.Until(db, key)
}

// Shows reports whether what happened to a key at time t may be seen.
func (h HistoryFilter) Shows(db int, key []byte, t int64) bool { return t > h.Until(db, key) }

// Exclusion returns a hash of the patterns.
func (h HistoryFilter) Exclusion() uint64 { return xxh3.HashString(fmt.Sprintf("%q", h.Exclude)) }

// Forgets returns how many times a key has been forgotten.
func (h HistoryFilter) Forgets() uint64 { return h.Forgotten.Count() }
