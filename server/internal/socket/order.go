package socket

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxWait is the longest that a request waits for all the earlier ones together.
	maxWait = 20 * time.Millisecond
	// maxRun is how long running commands keep later requests waiting.
	maxRun = time.Millisecond
	// slowRun is how long a connection's commands may run before its next ones are not waited for.
	slowRun = 250 * time.Microsecond

	// Turns add to a backlog that shrinks as time passes; see charge. When it passes maxBacklog, order
	// is costing throughput, and is not kept for pauseLength.
	maxBacklog  = 100 * time.Millisecond
	pauseLength = 250 * time.Millisecond
)

// An Order makes the requests of many connections run in the order in which they arrived.
//
// Go does not. Its poller wakes the goroutines of ready sockets last first, a goroutine that has just
// replied reads again ahead of those that have yet to be woken, and on two cores they race. So before
// a connection reads, it asks the system which sockets have input, oldest first, and each of those
// gets a turn in a queue. Reading and replying stay parallel. Only running waits for the turn.
//
// An Order only ever delays a request, and for no longer than maxWait. It is safe for concurrent use.
type Order struct {
	epoch  time.Time
	paused atomic.Bool // changes under mu

	mu          sync.Mutex
	arrivals    *arrivals // nil once closed
	members     map[int32]*member
	lastID      int32
	turns       []turn // the queue is turns[first:]
	first       int
	lastTurn    uint64
	waiting     int         // members that are waiting for their turn
	timer       *time.Timer // calls check
	timerSet    bool
	lastEnd     time.Duration // when a turn last ended
	backlogEnds time.Duration
}

// A turn is over once its number is neither the current nor the next one of its member.
type turn struct {
	member *member
	number uint64
	queued time.Duration
}

// NewOrder returns an Order that must be closed. It returns nil, which keeps no order, on a system
// that does not tell in which order input arrives.
func NewOrder() (*Order, error) {
	list, err := newArrivals()
	if list == nil {
		return nil, err
	}
	// No time since the epoch is 0.
	return &Order{epoch: time.Now().Add(-1), arrivals: list, members: make(map[int32]*member)}, nil
}

// Close frees the Order's descriptor. Its connections go on, in no order.
func (o *Order) Close() {
	if o == nil {
		return
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.arrivals != nil {
		o.arrivals.close()
		o.arrivals = nil
		o.pause()
	}
}

func (o *Order) now() time.Duration { return time.Since(o.epoch) }

// join returns nil if the socket cannot be watched.
func (o *Order) join(fd uintptr) *member {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.lastID++
	for o.members[o.lastID] != nil {
		o.lastID++
	}
	if o.arrivals == nil || o.arrivals.add(fd, o.lastID) != nil {
		return nil
	}
	m := &member{order: o, id: o.lastID, wake: make(chan struct{}, 1)}
	o.members[m.id] = m
	return m
}

// collect gives turns to the members that have new input. Like the methods that follow, up to check,
// it needs mu.
func (o *Order) collect(now time.Duration) {
	for left := len(o.members); left > 0; {
		ids, more := o.arrivals.next()
		for _, id := range ids {
			if m := o.members[id]; m != nil && !m.excused.Load() {
				o.enqueue(m, now)
			}
		}
		if !more {
			return
		}
		left -= len(ids)
	}
}

// enqueue gives m a turn for its unread input, unless it has one.
func (o *Order) enqueue(m *member, now time.Duration) {
	if m.next.Load() != 0 {
		return
	}
	if o.first > len(o.turns)/2 {
		kept := copy(o.turns, o.turns[o.first:])
		clear(o.turns[kept:])
		o.turns, o.first = o.turns[:kept], 0
	}
	o.lastTurn++
	m.next.Store(o.lastTurn)
	o.turns = append(o.turns, turn{m, o.lastTurn, now})
}

// advance removes the turns at the front that are over or overdue, and wakes the member of the next.
func (o *Order) advance(now time.Duration) {
	for ; o.first < len(o.turns); o.first++ {
		t := &o.turns[o.first]
		if m := t.member; t.number == m.current || t.number == m.next.Load() {
			if !t.overdue(now) {
				o.release(m)
				return
			}
			o.excuse(m)
		}
		*t = turn{}
	}
}

func (t *turn) overdue(now time.Duration) bool {
	started := time.Duration(t.member.started.Load())
	return now-t.queued >= maxWait || started != 0 && now-started >= maxRun
}

// release ends m's wait, if it is waiting.
func (o *Order) release(m *member) {
	if m.waiting {
		m.waiting = false
		o.waiting--
		m.wake <- struct{}{}
	}
}

func (o *Order) excuse(m *member) {
	m.excused.Store(true)
	o.cancel(m)
}

// cancel ends both of m's turns.
func (o *Order) cancel(m *member) {
	m.next.Store(0)
	m.current = 0
	o.release(m)
}

// charge adds a turn that has ended to the backlog, and pauses if that is too long. After a pause the
// backlog is still nearly full, so that the next comes soon if the load has not fallen.
//
// A turn counts for its length, and for at most twice the time since the one before it ended. So the
// backlog grows only while the queue holds more than one request on average, and is in use for more than
// half of the time. Neither one busy client nor a burst from many is enough.
func (o *Order) charge(length, now time.Duration) {
	o.backlogEnds = max(o.backlogEnds, now) + min(length, 2*(now-o.lastEnd), 2*slowRun)
	o.lastEnd = now
	if o.backlogEnds-now > maxBacklog && !o.paused.Load() {
		o.backlogEnds = now + pauseLength + maxBacklog*9/10
		o.pause()
		time.AfterFunc(pauseLength, o.resume)
	}
}

func (o *Order) pause() {
	o.paused.Store(true)
	for _, t := range o.turns[o.first:] {
		o.cancel(t.member)
	}
	o.turns, o.first = nil, 0
}

// setTimer makes sure that check is called while any member is waiting.
func (o *Order) setTimer() {
	if o.waiting == 0 || o.timerSet {
		return
	}
	o.timerSet = true
	if o.timer == nil {
		o.timer = time.AfterFunc(maxRun, o.check)
	} else {
		o.timer.Reset(maxRun)
	}
}

func (o *Order) check() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.timerSet = false
	o.advance(o.now())
	o.setTimer()
}

func (o *Order) resume() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.paused.Store(o.arrivals == nil)
}
