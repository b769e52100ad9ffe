package command

import (
	"fmt"
	"maps"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/timespec"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// A report is the text of INFO, and what it is written from.
type report struct {
	figures
	call     *Call
	engine   *Engine
	settings *settings.Values
	disk     storage.Stats
	now      int64
	standing func() *view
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
	{title: "Stats", write: (*report).stats},
	{title: "Replication", write: (*report).replication},
	{title: "CPU", write: (*report).cpu},
	{title: "Modules", write: func(*report) {}},
	{title: "Commandstats", write: (*report).commandStats, onRequest: true},
	{title: "Errorstats", write: (*report).errorStats},
	{title: "Latencystats", write: (*report).latencyStats, onRequest: true},
	{title: "Cluster", write: func(r *report) { r.add("cluster_enabled", oneIf(r.engine.cluster != nil)) }},
	{title: "Keyspace", write: (*report).keyspace},
}

func newReport(c *Call) *report {
	e := c.engine
	return &report{now: c.now(), figures: c.figures(), call: c, engine: e, settings: e.Settings(), disk: e.db.Stats(), standing: c.standing}
}

func info(c *Call, args [][]byte) error {
	asked := func(word string) bool {
		return slices.ContainsFunc(args, func(arg []byte) bool { return isWord(arg, word) })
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

// addSize gives a number of bytes twice: exactly, and for people.
func (r *report) addSize(name string, bytes int64) {
	r.add(name, bytes)
	size, units := float64(bytes), "BKMGTP"
	for size >= 1024 && len(units) > 1 {
		size, units = size/1024, units[1:]
	}
	r.addf(name+"_human", "%.*f%c", 2*oneIf(bytes >= 1024), size, units[0])
}

func statusOf(err error) string {
	if err != nil {
		return "err"
	}
	return "ok"
}

func (r *report) uptime() int64 { return (r.now - r.engine.started) / int64(time.Second) }

func (r *report) server() {
	r.add("redis_version", redisVersion)
	r.add("yore_version", version.String())
	r.add("redis_mode", r.engine.mode())
	r.add("os", runtime.GOOS+" "+runtime.GOARCH)
	r.add("arch_bits", strconv.IntSize)
	r.add("go_version", runtime.Version())
	r.add("process_id", os.Getpid())
	r.add("process_supervised", "no")
	r.add("run_id", r.engine.runID)
	r.add("tcp_port", r.settings.Port)
	r.add("server_time_usec", r.now/int64(time.Microsecond))
	r.add("uptime_in_seconds", r.uptime())
	r.add("uptime_in_days", r.uptime()/(24*60*60))
	if path, err := os.Executable(); err == nil {
		r.add("executable", path)
	}
	r.add("config_file", "")
}

func (r *report) clients() {
	sessions := r.engine.openSessions()
	var in, out, held, timed int64
	for _, s := range sessions {
		buffers := s.peer.Stats()
		in, out = max(in, buffers.BufferedIn), max(out, buffers.BufferedOut)
		w := s.waiter.Load()
		held, timed = held+oneIf(s.held.Load()), timed+oneIf(w != nil && w.deadline != 0)
	}
	r.add("connected_clients", len(sessions))
	r.add("cluster_connections", 0)
	r.add("maxclients", r.settings.MaxClients)
	r.add("client_recent_max_input_buffer", in)
	r.add("client_recent_max_output_buffer", out)
	r.add("blocked_clients", r.engine.interests.blocked.Load()+held)
	r.add("clients_in_timeout_table", timed)
	r.add("tracking_clients", r.engine.tracked.Stats().Clients)
}

// memory gives as used_memory the bytes that count against maxmemory.
func (r *report) memory() {
	r.addSize("used_memory", r.data.Memory)
	r.addSize("used_memory_peak", r.peakMemory)
	r.addf("used_memory_peak_perc", "%.2f%%", 100*float64(r.data.Memory)/float64(max(r.peakMemory, 1)))
	r.add("used_memory_dataset", r.data.Memory)
	if resident, ok := residentBytes(); ok {
		r.addSize("used_memory_rss", resident)
		r.add("mem_fragmentation_bytes", resident-r.data.Memory)
		if r.data.Memory > 0 {
			r.addf("mem_fragmentation_ratio", "%.2f", float64(resident)/float64(r.data.Memory))
		}
	}
	r.addSize("maxmemory", r.settings.MaxMemory)
	r.add("maxmemory_policy", r.settings.MaxMemoryPolicy)
	r.add("capacity", r.settings.Capacity)
	var buffered int64
	for _, s := range r.engine.openSessions() {
		buffers := s.peer.Stats()
		buffered += buffers.BufferedIn + buffers.BufferedOut
	}
	r.add("mem_clients_normal", buffered)
	r.scripts()
}

// scripts adds nothing if the store cannot be had, since the rest of INFO must still answer.
func (r *report) scripts() {
	_, _ = r.call.betweenScripts(func() error {
		scripts, size := r.engine.scripting.runtime.Cached()
		libraries, functions := r.call.countLibraries()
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
	r.add("loading", 0) // no client is served before the data is loaded
	r.add("async_loading", 0)
	r.add("rdb_changes_since_last_save", max(r.data.Changes-r.disk.SavedChanges, 0))
	r.add("rdb_bgsave_in_progress", oneIf(r.disk.Saving))
	r.add("rdb_last_save_time", r.disk.LastSnapshot/int64(time.Second))
	r.add("rdb_last_bgsave_status", statusOf(r.disk.SnapshotErr))
	r.add("rdb_last_bgsave_time_sec", lastDuration)
	r.add("rdb_saves", r.disk.SnapshotsTaken)
	r.add("aof_enabled", oneIf(r.settings.AppendOnly))
	r.add("aof_rewrite_in_progress", oneIf(r.disk.Saving)) // every snapshot does a rewrite's job
	r.add("aof_rewrite_scheduled", 0)
	r.add("aof_last_rewrite_time_sec", lastDuration)
	r.add("aof_last_bgrewrite_status", statusOf(r.disk.SnapshotErr))
	r.add("aof_last_write_status", statusOf(r.disk.WriteErr))
	r.add("aof_current_size", r.disk.LogBytes)
	r.add("log_syncs", r.disk.Syncs)
	r.add("log_sync_usec", r.disk.SyncTime.Microseconds())
	r.add("log_segments", r.disk.Segments)
	r.add("snapshots", r.disk.Snapshots)
	r.addSize("disk_bytes", r.disk.DiskBytes)
}

func (r *report) history() {
	r.add("history_enabled", oneIf(r.settings.History))
	if !r.settings.History {
		return
	}
	r.add("history_horizon", timespec.Format(r.disk.Horizon))
	r.add("history_window_seconds", max(r.now-r.disk.Horizon, 0)/int64(time.Second))
	r.add("history_retention_seconds", int64(r.settings.HistoryRetention/time.Second))
	r.addSize("history_bytes", r.disk.HistoryBytes)
	r.addSize("history_max_bytes", r.settings.HistoryMaxBytes)
	r.addf("history_write_bytes_per_sec", "%.0f", r.disk.WriteRate)
	r.add("history_expected_window_seconds", int64(r.disk.Window/time.Second))
	r.add("history_forget_pending", r.disk.Forgetting)
}

func (r *report) stats() {
	r.add("total_connections_received", r.counters[connectionsReceived])
	r.add("total_commands_processed", r.counters[commandsProcessed])
	r.addf("instantaneous_ops_per_sec", "%.0f", r.perSecond[commandsProcessed])
	r.add("total_net_input_bytes", r.counters[bytesIn])
	r.add("total_net_output_bytes", r.counters[bytesOut])
	r.addf("instantaneous_input_kbps", "%.2f", r.perSecond[bytesIn]/1024)
	r.addf("instantaneous_output_kbps", "%.2f", r.perSecond[bytesOut]/1024)
	r.add("rejected_connections", r.counters[connectionsRejected])
	r.add("expired_keys", r.counters[keysExpired])
	r.add("evicted_keys", r.counters[keysEvicted])
	r.add("evicted_clients", 0)
	r.add("keyspace_hits", r.counters[keyHits])
	r.add("keyspace_misses", r.counters[keyMisses])
	r.add("pubsub_channels", r.engine.broker.Len(pubsub.Channel))
	r.add("pubsub_patterns", r.engine.broker.Len(pubsub.Pattern))
	r.add("pubsubshard_channels", r.engine.broker.Len(pubsub.Shard))
	tracked := r.engine.tracked.Stats()
	r.add("tracking_total_keys", tracked.Keys)
	r.add("tracking_total_items", tracked.Items)
	r.add("tracking_total_prefixes", tracked.Prefixes)
	r.add("total_error_replies", r.counters[errorReplies])
	r.add("cas_conflicts", r.errors[conflictCode])
}

func (r *report) cpu() {
	if user, system, ok := cpuTime(); ok {
		r.addf("used_cpu_sys", "%.6f", system.Seconds())
		r.addf("used_cpu_user", "%.6f", user.Seconds())
	}
}

func (r *report) commandStats() {
	for _, cmd := range r.engine.table.all() {
		if u := r.commands[cmd]; u.calls > 0 || u.rejected > 0 {
			r.addf("cmdstat_"+cmd.fullName, "calls=%d,usec=%.0f,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				u.calls, float64(u.calls)*u.microsPerCall(), u.microsPerCall(), u.rejected, u.failed)
		}
	}
}

func (r *report) errorStats() {
	for _, code := range slices.Sorted(maps.Keys(r.errors)) {
		if n := r.errors[code]; n > 0 {
			r.addf("errorstat_"+code, "count=%d", n)
		}
	}
}

func (r *report) keyspace() {
	for i, db := range r.data.DBs {
		if db.Keys > 0 {
			r.addf("db"+strconv.Itoa(i), "keys=%d,expires=%d,avg_ttl=%d", db.Keys, db.Expires, db.AverageTTL)
		}
	}
}
