package peer

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

const tlsMismatchHint = "give every node the same secret, or certificates from the same authority"

// dial connects to a node, and shakes hands if there is TLS.
func (n *Network) dial(ctx context.Context, addr string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
	if err != nil || n.tls == nil {
		return socket, err
	}
	secure := tls.Client(socket, n.tls)
	if err := secure.HandshakeContext(ctx); err != nil {
		_ = socket.Close()
		if errors.As(err, new(tls.RecordHeaderError)) {
			err = errors.New("it does not use TLS, and this node does: " + tlsMismatchHint)
		}
		return nil, err
	}
	return &layeredConn{socket, secure, secure}, nil
}

// A layeredConn reads and writes through TLS or a buffer, but closes its
// socket directly: TLS's close_notify could wait for a node that has stopped reading.
type layeredConn struct {
	net.Conn
	r io.Reader
	w io.Writer
}

func (c *layeredConn) Read(p []byte) (int, error)  { return c.r.Read(p) }
func (c *layeredConn) Write(p []byte) (int, error) { return c.w.Write(p) }

// A listener leaves each handshake to the connection's first read, which has
// its own goroutine and the deadline for a request's header.
type listener struct {
	net.Listener
	network *Network
}

func (l listener) Accept() (net.Conn, error) {
	socket, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	c := &acceptedConn{layeredConn: layeredConn{socket, socket, socket}}
	c.handshake = sync.OnceValue(func() error { return l.network.handshake(&c.layeredConn) })
	return c, nil
}

type acceptedConn struct {
	layeredConn
	handshake func() error
}

func (c *acceptedConn) Read(p []byte) (int, error) {
	if c.handshake() != nil {
		return 0, io.EOF // which the HTTP server does not answer
	}
	return c.layeredConn.Read(p)
}

// handshake adds TLS to c if this node uses it. If only one of the two nodes uses TLS, the caller
// gets a plain HTTP error, which even a TLS client can recognise as not being TLS.
func (n *Network) handshake(c *layeredConn) (err error) {
	const tlsHandshake = 0x16
	first := make([]byte, 1)
	if _, err := io.ReadFull(c.Conn, first); err != nil {
		return err
	}
	c.r = io.MultiReader(bytes.NewReader(first), c.Conn)
	switch {
	case (first[0] == tlsHandshake) != (n.tls != nil):
		err = errors.New("only one of the two nodes uses TLS: " + tlsMismatchHint)
		_, _ = fmt.Fprintf(c, "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", len(err.Error()), err)
	case n.tls != nil:
		secure := tls.Server(&layeredConn{c.Conn, c.r, c.w}, n.tls)
		c.r, c.w = secure, secure
		err = secure.Handshake()
	}
	if err != nil {
		n.log.warn("refused a connection to the cluster port", "from", c.RemoteAddr(), "error", err)
		// To close with bytes unread would reset the connection, and lose the reason.
		_, _ = io.CopyN(io.Discard, c.Conn, 2*maxBody)
	}
	return err
}

func (n *Network) newRequest(ctx context.Context, addr, path string, body []byte) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, "", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if _, _, err := net.SplitHostPort(addr); err != nil {
		return nil, err
	}
	r.URL, r.Host = &url.URL{Scheme: "http", Host: addr, Path: path}, host
	r.Header.Set(versionHeader, version)
	if len(n.listeners) > 0 { // for proxies; it is not authentication
		r.Header.Set("User-Agent", n.listeners[0].Addr().String())
	}
	return r, nil
}

// unexpected describes an answer that came from no handler.
func unexpected(resp *http.Response) error {
	text, _ := io.ReadAll(io.LimitReader(resp.Body, 512))
	return fmt.Errorf("answered %d, %q", resp.StatusCode, strings.TrimSpace(string(text)))
}

func atNode(addr string, err error) error {
	// In TLS 1.3 a caller learns that it was turned away only when it reads.
	if op := (*net.OpError)(nil); errors.As(err, &op) && op.Op == "remote error" {
		return fmt.Errorf("the node at %s: %w: %s", addr, err, tlsMismatchHint)
	}
	return fmt.Errorf("the node at %s: %w", addr, err)
}

// upgrade returns a connection that the handler of path has taken over. The
// context bounds only the wait for that.
func (n *Network) upgrade(ctx context.Context, addr, path string, body []byte) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.ioTimeout)
	defer cancel()
	r, err := n.newRequest(ctx, addr, path, body)
	if err != nil {
		return nil, err
	}
	r.Header.Set("Connection", "Upgrade")
	r.Header.Set("Upgrade", "yore")
	conn, err := n.dial(ctx, addr)
	if err != nil {
		return nil, err
	}
	stop := closeWith(ctx, conn)
	in := bufio.NewReader(conn)
	var resp *http.Response
	if err = r.Write(conn); err == nil {
		resp, err = http.ReadResponse(in, r)
	}
	if err == nil && resp.StatusCode != http.StatusSwitchingProtocols {
		err = unexpected(resp)
	}
	if !stop() {
		err = context.Cause(ctx)
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return &layeredConn{conn, in, conn}, nil
}

// hijack is the other end of upgrade. The connection closes when ctx ends.
// If it fails here, its first use says so.
func hijack(ctx context.Context, w http.ResponseWriter) net.Conn {
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	// Nothing is buffered, because the caller waits for this.
	_, _ = io.WriteString(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: yore\r\n\r\n")
	return bind(ctx, conn)
}

func closeWith(ctx context.Context, conn net.Conn) (stop func() bool) {
	return context.AfterFunc(ctx, func() { _ = conn.Close() })
}

// bind returns a connection that closes when ctx ends, if not before.
func bind(ctx context.Context, conn net.Conn) net.Conn {
	return &contextConn{conn, closeWith(ctx, conn)}
}

type contextConn struct {
	net.Conn
	stop func() bool
}

func (c *contextConn) Close() error {
	c.stop()
	return c.Conn.Close()
}

// notifyClosed returns a channel that is closed when either end closes conn. The other end must
// send nothing on conn.
func notifyClosed(conn net.Conn) <-chan struct{} {
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		_, _ = conn.Read(make([]byte, 1))
	}()
	return gone
}

// A timeoutConn fails a read or write that makes no progress for a time.
type timeoutConn struct {
	conn  net.Conn
	limit time.Duration
}

func (c timeoutConn) Read(p []byte) (int, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(c.limit))
	return c.conn.Read(p)
}

func (c timeoutConn) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		_ = c.conn.SetWriteDeadline(time.Now().Add(c.limit))
		n, err = c.conn.Write(p[done:min(done+256<<10, len(p))])
		done += n
	}
	return done, err
}
