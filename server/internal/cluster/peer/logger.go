package peer

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"
)

const repeatAfter = 10 * time.Second

// A throttledLog lets each warning through once in a while, because a node that is
// down causes the same one many times a second.
type throttledLog struct {
	log *slog.Logger
	now func() time.Time

	mu   sync.Mutex
	last map[string]time.Time // by message
}

func newThrottledLog(log *slog.Logger, now func() time.Time) *throttledLog {
	return &throttledLog{log: log, now: now, last: map[string]time.Time{}}
}

func (q *throttledLog) warn(message string, args ...any) {
	if q.due(message) {
		q.log.Warn(message, args...)
	}
}

func (q *throttledLog) due(message string) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	now := q.now()
	maps.DeleteFunc(q.last, func(_ string, at time.Time) bool { return now.Sub(at) >= repeatAfter })
	_, recent := q.last[message]
	if !recent {
		q.last[message] = now
	}
	return !recent
}

// Logger returns a logger for Raft. Its warnings and errors become warnings,
// each at most once in ten seconds, and all else becomes debug output.
func Logger(log *slog.Logger) hclog.Logger {
	l := hclog.NewInterceptLogger(&hclog.LoggerOptions{Output: io.Discard, Level: hclog.Off})
	l.RegisterSink(newThrottledLog(log, time.Now))
	return l
}

// Accept implements hclog.SinkAdapter.
func (q *throttledLog) Accept(_ string, from hclog.Level, message string, args ...any) {
	level := slog.LevelDebug
	if from >= hclog.Warn && q.due(message) {
		level = slog.LevelWarn
	}
	if !q.log.Enabled(context.Background(), level) {
		return
	}
	args = slices.Clone(args)
	for i, arg := range args {
		switch arg := arg.(type) {
		case hclog.Format:
			if len(arg) > 0 {
				args[i] = fmt.Sprintf(fmt.Sprint(arg[0]), arg[1:]...)
			}
		case fmt.Stringer: // such as a *raft.Raft, which a JSON log could not show
			args[i] = fmt.Sprint(arg)
		}
	}
	q.log.Log(context.Background(), level, "raft: "+message, args...)
}
