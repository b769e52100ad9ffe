package engine

import (
	"context"
	"strings"
	"time"
)

// A Tracer is told of work that has just ended. It may be called with the store's
// locks held, so it must not wait.
type Tracer interface {
	// Trace is given the context of the request that asked for the work, if there is one.
	Trace(context.Context, Work)
}

// Work is a slow command, or a command's read of the past. It holds nothing that a
// client has written.
type Work struct {
	Command string // such as "config|get"
	DB      int
	Past    bool
	Took    time.Duration
	Failure string // for a read of the past, the first word of its error
}

// A requester is a Peer whose commands belong to requests.
type requester interface{ Context() context.Context }

func (sw *Stopwatch) traceWork(w Work) {
	s := sw.session
	ctx := context.Background()
	if r, ok := s.Peer.(requester); ok {
		ctx = r.Context()
	}
	w.DB = s.Profile.DB
	s.engine.tracer.Trace(ctx, w)
}

// TraceHistoryRead notes a read of the past. It takes a pointer, so that it can be deferred.
func (sw *Stopwatch) TraceHistoryRead(began time.Time, err *error) {
	c := &sw.session.call
	if c.Engine.tracer == nil {
		return
	}
	w := Work{Command: c.Cmd.FullName, Past: true, Took: time.Since(began)}
	if *err != nil {
		w.Failure, _, _ = strings.Cut(c.Engine.errorText(*err), " ")
	}
	sw.traceWork(w)
}
