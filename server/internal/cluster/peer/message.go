package peer

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"net"
	"net/http"
	"time"
)

// A MessageKind names a kind of message that gets no answer. Those sent to one address
// arrive in order, whatever their kinds, and at most once.
//
// On the wire, the kind and then the message each follow a length in four bytes.
type MessageKind string

const (
	// The body of a request for messagePath names the link, across its connections.
	messagePath = "/post"
	maxMessage  = 1 << 30
	// messageOverhead is what a waiting message costs beyond its bytes.
	messageOverhead = 32
	redialAfter     = 100 * time.Millisecond
)

// Handle has fn receive the messages, which it may keep. A sender's next
// message waits until it returns.
func (p MessageKind) Handle(n *Network, fn func(message []byte)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.messageHandlers[p] = fn
}

// Send queues a copy of message for the node at addr, and never waits. It drops
// the message if that would make more than 64 MB wait behind others.
func (p MessageKind) Send(n *Network, addr string, message []byte) {
	if len(message) > maxMessage {
		n.log.warn("dropped a message for another node: it is larger than 1 GB", "to", addr)
		return
	}
	frame := make([]byte, 0, 8+len(p)+len(message))
	frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(p))), p...)
	frame = append(binary.BigEndian.AppendUint32(frame, uint32(len(message))), message...)
	if !n.enqueue(addr, frame) {
		n.log.warn("dropped messages for another node: too many are waiting", "to", addr)
	}
}

// A link carries the messages for one address.
type link struct {
	network *Network
	addr    string
	wake    chan struct{}

	// Under the network's lock:
	queue [][]byte
	bytes int // of the queue, and of the batch being written

	// The link's goroutine owns these:
	conn net.Conn
	out  *bufio.Writer
	gone <-chan struct{}
}

func (n *Network) enqueue(addr string, frame []byte) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		return true
	}
	l := n.links[addr]
	if l == nil {
		l = &link{network: n, addr: addr, wake: make(chan struct{}, 1)}
		n.links[addr] = l
		n.busy.Go(l.run)
	}
	cost := len(frame) + messageOverhead
	if l.bytes > 0 && l.bytes+cost > n.maxQueue {
		return false
	}
	l.queue, l.bytes = append(l.queue, frame), l.bytes+cost
	select {
	case l.wake <- struct{}{}:
	default:
	}
	return true
}

func (l *link) run() {
	n := l.network
	defer l.disconnect()
	for wake := l.wake; ; {
		wait := n.linkIdle
		if wake == nil {
			wait = redialAfter
		}
		select {
		case <-wake:
			if err := l.flush(); err != nil && n.ctx.Err() == nil {
				n.log.warn("dropped messages for another node", "error", atNode(l.addr, err))
				l.disconnect()
				wake = nil
			}
		case <-time.After(wait):
			if wake != nil && l.removeIfIdle() {
				return
			}
			wake = l.wake
		case <-n.ctx.Done():
			return
		}
	}
}

// removeIfIdle removes the link from the network, unless a message has just come.
func (l *link) removeIfIdle() bool {
	l.network.mu.Lock()
	defer l.network.mu.Unlock()
	if l.bytes == 0 {
		delete(l.network.links, l.addr)
	}
	return l.bytes == 0
}

// flush empties the queue, whether or not it can be sent.
func (l *link) flush() error {
	n := l.network
	n.mu.Lock()
	batch, size := l.queue, l.bytes
	l.queue = nil
	n.mu.Unlock()
	defer func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		l.bytes -= size
	}()
	if len(batch) == 0 {
		return nil
	}
	if err := l.connect(); err != nil {
		return err
	}
	for _, frame := range batch {
		_, _ = l.out.Write(frame) // Flush reports it
	}
	return l.out.Flush()
}

func (l *link) connect() error {
	select {
	case <-l.gone:
		l.disconnect()
	default:
	}
	if l.conn != nil {
		return nil
	}
	n := l.network
	conn, err := n.upgrade(n.ctx, l.addr, messagePath, []byte(n.id+" "+l.addr))
	if err != nil {
		return err
	}
	l.conn, l.gone = bind(n.ctx, conn), notifyClosed(conn)
	l.out = bufio.NewWriterSize(timeoutConn{conn, n.ioTimeout}, 64<<10)
	return nil
}

func (l *link) disconnect() {
	if l.conn != nil {
		_ = l.conn.Close()
		<-l.gone
		l.conn, l.out, l.gone = nil, nil, nil
	}
}

// An inbox is the receiving end of one of a link's connections.
type inbox struct {
	supersede context.CancelFunc
	done      chan struct{}
}

// acceptMessages registers the connection before it answers, and so before the sender can use
// this connection or open another. That keeps messages in order across connections.
func (n *Network) acceptMessages(w http.ResponseWriter, _ *http.Request, body []byte) {
	latest, supersede := context.WithCancel(context.Background())
	sender, box := string(body), &inbox{supersede, make(chan struct{})}
	n.mu.Lock()
	earlier := n.inboxes[sender]
	n.inboxes[sender] = box
	n.mu.Unlock()
	defer func() {
		close(box.done)
		n.mu.Lock()
		defer n.mu.Unlock()
		if n.inboxes[sender] == box {
			delete(n.inboxes, sender)
		}
	}()
	if earlier != nil {
		earlier.supersede()
		<-earlier.done
	}
	conn := hijack(n.ctx, w)
	defer conn.Close()
	// A link closes one connection before it makes the next, but the close may never arrive here.
	defer context.AfterFunc(latest, func() { _ = conn.SetReadDeadline(time.Now().Add(n.ioTimeout / 10)) })()
	n.deliver(bufio.NewReaderSize(conn, 64<<10))
}

func (n *Network) deliver(in io.Reader) {
	for n.ctx.Err() == nil {
		kind, ok := readField(in)
		if !ok {
			return
		}
		message, ok := readField(in)
		if !ok {
			return
		}
		n.mu.Lock()
		fn := n.messageHandlers[MessageKind(kind)]
		n.mu.Unlock()
		if fn == nil {
			n.log.warn("dropped a message of an unknown kind from another node")
			continue
		}
		fn(message)
	}
}

// readField takes memory for a long field only as its bytes arrive.
func readField(in io.Reader) ([]byte, bool) {
	var head [4]byte
	_, err := io.ReadFull(in, head[:])
	size := binary.BigEndian.Uint32(head[:])
	if err != nil || size > maxMessage {
		return nil, false
	}
	if size <= maxBody {
		field := make([]byte, size)
		_, err = io.ReadFull(in, field)
		return field, err == nil
	}
	var field bytes.Buffer
	_, err = io.CopyN(&field, in, int64(size))
	return field.Bytes(), err == nil
}
