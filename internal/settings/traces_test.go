package settings

import (
	"strings"
	"testing"
)

func TestTraceSettings(t *testing.T) {
	for text, want := range map[string]string{"": "", "http://c:4318/": "http://c:4318/v1/traces", "https://c/otlp/v1/traces": "https://c/otlp/v1/traces"} {
		if v, err := Parse(map[string]string{"trace-endpoint": text}); err != nil || v.TraceEndpoint != want {
			t.Errorf("%q gives %q, %v", text, v.TraceEndpoint, err)
		}
	}
	for _, bad := range [][2]string{{"trace-endpoint", "c:4318"}, {"trace-endpoint", "http://c:"}, {"trace-endpoint", "grpc://u:SECRET@c"}, {"trace-ratio", "NaN"}, {"trace-ratio", "5"}} {
		if _, err := Parse(map[string]string{bad[0]: bad[1]}); err == nil || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q gives %v", bad, err)
		}
	}
}
