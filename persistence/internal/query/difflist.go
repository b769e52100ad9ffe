package query

import (
	"slices"
	"sync"

	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
)

// maxDiffLists is how many lists are cached, if they fit in the memory of one key list together.
const maxDiffLists = 64

// A diffQuery is all that decides which keys a diff has, apart from who is asking.
type diffQuery struct {
	database      int
	from, to, end int64 // as in history.DiffCursor, but never 0
	pattern       string
	hasPattern    bool
}

// A diffList is the candidates of a diff in byte order, and what is known of them so far. It is
// cached between pages, so that the window's log is read once. It can be made again from a cursor.
type diffList struct {
	diffQuery
	visibility
	start, limit string // it has the candidates from start up to limit; a limit of "" is the end
	keys         []string
	kinds        []kindPair // for each key
	bytes        int64
	batchSize    int   // how many keys to compare next
	used         int64 // the time of its last use

	// The states of the last batch's keys, if it was compared for a diff with values. Keys in byte
	// order lie all over the log, so reading them again for each page would cost as much as the batch.
	states     []statePair
	firstState int // the number of the key that states starts with
	stateBytes int64
}

// A statePair is zero for a key that does not differ.
type statePair struct{ before, after history.KeyState }

const statePairSize = 80

func (l *diffList) hasStates(i int) bool { return l.firstState <= i && i < l.firstState+len(l.states) }

func (l *diffList) dropStates() { l.states, l.stateBytes = nil, 0 }

func (l *diffList) memory() int64 { return l.bytes + l.stateBytes }

// A kindPair is the outcome of comparing a key. Both kinds are kv.None if the key does not differ.
type kindPair struct {
	compared      bool
	before, after kv.Kind
}

func (p kindPair) differs() bool { return p.before != kv.None || p.after != kv.None }

func (l *diffList) covers(key string) bool { return l.start <= key && (l.limit == "" || key < l.limit) }

// A diffListCache holds the lists that were used last, the most recent at the end. A list is
// taken out while it is in use.
type diffListCache struct {
	mu    sync.Mutex
	lists []*diffList
}

// take returns the list of a diff that covers a key, or nil.
func (c *diffListCache) take(query diffQuery, key string) *diffList {
	c.mu.Lock()
	defer c.mu.Unlock()
	i := slices.IndexFunc(c.lists, func(l *diffList) bool { return l.diffQuery == query && l.covers(key) })
	if i < 0 {
		return nil
	}
	list := c.lists[i]
	c.lists = slices.Delete(c.lists, i, i+1)
	return list
}

// put adds a list, and drops the oldest others until all fit in maxMemory.
func (c *diffListCache) put(list *diffList, maxMemory int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	first, bytes := len(c.lists), list.memory()
	for first > 0 && len(c.lists)-first+1 < maxDiffLists && bytes+c.lists[first-1].memory() <= maxMemory {
		first--
		bytes += c.lists[first].memory()
	}
	c.lists = append(slices.Delete(c.lists, 0, first), list)
}

// drop frees the lists that pick accepts.
func (c *diffListCache) drop(pick func(*diffList) bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.lists = slices.DeleteFunc(c.lists, pick)
}
