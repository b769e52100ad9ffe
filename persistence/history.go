package persistence

import (
	"bytes"
	"context"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// maxPageBytes bounds the values in one page of history.
const maxPageBytes = 1 << 30

// History returns a page of a key's versions, newest first unless the range is Ascending.
// A time in it that is before the horizon is a *TooOldError.
func (db *DB) History(ctx context.Context, database int, key []byte, asked history.Range) (page []history.Revision, err error) {
	db.reach(asked.To)
	err = db.follow(ctx, database, key, func(t *trail, past *keyspace.Replay) error {
		r := asked
		if _, err := t.view.clamp(r.From); err != nil {
			return err
		}
		if r.To, err = t.view.clamp(r.To); err != nil || r.Count <= 0 || r.From > r.To {
			return err
		}
		if r.Ascending {
			page, err = t.page(past, r)
			return err
		}
		// Values are built forwards, so find where the page starts first. Flushes
		// may add a tombstone after each step.
		count := r.Count
		if r.From, err = t.pageStart(r); err != nil {
			return err
		}
		r.Count = 2*count + 1
		page, err = t.page(past, r)
		page = page[max(len(page)-count, 0):]
		slices.Reverse(page)
		return err
	})
	return page, err
}

// pageStart returns the time from which the range's last r.Count commits on the
// key run, or r.From if there are fewer.
func (t *trail) pageStart(r history.Range) (int64, error) {
	low := spot{segment: max(t.endAt(r.From).segment-1, 0)}
	start, commits := int64(0), 0
	s, err := t.latest(low, t.endAt(r.To), func(s *step) bool { return s.time <= r.To })
	for ; s != nil && s.time >= r.From && err == nil; s, err = t.find(theKey, backward, low, s.spot) {
		if s.time != start && len(s.versioning()) > 0 {
			if start, commits = s.time, commits+1; commits == r.Count {
				return start, nil
			}
		}
	}
	return r.From, err
}

// page returns the first r.Count revisions in the range, oldest first.
func (t *trail) page(past *keyspace.Replay, r history.Range) ([]history.Revision, error) {
	past.Detail = kv.StringValues
	p := pager{trail: t, past: past, Range: r}
	at, err := p.start()
	end := t.endAt(t.end)
	for err == nil {
		var next, flush *step
		if next, err = t.find(theKey, forward, at, end); err != nil {
			break
		}
		if p.entry().Exists() {
			before := end
			if next != nil {
				before = next.spot
			}
			if flush, err = t.find(aFlush, forward, at, before); flush != nil {
				next = flush
			}
		}
		if next == nil || err != nil || p.ends(next) {
			break
		}
		at, err = next.next(), p.take(next)
	}
	return p.revisions, err
}

// A pager turns a key's steps into revisions, one for each commit.
type pager struct {
	*trail
	history.Range
	past      *keyspace.Replay
	revisions []history.Revision
	bytes     int
	commit    int64 // the time of the commit being read
	existed   bool  // the key was there before it
}

func (p *pager) entry() kv.Entry { return p.past.Entry(int(p.db), p.key) }

// start restores the key to just before the range.
func (p *pager) start() (spot, error) {
	if p.From > p.view.horizon() {
		return p.restore(p.past, p.From-1)
	}
	line, err := p.lineIn(p.view.snapshots[0])
	if line == nil {
		return spot{}, err
	}
	e := &line.Entry
	if err := p.past.Load(e); err != nil || e.Updated < p.From {
		return spot{}, err
	}
	r := history.Revision{Meta: e.Meta, Command: "snapshot", Value: e.Value}
	if e.Kind != kv.String {
		r.Value, r.Changes = nil, []history.Change{{Whole: true, Data: e.Value}}
	}
	return spot{}, p.add(r)
}

// ends reports whether the page is complete without a step. An eviction belongs
// to the revision before it, whenever it came.
func (p *pager) ends(s *step) bool {
	var latest *history.Revision
	if n := len(p.revisions); n > 0 {
		latest = &p.revisions[n-1]
	}
	if e := &s.effects[0]; e.Op == commit.Evict && latest != nil && latest.Version == e.Version {
		latest.EvictedAt = s.time
	}
	return s.time > p.To || len(p.revisions) == p.Count && latest.Updated != s.time
}

// take applies a step, and adds the revision that it made, if any.
func (p *pager) take(s *step) error {
	made := s.versioning()
	if len(made) > 0 {
		before := p.entry().Meta
		if s.time != p.commit {
			p.commit, p.existed = s.time, before.Exists() && !before.ExpiredAt(s.time)
		}
		if err := p.apply(p.past, s, made); err != nil {
			return err
		}
		if r, ok := p.revision(before, &made[len(made)-1], s.time); ok {
			r.Command, r.Client = s.command, s.client
			if r.Exists() && r.Kind != kv.String {
				r.Value, r.Changes = nil, p.changes(s, made)
			}
			if err := p.add(r); err != nil {
				return err
			}
		}
	}
	return p.apply(p.past, s, s.effects[len(made):])
}

// changes returns what a commit has done to a collection, up to the given effects
// of one of its steps.
func (p *pager) changes(s *step, effects []commit.Effect) (changes []history.Change) {
	if n := len(p.revisions); n > 0 && p.revisions[n-1].Updated == s.time {
		changes = p.revisions[n-1].Changes
	}
	for _, e := range effects {
		switch e.Op {
		case commit.Put:
			changes = []history.Change{{Whole: true, Replaced: p.existed, Data: e.Value}}
		case commit.Patch:
			changes = append(changes, history.Change{Data: e.Value})
		}
	}
	return changes
}

// revision describes the version that an effect at time t has just made.
func (p *pager) revision(before kv.Meta, e *commit.Effect, t int64) (history.Revision, bool) {
	tombstone := history.Revision{Meta: kv.Meta{Version: e.Version, Updated: t}, Deleted: true}
	switch {
	case e.Op == commit.Delete:
	case e.Op != commit.Flush:
		now := p.entry()
		return history.Revision{Meta: now.Meta, Value: now.Value}, true
	case before.Updated == t:
		tombstone.Version = before.Version // one commit, one version
	case before.ExpiredAt(t):
		return history.Revision{}, false
	default:
		tombstone.Version = max(before.Version, e.Version) + 1
	}
	return tombstone, true
}

// add copies a revision into the page. A later one of the same commit replaces
// an earlier.
func (p *pager) add(r history.Revision) error {
	if n := len(p.revisions); n > 0 && p.revisions[n-1].Updated == r.Updated {
		p.bytes -= p.revisions[n-1].Size()
		p.revisions = p.revisions[:n-1]
	}
	if p.bytes += r.Size(); p.bytes > maxPageBytes {
		return storage.ErrPageTooLarge
	}
	r.Value = bytes.Clone(r.Value)
	p.revisions = append(p.revisions, r)
	return nil
}
