package telemetry

import (
	"context"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/yoredb/yore/internal/version"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	scopeName = "github.com/yoredb/yore"
	// flushTimeout is how long a collector may delay a shutdown.
	flushTimeout = 2 * time.Second
)

// A Tracer sends spans to a collector, in batches. It is safe for concurrent use.
type Tracer struct {
	provider *sdk.TracerProvider
	tracer   trace.Tracer
	exporter *exporter
}

// NewTracer returns a tracer that posts to an OTLP/HTTP URL or, with none, to where OpenTelemetry's
// variables say. It follows a caller's choice of whether to record a trace, and records that ratio of
// the others. The caller must Stop it. It returns nil if traces are off, or cannot be sent as asked.
func NewTracer(url string, ratio float64, log *slog.Logger) *Tracer {
	to, err := findDestination(url, log)
	if err != nil {
		log.Error("traces are off", "error", err)
	}
	if to == nil || err != nil {
		return nil
	}
	own := resource.NewSchemaless(attribute.String("service.name", "yore"), attribute.String("service.version", version.String()))
	service, _ := resource.Merge(own, resource.Environment()) // only schemas can conflict
	t := &Tracer{exporter: newExporter(to, log)}
	t.provider = sdk.NewTracerProvider(
		sdk.WithBatcher(t.exporter), sdk.WithResource(service), sdk.WithSampler(sdk.ParentBased(sdk.TraceIDRatioBased(ratio))))
	t.tracer = t.provider.Tracer(scopeName)
	return t
}

// Stop sends the spans that are waiting, if the collector takes them promptly.
func (t *Tracer) Stop() {
	abortTimer := time.AfterFunc(flushTimeout, t.exporter.giveUp)
	defer abortTimer.Stop()
	_ = t.provider.Shutdown(context.Background()) // the exporter logs its own failures
}

// Trace records a slow command or a read of the past.
func (t *Tracer) Trace(ctx context.Context, w engine.Work) {
	operation := strings.ToUpper(strings.ReplaceAll(w.Command, "|", " "))
	name := "slow " + operation
	if w.Past {
		name = "past " + operation
	}
	t.record(ctx, name, w.Took, w.Failure, attribute.String("db.system.name", "yore"),
		attribute.String("db.operation.name", operation), attribute.String("db.namespace", strconv.Itoa(w.DB)))
}

// Snapshot records a snapshot. Why one failed is left to the log.
func (t *Tracer) Snapshot(took time.Duration, bytes int64, err error) {
	failure := ""
	if err != nil {
		failure = "_OTHER" // OpenTelemetry's word
	}
	t.record(context.Background(), "snapshot", took, failure, attribute.Int64("file.size", bytes))
}

// record makes a span of what has just ended, since only then is a command known to be slow.
func (t *Tracer) record(ctx context.Context, name string, took time.Duration, failure string, attributes ...attribute.KeyValue) {
	end := time.Now()
	_, span := t.tracer.Start(ctx, name, trace.WithTimestamp(end.Add(-took)), trace.WithAttributes(attributes...))
	if failure != "" {
		fail(span, failure)
	}
	span.End(trace.WithTimestamp(end))
}

func fail(span trace.Span, kind string) {
	span.SetAttributes(attribute.String("error.type", kind))
	span.SetStatus(codes.Error, "")
}

// Wrap traces a route's requests. A span is named by the pattern, since the path may hold a key.
func (t *Tracer) Wrap(pattern string, route http.Handler) http.Handler {
	_, path, _ := strings.Cut(pattern, " ")
	if path == "/healthz" || path == "/readyz" || path == "/metrics" {
		return route
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := propagation.TraceContext{}.Extract(r.Context(), propagation.HeaderCarrier(r.Header))
		ctx, span := t.tracer.Start(ctx, r.Method+" "+path, trace.WithSpanKind(trace.SpanKindServer),
			trace.WithAttributes(attribute.String("http.request.method", r.Method), attribute.String("http.route", path)))
		defer span.End()
		reply := &statusWriter{w, http.StatusOK}
		route.ServeHTTP(reply, r.WithContext(ctx))
		span.SetAttributes(attribute.Int("http.response.status_code", reply.status))
		if reply.status >= http.StatusInternalServerError {
			fail(span, strconv.Itoa(reply.status))
		}
	})
}

type statusWriter struct {
	http.ResponseWriter
	status int
}

func (w *statusWriter) WriteHeader(status int) {
	w.status = status
	w.ResponseWriter.WriteHeader(status)
}

// Unwrap lets an http.ResponseController flush a stream.
func (w *statusWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
