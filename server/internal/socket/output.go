package socket

import (
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"
)

// chunkSize is the size up to which queued writes are merged, and the most that one blocking write
// is given, so that the counters follow the peer's progress.
const chunkSize = 64 << 10

// An output sends bytes in order without making its callers wait for the peer. What the socket does
// not take at once goes to a queue, which has a goroutine for as long as it is not empty.
type output struct {
	conn  net.Conn
	raw   *rawConn     // nil if every write must be queued
	limit func() int64 // may be nil; never called under mu
	stall time.Duration
	drop  func(reason error) // ends the connection; never called under mu

	mu      sync.Mutex
	queue   [][]byte
	writing chan struct{} // closed when the goroutine ends; nil when there is none
	holding bool          // replies are being built, and frames from send must follow them
	held    []byte
	closing bool // nothing more is accepted, and the peer must keep reading

	queued, total atomic.Int64 // queued includes held and the write in progress
}

// hold makes frames from send wait for the next write.
func (o *output) hold() {
	o.mu.Lock()
	o.holding = true
	o.mu.Unlock()
}

// write sends replies and then the held frames, and goes on holding if told to. If it reports true, it
// has kept the storage of replies.
func (o *output) write(replies []byte, hold bool) (kept bool) {
	o.mu.Lock()
	rest := replies
	if o.closing {
		rest = nil
	} else if len(rest) > 0 && o.writing == nil && o.raw != nil {
		rest = o.raw.tryWrite(rest)
		o.total.Add(int64(len(replies) - len(rest)))
	}
	if len(rest) > 0 {
		o.queued.Add(int64(len(rest)))
		// Copy, unless the rest is large and most of its storage: the limit should mean memory.
		kept = len(rest) >= chunkSize && len(rest) >= cap(replies)/2
		o.enqueue(rest, kept)
	}
	if len(o.held) > 0 {
		o.enqueue(o.held, true)
		o.held = nil
	}
	o.holding = hold
	o.mu.Unlock()
	if len(rest) > 0 {
		o.enforceLimit()
	}
	return kept
}

// send queues a copy of frame. It leaves the system call to the goroutine, which merges a burst.
func (o *output) send(frame []byte) {
	if len(frame) == 0 {
		return
	}
	o.mu.Lock()
	if !o.closing {
		o.queued.Add(int64(len(frame)))
		if o.holding {
			o.held = append(o.held, frame...)
		} else {
			o.enqueue(frame, false)
		}
	}
	o.mu.Unlock()
	o.enforceLimit()
}

func (o *output) enforceLimit() {
	if o.limit == nil {
		return
	}
	if limit := o.limit(); limit > 0 && o.queued.Load() > limit {
		o.drop(ErrOutputLimit)
	}
}

// enqueue adds b, or a copy if it is not owned. The caller holds mu.
func (o *output) enqueue(b []byte, owned bool) {
	switch last := len(o.queue) - 1; {
	case last >= 0 && len(o.queue[last])+len(b) <= chunkSize:
		o.queue[last] = append(o.queue[last], b...)
	case owned:
		o.queue = append(o.queue, b)
	default:
		o.queue = append(o.queue, append([]byte(nil), b...))
	}
	if o.writing == nil {
		o.writing = make(chan struct{})
		go o.run(o.writing)
	}
}

func (o *output) run(done chan struct{}) {
	defer close(done)
	for b := o.dequeue(); b != nil; b = o.dequeue() {
		if err := o.writeAll(b); err != nil {
			o.drop(err)
		}
	}
}

// dequeue returns the next bytes to write, or nil, after which the goroutine must end.
func (o *output) dequeue() []byte {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.queue) == 0 {
		o.queue, o.writing = nil, nil
		return nil
	}
	b := o.queue[0]
	o.queue[0], o.queue = nil, o.queue[1:]
	return b
}

func (o *output) writeAll(b []byte) error {
	for len(b) > 0 {
		o.mu.Lock()
		if o.closing {
			o.extendDeadline()
		}
		o.mu.Unlock()
		n, err := o.conn.Write(b[:min(len(b), chunkSize)])
		b = b[n:]
		o.queued.Add(int64(-n))
		o.total.Add(int64(n))
		timeout := errors.Is(err, os.ErrDeadlineExceeded)
		if err == nil || (timeout && n > 0) {
			continue
		}
		o.queued.Add(int64(-len(b)))
		if timeout {
			return ErrStalled
		}
		return err
	}
	return nil
}

// extendDeadline fails only on a closed connection, which the next write reports.
func (o *output) extendDeadline() { _ = o.conn.SetWriteDeadline(time.Now().Add(o.stall)) }

// finish accepts no more, and waits until the queue is written or the peer stalls.
func (o *output) finish() {
	o.mu.Lock()
	writing := o.writing
	if !o.closing {
		o.closing = true
		o.extendDeadline()
	}
	o.mu.Unlock()
	if writing != nil {
		<-writing
	}
}

// discard accepts no more, and forgets what is waiting.
func (o *output) discard() {
	o.mu.Lock()
	defer o.mu.Unlock()
	size := len(o.held)
	for _, b := range o.queue {
		size += len(b)
	}
	o.queued.Add(int64(-size))
	o.closing, o.queue, o.held = true, nil, nil
}
