package socket

import (
	"sync/atomic"
	"time"
)

// A member is one connection of an Order. A nil member keeps no order. Its methods belong to the
// connection's goroutine, apart from leave.
type member struct {
	order *Order
	id    int32
	wake  chan struct{}

	// These change under order.mu.
	next    atomic.Uint64 // the turn of input that has yet to be read, or 0
	current uint64        // the turn of the input that was read last, or 0
	waiting bool

	excused atomic.Bool  // it will not read soon, and so gets no turn
	started atomic.Int64 // when its commands began to run, or 0

	taken time.Duration // when it took its current turn, or 0
	slow  bool          // its last commands ran for longer than slowRun
}

// ordered reports whether m should take a turn before it reads.
func (m *member) ordered() bool { return m != nil && !m.order.paused.Load() }

// hasInput reports whether m is known to have unread input.
func (m *member) hasInput() bool { return m.next.Load() != 0 }

// take begins the turn of m's unread input. It must come before the read, which takes the socket
// off the system's list, and end must follow.
func (m *member) take() {
	o := m.order
	now := o.now()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.paused.Load() {
		return
	}
	if !m.hasInput() {
		o.collect(now)
		o.enqueue(m, now)
	}
	m.current, m.taken = m.next.Swap(0), now
}

// wait returns when the commands that m has read may run.
func (m *member) wait() {
	if m == nil || m.taken == 0 {
		return
	}
	o, now := m.order, m.taken
	o.mu.Lock()
	o.advance(now)
	waits := m.current != 0 && o.turns[o.first].number != m.current
	if waits {
		m.waiting = true
		o.waiting++
		o.setTimer()
	}
	o.mu.Unlock()
	if waits {
		<-m.wake
	}
	m.started.Store(int64(o.now()))
	if m.slow {
		m.stepAside()
	}
}

// end lets the next request run.
func (m *member) end() {
	if m == nil || m.taken == 0 {
		return
	}
	o := m.order
	now := o.now()
	o.mu.Lock()
	defer o.mu.Unlock()
	if started := time.Duration(m.started.Swap(0)); started != 0 {
		m.slow = now-started > slowRun
	}
	if m.current != 0 {
		o.charge(now-m.taken, now)
	}
	m.current, m.taken = 0, 0
	o.advance(now)
}

// stepAside ends m's turns, and gives it none for new input until rejoin.
func (m *member) stepAside() {
	if m == nil {
		return
	}
	o := m.order
	o.mu.Lock()
	defer o.mu.Unlock()
	o.excuse(m)
	o.advance(o.now())
}

// rejoin says that m is about to read.
func (m *member) rejoin() {
	if m != nil && m.excused.Load() {
		m.excused.Store(false)
	}
}

// leave is stepAside for good. It may be called from any goroutine.
func (m *member) leave() {
	if m == nil {
		return
	}
	o := m.order
	o.mu.Lock()
	if o.members[m.id] == m {
		delete(o.members, m.id)
	}
	o.mu.Unlock()
	m.stepAside()
}
