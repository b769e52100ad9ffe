package downstream

import (
	"sync"

	"github.com/yoredb/yore/internal/codec/commit"
)

// An item is one thing that is to happen to the stream: a chunk of a commit, a command, or a step.
type item struct {
	data []byte
	time int64  // of the commit that data is a chunk of; 0 if data is a command
	last bool   // no more chunks of that commit follow
	step func() // called once all earlier items are in the backlog
}

// A batch is items in their order. It holds only whole commits.
type batch struct {
	items  []item
	copies []byte // storage for the items' data
	size   int64  // of that data
	latest int64  // the time of the last commit
}

// keptBytes and keptItems bound the buffers that are kept for reuse.
const keptBytes, keptItems = 1 << 20, 16 << 10

func (b *batch) emptied() batch {
	if cap(b.copies) > keptBytes || cap(b.items) > keptItems {
		return batch{}
	}
	clear(b.items)
	return batch{items: b.items[:0], copies: b.copies[:0]}
}

// A queue takes commits from writers.
type queue struct {
	filled chan struct{} // has a value after the queue has ceased to be empty

	mu sync.Mutex
	batch
}

// addCommit adds a commit, unless the queue would then hold more than limit bytes. 0 is no limit.
func (q *queue) addCommit(t int64, draft *commit.Draft, limit int64) (added bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if limit > 0 && q.size+int64(draft.Size()) > limit {
		return false
	}
	for i := range draft.Len() {
		chunk := draft.Chunk(i)
		if !draft.Outgrown() {
			q.copies = append(q.copies, chunk...)
			chunk = q.copies[len(q.copies)-len(chunk):]
		}
		q.push(item{data: chunk, time: t, last: i == draft.Len()-1})
	}
	q.latest = t
	return true
}

func (q *queue) add(it item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.push(it)
}

func (q *queue) push(it item) {
	q.items, q.size = append(q.items, it), q.size+int64(len(it.data))
	if len(q.items) == 1 {
		signal(q.filled)
	}
}

// swap returns all that is queued, and goes on in the storage of an empty batch.
func (q *queue) swap(empty batch) (taken batch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken, q.batch = q.batch, empty
	return taken
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
