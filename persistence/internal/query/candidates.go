package query

import (
	"context"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/cluster/slot"
	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/text/glob"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// candidateOverhead is about what a candidate takes beyond its bytes, while it is being collected.
const candidateOverhead = 64

// A candidateSet collects the keys that may differ between two times: those that were written in
// the window, those with a deadline in it, and after a flush all that came before. If they outgrow
// its memory, it gives up the last in byte order, which a later set must collect.
type candidateSet struct {
	diffQuery
	start     string // the lowest key that is wanted
	limit     string // the lowest key that was given up, or "" if none was
	keys      map[string]struct{}
	pattern   []byte
	bytes     int64
	maxMemory int64
}

// listCandidates returns the candidates of a diff from a key on, or as many as fit in memory.
func (r readHandle) listCandidates(ctx context.Context, query diffQuery, start string) (*diffList, error) {
	list := &diffList{diffQuery: query, visibility: r.visibility(), start: start, batchSize: minDiffBatch}
	if held, err := r.Files.MayHold(ctx, query.database, min(query.from, query.end), query.end); !held || err != nil {
		return list, err
	}
	c := candidateSet{diffQuery: query, start: start, keys: make(map[string]struct{}), pattern: []byte(query.pattern)}
	c.maxMemory = r.reader.keyListMemory()

	// Reading a log that is no part of a key's history does no harm: the comparison ignores it.
	logs := []*datadir.FileSet{r.Files}
	snapshots := datadir.UpTo(r.Files.Snapshots, query.from)
	for in := range r.Files.ImportsOf(slot.Every()) {
		if len(snapshots) == 0 || datadir.Last(snapshots).Time < in.ImportedAt {
			logs = append(logs, &in.FileSet)
		}
	}
	earlier := datadir.KeySearch{Database: query.database, Until: min(query.from, query.end), DueAfter: query.from / 1e6, DueBy: query.to / 1e6}
	for _, log := range logs {
		flushed, err := c.addWritten(ctx, log)
		if err != nil {
			return nil, err
		}
		earlier.All = earlier.All || flushed
	}
	for _, log := range logs {
		if err := c.addEarlier(ctx, log, earlier); err != nil {
			return nil, err
		}
	}
	list.keys, list.limit, list.bytes = c.sorted(), c.limit, c.bytes
	list.kinds = make([]kindPair, len(list.keys))
	return list, nil
}

// addWritten adds the keys that a log changes in the window, and reports whether it has a flush there.
func (c *candidateSet) addWritten(ctx context.Context, log *datadir.FileSet) (flushed bool, err error) {
	at := history.Cursor{Time: max(c.from, log.Horizon())}
	if !log.MayChange(c.database, at.Time, c.end) {
		return false, nil
	}
	err = log.WalkEffects(ctx, &at, c.end, func(_ int64, e *commit.Effect) error {
		if e.Op.Keyed() && int(e.DB) == c.database {
			c.add(e.Key)
		}
		flushed = flushed || e.Op == commit.Flush && e.Flushes(c.database)
		return nil
	})
	return flushed, err
}

// addEarlier adds the keys that a search picks from the files that hold the start of the window.
func (c *candidateSet) addEarlier(ctx context.Context, log *datadir.FileSet, search datadir.KeySearch) error {
	snapshots := datadir.UpTo(log.Snapshots, search.Until)
	if len(snapshots) == 0 {
		return nil
	}
	snap := datadir.Last(snapshots)
	for _, f := range append([]*datadir.File{snap}, datadir.Between(log.Segments, snap.Time, search.Until)...) {
		if err := f.SearchKeys(ctx, search, c.add); err != nil {
			return err
		}
	}
	return nil
}

func (c *candidateSet) add(key []byte) {
	if string(key) < c.start || c.limit != "" && string(key) >= c.limit || c.hasPattern && !glob.Match(c.pattern, key) {
		return
	}
	if _, known := c.keys[string(key)]; known {
		return
	}
	c.keys[string(key)] = struct{}{}
	c.bytes += int64(len(key)) + candidateOverhead
	if c.bytes > c.maxMemory && len(c.keys) > 1 {
		c.dropLastQuarter()
	}
}

func (c *candidateSet) dropLastQuarter() {
	keys := c.sorted()
	dropped := keys[len(keys)*3/4:]
	for _, key := range dropped {
		delete(c.keys, key)
		c.bytes -= int64(len(key)) + candidateOverhead
	}
	c.limit = dropped[0]
}

func (c *candidateSet) sorted() []string {
	keys := slices.AppendSeq(make([]string, 0, len(c.keys)), maps.Keys(c.keys))
	slices.Sort(keys)
	return keys
}
