package telemetry

import (
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/cluster/topology"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/stats"
)

func scrapeOf(f stats.Server) string {
	w := httptest.NewRecorder()
	Metrics(func() stats.Server { return f }, slog.New(slog.DiscardHandler)).ServeHTTP(w, httptest.NewRequest("GET", "/metrics", nil))
	return w.Body.String()
}

func TestEveryMetricIsDocumented(t *testing.T) {
	docs, err := os.ReadFile("../../../docs/monitoring.md")
	if err != nil {
		t.Fatal(err)
	}
	v := settings.Defaults()
	cluster := &topology.Report{
		Shard: 1, States: map[string]topology.State{"a": {Applied: 1}},
		Map: &topology.Map{Shards: []topology.Shard{{ID: 1, Nodes: []topology.Node{{ID: "a"}, {ID: "b"}}}}},
	}
	cluster.Assess()
	text := scrapeOf(stats.Server{Settings: &v, Cluster: cluster, Commands: []stats.Command{{Name: "get"}}, Errors: map[string]int64{"ERR": 1}})
	names := regexp.MustCompile(`# TYPE yore_(\w+)`).FindAllStringSubmatch(text, -1)
	if len(names) == 0 {
		t.Fatal(text)
	}
	for _, name := range names {
		if !strings.Contains(string(docs), "`"+name[1]+"`") {
			t.Errorf("docs/monitoring.md lacks %s", name[1])
		}
	}
}

func TestTroubleShows(t *testing.T) {
	text := scrapeOf(stats.Server{
		Settings: &settings.Values{}, Errors: map[string]int64{"user:1": 1, "\xff": 2},
		Disk: storage.Stats{WriteErr: io.EOF, SnapshotErr: io.EOF, Syncs: 2, SyncTime: 1500 * time.Millisecond},
	})
	for _, line := range []string{"writes_refused 1", "snapshot_failed 1", `errors_total{code="other"} 3`, "log_sync_duration_seconds_sum 1.5"} {
		if !strings.Contains(text, "\nyore_"+line+"\n") {
			t.Errorf("%s is missing from:\n%s", line, text)
		}
	}
	if strings.Contains(text, "yore_history") {
		t.Error("a history that is off has metrics")
	}
}

func TestAnOutageIsLoggedOnce(t *testing.T) {
	var posts atomic.Int64
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if posts.Add(1) <= 2 {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
	defer collector.Close()
	var log strings.Builder
	tracer := NewTracer(collector.URL, 1, slog.New(slog.NewTextHandler(&log, nil)))
	for range 4 {
		tracer.Snapshot(time.Second, 0, errors.New("disk full"))
		if err := tracer.provider.ForceFlush(t.Context()); err != nil {
			t.Fatal(err)
		}
	}
	tracer.Stop()
	if !regexp.MustCompile(`^.*cannot send traces.*status 500.*\n.*sending traces again.*\n$`).MatchString(log.String()) {
		t.Errorf("logged:\n%s", &log)
	}
}

func TestNobodyWaitsForASilentCollector(t *testing.T) {
	release := make(chan struct{})
	collector := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { <-release }))
	defer collector.Close()
	defer close(release)
	var log strings.Builder
	tracer := NewTracer(collector.URL, 1, slog.New(slog.NewTextHandler(&log, nil)))
	for range 5000 { // more than the queue holds
		tracer.Trace(t.Context(), engine.Work{Command: "get"})
	}
	tracer.Stop()
	if !strings.Contains(log.String(), "context canceled") {
		t.Errorf("want the export given up, not timed out; logged:\n%s", &log)
	}
}

func TestARouteKeepsItsStreamAndHidesItsKey(t *testing.T) {
	sent := make(chan string, 1)
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		sent <- string(body)
	}))
	defer collector.Close()
	tracer := NewTracer(collector.URL, 1, slog.New(slog.DiscardHandler))
	tracer.Wrap("GET /v1/kv/{key}", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusInsufficientStorage)
		if err := http.NewResponseController(w).Flush(); err != nil {
			t.Error(err)
		}
	})).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("HEAD", "/v1/kv/PRIVATE?at=PRIVATE", nil))
	if err := tracer.provider.ForceFlush(t.Context()); err != nil {
		t.Fatal(err)
	}
	tracer.Stop()
	if body := <-sent; strings.Contains(body, "PRIVATE") || !regexp.MustCompile(`"HEAD /v1/kv/\{key\}".*"intValue":"507".*"code":2`).MatchString(body) {
		t.Errorf("sent %s", body)
	}
}
