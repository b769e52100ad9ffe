package socket

import (
	"cmp"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidwall/redcon"
	"github.com/yoredb/yore/internal/codec/resp"
)

// flushSize is how many bytes of replies may gather while more commands are waiting.
const flushSize = 64 << 10

// Options configure a [Guard]. The zero value is usable.
type Options struct {
	// AfterRead is called on the connection's goroutine each time that new bytes arrive, before the
	// commands in them are released.
	AfterRead func()

	// BeforeFlush is called on the connection's goroutine before the replies in [Guard.Out] leave,
	// and also after commands that wrote none. It may wait, and may rewrite the replies.
	BeforeFlush func()

	// OutputLimit returns how many bytes may wait for a slow peer before the connection is dropped;
	// 0 is no limit. It is called from flushes and from [Guard.Send], so on any goroutine.
	OutputLimit func() int64

	// Unsent, if set, is a total for many guards of [Stats.BufferedOut].
	Unsent *atomic.Int64

	// Order, if set, is shared by the guards whose requests are to run in the order of their arrival.
	// It takes effect if the connection is a syscall.Conn, or has a [Transport] that is.
	Order *Order

	// StallTimeout is how long a closing connection waits for a peer that reads nothing. The default
	// is 10 seconds.
	StallTimeout time.Duration
}

// A Guard is the net.Conn that redcon is given in place of a client's. It releases only whole, valid
// commands, and it owns the replies.
//
// Its methods belong to the connection's goroutine, the one on which redcon reads and runs the
// handler, unless they say otherwise. They may also be called before that goroutine starts.
type Guard struct {
	net.Conn
	afterRead, beforeFlush func()

	input    input
	framer   resp.Framer
	window   window
	batch    *batch // nil unless commands have been released
	frameErr error  // the protocol error that follows the last good frame, if any
	ended    bool   // Read has nothing more to return

	replies  resp.Writer
	storage  *buffer // holds the replies' buffer while it is borrowed from replyPool
	released bool    // commands may have run since the last flush
	holding  bool    // mirrors output.holding
	output   output

	idle      idleWait
	suspended atomic.Bool // redcon is letting go of the connection, or has done so

	authenticated atomic.Bool
	closing       atomic.Bool // no further command may run
	draining      atomic.Bool // no further byte may be read
	drainOnce     sync.Once
	closeOnce     sync.Once
	reason        atomic.Pointer[error]
}

// NewGuard wraps conn. If conn is a syscall.Conn, the guard uses its descriptor directly, which is
// faster, and lighter when idle.
func NewGuard(conn net.Conn, opts Options) *Guard {
	g := &Guard{Conn: conn, afterRead: opts.AfterRead, beforeFlush: opts.BeforeFlush}
	raw := newRawConn(conn, &g.input)
	g.input.conn, g.input.raw = conn, raw
	if opts.Order != nil {
		g.input.join(opts.Order)
	}
	g.output = output{
		conn:   conn,
		raw:    raw,
		limit:  opts.OutputLimit,
		stall:  cmp.Or(opts.StallTimeout, 10*time.Second),
		drop:   g.drop,
		unsent: opts.Unsent,
	}
	g.authenticated.Store(true)
	return g
}

// SetAuthenticated lifts or imposes the limits on unauthenticated clients: at most 10 arguments
// of 16 KB each, and one command released at a time, so that the limits on the command after an
// AUTH depend on its outcome. It may be called from any goroutine.
func (g *Guard) SetAuthenticated(ok bool) { g.authenticated.Store(ok) }

// Batch returns the arguments of the command that redcon has passed to its handler, and of those
// that were released with it. Each command has at least one.
//
// The arguments must not be appended to. They are valid until the handler returns; Flush and Watch
// leave them intact. After that their memory may serve another connection: copy whatever is kept.
func (g *Guard) Batch(first redcon.Command) [][][]byte {
	if !isPlaceholder(first.Raw) {
		g.batch.commands[0] = first.Args
	}
	return g.batch.commands
}

// Out returns the connection's reply buffer, always the same one. Every flush empties it. A flush
// that finds it overflowed drops the connection rather than send half a reply.
func (g *Guard) Out() *resp.Writer { return &g.replies }

// Read is for redcon's Reader alone. It puts one whole command in p, and when there is none it
// flushes and waits. Before it returns an error, it has delivered what the peer is owed.
func (g *Guard) Read(p []byte) (int, error) {
	if len(p) < windowSize {
		return 0, io.ErrShortBuffer
	}
	if g.batch != nil {
		g.batch.free()
		g.batch = nil
	}
	if g.replies.Len() >= flushSize {
		g.Flush()
	}
	for !g.closing.Load() {
		if n := g.release(p); n > 0 {
			g.beginReplies()
			return n, nil
		}
		if g.frameErr != nil || !g.receive(g.fillOrSuspend) {
			break
		}
	}
	if g.suspended.Load() {
		return 0, ErrSuspended
	}
	g.finish()
	return 0, cmp.Or(g.Err(), io.EOF)
}

// release makes a batch of the whole commands that have arrived, and puts the first in p.
func (g *Guard) release(p []byte) (n int) {
	defer g.input.publish()
	authenticated := g.authenticated.Load()
	first := g.nextFrame(authenticated)
	if first == nil {
		return 0
	}
	g.batch = batchPool.Get().(*batch)
	n, direct := g.window.put(p, first)
	if direct {
		g.batch.reserve()
	} else {
		g.batch.splitFrame(first)
	}
	// The framer is now between two commands, so it need not see those that are whole and regular.
	for authenticated && len(g.batch.commands) < maxBatch {
		in := g.input.bytes()
		if size := g.batch.split(in[:min(len(in), maxUnframed)]); size > 0 {
			g.input.start += size
		} else if frame := g.nextFrame(authenticated); frame != nil {
			g.batch.splitFrame(frame)
		} else {
			break
		}
	}
	return n
}

// nextFrame takes the next command from the input, or returns nil if none is whole.
func (g *Guard) nextFrame(authenticated bool) []byte {
	for g.frameErr == nil {
		frame, size, err := g.framer.Next(g.input.bytes(), authenticated)
		g.frameErr, g.input.start = err, g.input.start+size
		if frame != nil || size == 0 {
			return frame
		}
	}
	return nil
}

// receive flushes, waits in fill for more input and reports whether any came.
func (g *Guard) receive(fill func(finalSize int) error) bool {
	g.input.member.end()
	g.input.shrink() // the connections that run during the wait find this buffer in the processor's cache
	g.prepareFlush()
	if !g.input.shakingHands() {
		g.input.member.rejoin() // before the replies leave, since the peer may answer them at once
	}
	g.deliver(false)
	// Drain sets its flag before its deadline, so one or the other stops this read.
	if g.closing.Load() || (g.draining.Load() && g.input.ahead.Len() == 0) {
		return false
	}
	if err := fill(g.framer.FinalSize()); err != nil {
		g.input.member.end()
		g.recordReadError(err)
		return false
	}
	g.input.member.wait()
	if g.afterRead != nil {
		g.afterRead()
	}
	return true
}

// beginReplies prepares for the commands that have just been released.
func (g *Guard) beginReplies() {
	g.released = true
	if _, last := g.replies.Pieces(); last == nil {
		g.storage = replyPool.Get().(*buffer)
		g.replies.Reset(g.storage.b)
	}
	if !g.holding {
		g.holding = true
		g.output.hold()
	}
}

// Write adds p to Out. redcon calls it after every batch, with nothing if the handler uses only Out.
func (g *Guard) Write(p []byte) (int, error) {
	if len(p) > 0 {
		g.replies.Raw(p)
	}
	return len(p), nil
}

// Flush calls BeforeFlush and sends Out, which must end with a whole reply. It never waits for the
// peer. The guard flushes by itself between batches; a handler need only do so before it blocks, or to
// keep a batch of large replies from gathering.
func (g *Guard) Flush() { g.flush(g.holding) }

// flush sends the replies. hold tells whether more are about to be built.
func (g *Guard) flush(hold bool) {
	g.prepareFlush()
	g.deliver(hold)
}

// prepareFlush returns when the replies may leave.
func (g *Guard) prepareFlush() {
	if (g.released || g.replies.Len() > 0) && g.beforeFlush != nil {
		g.beforeFlush()
	}
}

func (g *Guard) deliver(hold bool) {
	g.released, g.holding = hold, hold
	if g.replies.Overflowed() {
		g.drop(ErrOutputLimit)
	}
	pieces, replies := g.replies.Pieces()
	kept := g.output.write(pieces, replies, hold)
	if g.storage != nil && !kept && len(pieces) == 0 && cap(replies) <= maxPooled {
		g.storage.b = replies[:0]
		replyPool.Put(g.storage)
	}
	g.storage = nil
	g.replies.Reset(nil)
}

// StepAside lets the requests of other connections go ahead until this one next reads. It is for a
// handler or a BeforeFlush that is about to wait.
func (g *Guard) StepAside() { g.input.member.stepAside() }

// Send queues an encoded out-of-band frame. It may be called from any goroutine, never waits for the
// peer, and does not call BeforeFlush. A frame of [resp.LargeSize] or more is not copied, so that many
// connections can share it: it must never change.
//
// The frame never splits a reply or overtakes one: while commands are running, it leaves after the
// replies of the next flush. So a message cannot precede the reply to SUBSCRIBE; and a handler that
// unsubscribes, calls Flush and then replies knows that no message follows.
func (g *Guard) Send(frame []byte) { g.output.send(frame) }

// Stats are a connection's counters, in bytes.
type Stats struct {
	BufferedIn  int64 // received and not yet released as commands
	BufferedOut int64 // flushed or sent, and not yet taken by the socket
	TotalIn     int64
	TotalOut    int64
}

// Stats may be called from any goroutine.
func (g *Guard) Stats() Stats {
	return Stats{
		BufferedIn:  g.input.buffered.Load(),
		BufferedOut: g.output.queued.Load(),
		TotalIn:     g.input.total.Load(),
		TotalOut:    g.output.total.Load(),
	}
}
