//go:build external

package clients

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/yoredb/yore/tests/internal/rig"
)

func TestPrometheusExporter(t *testing.T) {
	s, ctx := serve(t), t.Context()
	c := s.goRedis(redis.Options{ClientName: "app"})
	gives(t, c.Set(ctx, "visits", 42, time.Hour), "OK")
	gives(t, c.Get(ctx, "visits"), "42")
	gives(t, c.RPush(ctx, "queue", "a", "b", "c"), 3)
	gives(t, c.XGroupCreateMkStream(ctx, "events", "mailers", "$"), "OK")

	exporter := s.start("prometheus-redis-exporter", "-redis.addr", s.url(), "-web.listen-address", "127.0.0.1:0",
		"-check-keys", "visits,queu*", "-check-streams", "events", "-export-client-list")
	var port uint64
	eventually(t, "the exporter to listen", func() bool {
		port = listeningPort(exporter.Pid())
		return port != 0
	})
	scraper := http.Client{Timeout: rig.Patience}
	response, err := scraper.Get(fmt.Sprintf("http://127.0.0.1:%d/metrics", port))
	check(t, err)
	defer func() { _ = response.Body.Close() }()
	metrics, err := io.ReadAll(response.Body)
	check(t, err)

	// What the usual dashboards and alerts read. A trailing space stands for any value.
	for _, sample := range []string{
		"up 1\n", "exporter_last_scrape_error{err=\"\"} 0\n", "instance_info{", "uptime_in_seconds ",
		"db_keys{db=\"db0\"} 3\n", "db_keys_expiring{db=\"db0\"} 1\n", "db_keys{db=\"db15\"} 0\n",
		"key_value{db=\"db0\",key=\"visits\"} 42\n", "key_size{db=\"db0\",key=\"queue\"} 3\n",
		"stream_groups{db=\"db0\",stream=\"events\"} 1\n",
		"commands_total{cmd=\"rpush\"} 1\n", "commands_duration_seconds_total{cmd=\"rpush\"} ", "commands_processed_total ",
		"keyspace_hits_total ", "keyspace_misses_total ", "expired_keys_total 0\n", "evicted_keys_total 0\n",
		"connected_clients 2\n", "blocked_clients 0\n", "config_maxclients 10000\n", "rejected_connections_total 0\n",
		"connected_clients_details{", "connected_slaves 0\n", "slowlog_length ", "rdb_last_save_timestamp_seconds ",
		"memory_used_bytes ", "memory_used_rss_bytes ", "memory_max_bytes 0\n",
		"net_input_bytes_total ", "net_output_bytes_total ", "cpu_user_seconds_total ",
	} {
		mentions(t, string(metrics), "\nredis_"+sample)
	}
	if strings.Contains(exporter.Output(), "level=error") {
		t.Error("the exporter logged an error")
	}
}

// listeningPort returns the port that the system gave a process, or 0 if it has
// none yet. The exporter does not report it.
func listeningPort(pid int) uint64 {
	// A process's files come and go while they are read; the caller tries again.
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid))
	open := map[string]bool{}
	for _, file := range files {
		target, _ := os.Readlink(file)
		open[target] = true
	}
	const address, state, inode, listening = 1, 3, 9, "0A"
	sockets, _ := os.ReadFile("/proc/net/tcp")
	for line := range strings.Lines(string(sockets)) {
		if f := strings.Fields(line); f[state] == listening && open["socket:["+f[inode]+"]"] {
			_, hex, _ := strings.Cut(f[address], ":")
			port, _ := strconv.ParseUint(hex, 16, 16)
			return port
		}
	}
	return 0
}
