package engine

import (
	"cmp"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/server/internal/stats"
)

// Stats returns the server's statistics. It waits for running transactions, so it must not be
// called inside one.
func (e *Engine) Stats() stats.Server {
	f := stats.Server{Started: e.Started, Settings: e.Settings(), Data: e.store.Stats(), Disk: e.DiskStats(), Now: e.store.Tick()}
	e.mu.Lock()
	t := e.sum(&f.Data)
	e.mu.Unlock()
	f.Errors, f.Conflicts = t.Errors, t.Errors[command.ConflictCode]
	f.Accepted, f.Rejected = t.Counters[stats.ConnectionsReceived], t.Counters[stats.ConnectionsRejected]
	f.BytesIn, f.BytesOut = t.Counters[stats.BytesIn], t.Counters[stats.BytesOut]
	f.Channels = int64(e.Broker.Len(pubsub.Channel))

	f.Link, f.UnseenSpans, f.NotFollowed = e.Link(), len(e.store.Unseen()), e.store.CountUnfollowed()
	if e.Cluster != nil {
		f.Cluster = e.Cluster.Report()
	}
	f.Clients = int64(len(e.OpenSessions()))
	f.Blocked, _ = e.BlockedClients()
	for cmd, u := range t.Commands {
		f.Commands = append(f.Commands, u.Summary(cmd.FullName))
	}
	return f
}

// DiskStats returns the statistics of the data folder, with the requests to its backup.
func (e *Engine) DiskStats() storage.Stats {
	disk := e.DB.Stats()
	if e.backup != nil {
		disk.Backup.State = cmp.Or(disk.Backup.State, storage.BackupStarting) // while the data loads
		disk.Backup.Requests = e.backup.Counts()
	}
	return disk
}

func (s *Session) addCountsTo(t *stats.Totals) {
	traffic := s.Peer.Stats()
	t.Add(&s.counters, traffic.TotalIn, traffic.TotalOut)
}

// sum returns the totals since the engine started. The caller holds e.mu.
func (e *Engine) sum(data *kv.Stats) stats.Totals {
	t := stats.NewTotals()
	t.Merge(1, &e.closed)
	for _, s := range e.sessions {
		s.addCountsTo(&t)
	}
	t.Counters[stats.KeyHits], t.Counters[stats.KeyMisses] = data.Hits, data.Misses
	t.Counters[stats.KeysExpired], t.Counters[stats.KeysEvicted] = data.Expired, data.Evicted
	t.Counters[stats.FieldsExpired] = data.ExpiredFields
	return t
}

// CountRejection notes a connection that was turned away.
func (e *Engine) CountRejection() {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.closed.Counters[stats.ConnectionsRejected]++
}

// Sample updates INFO's rates and peaks. Call it about once a second.
func (e *Engine) Sample() {
	data, now := e.store.Stats(), e.store.Tick()
	e.ReplyMemory.data.Store(data.Memory)
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.PeakMemory = max(e.gauges.PeakMemory, data.Memory)
	t := e.sum(&data)
	e.gauges.Sample(now, &t)
}

// storeStats reads the store's statistics. The running command needs the scope ReadsStats.
func (c *Call) storeStats() kv.Stats {
	if c.Tx != nil {
		return c.Tx.Stats()
	}
	if c.Engine.Loading() {
		return kv.Stats{}
	}
	return c.Engine.store.Stats()
}

// Stats returns the statistics since CONFIG RESETSTAT. The running command needs the scope
// ReadsStats.
func (c *Call) Stats() stats.Report {
	e, data := c.Engine, c.storeStats()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.gauges.PeakMemory = max(e.gauges.PeakMemory, data.Memory)
	t := e.sum(&data)
	t.Merge(-1, &e.baseline)
	return stats.Report{Totals: t, Gauges: e.gauges, Data: data}
}

// ResetStats restarts the counters of INFO from zero. It needs the scope ReadsStats.
func (c *Call) ResetStats() {
	e, data := c.Engine, c.storeStats()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.baseline = e.sum(&data)
	e.gauges.PeakMemory = data.Memory
}
