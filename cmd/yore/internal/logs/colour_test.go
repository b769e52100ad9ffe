package logs

import (
	"log/slog"
	"strings"
	"testing"
)

func TestColouredRequests(t *testing.T) {
	var out strings.Builder
	log := slog.New(colouredRequests{slog.NewTextHandler(&out, nil), &out})
	log.Info("request", "method", "GET", "path", "/v1/kv/\u009b2J", "status", 404, "user", "\x1b[2J")
	log.Info("stopped")
	for _, want := range []string{"\x1b[33m404\x1b[0m", `/v1/kv/\u009b2J`, `\x1b[2J`, "level=INFO msg=stopped\n"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("%q is missing from %q", want, out.String())
		}
	}
	if showsColour(&out) {
		t.Error("what is not a terminal would get colours")
	}
}
