package ship

import (
	"cmp"
	"fmt"
	"time"

	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/datadir"
)

// record keeps the outcome of a worker's step in a role. It logs trouble when it starts and when it ends.
func (s *Shipper) record(r *role, w *worker, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.role != r {
		return
	}
	before := s.trouble()
	if w.err = err; err != nil {
		s.lastErr, s.lastErrTime = err, s.Clock.Now()
	}
	switch now := s.trouble(); {
	case isRefusal(now) && !isRefusal(before):
		s.Dir.Logger.Error("this server is not backed up", "error", now)
	case now != nil && before == nil:
		s.Dir.Logger.Error("cannot back up; will keep trying", "error", now)
	case now == nil && before != nil:
		s.Dir.Logger.Info("resolved: cannot back up")
	}
}

// trouble needs s.mu.
func (s *Shipper) trouble() error { return cmp.Or(s.tail.err, s.files.err) }

// Owned returns the folder's shard, and the run that this process writes. run is "" if there is none.
func (s *Shipper) Owned() (shard manifest.Shard, run string) {
	r, ses := s.current()
	if ses != nil {
		run = ses.run
	}
	return r.shard(), run
}

// Unshipped returns what trimming should spare: the log after a time, and the snapshot of a time.
// Each is 0 if there is none.
func (s *Shipper) Unshipped() (log, snapshot int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.role.ships || isRefusal(s.tail.err):
		return 0, 0
	case s.session == nil:
		return 1, 0 // where the run will begin is not known
	}
	return s.session.position.segment, s.session.snapshot
}

// Stats returns the statistics of shipping. It makes no request and reads no file.
func (s *Shipper) Stats() storage.BackupStats {
	now, end, set := s.Clock.Now(), s.Log.Watermark(), s.Catalog.Peek()
	s.mu.Lock()
	r, ses, shipped, since := s.role, s.session, s.shipped, s.waitingSince
	st := storage.BackupStats{Err: s.trouble(), LastErr: s.lastErr, LastErrTime: s.lastErrTime}
	from := position{segment: set.Newest().Time}
	if ses != nil {
		from, st.PendingBytes = ses.position, ses.pending
	}
	s.mu.Unlock()
	if began := s.tail.began.Load(); r.ships && st.Err == nil && began != 0 && time.Duration(now-began) > stalledAfter {
		st.Err = fmt.Errorf("%s has not taken the newest log for over %v", s.Bucket.Store(), stalledAfter)
	}

	live := s.describeBucket(&st, r, ses)
	switch {
	case !r.ships:
		st.State = storage.BackupStandby
		return st
	case isRefusal(st.Err):
		st.State = storage.BackupRefused
	case st.Err != nil:
		st.State = storage.BackupFailing
	case live:
		st.State = storage.BackupOK
	default:
		st.State = storage.BackupStarting
	}
	st.PendingBytes += bytesAfter(set, from)
	if live || ses == nil {
		st.ShippedUpTo = max(st.ShippedUpTo, shipped)
	} else { // what has been shipped since is of no use without a snapshot
		since = min(since, max(s.opened, st.ShippedUpTo))
	}
	if st.ShippedUpTo < end {
		st.Lag = max(time.Duration(now-since), time.Millisecond)
	}
	return st
}

// describeBucket fills in what the manifest says, and reports whether the session's log can be restored.
func (s *Shipper) describeBucket(st *storage.BackupStats, r *role, ses *session) (live bool) {
	m := s.Bucket.Cached()
	if m == nil {
		return false
	}
	var id string
	if ses != nil {
		id = ses.run
	} else if head := m.Head(r.shard()); head != nil && !r.ships {
		id = head.ID
	}
	v := s.viewOf(m, id)
	st.Bytes, st.Gaps = v.bytes, max(int64(len(v.spans))-1, 0)
	if last := v.last(); last != nil {
		st.Horizon, st.ShippedUpTo = v.spans[0].From, last.To
	}
	return ses != nil && v.live(ses) != nil
}

// bytesAfter returns how much log follows a position.
func bytesAfter(set *datadir.FileSet, p position) (n int64) {
	for _, f := range datadir.From(set.Segments, p.segment) {
		if n += f.Size(); f.Time == p.segment {
			n -= p.offset
		}
	}
	return n
}
