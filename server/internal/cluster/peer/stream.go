package peer

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"sync"
	"time"
)

// A Stream names a request Q whose reply is any number of bytes.
type Stream[Q any] string

// The answer travels in frames: a kind, a length in four bytes, and that many
// bytes. An empty data frame shows that the sender is alive.
const (
	frameData byte = iota
	frameEnd
	frameError

	frameHead = 5
	maxFrame  = 1 << 20
)

// errTruncated is not io.ErrUnexpectedEOF, which callers of io.ReadFull take for a short last piece.
var errTruncated = errors.New("the connection closed before the stream's end")

func (s Stream[Q]) path() string { return "/stream/" + string(s) }

// Handle has fn write the answer. Each write is sent at once, and fails if the
// reader takes nothing for two minutes. The context ends if the reader leaves.
func (s Stream[Q]) Handle(n *Network, fn func(ctx context.Context, q Q, w io.Writer) error) {
	n.handle(s.path(), jsonHandler(func(w http.ResponseWriter, _ *http.Request, q Q) {
		n.answer(hijack(n.ctx, w), func(ctx context.Context, w io.Writer) error { return fn(ctx, q, w) })
	}))
}

func (n *Network) answer(conn net.Conn, fn func(context.Context, io.Writer) error) {
	ctx, cancel := context.WithCancel(n.ctx)
	out := &streamWriter{out: bufio.NewWriter(timeoutConn{conn, 4 * n.ioTimeout})}
	var alive sync.WaitGroup
	defer alive.Wait()
	defer conn.Close()
	alive.Go(func() {
		defer cancel()
		for gone := notifyClosed(conn); ; {
			select {
			case <-gone:
				return
			case <-time.After(n.ioTimeout / 6):
				_ = out.frame(frameData, nil) // the handler's next write fails likewise
			}
		}
	})
	switch err := fn(ctx, out); {
	case ctx.Err() != nil: // it was stopped, and so has neither finished nor refused
	case err != nil:
		text := err.Error()
		_ = out.frame(frameError, []byte(text[:min(len(text), maxFrame)]))
	default:
		_ = out.frame(frameEnd, nil)
	}
}

type streamWriter struct {
	mu  sync.Mutex
	out *bufio.Writer // keeps its first error
}

func (w *streamWriter) Write(p []byte) (done int, err error) {
	for piece := range slices.Chunk(p, maxFrame) {
		if err := w.frame(frameData, piece); err != nil {
			return done, err
		}
		done += len(piece)
	}
	return done, nil
}

func (w *streamWriter) frame(kind byte, p []byte) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	_, _ = w.out.Write(binary.BigEndian.AppendUint32(append(w.out.AvailableBuffer(), kind), uint32(len(p))))
	_, _ = w.out.Write(p)
	return w.out.Flush()
}

// Open asks the node at addr. The reader lasts as long as ctx. It ends with
// io.EOF if the handler returned nil, a *RemoteError if it returned an error, and
// another error if the connection broke or was silent for 30 seconds.
func (s Stream[Q]) Open(ctx context.Context, n *Network, addr string, q Q) (io.ReadCloser, error) {
	body, err := encode(q)
	if err != nil {
		return nil, err
	}
	ctx, cancel := n.within(ctx)
	conn, err := n.upgrade(ctx, addr, s.path(), body)
	if err != nil {
		cancel()
		return nil, atNode(addr, err)
	}
	closeWith(ctx, conn)
	return &streamReader{ctx: ctx, cancel: cancel, addr: addr, in: timeoutConn{conn, n.ioTimeout}}, nil
}

type streamReader struct {
	ctx    context.Context
	cancel context.CancelFunc
	addr   string
	in     timeoutConn
	left   int // of the current data frame
	err    error
}

func (r *streamReader) Read(p []byte) (int, error) {
	for r.left == 0 && r.err == nil {
		r.err = r.nextFrame()
	}
	if r.err != nil {
		return 0, r.err
	}
	n, err := r.in.Read(p[:min(len(p), r.left)])
	if r.left -= n; err != nil && r.left > 0 {
		r.err = r.broken(err)
	}
	return n, r.err
}

func (r *streamReader) nextFrame() error {
	var head [frameHead]byte
	if _, err := io.ReadFull(r.in, head[:]); err != nil {
		return r.broken(err)
	}
	size := binary.BigEndian.Uint32(head[1:])
	switch {
	case size > maxFrame || head[0] > frameError:
		return r.broken(errors.New("the stream is malformed"))
	case head[0] == frameData:
		r.left = int(size)
		return nil
	case head[0] == frameEnd:
		return io.EOF
	}
	text := make([]byte, size)
	if _, err := io.ReadFull(r.in, text); err != nil {
		return r.broken(err)
	}
	return &RemoteError{string(text)}
}

func (r *streamReader) broken(err error) error {
	switch {
	case r.ctx.Err() != nil:
		err = context.Cause(r.ctx)
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		err = errTruncated
	case errors.Is(err, os.ErrDeadlineExceeded):
		err = fmt.Errorf("it was silent for %v", r.in.limit)
	}
	return atNode(r.addr, err)
}

func (r *streamReader) Close() error {
	r.cancel()
	return nil
}
