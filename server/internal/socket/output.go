package socket

import (
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
)

// chunkSize is the size up to which queued writes are merged, and the most that one blocking write
// is given, so that the counters follow the peer's progress.
const chunkSize = 64 << 10

// An output sends bytes in order without making its callers wait for the peer. What the socket does
// not take at once goes to a queue, which has a goroutine for as long as it is not empty.
type output struct {
	conn   net.Conn
	raw    *rawConn     // nil if every write must be queued
	limit  func() int64 // may be nil; never called under mu
	stall  time.Duration
	drop   func(reason error) // ends the connection; never called under mu
	unsent *atomic.Int64      // the total of queued for many outputs; may be nil

	mu      sync.Mutex
	queue   chunks
	writing chan struct{} // closed when the goroutine ends; nil when there is none
	holding bool          // replies are being built, and frames from send must follow them
	held    chunks
	closing bool // nothing more is accepted, and the peer must keep reading

	queued, total atomic.Int64 // queued includes held and the write in progress
}

// count adds to the bytes that are queued.
func (o *output) count(n int64) {
	if o.queued.Add(n); o.unsent != nil {
		o.unsent.Add(n)
	}
}

// hold makes frames from send wait for the next write.
func (o *output) hold() {
	o.mu.Lock()
	o.holding = true
	o.mu.Unlock()
}

// write sends pieces, which it keeps, then replies, and then the held frames. It goes on holding if
// told to. If it reports true, it has kept the storage of replies too.
func (o *output) write(pieces [][]byte, replies []byte, hold bool) (kept bool) {
	o.mu.Lock()
	backlog := o.queued.Load() > 0
	rest := replies
	switch {
	case o.closing:
		pieces, rest = nil, nil
	case len(pieces) > 0:
		o.queue = append(o.queue, pieces...)
		o.count(chunks(pieces).size())
	case len(rest) > 0 && o.writing == nil && o.raw != nil:
		rest = o.raw.tryWrite(rest)
		o.total.Add(int64(len(replies) - len(rest)))
	}
	if len(rest) > 0 {
		o.count(int64(len(rest)))
		// Copy, unless the rest is large and most of its storage: the limit should mean memory.
		kept = len(rest) >= chunkSize && len(rest) >= cap(replies)/2
		o.queue.add(rest, kept)
	}
	if len(o.held) > 0 {
		o.queue, o.held = append(o.queue, o.held...), nil
	}
	o.holding = hold
	o.start()
	o.mu.Unlock()
	// The writer has bounded these replies, so a peer that has read all earlier ones is not at fault.
	if backlog && len(pieces)+len(rest) > 0 {
		o.enforceLimit()
	}
	return kept
}

// send queues frame, or a copy of a small one. It leaves the system call to the goroutine, which
// merges a burst.
func (o *output) send(frame []byte) {
	if len(frame) == 0 {
		return
	}
	o.mu.Lock()
	if !o.closing {
		o.count(int64(len(frame)))
		if shared := len(frame) >= resp.LargeSize; o.holding {
			o.held.add(frame, shared)
		} else {
			o.queue.add(frame, shared)
			o.start()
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

// start makes sure that the queue is being written. The caller holds mu.
func (o *output) start() {
	if o.writing == nil && len(o.queue) > 0 {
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
		o.count(int64(-n))
		o.total.Add(int64(n))
		timeout := errors.Is(err, os.ErrDeadlineExceeded)
		if err == nil || (timeout && n > 0) {
			continue
		}
		o.count(int64(-len(b)))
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
	o.count(-o.held.size() - o.queue.size())
	o.closing, o.queue, o.held = true, nil, nil
}

// chunks are bytes that wait to be written. One that is shared has no spare capacity.
type chunks [][]byte

// add appends b, or a copy unless b may be kept.
func (c *chunks) add(b []byte, keep bool) {
	switch last := len(*c) - 1; {
	case last >= 0 && len((*c)[last])+len(b) <= chunkSize:
		(*c)[last] = append((*c)[last], b...)
	case keep:
		*c = append(*c, slices.Clip(b))
	default:
		*c = append(*c, slices.Clone(b))
	}
}

func (c chunks) size() (n int64) {
	for _, b := range c {
		n += int64(len(b))
	}
	return n
}
