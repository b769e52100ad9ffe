package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/sys/sched"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// Keys are compared ahead of the page, in batches that double in size. So the first page is
	// quick, and later ones share the blocks that they decode.
	minDiffBatch = 1 << 10
	maxDiffBatch = 1 << 17
	// maxDiffBytes bounds the values of a batch at each of the two times, and those of a page.
	// Only a single key may take more.
	maxDiffBytes = 64 << 20
)

// Diff returns a page of the keys that differ between two times, and the cursor of the next page if
// there is more. The values must not be changed.
func (q *Reader) Diff(ctx context.Context, database int, req history.Diff) (page []history.KeyDiff, next history.DiffCursor, more bool, err error) {
	q.reach(req.To)
	err = q.readSpan(ctx, database, span{req.From, req.To}, diffRead, func(r readHandle) (err error) {
		d := differ{ctx: ctx, readHandle: r, req: req, maxBytes: min(cmp.Or(req.MaxBytes, maxPageBytes), maxPageBytes)}
		if err := d.pinTimes(database); err != nil {
			return err
		}
		next = history.DiffCursor{From: d.from, To: d.to, End: d.end}
		if page, err = d.findKeys(); err != nil {
			return err
		}
		n := min(len(page), d.req.Count)
		if more = n < len(page); more {
			next.Key = separator(page[n-1].Key, page[n].Key)
		}
		// A key may have been forgotten while the page was read.
		page = slices.DeleteFunc(page[:n], func(k history.KeyDiff) bool { return q.Forgotten.Until(database, k.Key) > d.end })
		return nil
	})
	return page, next, more, err
}

// separator returns the shortest start of next that comes after last, which keeps cursors short.
func separator(last, next []byte) string {
	n := 0
	for n < len(last) && last[n] == next[n] {
		n++
	}
	return string(next[:n+1])
}

// A differ reads one page of a diff.
type differ struct {
	ctx context.Context
	readHandle
	diffQuery
	req      history.Diff
	maxBytes int
	bytes    int // of the page so far
}

// pinTimes fills in the diffQuery.
func (d *differ) pinTimes(database int) (err error) {
	d.diffQuery = diffQuery{database: database, pattern: string(d.req.Match), hasPattern: d.req.Match != nil}
	if d.from, err = d.Files.ClampTime(d.req.From); err != nil {
		return err
	}
	if d.to, err = d.Files.ClampTime(d.req.To); err != nil {
		return err
	}
	if d.from > d.to {
		return history.ErrBackwardWindow
	}
	d.end = min(d.to, max(d.End, d.Files.Newest().Time), cmp.Or(d.req.End, d.to))
	_, err = d.Files.ClampTime(d.end)
	return err
}

// findKeys returns the keys of the page, and one more key if there is one.
func (d *differ) findKeys() (page []history.KeyDiff, err error) {
	q := d.reader
	q.diffLists.drop(func(l *diffList) bool { return q.outdated(l.visibility) })
	for start := d.req.Key; ; {
		list := q.diffLists.take(d.diffQuery, start)
		if list == nil {
			if list, err = d.listCandidates(d.ctx, d.diffQuery, start); err != nil {
				return nil, err
			}
		}
		page, err = d.appendKeys(page, list, start)
		if !d.isFull(page) {
			list.dropStates()
		}
		list.used, start = q.Clock.Now(), list.limit
		q.diffLists.put(list, q.keyListMemory())
		if err != nil || d.isFull(page) || start == "" {
			return page, err
		}
	}
}

// isFull reports whether a page has all that it may hold, and one key more.
func (d *differ) isFull(page []history.KeyDiff) bool { return len(page) > d.req.Count }

// appendKeys adds the keys of a list that differ, from start on, until the page is full.
func (d *differ) appendKeys(page []history.KeyDiff, list *diffList, start string) ([]history.KeyDiff, error) {
	for i, _ := slices.BinarySearch(list.keys, start); i < len(list.keys) && !d.isFull(page); i++ {
		if known := list.kinds[i]; !known.compared || known.differs() && d.req.WithValues && !list.hasStates(i) {
			if err := d.compareBatch(list, i); err != nil {
				return nil, err
			}
		}
		pair := list.kinds[i]
		if !pair.differs() {
			continue
		}
		key := []byte(list.keys[i])
		if d.req.Readable != nil && !d.req.Readable(key) {
			continue
		}
		k := history.KeyDiff{Key: key, Before: history.KeyState{Kind: pair.before}, After: history.KeyState{Kind: pair.after}}
		if d.req.WithValues {
			states := &list.states[i-list.firstState]
			k.Before, k.After = states.before, states.after
		}
		if d.bytes += len(key) + len(k.Before.Value) + len(k.After.Value); d.bytes > d.enough() && len(page) > 0 {
			d.req.Count = len(page) // long keys and values end the page early
		}
		page = append(page, k)
	}
	return page, nil
}

// enough returns the size at which a page or a batch ends. It leaves room for the rest of the reply.
func (d *differ) enough() int { return min(maxDiffBytes, d.maxBytes/4+1) }

// compareBatch compares some of a list's keys, starting with number first.
func (d *differ) compareBatch(list *diffList, first int) error {
	keys := list.keys[first:min(first+list.batchSize, len(list.keys))]
	list.dropStates()
	list.firstState = first
	n, err := d.loadBoth(keys, func(i int, before, after kv.Entry) {
		differs := before.Kind != after.Kind || before.Deadline != after.Deadline || !kinds.Equal(before.Kind, before.Value, after.Value)
		if !differs {
			before, after = kv.Entry{}, kv.Entry{}
		}
		list.kinds[first+i] = kindPair{true, before.Kind, after.Kind}
		if d.req.WithValues {
			list.states = append(list.states, statePair{stateOf(&before), stateOf(&after)})
			list.stateBytes += int64(statePairSize + len(before.Value) + len(after.Value))
		}
	})
	if list.batchSize = max(n, 1); n == len(keys) {
		list.batchSize = min(2*n, maxDiffBatch)
	}
	return err
}

func stateOf(e *kv.Entry) history.KeyState {
	return history.KeyState{Kind: e.Kind, Deadline: e.Deadline, Value: bytes.Clone(e.Value)}
}

// loadBoth passes keys to visit as they were at the two times. It leaves out the last keys if all
// would take more than a page's bytes at one time, but the first key alone may take up to maxBytes.
// It returns how many keys it visited.
func (d *differ) loadBoth(keys []string, visit func(i int, before, after kv.Entry)) (int, error) {
	before, after := keyspace.NewReplay(kv.ReplayOptions{}), keyspace.NewReplay(kv.ReplayOptions{})
	defer before.Close()
	defer after.Close()
	for {
		limit := d.enough()
		if len(keys) == 1 {
			limit = d.maxBytes
		}
		err := d.load(before, keys, d.from, limit)
		if err == nil {
			err = d.load(after, keys, d.to, limit)
		}
		if err == nil {
			break
		}
		if !errors.Is(err, kv.ErrPastTooLarge) || len(keys) == 1 {
			return 0, err
		}
		keys = keys[:max(len(keys)/4, 1)]
		before.Clear()
		after.Clear()
	}
	slice := sched.For(d.ctx)
	for i, key := range keys {
		slice.Yield()
		visit(i, d.liveEntry(before, key, d.from), d.liveEntry(after, key, d.to))
	}
	return len(keys), nil
}

func (d *differ) load(into *keyspace.Replay, keys []string, t int64, maxMemory int) error {
	past := pointInTime{ctx: d.ctx, readHandle: d.readHandle, time: min(t, d.end)}
	return past.loadKeys(into, d.database, keys, int64(maxMemory))
}

// liveEntry returns a key of a Replay without its overdue fields, or the zero Entry if it has expired by time t.
func (d *differ) liveEntry(past *keyspace.Replay, key string, t int64) kv.Entry {
	if e := past.Entry(d.database, []byte(key)); kv.DropOverdue(&e, t) {
		return e
	}
	return kv.Entry{}
}
