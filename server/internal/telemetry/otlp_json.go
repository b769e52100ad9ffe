package telemetry

import (
	"encoding/json"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
)

var jsonEncoding = encoding{
	contentType: "application/json",
	request:     func(spans []sdk.ReadOnlySpan) ([]byte, error) { return json.Marshal(encode(spans)) },
	response: func(body []byte) partialSuccess {
		var reply struct {
			PartialSuccess struct {
				RejectedSpans json.Number `json:"rejectedSpans"` // a number or a string
				ErrorMessage  string      `json:"errorMessage"`
			} `json:"partialSuccess"`
		}
		_ = json.Unmarshal(body, &reply) // the status has said that the spans were taken
		rejected, _ := reply.PartialSuccess.RejectedSpans.Int64()
		return partialSuccess{rejected, reply.PartialSuccess.ErrorMessage}
	},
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
