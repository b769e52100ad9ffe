package engine

import (
	"time"

	"github.com/yoredb/yore/server/internal/command"
	"github.com/yoredb/yore/server/internal/stats"
)

// Two readings of the clock cost a twentieth of a pipelined GET, so a command is
// timed unless it is sure to be brief: it follows another in a pipeline or
// transaction, takes constant time, and has few and small arguments. Even then it
// is timed once in timeEvery calls, and always if a threshold is low enough to
// catch it. If its reply turns out large, it is charged the time since the session
// last read the clock, which adds at most the brief commands in between.
const (
	timeEvery      = 64
	briefArgs      = 16
	briefBytes     = 16 << 10
	briefThreshold = time.Millisecond
)

// A Stopwatch is the part of a session that times its commands. Its readings count from
// Engine.epoch.
type Stopwatch struct {
	session *Session

	last     time.Duration // the latest reading
	waited   time.Duration // left out of the readings
	midBatch bool          // nothing has been flushed since
}

func (sw *Stopwatch) readClock() time.Duration {
	sw.last, sw.midBatch = time.Since(sw.session.engine.epoch)-sw.waited, true
	return sw.last
}

// discountSince sets the stopwatch back to an earlier reading, so that the time for which a
// handler was blocked does not make it a slow command.
func (sw *Stopwatch) discountSince(reading time.Duration) {
	waited := sw.readClock() - reading
	sw.last, sw.waited = reading, sw.waited+waited
}

func isBrief(cmd *command.Command, argv [][]byte) bool {
	if !cmd.ConstantTime || len(argv) > briefArgs {
		return false
	}
	size := 0
	for _, arg := range argv {
		size += len(arg)
	}
	return size <= briefBytes
}

// respondTimed is respond that also reports the command to the statistics, SLOWLOG, LATENCY
// and MONITOR.
func (s *Session) respondTimed(cmd *command.Command, argv [][]byte, t *stats.CommandCounters, alerts alert) {
	if alerts&(monitored|timeAll) == 0 && s.Stopwatch.midBatch && t.Calls.Load()%timeEvery != 0 && isBrief(cmd, argv) {
		start := s.call.Out.Len()
		s.respond(cmd, argv, t)
		if s.call.Out.Len()-start > briefBytes {
			began := s.Stopwatch.last
			s.Stopwatch.noteDuration(cmd, argv, s.Stopwatch.readClock()-began)
		}
		return
	}

	// A script is shown before the commands that it runs, and EXEC after them.
	if alerts&monitored != 0 && cmd.Has(command.SkipMonitor) {
		s.Monitor.record(cmd, argv)
	}
	began := s.Stopwatch.readClock()
	s.respond(cmd, argv, t)
	took := s.Stopwatch.readClock() - began
	t.AddDuration(took, s.engine.Settings().LatencyTracking)
	s.Stopwatch.noteDuration(cmd, argv, took)
	if alerts&monitored != 0 && !cmd.Has(command.SkipMonitor) {
		s.Monitor.record(cmd, argv)
	}
}

// noteDuration tells SLOWLOG and LATENCY of a command that reached their thresholds.
func (sw *Stopwatch) noteDuration(cmd *command.Command, argv [][]byte, took time.Duration) {
	s := sw.session
	e, v := s.engine, s.engine.Settings()
	if v.SlowlogMicros >= 0 && took.Microseconds() >= v.SlowlogMicros && !cmd.Has(command.SkipSlowlog) {
		e.SlowLog.Add(stats.SlowEntry{
			UnixTime: e.store.Tick() / int64(time.Second), Took: took, Words: stats.SlowWords(cmd, argv),
			Addr: s.Origin.Addr, Name: s.Profile.Name,
		}, v.SlowlogMaxLen)
		if e.tracer != nil {
			sw.traceWork(Work{Command: cmd.FullName, Took: took})
		}
	}
	if v.LatencyMillis > 0 && took.Milliseconds() >= v.LatencyMillis {
		event := "command"
		if cmd.Has(command.Fast) {
			event = "fast-command"
		}
		e.Spikes.Add(event, stats.Spike{UnixTime: e.store.Tick() / int64(time.Second), Millis: took.Milliseconds()})
	}
}
