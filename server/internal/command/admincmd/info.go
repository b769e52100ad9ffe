package admincmd

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/process"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/command/clusterview"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/pubsub"
	"github.com/yoredb/yore/server/internal/stats"
)

// A report is the text of INFO, and what it is written from.
type report struct {
	stats.Report
	call     *engine.Call
	engine   *engine.Engine
	settings *settings.Values
	disk     storage.Stats
	now      int64
	text     strings.Builder
}

var infoSections = []struct {
	title     string
	write     func(*report)
	onRequest bool // left out of the default
}{
	{title: "Server", write: (*report).server},
	{title: "Clients", write: (*report).clients},
	{title: "Memory", write: (*report).memory},
	{title: "Persistence", write: (*report).persistence},
	{title: "History", write: (*report).history},
	{title: "Backup", write: (*report).backup},
	{title: "Stats", write: (*report).stats},
	{title: "Replication", write: (*report).replication},
	{title: "CPU", write: (*report).cpu},
	{title: "Modules", write: func(*report) {}},
	{title: "Commandstats", write: (*report).commandStats, onRequest: true},
	{title: "Errorstats", write: (*report).errorStats},
	{title: "Latencystats", write: (*report).latencyStats, onRequest: true},
	{title: "Cluster", write: func(r *report) { r.add("cluster_enabled", command.OneIf(r.engine.Cluster != nil)) }},
	{title: "Keyspace", write: (*report).keyspace},
}

func newReport(c *engine.Call) *report {
	e := c.Engine
	return &report{now: c.Now(), Report: c.Stats(), call: c, engine: e, settings: e.Settings(), disk: e.DiskStats()}
}

func info(c *engine.Call, args [][]byte) error {
	asked := func(word string) bool {
		return slices.ContainsFunc(args, func(arg []byte) bool { return command.IsWord(arg, word) })
	}
	all, usual := asked("all") || asked("everything"), len(args) == 0 || asked("default")
	r := newReport(c)
	for _, section := range infoSections {
		if all || usual && !section.onRequest || asked(section.title) {
			if r.text.Len() > 0 {
				r.text.WriteString("\r\n")
			}
			r.text.WriteString("# " + section.title + "\r\n")
			section.write(r)
		}
	}
	c.Out.Verbatim(r.text.String())
	return nil
}

func (r *report) add(name string, value any) { fmt.Fprintf(&r.text, "%s:%v\r\n", name, value) }

func (r *report) addf(name, format string, values ...any) {
	r.add(name, fmt.Sprintf(format, values...))
}

// addZeros gives fields that dashboards read, and that count something which never happens here.
func (r *report) addZeros(names ...string) {
	for _, name := range names {
		r.add(name, 0)
	}
}

// addSize gives a number of bytes twice: exactly, and for people.
func (r *report) addSize(name string, bytes int64) {
	r.add(name, bytes)
	size, units := float64(bytes), "BKMGTP"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	r.addf(name+"_human", "%.*f%c", 2*command.OneIf(bytes >= 1024), size, units[0])
}

func statusOf(err error) string {
	if err != nil {
		return "err"
	}
	return "ok"
}

func (r *report) uptime() int64 { return (r.now - r.engine.Started) / int64(time.Second) }

func (r *report) server() {
	r.add("redis_version", command.RedisVersion)
	r.add("yore_version", version.String())
	r.add("redis_mode", r.engine.Mode())
	r.add("os", runtime.GOOS+" "+runtime.GOARCH)
	r.add("arch_bits", strconv.IntSize)
	r.add("go_version", runtime.Version())
	r.add("process_id", os.Getpid())
	r.add("process_supervised", r.settings.Process.Supervised)
	r.add("run_id", r.engine.RunID)
	r.add("tcp_port", r.settings.Port)
	r.add("databases", r.settings.Databases)
	r.add("server_time_usec", r.now/int64(time.Microsecond))
	r.add("uptime_in_seconds", r.uptime())
	r.add("uptime_in_days", r.uptime()/(24*60*60))
	if path, err := os.Executable(); err == nil {
		r.add("executable", path)
	}
	r.add("config_file", r.settings.Process.ConfigFile)
}

func (r *report) clients() {
	sessions := r.engine.OpenSessions()
	blocked, timed := r.engine.BlockedClients()
	var in, out, subscribed int64
	for _, s := range sessions {
		subscribed += command.OneIf(s.Subscribed())
		buffers := s.Peer.Stats()
		in, out = max(in, buffers.BufferedIn), max(out, buffers.BufferedOut)
	}
	r.add("connected_clients", len(sessions))
	r.add("cluster_connections", 0)
	r.add("maxclients", r.settings.MaxClients)
	r.add("client_recent_max_input_buffer", in)
	r.add("client_recent_max_output_buffer", out)
	r.add("pubsub_clients", subscribed)
	r.add("blocked_clients", blocked)
	r.add("clients_in_timeout_table", timed)
	r.add("tracking_clients", r.engine.TrackedKeys.Stats().Clients)
}

// memory gives as used_memory the bytes that count against maxmemory.
func (r *report) memory() {
	r.addSize("used_memory", r.Data.Memory)
	r.addSize("used_memory_peak", r.PeakMemory)
	r.addf("used_memory_peak_perc", "%.2f%%", 100*float64(r.Data.Memory)/float64(max(r.PeakMemory, 1)))
	r.add("used_memory_dataset", r.Data.Memory)
	if resident, ok := process.ResidentBytes(); ok {
		r.addSize("used_memory_rss", resident)
		r.add("mem_fragmentation_bytes", resident-r.Data.Memory)
		if r.Data.Memory > 0 {
			r.addf("mem_fragmentation_ratio", "%.2f", float64(resident)/float64(r.Data.Memory))
		}
	}
	r.addSize("container_memory_limit", process.MemoryLimit())
	r.addSize("maxmemory", r.settings.MaxMemory)
	r.add("maxmemory_policy", r.settings.MaxMemoryPolicy)
	r.add("capacity", r.settings.Capacity)
	var buffered int64
	for _, s := range r.engine.OpenSessions() {
		buffers := s.Peer.Stats()
		buffered += buffers.BufferedIn + buffers.BufferedOut
	}
	r.add("mem_clients_normal", buffered)
	// used_memory is the data alone, the backlog for replicas is not part of it, and memory is freed in place.
	r.addZeros("used_memory_overhead", "used_memory_startup", "mem_not_counted_for_evict", "mem_replication_backlog",
		"active_defrag_running", "lazyfree_pending_objects", "lazyfreed_objects")
	r.scripts()
}

// scripts leaves its fields out while a script is busy, so that the rest of INFO still
// answers.
func (r *report) scripts() {
	_, _ = r.call.Scripts.BetweenScripts(func() error {
		scripts, size := r.engine.Scripting.Runtime.Cached()
		libraries, functions := r.call.Scripts.CountLibraries()
		r.add("used_memory_scripts_eval", size)
		r.add("number_of_cached_scripts", scripts)
		r.add("number_of_functions", functions)
		r.add("number_of_libraries", libraries)
		return nil
	})
}

func (r *report) persistence() {
	lastDuration := int64(-1)
	if r.disk.SnapshotsTaken > 0 {
		lastDuration = int64(r.disk.SnapshotDuration / time.Second)
	}
	r.loading()
	r.add("rdb_changes_since_last_save", max(r.Data.Changes-r.disk.SavedChanges, 0))
	r.add("rdb_bgsave_in_progress", command.OneIf(r.disk.Saving))
	r.add("rdb_last_save_time", r.disk.LastSnapshot/int64(time.Second))
	r.add("rdb_last_bgsave_status", statusOf(r.disk.SnapshotErr))
	r.add("rdb_last_bgsave_time_sec", lastDuration)
	r.add("rdb_saves", r.disk.SnapshotsTaken)
	r.addZeros("rdb_last_cow_size", "aof_last_cow_size", "module_fork_in_progress", "module_fork_last_cow_size") // nothing forks
	r.add("aof_enabled", command.OneIf(r.settings.AppendOnly))
	r.add("aof_rewrite_in_progress", command.OneIf(r.disk.Saving)) // every snapshot does a rewrite's job
	r.add("aof_rewrite_scheduled", 0)
	r.add("aof_rewrites", r.disk.SnapshotsTaken)
	r.add("aof_last_rewrite_time_sec", lastDuration)
	r.add("aof_last_bgrewrite_status", statusOf(r.disk.SnapshotErr))
	r.add("aof_last_write_status", statusOf(r.disk.WriteErr))
	r.add("aof_current_size", r.disk.LogBytes)
	r.add("storage_format", r.disk.Format)
	r.add("log_syncs", r.disk.Syncs)
	r.add("log_sync_usec", r.disk.SyncTime.Microseconds())
	r.add("log_segments", r.disk.Segments)
	r.add("snapshots", r.disk.Snapshots)
	r.addSize("disk_bytes", r.disk.DiskBytes)
}

func (r *report) loading() {
	loading := r.engine.Loading()
	r.add("loading", command.OneIf(loading))
	r.add("async_loading", 0)
	if !loading {
		return
	}
	done, total := r.disk.Load.Done, r.disk.Load.Total
	left := 1.0 // seconds, until there is a rate to go by
	if done > 0 {
		left = time.Duration(r.now-r.engine.Started).Seconds() * float64(total-done) / float64(done)
	}
	r.add("loading_start_time", r.engine.Started/int64(time.Second))
	r.add("loading_total_bytes", total)
	r.add("loading_loaded_bytes", done)
	r.addf("loading_loaded_perc", "%.2f", 100*float64(done)/float64(max(total, 1)))
	r.addf("loading_eta_seconds", "%.0f", left)
}

func (r *report) history() {
	r.add("history_enabled", command.OneIf(r.settings.History))
	if !r.settings.History || r.engine.Loading() {
		return
	}
	r.add("history_horizon", timespec.Format(r.disk.Horizon))
	r.add("history_local_horizon", timespec.Format(r.disk.LocalHorizon))
	r.add("history_window_seconds", max(r.now-r.disk.Horizon, 0)/int64(time.Second))
	r.add("history_retention_seconds", int64(r.settings.HistoryRetention/time.Second))
	r.addSize("history_bytes", r.disk.HistoryBytes)
	r.addSize("history_max_bytes", r.settings.HistoryMaxBytes)
	r.addSize("history_compression_saved_bytes", r.disk.CompressionSaved)
	r.addSize("history_compression_pending_bytes", r.disk.CompressionPending)
	r.addf("history_write_bytes_per_sec", "%.0f", r.disk.WriteRate)
	r.add("history_expected_window_seconds", int64(r.disk.Window/time.Second))
	r.add("history_shortened_by", cmp.Or(string(r.disk.ShortenedBy), "none"))
	r.add("history_forget_pending", r.disk.Forgetting)
}

func (r *report) stats() {
	r.add("total_connections_received", r.Counters[stats.ConnectionsReceived])
	r.add("total_commands_processed", r.Counters[stats.CommandsProcessed])
	r.addf("instantaneous_ops_per_sec", "%.0f", r.PerSecond[stats.CommandsProcessed])
	r.add("total_net_input_bytes", r.Counters[stats.BytesIn])
	r.add("total_net_output_bytes", r.Counters[stats.BytesOut])
	r.addf("instantaneous_input_kbps", "%.2f", r.PerSecond[stats.BytesIn]/1024)
	r.addf("instantaneous_output_kbps", "%.2f", r.PerSecond[stats.BytesOut]/1024)
	r.add("rejected_connections", r.Counters[stats.ConnectionsRejected])
	r.add("expired_subkeys", r.Counters[stats.FieldsExpired])
	r.add("expired_keys", r.Counters[stats.KeysExpired])
	r.add("evicted_keys", r.Counters[stats.KeysEvicted])
	r.add("evicted_clients", 0)
	r.add("keyspace_hits", r.Counters[stats.KeyHits])
	r.add("keyspace_misses", r.Counters[stats.KeyMisses])
	r.add("pubsub_channels", r.engine.Broker.Len(pubsub.Channel))
	r.add("pubsub_patterns", r.engine.Broker.Len(pubsub.Pattern))
	r.add("pubsubshard_channels", r.engine.Broker.Len(pubsub.Shard))
	tracked := r.engine.TrackedKeys.Stats()
	r.add("tracking_total_keys", tracked.Keys)
	r.add("tracking_total_items", tracked.Items)
	r.add("tracking_total_prefixes", tracked.Prefixes)
	r.syncCounts()
	r.addZeros("total_forks", "latest_fork_usec", "migrate_cached_sockets", "slave_expires_tracked_keys",
		"active_defrag_hits", "active_defrag_misses", "active_defrag_key_hits", "active_defrag_key_misses")
	r.add("total_error_replies", r.Counters[stats.ErrorReplies])
	r.add("cas_conflicts", r.Errors[command.ConflictCode])
}

func (r *report) cpu() {
	if user, system, ok := process.CPUTime(); ok {
		r.addf("used_cpu_sys", "%.6f", system.Seconds())
		r.addf("used_cpu_user", "%.6f", user.Seconds())
		r.addZeros("used_cpu_sys_children", "used_cpu_user_children")
	}
}

func (r *report) commandStats() {
	for _, cmd := range r.engine.Table.All() {
		if u := r.Commands[cmd]; u.Calls > 0 || u.Rejected > 0 {
			r.addf("cmdstat_"+cmd.FullName, "calls=%d,usec=%.0f,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				u.Calls, float64(u.Calls)*u.MicrosPerCall(), u.MicrosPerCall(), u.Rejected, u.Failed)
		}
	}
}

func (r *report) errorStats() {
	for _, code := range slices.Sorted(maps.Keys(r.Errors)) {
		if n := r.Errors[code]; n > 0 {
			r.addf("errorstat_"+code, "count=%d", n)
		}
	}
}

func (r *report) keyspace() {
	for i, db := range r.Data.DBs {
		if db.Keys > 0 {
			r.addf("db"+strconv.Itoa(i), "keys=%d,expires=%d,avg_ttl=%d,subexpiry=%d", db.Keys, db.Expires, db.AverageTTL, db.TimedHashes)
		}
	}
}

func (r *report) replication() {
	v := clusterview.Of(r.call)
	var replicas []clusterview.Node
	link := r.engine.Link()
	if r.add("role", command.IfElse(v.IsMaster() && link == nil, "master", "slave")); link != nil {
		r.link(link)
	} else if v.IsMaster() {
		replicas = clusterview.Voting(v.Own.Replicas())
	} else {
		host, port := v.LeaderAddr()
		r.add("master_host", host)
		r.add("master_port", port)
		r.add("master_link_status", command.IfElse(v.Own.HasLeader && v.Me.Votes(), "up", "down"))
		r.add("master_sync_in_progress", command.OneIf(v.Me.Role == topology.Joining))
		r.add("slave_repl_offset", v.Me.Offset())
		r.add("slave_priority", 100)
		r.add("slave_read_only", 1)
	}
	if r.engine.Cluster == nil {
		r.replicas(link)
		r.unseen(link != nil)
		return
	}
	r.add("connected_slaves", len(replicas))
	for i, n := range replicas {
		r.addf("slave"+strconv.Itoa(i), "ip=%s,port=%d,state=online,offset=%d", n.Host, n.AdvertisedPort, n.Offset())
	}
	r.add("master_failover_state", "no-failover")
	r.add("master_repl_offset", v.Me.Offset())
	r.addZeros("repl_backlog_active", "repl_backlog_first_byte_offset", "repl_backlog_histlen")
}
