package command

import (
	"math/bits"
	"time"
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

// A stopwatch times one session's commands. Its readings count from Engine.epoch.
type stopwatch struct {
	last     time.Duration // the latest reading
	waited   time.Duration // left out of the readings
	midBatch bool          // nothing has been flushed since
}

func (s *Session) readClock() time.Duration {
	w := &s.stopwatch
	w.last, w.midBatch = time.Since(s.engine.epoch)-w.waited, true
	return w.last
}

// discountSince sets the stopwatch back to a reading, for a handler that has been
// waiting since then: to block is not to be slow.
func (s *Session) discountSince(reading time.Duration) {
	waited := s.readClock() - reading
	s.stopwatch.last, s.stopwatch.waited = reading, s.stopwatch.waited+waited
}

func isBrief(cmd *command, argv [][]byte) bool {
	if !cmd.constantTime || len(argv) > briefArgs {
		return false
	}
	size := 0
	for _, arg := range argv {
		size += len(arg)
	}
	return size <= briefBytes
}

// answerObserved is answer, with all that statistics and operators learn of it.
func (s *Session) answerObserved(cmd *command, argv [][]byte, t *tally, alerts alert) {
	if alerts&(monitored|timeAll) == 0 && s.stopwatch.midBatch && t.calls.Load()%timeEvery != 0 && isBrief(cmd, argv) {
		start := s.call.Out.Len()
		s.answer(cmd, argv, t)
		if s.call.Out.Len()-start > briefBytes {
			began := s.stopwatch.last
			s.noteDuration(cmd, argv, s.readClock()-began)
		}
		return
	}

	// A script is shown before the commands that it runs, and EXEC after them.
	if alerts&monitored != 0 && cmd.is(skipMonitor) {
		s.trace(cmd, argv)
	}
	began := s.readClock()
	s.answer(cmd, argv, t)
	took := s.readClock() - began
	t.nanos.Add(int64(took))
	t.timed.Add(1)
	if s.engine.Settings().LatencyTracking {
		t.histogram[bucketOf(took)].Add(1)
	}
	s.noteDuration(cmd, argv, took)
	if alerts&monitored != 0 && !cmd.is(skipMonitor) {
		s.trace(cmd, argv)
	}
}

// noteDuration tells SLOWLOG and LATENCY of a command that reached their thresholds.
func (s *Session) noteDuration(cmd *command, argv [][]byte, took time.Duration) {
	e, v := s.engine, s.engine.Settings()
	if v.SlowlogMicros >= 0 && took.Microseconds() >= v.SlowlogMicros && !cmd.is(skipSlowlog) {
		e.slowlog.add(s.slowEntry(cmd, argv, took), v.SlowlogMaxLen)
		if e.tracer != nil {
			s.traceWork(Work{Command: cmd.fullName, Took: took})
		}
	}
	if v.LatencyMillis > 0 && took.Milliseconds() >= v.LatencyMillis {
		event := "command"
		if cmd.is(fast) {
			event = "fast-command"
		}
		e.spikes.add(event, spike{e.store.Tick() / int64(time.Second), took.Milliseconds()})
	}
}

// Bucket i of a histogram counts the durations of at most 2^i microseconds that
// fit no earlier one. The last, of 17 seconds, also takes all that are longer.
const buckets = 25

func bucketOf(took time.Duration) int {
	return min(bits.Len64(uint64(max(took-1, 0)/time.Microsecond)), buckets-1)
}
