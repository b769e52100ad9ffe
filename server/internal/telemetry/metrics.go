// Package telemetry shows a server to Prometheus and to OpenTelemetry.
//
// Invariants:
//   - Metrics are read, at each scrape, from the counters that INFO uses. No command does more for them.
//   - No label, span or attribute holds a key, a value or a client's name.
//   - Nobody waits for a collector: a span that cannot be sent is dropped.
//   - Nothing is registered globally, so a program may embed several servers beside its own telemetry.
package telemetry

import (
	"log/slog"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/stats"
)

// Metrics returns the handler of /metrics, which calls read once for each request.
func Metrics(read func() stats.Server, log *slog.Logger) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(read), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelError)})
}

type collector func() stats.Server

// Describe says nothing, because which metrics there are depends on the settings.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (read collector) Collect(out chan<- prometheus.Metric) {
	s := scrape{read(), out}
	s.gauge("build_info", "Always 1.", 1, "version", version.String())
	s.gauge("start_time_seconds", "When the server began to take commands, in Unix time.", seconds(s.Started))
	s.commands()
	s.clients()
	s.keyspace()
	s.disk()
	if s.Settings.History {
		s.history()
	}
	if s.Settings.Backup.URL != "" {
		s.backup()
	}
	if s.Link != nil {
		s.replica()
	}
	if s.Cluster != nil {
		s.cluster()
	}
}

// A scrape turns one reading into metrics.
type scrape struct {
	stats.Server
	out chan<- prometheus.Metric
}

func (s *scrape) commands() {
	for _, c := range s.Commands {
		label := []string{"command", c.Name}
		s.counter("commands_total", "Commands run, including those that failed.", c.Calls, label...)
		s.counter("commands_failed_total", "Commands that ran and answered with an error.", c.Failed, label...)
		s.counter("commands_rejected_total", "Commands refused before they ran.", c.Rejected, label...)
		if s.Settings.LatencyTracking {
			buckets := make(map[float64]uint64, len(c.Within))
			for bound, n := range c.Within {
				buckets[seconds(bound)] = uint64(n)
			}
			s.out <- prometheus.MustNewConstHistogram(
				describe("command_duration_seconds", "How long commands ran. Brief ones in a pipeline are sampled.", label...),
				uint64(c.Timed), seconds(c.Duration), buckets)
		}
	}
	byCode := map[string]int64{}
	for code, n := range s.Errors {
		if !errorCode.MatchString(code) {
			code = "other"
		}
		byCode[code] += n
	}
	for code, n := range byCode {
		s.counter("errors_total", "Error replies, by their first word.", n, "code", code)
	}
	s.counter("cas_conflicts_total", "Conditional writes that named a stale version.", s.Conflicts)
}

// errorCode tells a code from the other things that a script's error may start with.
var errorCode = regexp.MustCompile(`^[A-Z]{1,24}$`)

func (s *scrape) clients() {
	s.gauge("connected_clients", "Open connections.", float64(s.Clients))
	s.gauge("blocked_clients", "Clients that wait in a blocking command or a pause.", float64(s.Blocked))
	s.gauge("max_clients", "The setting maxclients.", float64(s.Settings.MaxClients))
	s.counter("connections_total", "Connections accepted.", s.Accepted)
	s.counter("connections_rejected_total", "Connections turned away.", s.Rejected)
	s.counter("net_input_bytes_total", "Bytes read from RESP clients.", s.BytesIn)
	s.counter("net_output_bytes_total", "Bytes written to RESP clients.", s.BytesOut)
	s.gauge("pubsub_channels", "Channels that have a subscriber.", float64(s.Channels))
}

func (s *scrape) keyspace() {
	for i, db := range s.Data.DBs {
		if db.Keys == 0 && i >= min(s.Settings.Databases, kv.BaseDatabases) {
			continue
		}
		s.gauge("keys", "Keys, including expired ones not yet swept.", float64(db.Keys), "db", strconv.Itoa(i))
		s.gauge("expiring_keys", "Keys that have a TTL.", float64(db.Expires), "db", strconv.Itoa(i))
	}
	s.gauge("capacity_keys", "The setting capacity; 0 is no limit.", float64(s.Settings.Capacity))
	s.counter("keyspace_hits_total", "Reads that found their key.", s.Data.Hits)
	s.counter("keyspace_misses_total", "Reads that did not find their key.", s.Data.Misses)
	s.counter("expired_keys_total", "Keys removed at their deadline.", s.Data.Expired)
	s.counter("evicted_keys_total", "Keys removed to make room.", s.Data.Evicted)
	s.counter("commits_total", "Commits that changed something.", s.Data.Changes)
	s.gauge("memory_used_bytes", "Memory that counts against maxmemory.", float64(s.Data.Memory))
	s.gauge("memory_max_bytes", "The setting maxmemory; 0 is no limit.", float64(s.Settings.MaxMemory))
}

func (s *scrape) disk() {
	d := &s.Disk
	s.gauge("writes_refused", "1 while the disk is full or has failed.", oneIf(d.WriteErr != nil))
	s.gauge("disk_bytes", "Size of all snapshots, log segments and indexes.", float64(d.DiskBytes))
	s.gauge("log_bytes", "Size of the log since the newest snapshot.", float64(d.LogBytes))
	s.out <- prometheus.MustNewConstSummary(
		describe("log_sync_duration_seconds", "Time spent syncing the log to the disk."), uint64(d.Syncs), seconds(d.SyncTime), nil)
	s.counter("snapshots_total", "Snapshots written.", d.SnapshotsTaken)
	s.gauge("snapshot_age_seconds", "Age of the newest snapshot.", seconds(max(s.Now-d.LastSnapshot, 0)))
	s.gauge("snapshot_duration_seconds", "How long the last snapshot took.", seconds(d.SnapshotDuration))
	s.gauge("snapshot_in_progress", "1 while a snapshot is being written.", oneIf(d.Saving))
	s.gauge("snapshot_failed", "1 if the last snapshot failed.", oneIf(d.SnapshotErr != nil))
	s.gauge("unsaved_commits", "Commits since this process last wrote a snapshot.", float64(max(s.Data.Changes-d.SavedChanges, 0)))
}

func (s *scrape) history() {
	d := &s.Disk
	s.gauge("history_window_seconds", "How far back the past can be read.", seconds(max(s.Now-d.Horizon, 0)))
	s.gauge("history_expected_window_seconds", "How far back it will reach at the present rate of writes; 0 is no limit.", seconds(d.Window))
	s.gauge("history_window_short", "1 while it is cut to under an hour, or under the retention if that is shorter: raise history-max-bytes, or free disk space.", oneIf(d.ShortenedBy != ""))
	s.gauge("history_retention_seconds", "The setting history-retention; 0 is no limit.", seconds(s.Settings.HistoryRetention))
	s.gauge("history_bytes", "Disk space that counts against history-max-bytes.", float64(d.HistoryBytes))
	s.gauge("history_compression_saved_bytes", "Disk space that compressing the history saves.", float64(d.CompressionSaved))
	s.gauge("history_compression_pending_bytes", "History that is waiting to be compressed.", float64(d.CompressionPending))
	s.gauge("history_max_bytes", "The setting history-max-bytes; 0 is no limit.", float64(s.Settings.HistoryMaxBytes))
	s.gauge("history_forget_pending_keys", "Forgotten keys whose bytes are still on disk or in the backup.", float64(d.Forgetting))
}

func (s *scrape) replica() {
	l := s.Link
	s.gauge("replica_link_up", "1 while the primary's stream is being applied.", oneIf(l.Up()))
	s.gauge("replica_stopped", "1 if an error has ended the link for good: see the log.", oneIf(l.Stopped()))
	s.gauge("replica_offset_bytes", "How much of the primary's stream the log has.", float64(l.Offset))
	s.gauge("replica_lag_bytes", "What has been received and is not yet applied.", float64(l.Unapplied))
	s.gauge("replica_lag_seconds", "How long ago the bytes that are being applied were received.", seconds(l.Lag))
	s.gauge("replica_last_error_time_seconds", "When the link last failed, in Unix time; 0 is never.", seconds(l.LastErrorAt))
	s.gauge("replica_unseen_spans", "Spans of time that a full copy passed over, of the latest 32.", float64(s.UnseenSpans))
	s.gauge("replica_keys_not_followed", "Keys that may differ from the primary's.", float64(s.NotFollowed))
	s.counter("replica_full_copies_total", "Full copies applied.", l.FullCopies)
	s.counter("replica_resumes_total", "Connections that went on without a full copy.", l.Resumes)
}

func (s *scrape) gauge(name, help string, value float64, label ...string) {
	s.out <- prometheus.MustNewConstMetric(describe(name, help, label...), prometheus.GaugeValue, value)
}

func (s *scrape) counter(name, help string, value int64, label ...string) {
	s.out <- prometheus.MustNewConstMetric(describe(name, help, label...), prometheus.CounterValue, float64(value))
}

// describe takes each label's name, followed by its value.
func describe(name, help string, label ...string) *prometheus.Desc {
	labels := prometheus.Labels{}
	for pair := range slices.Chunk(label, 2) {
		labels[pair[0]] = pair[1]
	}
	return prometheus.NewDesc("yore_"+name, help, nil, labels)
}

func seconds[T ~int64](nanos T) float64 { return float64(nanos) / float64(time.Second) }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
