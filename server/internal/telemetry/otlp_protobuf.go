package telemetry

import (
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"google.golang.org/protobuf/encoding/protowire"
)

var protobufEncoding = encoding{contentType: "application/x-protobuf", request: protobufRequest, response: protobufResponse}

// A message is an encoded Protocol Buffers message. Each method appends the field of a number.
type message []byte

func (m message) bytes(field protowire.Number, value []byte) message {
	return protowire.AppendBytes(protowire.AppendTag(m, field, protowire.BytesType), value)
}

func (m message) text(field protowire.Number, value string) message {
	return protowire.AppendString(protowire.AppendTag(m, field, protowire.BytesType), value)
}

func (m message) varint(field protowire.Number, value int64) message {
	return protowire.AppendVarint(protowire.AppendTag(m, field, protowire.VarintType), uint64(value))
}

func (m message) fixed64(field protowire.Number, value int64) message {
	return protowire.AppendFixed64(protowire.AppendTag(m, field, protowire.Fixed64Type), uint64(value))
}

// attributes appends, for each attribute:
//
//	KeyValue  1 key, 2 value
//	AnyValue  1 string_value, or 3 int_value
func (m message) attributes(field protowire.Number, attributes []attribute.KeyValue) message {
	for _, a := range attributes {
		value := message{}.text(1, validUTF8(a.Value.String()))
		if a.Value.Type() == attribute.INT64 {
			value = message{}.varint(3, a.Value.AsInt64())
		}
		m = m.bytes(field, message{}.text(1, validUTF8(string(a.Key))).bytes(2, value))
	}
	return m
}

// validUTF8 mends text for which a collector would refuse the whole batch.
func validUTF8(text string) string { return string([]rune(text)) }

// protobufRequest encodes:
//
//	ExportTraceServiceRequest  1 resource_spans
//	ResourceSpans              1 resource, 2 scope_spans
//	Resource                   1 attributes
//	ScopeSpans                 1 scope, 2 spans
//	InstrumentationScope       1 name
func protobufRequest(spans []sdk.ReadOnlySpan) ([]byte, error) {
	scope := message{}.bytes(1, message{}.text(1, scopeName))
	for _, s := range spans {
		scope = scope.bytes(2, protobufSpan(s))
	}
	resource := message{}.attributes(1, spans[0].Resource().Attributes())
	return message{}.bytes(1, message{}.bytes(1, resource).bytes(2, scope)), nil
}

// protobufSpan encodes:
//
//	Span    1 trace_id, 2 span_id, 3 trace_state, 4 parent_span_id, 5 name, 6 kind,
//	        7 start_time_unix_nano, 8 end_time_unix_nano, 9 attributes, 15 status
//	Status  3 code
func protobufSpan(s sdk.ReadOnlySpan) message {
	id := s.SpanContext()
	traceID, spanID, parentID := id.TraceID(), id.SpanID(), s.Parent().SpanID()
	m := message{}.bytes(1, traceID[:]).bytes(2, spanID[:]).text(3, id.TraceState().String())
	if s.Parent().IsValid() {
		m = m.bytes(4, parentID[:])
	}
	m = m.text(5, s.Name()).varint(6, int64(s.SpanKind()))
	m = m.fixed64(7, s.StartTime().UnixNano()).fixed64(8, s.EndTime().UnixNano())
	m = m.attributes(9, s.Attributes())
	if s.Status().Code == codes.Error {
		m = m.bytes(15, message{}.varint(3, statusError))
	}
	return m
}

// protobufResponse decodes:
//
//	ExportTraceServiceResponse  1 partial_success
//	ExportTracePartialSuccess   1 rejected_spans, 2 error_message
func protobufResponse(body []byte) partialSuccess {
	partial, _ := protowire.ConsumeBytes(message(body).find(1, protowire.BytesType))
	rejected, _ := protowire.ConsumeVarint(message(partial).find(1, protowire.VarintType))
	text, _ := protowire.ConsumeString(message(partial).find(2, protowire.BytesType))
	return partialSuccess{int64(rejected), text}
}

// find returns the message from a field's value on, or nil if it lacks the field or is malformed.
func (m message) find(field protowire.Number, kind protowire.Type) []byte {
	for {
		number, found, size := protowire.ConsumeField(m)
		if size < 0 {
			return nil
		}
		if number == field && found == kind {
			_, _, tagSize := protowire.ConsumeTag(m)
			return m[tagSize:]
		}
		m = m[size:]
	}
}
