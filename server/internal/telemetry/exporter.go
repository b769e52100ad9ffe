package telemetry

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
)

const exportTimeout = 10 * time.Second

// An exporter posts spans as OTLP's JSON. The stock one, otlptracehttp, brings all of
// gRPC with it: some hundred packages more in every build, for a feature that is off
// by default. This one writes only what a Tracer's spans have. Its calls come one at a time.
type exporter struct {
	url     string
	client  http.Client
	log     *slog.Logger
	wanted  context.Context
	giveUp  context.CancelFunc // ends wanted, and with it this and every later export
	failing bool
}

func newExporter(url string, log *slog.Logger) *exporter {
	e := &exporter{url: url, log: log, client: http.Client{
		Timeout:       exportTimeout,
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	e.wanted, e.giveUp = context.WithCancel(context.Background())
	return e
}

// ExportSpans logs the start and the end of an outage. It returns no error, which the
// SDK would print for every batch, past the server's log.
func (e *exporter) ExportSpans(_ context.Context, spans []sdk.ReadOnlySpan) error {
	if len(spans) == 0 {
		return nil
	}
	err := e.post(encode(spans))
	if err != nil && !e.failing {
		e.log.Warn("cannot send traces to trace-endpoint; dropping them until it answers", "error", err)
	} else if err == nil && e.failing {
		e.log.Info("sending traces again")
	}
	e.failing = err != nil
	return nil
}

func (e *exporter) Shutdown(context.Context) error {
	e.giveUp()
	e.client.CloseIdleConnections()
	return nil
}

func (e *exporter) post(b batch) error {
	body, err := json.Marshal(b)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(e.wanted, http.MethodPost, e.url, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := e.client.Do(request)
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err // the URL may hold a token
	} else if err != nil {
		return err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // so that the connection can be used again
	if response.StatusCode/100 != 2 {
		return fmt.Errorf("it answered with status %d", response.StatusCode)
	}
	return nil
}

// In OTLP's JSON, identifiers are hexadecimal, 64-bit integers are strings, and enums are numbers.
type (
	batch struct {
		ResourceSpans [1]struct {
			Resource struct {
				Attributes []keyValue `json:"attributes"`
			} `json:"resource"`
			ScopeSpans [1]struct {
				Scope struct {
					Name string `json:"name"`
				} `json:"scope"`
				Spans []span `json:"spans"`
			} `json:"scopeSpans"`
		} `json:"resourceSpans"`
	}
	span struct {
		TraceID    string     `json:"traceId"`
		SpanID     string     `json:"spanId"`
		ParentID   string     `json:"parentSpanId,omitempty"`
		TraceState string     `json:"traceState,omitempty"`
		Name       string     `json:"name"`
		Kind       int        `json:"kind"`
		Start      int64      `json:"startTimeUnixNano,string"`
		End        int64      `json:"endTimeUnixNano,string"`
		Attributes []keyValue `json:"attributes"`
		Status     struct {
			Code int `json:"code"`
		} `json:"status"`
	}
	keyValue struct {
		Key   string            `json:"key"`
		Value map[string]string `json:"value"` // by the name of its type
	}
)

// statusError is OTLP's number for codes.Error, which has another.
const statusError = 2

// encode needs spans of one tracer, and at least one.
func encode(spans []sdk.ReadOnlySpan) (b batch) {
	service := &b.ResourceSpans[0]
	service.Resource.Attributes = keyValues(spans[0].Resource().Attributes())
	scope := &service.ScopeSpans[0]
	scope.Scope.Name = scopeName
	for _, s := range spans {
		id := s.SpanContext()
		out := span{
			TraceID: id.TraceID().String(), SpanID: id.SpanID().String(), TraceState: id.TraceState().String(),
			Name: s.Name(), Kind: int(s.SpanKind()), Attributes: keyValues(s.Attributes()),
			Start: s.StartTime().UnixNano(), End: s.EndTime().UnixNano(),
		}
		if s.Parent().IsValid() {
			out.ParentID = s.Parent().SpanID().String()
		}
		if s.Status().Code == codes.Error {
			out.Status.Code = statusError
		}
		scope.Spans = append(scope.Spans, out)
	}
	return b
}

func keyValues(attributes []attribute.KeyValue) []keyValue {
	out := make([]keyValue, len(attributes))
	for i, a := range attributes {
		kind := "stringValue"
		if a.Value.Type() == attribute.INT64 {
			kind = "intValue"
		}
		out[i] = keyValue{string(a.Key), map[string]string{kind: a.Value.String()}}
	}
	return out
}
