package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/yoredb/yore/internal/codec/commit"
	"github.com/yoredb/yore/internal/types/history"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/store/keyspace"
)

// maxPageBytes bounds the values in one page of history.
const maxPageBytes = 1 << 30

// History returns a page of a key's versions. Their values may share memory, and must not be changed.
func (q *Reader) History(ctx context.Context, database int, key []byte, asked history.Range) (page []history.Revision, err error) {
	q.reach(asked.To)
	read := func(t *keyIterator, past *keyspace.Replay) (err error) {
		page, err = t.history(past, asked)
		return err
	}
	if asked.From != 0 || asked.To == 0 || q.Backup == nil {
		// The eviction of the page's last version may come at any later time.
		err = q.readSpan(ctx, database, since(min(asked.From, asked.To)), narrowRead, onKey(ctx, database, key, read))
		return page, err
	}
	// With no start, the folder answers alone if it fills the page or has all of the key's past.
	forgets := q.Forgotten.Count()
	var oldest keyState // of the key in the folder's first snapshot
	err = q.read(ctx, database, narrowRead, onKey(ctx, database, key, func(t *keyIterator, past *keyspace.Replay) error {
		err, first := read(t, past), t.files.Snapshots[0]
		if n := len(page); err != nil || !asked.Ascending && n > 0 && n == asked.Count && page[n-1].Updated > first.Time {
			return err
		}
		// The backup has nothing from before an imported history.
		if oldest, err = t.stateIn(first); err != nil || oldest.never || !t.files.IsOwn(first) {
			return err
		}
		return &history.TooOldError{Horizon: first.Time}
	}))
	if !q.mayBeInBackup(err) {
		return page, err
	}
	local := page
	err = q.readBackup(ctx, database, since(0), narrowRead, onKey(ctx, database, key, read))
	if isQuick(asked) && len(local) > 0 && oldest.isUnknown() && isOutOfReach(err) && q.Forgotten.Count() == forgets {
		local[len(local)-1].Incomplete = err
		return local, nil
	}
	return page, err
}

func isQuick(r history.Range) bool { return r.Quick && r.From == 0 && !r.Ascending }

// isOutOfReach reports whether a read failed only because it could not ask the backup.
func isOutOfReach(err error) bool {
	_, down := errors.AsType[*history.BackupError](err)
	_, locked := errors.AsType[*history.LockedError](err)
	return down || locked
}

// history is Reader.History in the iterator's files.
func (t *keyIterator) history(past *keyspace.Replay, r history.Range) (page []history.Revision, err error) {
	if _, err := t.files.ClampTime(r.From); err != nil {
		return nil, err
	}
	if r.To, err = t.files.ClampTime(r.To); err != nil || r.Count <= 0 || r.From > r.To {
		return nil, err
	}
	if r.Ascending {
		return t.page(past, r)
	}
	// Values are built forwards, so find where the page starts first. Flushes
	// may add a tombstone after each change.
	count := r.Count
	start, stop := t.pageStart(r)
	if stop != nil && (start == 0 || !isQuick(r) || !endsQuickPage(stop)) {
		return nil, stop
	}
	r.From = start
	r.Count = 2*count + 1
	page, err = t.page(past, r)
	page = page[max(len(page)-count, 0):]
	if stop != nil && len(page) > 0 {
		page[0].Incomplete = stop
	}
	slices.Reverse(page)
	return page, err
}

func endsQuickPage(err error) bool {
	_, gap := errors.AsType[*history.GapError](err)
	_, unsearched := errors.AsType[*history.UnsearchedError](err)
	return gap || unsearched
}

// pageStart returns the time of the oldest of the range's last r.Count commits on the key, or
// r.From if the range has fewer. With an error it returns that of the oldest commit that it found, or 0.
func (t *keyIterator) pageStart(r history.Range) (int64, error) {
	low := logPosition{segment: max(t.endAt(r.From).segment-1, 0)}
	start, commits := int64(0), 0
	if isQuick(r) {
		t.skips.quickUpTo = r.To
		defer func() { t.skips.quickUpTo = 0 }()
	}
	s, err := t.latestAt(low, r.To)
	for ; s != nil && s.time >= r.From && err == nil; s, err = t.find(targetKey, backward, low, s.logPosition) {
		if s.time != start && len(s.versioning()) > 0 {
			start = s.time
			commits++
			if commits == r.Count {
				return start, nil
			}
		}
	}
	if err != nil {
		return start, err
	}
	return r.From, nil
}

// page returns the first r.Count revisions in the range, oldest first.
func (t *keyIterator) page(past *keyspace.Replay, r history.Range) ([]history.Revision, error) {
	past.Detail = kv.StringValues
	p := pager{keyIterator: t, past: past, Range: r}
	at, err := p.start()
	for err == nil {
		var next *keyChange
		if next, err = p.next(at); next == nil || err != nil || p.ends(next) {
			break
		}
		at, err = next.next(), p.take(next)
	}
	return p.revisions, err
}

// A pager turns a key's changes into revisions, one for each commit.
type pager struct {
	*keyIterator
	history.Range
	past      *keyspace.Replay
	revisions []history.Revision
	bytes     int
	taken     int    // from Range.Memory
	kept      []byte // the latest value in revisions, with any room that follows it
	commit    int64  // the time of the commit being read
	existed   bool   // the key was there before it
}

func (p *pager) entry() kv.Entry { return p.past.Entry(int(p.database), p.key) }

// start restores the key to just before the range.
func (p *pager) start() (logPosition, error) {
	if p.From > p.files.Horizon() {
		return p.restore(p.past, p.From-1)
	}
	line, err := p.lineIn(p.files.Snapshots[0])
	if line == nil {
		return logPosition{}, err
	}
	e := &line.Entry
	if err := p.past.Load(e); err != nil || e.Updated < p.From {
		return logPosition{}, err
	}
	if err := e.Fetch(); err != nil {
		return logPosition{}, p.files.Snapshots[0].Locate(err)
	}
	r := history.Revision{Meta: e.Meta, Command: "snapshot", Value: e.Value}
	if e.Kind != kv.String {
		r.Value, r.Changes = nil, []history.Change{{Whole: true, Data: e.Value}}
	}
	return logPosition{}, p.add(r, nil)
}

// next returns the key's first change from a position on, or an earlier flush that removes the key.
// Once the page is complete, that only tells of an eviction. So it is not sought beyond a gap.
func (p *pager) next(at logPosition) (*keyChange, error) {
	end, exists := p.endAt(p.end), p.entry().Exists()
	if !exists || len(p.revisions) == 0 {
		end = p.endAt(min(p.end, p.To))
	}
	s, err := p.find(targetKey, forward, at, end)
	gap, atGap := errors.AsType[*history.GapError](err)
	switch {
	case atGap:
		end = p.endAt(gap.From)
	case err != nil:
		return nil, err
	case s != nil:
		end = s.logPosition
	}
	if exists {
		if flush, err := p.find(targetFlush, forward, at, end); flush != nil || err != nil {
			return flush, err
		}
	}
	if atGap && (gap.From >= p.To || len(p.revisions) == p.Count) {
		return nil, nil
	}
	return s, err
}

// ends reports whether the page is complete without the change s. If s is an eviction it also
// marks the revision that was evicted, even when s is outside the range.
func (p *pager) ends(s *keyChange) bool {
	var latest *history.Revision
	if n := len(p.revisions); n > 0 {
		latest = &p.revisions[n-1]
	}
	if e := &s.effects[0]; e.Op == commit.Evict && latest != nil && latest.Version == e.Version {
		latest.EvictedAt = s.time
	}
	return s.time > p.To || len(p.revisions) == p.Count && latest.Updated != s.time
}

// take applies a change, and adds the revision that it made, if any.
func (p *pager) take(s *keyChange) error {
	made := s.versioning()
	if len(made) > 0 {
		before := p.entry().Meta
		if s.time != p.commit {
			p.commit, p.existed = s.time, before.Exists() && !before.ExpiredAt(s.time)
		}
		if err := p.apply(p.past, s, made); err != nil {
			return err
		}
		last := &made[len(made)-1]
		if last.Unfinished() && kv.Kind(last.Kind) == kv.String {
			return nil // the string is copied once, after its last piece
		}
		if r, ok := p.revision(before, last, s.time); ok {
			r.Command, r.Client = s.command, s.client
			if r.Exists() && r.Kind != kv.String {
				made, err := p.withWholeValue(s, made)
				if err != nil {
					return err
				}
				r.Value, r.Changes = nil, p.changes(s, made)
			}
			if err := p.add(r, made[len(made)-1].Value); err != nil {
				return err
			}
		}
	}
	return p.apply(p.past, s, s.effects[len(made):])
}

// changes returns all that a commit has done to a collection so far: what its earlier chunks
// did, and then the given effects of s.
func (p *pager) changes(s *keyChange, effects []commit.Effect) (changes []history.Change) {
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
// an earlier. logged is the value of the effect that made it, which the page may keep.
func (p *pager) add(r history.Revision, logged []byte) error {
	if n := len(p.revisions); n > 0 && p.revisions[n-1].Updated == r.Updated {
		p.bytes -= p.revisions[n-1].Size()
		p.revisions = p.revisions[:n-1]
	}
	p.bytes += r.Size()
	if p.bytes > min(cmp.Or(p.MaxBytes, maxPageBytes), maxPageBytes) {
		return storage.ErrPageTooLarge
	}
	if p.Memory != nil && p.bytes > p.taken {
		if err := p.Memory.Take(p.bytes - p.taken); err != nil {
			return err
		}
		p.taken = p.bytes
	}
	r.Value = p.keep(r.Value, logged)
	p.revisions = append(p.revisions, r)
	return nil
}

// keep returns bytes equal to value that outlast the replay. A value that was appended to, or given
// a new deadline, shares the memory of the version before, so such a page costs about its last value.
func (p *pager) keep(value, logged []byte) []byte {
	switch {
	case len(value) == 0:
		return bytes.Clone(value)
	case len(p.kept) > 0 && bytes.HasPrefix(value, p.kept):
		p.kept = append(p.kept, value[len(p.kept):]...)
	case bytes.Equal(value, logged):
		p.kept = logged
	default:
		p.kept = bytes.Clone(value)
	}
	return slices.Clip(p.kept)
}
