package sched

import (
	"runtime"
	"time"

	"github.com/yoredb/yore/internal/sys/process"
)

const (
	// busyShare is the part of the cores that throttled work takes however busy they are.
	busyShare = 0.0125
	// idleShare is how much of the cores the whole process may use before throttled work slows down.
	idleShare = 0.5
	// loadInterval is how often the load is measured. The system counts processor time in ticks,
	// so a much shorter interval would be noise.
	loadInterval = 100 * time.Millisecond
	// minPause is the shortest pause that is worth a timer.
	minPause = 2 * time.Millisecond
)

// A Throttle paces work that can wait, such as compression. The work gets the processor time that
// the rest of the process leaves of half the cores, and never less than an eightieth of the cores.
// It is for one goroutine.
type Throttle struct {
	stop  <-chan struct{}
	slice TimeSlice
	load  loadMeter

	resumed time.Duration // when Pause last returned
	owed    time.Duration // pause that has yet to be taken
}

// NewThrottle starts to pace work. Closing stop ends any pause.
func NewThrottle(stop <-chan struct{}) *Throttle {
	t := &Throttle{stop: stop, resumed: time.Since(epoch)}
	t.load = loadMeter{at: t.resumed, processor: processorTime()}
	return t
}

// Pause is called between pieces of work that each take well under a millisecond. It reports
// whether to go on.
func (t *Throttle) Pause() bool {
	now := time.Since(epoch)
	worked := now - t.resumed
	if worked > loadInterval {
		// The work had stopped, or was waiting for the disk. What was measured before is out of date.
		t.load, worked = loadMeter{at: now, processor: processorTime()}, 0
	}
	share := t.load.share(now, worked, processorTime, float64(runtime.GOMAXPROCS(0)))
	// A piece that took long was waiting for the disk or for a core, and is not made to wait again.
	t.owed += time.Duration(float64(min(worked, time.Millisecond)) * (1/share - 1))
	if t.owed < minPause {
		t.slice.Yield()
	} else {
		timer := time.NewTimer(t.owed)
		select {
		case <-timer.C:
		case <-t.stop:
			timer.Stop()
		}
		t.owed = 0
	}
	t.resumed = time.Since(epoch)
	select {
	case <-t.stop:
		return false
	default:
		return true
	}
}

// A loadMeter measures how many cores the rest of the process uses.
type loadMeter struct {
	at, processor time.Duration // the last reading of each clock
	worked        time.Duration // by the throttled work since then
	spare         float64       // cores that it may use; 0 until that is measured
}

// share takes note of a piece of work, and returns how much of one core the work may use.
func (m *loadMeter) share(now, worked time.Duration, processor func() time.Duration, cores float64) float64 {
	m.worked += worked
	if elapsed := now - m.at; elapsed >= loadInterval {
		used := processor()
		others := float64(used-m.processor-m.worked) / float64(elapsed)
		*m = loadMeter{at: now, processor: used, spare: idleShare*cores - max(others, 0)}
	}
	return min(max(m.spare, busyShare*cores), 1)
}

// processorTime is 0 where the system does not tell, so the process is then taken to be idle.
func processorTime() time.Duration {
	user, system, _ := process.CPUTime()
	return user + system
}
