package admincmd

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/downstream"
	"github.com/yoredb/yore/server/internal/stats"
)

// replicas describes a single server's replicas, and its stream to them. If it is a replica itself,
// link is not nil, and master_replid and master_repl_offset are its primary's, as in Redis.
func (r *report) replicas(link *stats.Link) {
	s, noID := r.call.PrimaryStatus(), strings.Repeat("0", 40)
	r.add("connected_slaves", len(s.Replicas))
	if r.settings.Serving.NeedsReplicas() {
		r.add("min_slaves_good_slaves", r.engine.Primary.Healthy())
	}
	for i, replica := range s.Replicas {
		r.addf("slave"+strconv.Itoa(i), "ip=%s,port=%d,state=%s,offset=%d,lag=%d",
			replica.Host, replica.Port, replica.State, replica.Offset, int64(replica.Lag/time.Second))
	}
	at := s.Position
	if link != nil {
		at, s.Second = downstream.Position{ID: link.ID, Offset: link.Offset}, downstream.Position{}
	}
	r.add("master_failover_state", s.Failover)
	r.add("master_replid", cmp.Or(at.ID, noID))
	r.add("master_replid2", cmp.Or(s.Second.ID, noID))
	r.add("master_repl_offset", at.Offset)
	r.add("second_repl_offset", command.IfElse(s.Second.ID == "", -1, s.Second.Offset+1))
	r.add("repl_backlog_active", command.OneIf(s.Streaming))
	r.add("repl_backlog_size", r.settings.Serving.BacklogSize)
	r.add("repl_backlog_first_byte_offset", command.IfElse(s.Streaming, s.Offset-s.BacklogLen+1, 0))
	r.add("repl_backlog_histlen", s.BacklogLen)
}

func (r *report) syncCounts() {
	counts := r.engine.Primary.Status().Counts
	r.add("sync_full", counts.FullCopies)
	r.add("sync_partial_ok", counts.Resumed)
	r.add("sync_partial_err", counts.NotResumed)
}
