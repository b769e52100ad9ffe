package admincmd

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/stats"
)

// maxUnfollowedListed is how many of the keys that are not followed INFO names.
const maxUnfollowedListed = 100

// link gives what Redis says of a replica's link, and then what only Yore does.
func (r *report) link(l *stats.Link) {
	up, copying := l.Up(), l.State == stats.LinkWaiting || l.State == stats.LinkCopying
	silence := int64(l.Silence / time.Second)
	r.add("master_host", l.Primary.Host)
	r.add("master_port", l.Primary.Port)
	r.add("master_link_status", command.IfElse(up, "up", "down"))
	r.add("master_last_io_seconds_ago", command.IfElse(up, silence, -1))
	r.add("master_sync_in_progress", command.OneIf(copying))
	r.add("slave_read_repl_offset", l.Offset+command.IfElse(up, l.Unapplied, 0))
	r.add("slave_repl_offset", l.Offset)
	if copying {
		size := command.IfElse(l.State == stats.LinkCopying, l.CopySize, -1)
		read := command.IfElse(size < 0, l.Received, min(l.Received, size))
		r.add("master_sync_total_bytes", size)
		r.add("master_sync_read_bytes", read)
		r.add("master_sync_left_bytes", max(size-read, -1))
		r.addf("master_sync_perc", "%.2f", command.IfElse(size > 0, 100*float64(read)/float64(size), 0))
		r.add("master_sync_last_io_seconds_ago", silence)
	}
	if !up {
		r.add("master_link_down_since_seconds", command.IfElse(l.DownSince == 0, -1, (r.now-l.DownSince)/int64(time.Second)))
	}
	r.add("slave_priority", r.settings.Replica.Priority)
	r.add("slave_read_only", 1)
	r.add("replica_announced", command.OneIf(r.settings.Replica.Announced))

	r.add("replica_stopped", command.OneIf(l.Stopped()))
	r.add("replica_lag_bytes", l.Unapplied)
	r.add("replica_lag_ms", l.Lag.Milliseconds())
	r.add("replica_full_copies", l.FullCopies)
	r.add("replica_resumes", l.Resumes)
	if l.LastError != "" {
		r.add("replica_last_error", errorField(l.LastError))
		r.add("replica_last_error_time", timespec.Format(l.LastErrorAt))
	}
}

// unseen gives what a server that is or was a replica has missed.
func (r *report) unseen(isReplica bool) {
	store := r.engine.DB.Store()
	spans, count := store.Unseen(), store.CountUnfollowed()
	if !isReplica && len(spans) == 0 && count == 0 {
		return
	}
	r.add("unseen_spans", len(spans))
	for i, span := range spans {
		r.addf("unseen_span"+strconv.Itoa(i), "from=%s,to=%s", timespec.Format(span.From), timespec.Format(span.To))
	}
	keys := store.SomeUnfollowed(maxUnfollowedListed)
	slices.SortFunc(keys, func(a, b kv.DBKey) int { return cmp.Or(a.DB-b.DB, cmp.Compare(a.Key, b.Key)) })
	r.add("keys_not_followed", count)
	for i, k := range keys {
		r.addf("key_not_followed"+strconv.Itoa(i), "db=%d,key=%.200q", k.DB, k.Key)
	}
}
