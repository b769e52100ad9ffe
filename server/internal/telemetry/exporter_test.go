package telemetry

import (
	"compress/gzip"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/yoredb/yore/internal/testutil/certtest"
)

// A mock is a collector on loopback, and a tracer whose pauses take no time.
type mock struct {
	*httptest.Server
	t      *testing.T
	tracer *Tracer
	log    strings.Builder
	pauses []time.Duration

	mu       sync.Mutex
	replies  []string // each "status", "status Retry-After" or "200 body"; after them, 200
	requests []*http.Request
	bodies   []string
}

func newMock(t *testing.T, replies ...string) *mock {
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	m := &mock{t: t, replies: replies}
	m.Server = httptest.NewUnstartedServer(m)
	m.Config.ErrorLog = log.New(io.Discard, "", 0)
	t.Cleanup(m.Close)
	return m
}

func (m *mock) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	m.mu.Lock()
	defer m.mu.Unlock()
	in := io.Reader(r.Body)
	if r.Header.Get("Content-Encoding") == "gzip" {
		in, _ = gzip.NewReader(in)
	}
	body, _ := io.ReadAll(in)
	m.requests, m.bodies = append(m.requests, r), append(m.bodies, string(body))
	if len(m.replies) == 0 {
		return
	}
	code, rest, _ := strings.Cut(m.replies[0], " ")
	m.replies = m.replies[1:]
	status, err := strconv.Atoi(code)
	if err != nil {
		panic(http.ErrAbortHandler) // which drops the connection
	}
	if status != http.StatusOK {
		w.Header().Set("Retry-After", rest)
		w.Header().Set("Location", "/elsewhere")
	}
	w.WriteHeader(status)
	_, _ = io.WriteString(w, rest)
}

// send starts a tracer with some variables, in which URL stands for the mock's, and sends some batches.
func (m *mock) send(setting string, batches int, variables ...string) {
	if m.URL == "" {
		m.Start()
	}
	for _, pair := range variables {
		name, value, _ := strings.Cut(pair, "=")
		if !strings.HasPrefix(name, "OTEL_") {
			name = "OTEL_EXPORTER_OTLP_" + name
		}
		m.t.Setenv(name, strings.Replace(value, "URL", m.URL, 1))
	}
	m.tracer = NewTracer(strings.Replace(setting, "URL", m.URL, 1), 1, slog.New(slog.NewTextHandler(&m.log, nil)))
	if m.tracer == nil {
		return
	}
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	m.tracer.exporter.now = func() time.Time { return now }
	m.tracer.exporter.sleep = func(_ context.Context, d time.Duration) { now, m.pauses = now.Add(d), append(m.pauses, d) }
	for range batches {
		m.tracer.Snapshot(time.Second, 7, io.EOF)
		if err := m.tracer.provider.ForceFlush(m.t.Context()); err != nil {
			m.t.Fatal(err)
		}
	}
	m.tracer.Stop()
	m.Close()
}

func TestWhereTracesGo(t *testing.T) {
	const json, protobuf = " application/json", " application/x-protobuf"
	for _, c := range []struct{ setting, variables, want, logs string }{
		{"", "", "", ""},
		{"", "ENDPOINT=URL", "/v1/traces" + protobuf, ""},
		{"", "ENDPOINT=URL/otlp/", "/otlp/v1/traces" + protobuf, ""},
		{"", "ENDPOINT=URL/all TRACES_ENDPOINT=URL", "/" + protobuf, ""},
		{"", "ENDPOINT=URL PROTOCOL=grpc TRACES_PROTOCOL=HTTP/JSON", "/v1/traces" + json, ""},
		{"URL/set", "TRACES_ENDPOINT=URL/other", "/set" + json, ""},
		{"URL/set", "PROTOCOL=http/protobuf", "/set" + protobuf, ""},
		{"URL/set", "PROTOCOL=grpc", "/set" + json, "ignoring OTEL_EXPORTER_OTLP_PROTOCOL"},
		{"URL/set", "TIMEOUT=5s", "/set" + json, "ignoring OTEL_EXPORTER_OTLP_TIMEOUT"},
		{"URL/set", "TRACES_COMPRESSION=zip", "/set" + json, "ignoring OTEL_EXPORTER_OTLP_TRACES_COMPRESSION"},
		{"URL/set", "OTEL_SDK_DISABLED=True", "", ""},
		{"", "ENDPOINT=URL OTEL_TRACES_EXPORTER=none", "", ""},
		{"", "ENDPOINT=URL PROTOCOL=grpc", "", "asks for gRPC"},
		{"", "ENDPOINT=127.0.0.1:1", "", "must be a URL"},
	} {
		m := newMock(t)
		m.send(c.setting, 1, strings.Fields(c.variables)...)
		got := ""
		for _, r := range m.requests {
			got += r.URL.Path + " " + r.Header.Get("Content-Type")
		}
		if got != c.want || !strings.Contains(m.log.String(), c.logs) || (c.logs == "") != (m.log.Len() == 0) {
			t.Errorf("%+v: got %q, and logged %s", c, got, &m.log)
		}
	}
}

func TestHeadersReachOnlyTheCollector(t *testing.T) {
	m := newMock(t, "307", `200 {"partialSuccess":{"rejectedSpans":"1","errorMessage":"SECRET+a== is over its quota"}}`)
	m.send("URL", 2, "HEADERS=general=SECRET",
		"TRACES_HEADERS= Authorization = Basic%20SECRET+a== ,list=a%2Cb,SECRET,bad=SECRET%0Ax: y,worse=SECRET%zz,Content-Type=text/plain,")
	if len(m.requests) != 2 {
		t.Fatalf("%d requests", len(m.requests))
	}
	for name, want := range map[string]string{
		"Authorization": "Basic SECRET+a==", "List": "a,b", "General": "", "Bad": "", "Worse": "", "Content-Type": "application/json",
	} {
		if got := m.requests[0].Header.Get(name); got != want {
			t.Errorf("%s is %q, want %q", name, got, want)
		}
	}
	logged := m.log.String()
	if strings.Contains(logged, "SECRET") || strings.Count(logged, "ignoring an item") != 3 || !strings.Contains(logged, `rejected_spans=1 message="[hidden] is over`) {
		t.Errorf("logged:\n%s", logged)
	}
}

func TestWhatIsSentAgain(t *testing.T) {
	for _, status := range []string{"429", "502", "503", "504", "dropped", "400", "401", "404", "408", "413", "500", "501", "302"} {
		m := newMock(t, status)
		m.send("URL", 1)
		again := strings.Contains("429 502 503 504 dropped", status)
		if (len(m.requests) == 2) != again || (m.log.Len() == 0) != again || again && m.bodies[0] != m.bodies[1] {
			t.Errorf("%s: %d requests, and logged %s", status, len(m.requests), &m.log)
		}
	}
}

func TestPausesGrowUntilTheTimeout(t *testing.T) {
	m := newMock(t, strings.Fields(strings.Repeat("503 ", 20))...)
	m.send("URL", 1, "TIMEOUT=1", "TRACES_TIMEOUT=100000")
	var total time.Duration
	for i, pause := range m.pauses {
		if most := min(time.Second<<i, 30*time.Second); pause < most/2 || pause >= most {
			t.Errorf("pause %d is %v", i, pause)
		}
		total += pause
	}
	if total < 70*time.Second || total >= 100*time.Second || !strings.Contains(m.log.String(), "status 503") {
		t.Errorf("paused for %v, and logged %s", m.pauses, &m.log)
	}
}

func TestRetryAfterIsObeyed(t *testing.T) {
	m := newMock(t, "429 3", "503 Tue, 01 Jan 2030 00:00:08 GMT", "200", "429 60")
	m.send("URL", 3) // the second batch cannot wait so long, and the third is not sent
	if len(m.requests) != 4 || len(m.pauses) != 2 || m.pauses[0] != 3*time.Second || m.pauses[1] != 5*time.Second {
		t.Errorf("%d requests, and the pauses %v", len(m.requests), m.pauses)
	}
}

func TestCompressedProtobuf(t *testing.T) {
	m := newMock(t, "200 \x0a\x07\x08\x02\x12\x03old")
	m.send("", 1, "ENDPOINT=URL", "COMPRESSION=gzip", "OTEL_SERVICE_NAME=cache", "OTEL_RESOURCE_ATTRIBUTES=service.name=no,zone=a%20b")
	if len(m.requests) != 1 || m.requests[0].Header.Get("Content-Encoding") != "gzip" || !strings.Contains(m.log.String(), "rejected_spans=2 message=old") {
		t.Fatalf("%d requests, and logged %s", len(m.requests), &m.log)
	}
	at := func(path ...protowire.Number) string {
		value := []byte(m.bodies[0])
		for _, field := range path {
			value, _ = protowire.ConsumeBytes(message(value).find(field, protowire.BytesType))
		}
		return string(value)
	}
	if resource := at(1, 1); !strings.Contains(resource, "service.name\x12\x07\x0a\x05cache") || !strings.Contains(resource, "zone\x12\x05\x0a\x03a b") {
		t.Errorf("the resource is %q", resource)
	}
	if len(at(1, 2, 2, 1)) != 16 || at(1, 2, 2, 5) != "snapshot" || at(1, 2, 2, 9) != "\x0a\x09file.size\x12\x02\x18\x07" || at(1, 2, 2, 15) != "\x18\x02" {
		t.Errorf("the span is %q", at(1, 2, 2))
	}
}

func TestCertificates(t *testing.T) {
	ca := certtest.New(t, "ca", nil)
	server, client := certtest.New(t, "server", ca), certtest.New(t, "client", ca)
	pair, err := tls.LoadX509KeyPair(server.CertFile, server.KeyFile)
	if err != nil {
		t.Fatal(err)
	}
	authority, _ := os.ReadFile(ca.CertFile)
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(authority)
	trust, cert, key := "CERTIFICATE="+ca.CertFile, "CLIENT_CERTIFICATE="+client.CertFile, "TRACES_CLIENT_KEY="+client.KeyFile
	for logs, variables := range map[string][]string{
		"":                     {trust, cert, key},
		"unknown authority":    {cert, key},
		"cannot send traces":   {trust},
		"must be set together": {trust, cert},
		"holds no certificate": {"CERTIFICATE=" + client.KeyFile},
		"cannot read the file": {cert, "CLIENT_KEY=SECRET"},
	} {
		m := newMock(t)
		m.TLS = &tls.Config{Certificates: []tls.Certificate{pair}, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert, MinVersion: tls.VersionTLS12}
		m.StartTLS()
		m.send("URL", 1, variables...)
		if got := m.log.String(); (len(m.requests) == 1) != (logs == "") || !strings.Contains(got, logs) || strings.Contains(got, "SECRET") {
			t.Errorf("%q: %d requests, and logged %s", variables, len(m.requests), got)
		}
	}
}
