package server

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// A watched server is a rig with an HTTP port.
type watched struct {
	*rig
	url string
}

func startWatched(t *testing.T, settings map[string]string) watched {
	spare := listenLocally(t)
	_, port, _ := net.SplitHostPort(spare.Addr().String())
	r := newRig(t, map[string]string{"bind": "127.0.0.1", "http-port": port})
	maps.Copy(r.settings, settings)
	r.wrap = func(l net.Listener) net.Listener { spare.Close(); return l }
	r.start()
	return watched{r, "http://127.0.0.1:" + port}
}

func (w watched) fetch(method, path, body, traceparent string) (int, string) {
	w.t.Helper()
	request, _ := http.NewRequest(method, w.url+path, strings.NewReader(body))
	request.Header.Set("Traceparent", traceparent)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		w.t.Fatal(err)
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(text)
}

func (w watched) scrape() map[string]float64 {
	w.t.Helper()
	status, text := w.fetch("GET", "/metrics", "", "")
	if status != http.StatusOK {
		w.t.Fatalf("status %d: %s", status, text)
	}
	values := map[string]float64{}
	for line := range strings.Lines(text) {
		if name, value, _ := strings.Cut(strings.TrimSpace(line), " "); name != "#" {
			values[name], _ = strconv.ParseFloat(value, 64)
		}
	}
	return values
}

func TestMetricsCountWhatHappened(t *testing.T) {
	w := startWatched(t, map[string]string{"capacity": "2", "appendfsync": "always", "slowlog-log-slower-than": "0"})
	c := w.dial()
	for _, line := range []string{"SET a 1", "SET b 1", "SET c 1 PX 5", "GET c", "GET none", "GET", "CAS c 9 x", "SAVE", "CONFIG RESETSTAT"} {
		do(t, c, strings.Fields(line)...)
	}
	do(t, c, "EVAL", `return redis.error_reply("user:\255 is gone")`, "0")
	w.fake.Clock.Advance(time.Minute)
	do(t, c, "SWEEP")

	got := w.scrape()
	for name, want := range map[string]float64{
		`commands_total{command="set"}`: 3, `commands_rejected_total{command="get"}`: 1, `commands_failed_total{command="cas"}`: 1,
		`command_duration_seconds_count{command="set"}`: 3, `command_duration_seconds_bucket{command="set",le="8.388608"}`: 3,
		`errors_total{code="CONFLICT"}`: 1, "cas_conflicts_total": 1, "keyspace_hits_total": 1, "keyspace_misses_total": 1,
		"evicted_keys_total": 1, "expired_keys_total": 1, `keys{db="0"}`: 1, "capacity_keys": 2, "connected_clients": 2,
		"snapshots_total": 1, "snapshot_age_seconds": 60, "history_window_seconds": 60, "history_window_short": 0, "writes_refused": 0,
	} {
		if value, ok := got["yore_"+name]; !ok || value < want-0.01 || value > want+0.01 {
			t.Errorf("yore_%s is %v (present: %t), want %v", name, value, ok, want)
		}
	}
	info := do(t, c, "INFO").Text
	for field, name := range map[string]string{"used_memory": "memory_used_bytes", "log_syncs": "log_sync_duration_seconds_count", "disk_bytes": "disk_bytes"} {
		if line := fmt.Sprintf("\n%s:%.0f\r", field, got["yore_"+name]); got["yore_"+name] == 0 || !strings.Contains(info, line) {
			t.Errorf("INFO lacks %q", line)
		}
	}
	if got["go_goroutines"] == 0 {
		t.Error("the runtime's metrics are missing")
	}
}

func TestAMetricShowsAShortHistory(t *testing.T) {
	w := startWatched(t, map[string]string{"history-max-bytes": "1"})
	c := w.dial()
	do(t, c, "SET", "k", "v")
	do(t, c, "SAVE")
	w.db.Maintain()
	if got := w.scrape(); got["yore_history_window_short"] != 1 || got["yore_history_max_bytes"] != 1 {
		t.Errorf("the metrics are %v", got)
	}
}

func TestAScrapeWorksWithNotificationsOn(t *testing.T) {
	if got := startWatched(t, map[string]string{"notify-keyspace-events": "KEA"}).scrape(); got["go_goroutines"] == 0 {
		t.Errorf("the metrics are %v", got)
	}
}

func TestAScrapeDoesNotWaitForAnOverdueScript(t *testing.T) {
	w := startWatched(t, map[string]string{"busy-reply-threshold": "1"})
	if err := w.dial().Send("EVAL", "while true do end", "0"); err != nil {
		t.Fatal(err)
	}
	eventually(t, "a scrape is refused", func() bool {
		w.fake.Clock.Advance(time.Second)
		status, text := w.fetch("GET", "/metrics", "", "")
		return status == http.StatusServiceUnavailable && strings.Contains(text, "BUSY")
	})
	expect(t, w.dial(), "OK", "SCRIPT", "KILL")
}

type collectedSpan struct {
	TraceID, SpanID, ParentSpanID, Name string
	Kind                                int
	Start                               int64 `json:"startTimeUnixNano,string"`
	End                                 int64 `json:"endTimeUnixNano,string"`
	Attributes                          []struct {
		Key   string
		Value struct{ StringValue, IntValue string }
	}
	Status struct{ Code int }
}

func (s collectedSpan) String() string {
	text := fmt.Sprintf("kind=%d status=%d", s.Kind, s.Status.Code)
	for _, a := range s.Attributes {
		text += " " + a.Key + "=" + a.Value.StringValue + a.Value.IntValue
	}
	return text
}

// collect starts a collector. The function returns the spans so far by name, and all that it was sent.
func collect(t *testing.T) (url string, _ func() (map[string]collectedSpan, string)) {
	var mu sync.Mutex
	spans, sent := map[string]collectedSpan{}, ""
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var batch struct {
			ResourceSpans [1]struct {
				ScopeSpans [1]struct{ Spans []collectedSpan }
			}
		}
		body, _ := io.ReadAll(r.Body)
		_, password, _ := r.BasicAuth()
		if err := json.Unmarshal(body, &batch); err != nil || r.URL.Path != "/v1/traces" || password != "token" || r.Header.Get("Content-Type") != "application/json" {
			t.Errorf("the collector got %s %v: %v", r.URL, r.Header, err)
		}
		mu.Lock()
		defer mu.Unlock()
		sent += string(body)
		for _, s := range batch.ResourceSpans[0].ScopeSpans[0].Spans {
			spans[s.Name] = s
		}
	}))
	t.Cleanup(collector.Close)
	return "http://yore:token@" + collector.Listener.Addr().String(), func() (map[string]collectedSpan, string) {
		mu.Lock()
		defer mu.Unlock()
		return maps.Clone(spans), sent
	}
}

const (
	callersTrace  = "0102030405060708090a0b0c0d0e0f10"
	callersSpan   = "1112131415161718"
	callersTicket = "00-" + callersTrace + "-" + callersSpan + "-01"
)

func TestTraces(t *testing.T) {
	url, collected := collect(t)
	w := startWatched(t, map[string]string{"trace-endpoint": url, "slowlog-log-slower-than": "-1"})
	c := w.dial()
	for _, line := range []string{
		"CLIENT SETNAME PRIVATE", "SELECT 1", "SET PRIVATE PRIVATE", "HISTORY PRIVATE", "ASOF now GET PRIVATE", "CHANGES 0",
		"REWIND 0 DRYRUN", "REVERT PRIVATE -1d", "SAVE",
	} {
		do(t, c, strings.Fields(line)...)
	}
	w.fetch("POST", "/v1/command", `{"args":["GETAT","PRIVATE","now"]}`, callersTicket)
	w.fetch("GET", "/healthz", "", "")
	if got := do(t, c, "CONFIG", "GET", "trace-endpoint").String(); strings.Contains(got, "token") {
		t.Errorf("CONFIG GET shows the password: %s", got)
	}
	do(t, c, "CONFIG", "SET", "slowlog-log-slower-than", "0")
	do(t, c, "GET", "PRIVATE")
	if err := w.stop(); err != nil {
		t.Fatal(err)
	}

	spans, sent := collected()
	want := []string{"POST /v1/command", "past ASOF", "past CHANGES", "past GETAT", "past HISTORY", "past REVERT", "past REWIND", "slow CONFIG SET", "slow GET", "snapshot"}
	if got := slices.Sorted(maps.Keys(spans)); !slices.Equal(got, want) {
		t.Fatalf("spans %q, want %q", got, want)
	}
	for name, want := range map[string]string{
		"POST /v1/command": "kind=2 status=0 http.request.method=POST http.route=/v1/command http.response.status_code=200",
		"slow GET":         "kind=1 status=0 db.system.name=yore db.operation.name=GET db.namespace=1",
		"past REVERT":      "kind=1 status=2 db.system.name=yore db.operation.name=REVERT db.namespace=1 error.type=TOOOLD",
	} {
		if got := spans[name].String(); got != want {
			t.Errorf("%s has %s, want %s", name, got, want)
		}
	}
	request, read := spans["POST /v1/command"], spans["past GETAT"]
	if request.TraceID != callersTrace || request.ParentSpanID != callersSpan || read.TraceID != callersTrace || read.ParentSpanID != request.SpanID {
		t.Errorf("the read is not inside the request inside the caller's span: %s", sent)
	}
	if read.Start == 0 || read.End < read.Start || strings.Contains(sent, "PRIVATE") || !strings.Contains(sent, "service.name") {
		t.Errorf("sent: %s", sent)
	}
}

func TestTracesFollowTheCallersChoice(t *testing.T) {
	url, collected := collect(t)
	w := startWatched(t, map[string]string{"trace-endpoint": url, "trace-ratio": "0", "slowlog-log-slower-than": "-1"})
	w.fetch("POST", "/v1/command", `{"args":["HISTORY","k"]}`, "nonsense")
	w.fetch("POST", "/v1/command", `{"args":["GETAT","k","now"]}`, callersTicket)
	if err := w.stop(); err != nil {
		t.Fatal(err)
	}
	if spans, sent := collected(); len(spans) != 2 || spans["past GETAT"].TraceID != callersTrace {
		t.Errorf("sent: %s", sent)
	}
}
