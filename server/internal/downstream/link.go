package downstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"
)

// A Handshake is what a replica has said of itself with REPLCONF.
type Handshake struct {
	Host        string
	Port        int
	AdoptsID    bool // capa psync2
	CopyOnly    bool // it wants no stream
	NoKeys      bool // the copy is to leave out the keys
	NoLibraries bool // the copy is to leave out the function libraries
}

func (h Handshake) name() string { return net.JoinHostPort(h.Host, strconv.Itoa(h.Port)) }

// A Request asks for the data.
type Request struct {
	Handshake
	From   Position // where the replica stands; the zero Position if it has nothing
	Legacy bool     // it sent SYNC, so it knows no offsets and acknowledges nothing
}

// The states of a link, as INFO names them.
const (
	awaitingCopy  = "wait_bgsave"
	receivingCopy = "send_bulk"
	online        = "online"
)

// errDone ends a link that has been sent all that it asked for.
var errDone = errors.New("it asked for a copy only")

// A link is the connection to one replica.
type link struct {
	Request
	conn   net.Conn
	more   chan struct{}   // has a value after the stream has grown
	ctx    context.Context // ends when cause is set
	cancel context.CancelCauseFunc

	// Primary.mu guards the rest.
	state         string
	cause         error // why it was dropped
	numbering     numbering
	sent          int64 // the position that it is sent next, or nowhere
	acked, synced int64 // the positions that it has applied, and synced to disk, or nowhere
	heardAt       int64
	withinLimitAt int64 // when it was last within the soft limit
	warned        bool  // see warnOfTimedFields
}

// Serve answers PSYNC or SYNC, and feeds the replica until the link ends. It closes conn, whose
// Close must not wait.
func (p *Primary) Serve(conn net.Conn, r Request) {
	l := &link{
		Request: r, conn: conn, more: make(chan struct{}, 1),
		state: awaitingCopy, sent: nowhere, acked: nowhere, synced: nowhere, heardAt: p.db.Store().Tick(),
	}
	l.ctx, l.cancel = context.WithCancelCause(context.Background())
	resumed, ok := p.attach(l)
	if !ok {
		_ = conn.Close() // the replica will try again
		return
	}
	defer p.workers.Done()
	defer p.detach(l)
	var reader sync.WaitGroup
	defer reader.Wait()
	reader.Go(func() { p.end(l, p.readAcks(l)) })
	p.end(l, p.run(l, resumed))
}

// attach adds a link, and gives it a position if the backlog has what it lacks.
func (p *Primary) attach(l *link) (resumed, ok bool) {
	p.feeding.Lock()
	defer p.feeding.Unlock()
	if p.closed {
		return false, false
	}
	p.feed()
	p.mu.Lock()
	p.links = append(p.links, l)
	p.workers.Add(1)
	n, position, resumed := p.locate(l.From)
	switch resumed = resumed && p.Streaming() && !l.CopyOnly; {
	case resumed:
		p.counts.Resumed++
		p.place(l, n, position)
		l.state = online
	case l.From.ID != "":
		p.counts.NotResumed++
		fallthrough
	default:
		p.counts.FullCopies++
	}
	p.mu.Unlock()
	p.start()
	return resumed, true
}

// place needs p.mu.
func (p *Primary) place(l *link, n numbering, position int64) {
	l.numbering, l.sent, l.withinLimitAt = n, position, p.db.Store().Tick()
}

func (p *Primary) detach(l *link) {
	p.mu.Lock()
	p.links = slices.DeleteFunc(p.links, func(other *link) bool { return other == l })
	if l.state == online && !l.Legacy && (l.numbering == p.current || l.numbering == p.former) {
		p.resumable = max(p.resumable, l.sent)
	}
	cause := l.cause
	p.mu.Unlock()
	p.flush()
	switch {
	case errors.Is(cause, errDone):
	case errors.Is(cause, io.EOF), errors.Is(cause, net.ErrClosed), errors.Is(cause, errClosed):
		p.log.Info("the link to a replica has closed", "replica", l.name())
	default:
		p.log.Warn("dropped a replica", "replica", l.name(), "reason", cause)
	}
}

func (p *Primary) end(l *link, cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drop(l, cause)
}

// drop ends a link. The first cause stands. It needs p.mu.
func (p *Primary) drop(l *link, cause error) {
	if l.cause != nil {
		return
	}
	l.cause = cause
	l.cancel(cause)
	_ = l.conn.Close() // nothing more is owed to the replica
	p.announceChange(p.db.Store().Tick())
}

// run writes all that a replica is sent, and returns why it has stopped.
func (p *Primary) run(l *link, resumed bool) (err error) {
	switch {
	case !resumed:
		err = p.sendCopy(l)
	case l.AdoptsID:
		err = p.writeLine(l, "+CONTINUE %s", l.numbering.id)
	default:
		err = p.writeLine(l, "+CONTINUE")
	}
	if err != nil {
		return err
	}
	if l.CopyOnly {
		return errDone
	}
	p.log.Info("a replica is following", "replica", l.name(), "resumed", resumed)
	p.mu.Lock()
	l.state, l.heardAt = online, p.db.Store().Tick()
	p.mu.Unlock()
	return p.sendStream(l)
}

func (p *Primary) sendStream(l *link) error {
	var storage [16][]byte
	for written := 0; ; {
		p.mu.Lock()
		l.sent += int64(written)
		blocks, cause, closed := storage[:0], l.cause, p.closed
		if cause == nil {
			blocks = p.backlog.from(l.sent, blocks)
		}
		p.mu.Unlock()

		written = 0
		for _, block := range blocks {
			if err := p.write(l, block); err != nil {
				return err
			}
			written += len(block)
		}
		switch clear(blocks); {
		case cause != nil:
			return cause
		case written > 0:
		case closed:
			return p.awaitLastAck(l)
		default:
			select {
			case <-l.more:
			case <-l.ctx.Done():
			}
		}
	}
}

func (p *Primary) writeLine(l *link, format string, args ...any) error {
	return p.write(l, fmt.Appendf(nil, format+"\r\n", args...))
}

func (p *Primary) write(l *link, data []byte) error {
	if err := l.conn.SetWriteDeadline(time.Now().Add(p.settings().Replica.Timeout)); err != nil {
		return err
	}
	_, err := l.conn.Write(data)
	return err
}
