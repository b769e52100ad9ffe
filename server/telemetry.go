package server

import (
	"net/http"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/telemetry"
)

// startTraces comes before all that is traced, and stopTraces after it.
func (s *Server) startTraces(v *settings.Values) {
	s.tracer = telemetry.NewTracer(v.TraceEndpoint, v.TraceRatio, s.log)
}

func (s *Server) stopTraces() {
	if s.tracer != nil {
		s.tracer.Stop()
	}
}

func (s *Server) commandTracer() engine.Tracer {
	if s.tracer == nil {
		return nil
	}
	return s.tracer
}

func (s *Server) traceSnapshot(took time.Duration, bytes int64, err error) {
	if s.tracer != nil {
		s.tracer.Snapshot(took, bytes, err)
	}
}

func (s *Server) traceRoute(pattern string, route http.Handler) http.Handler {
	if s.tracer == nil {
		return route
	}
	return s.tracer.Wrap(pattern, route)
}
