package retention

import (
	"time"
)

// maxClockJump is how far the wall clock may move against the monotonic one without counting as a jump.
const maxClockJump = int64(time.Minute)

// clockJumps compares the wall clock with the monotonic one. A clock that is wrongly set a year
// ahead must not trim a week of history in an instant.
type clockJumps struct {
	wall, steady int64 // the last reading of each
	jumped       bool  // forward, at some time
	jumpedAt     int64 // by the monotonic clock
}

// ObserveClock takes a reading of both clocks. If the wall clock has jumped since the last reading,
// it returns how far. After a jump forward, nothing is trimmed by age for one retention period.
func (m *Manager) ObserveClock(wall, steady int64) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	c := &m.jumps
	jump := wall - c.wall - (steady - c.steady)
	first := c.wall == 0
	c.wall, c.steady = wall, steady
	if first || max(jump, -jump) <= maxClockJump {
		return 0
	}
	if jump > 0 {
		c.jumped, c.jumpedAt = true, steady
	}
	return time.Duration(jump)
}

// clockJumpedWithin reports whether the wall clock jumped forward less than d ago.
func (m *Manager) clockJumpedWithin(d time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.jumps.jumped && m.jumps.steady-m.jumps.jumpedAt < int64(d)
}
