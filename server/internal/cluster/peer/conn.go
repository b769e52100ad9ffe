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

const sameSecurity = "give every node the same secret, or certificates from the same authority"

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
			err = errors.New("it does not use TLS, and this node does: " + sameSecurity)
		}
		return nil, err
	}
	return &layered{socket, secure, secure}, nil
}

// A layered connection reads and writes through TLS or a buffer, but closes its
// socket directly: TLS's farewell could wait for a node that has stopped reading.
type layered struct {
	net.Conn
	r io.Reader
	w io.Writer
}

func (c *layered) Read(p []byte) (int, error)  { return c.r.Read(p) }
func (c *layered) Write(p []byte) (int, error) { return c.w.Write(p) }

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
	c := &accepted{layered: layered{socket, socket, socket}}
	c.greet = sync.OnceValue(func() error { return l.network.greet(&c.layered) })
	return c, nil
}

type accepted struct {
	layered
	greet func() error
}

func (c *accepted) Read(p []byte) (int, error) {
	if c.greet() != nil {
		return 0, io.EOF // which the HTTP server does not answer
	}
	return c.layered.Read(p)
}

// greet adds TLS to c if it is due. A caller that disagrees about that is told
// so in HTTP, which one that began with TLS can at least recognise.
func (n *Network) greet(c *layered) (err error) {
	const tlsHandshake = 0x16
	first := make([]byte, 1)
	if _, err := io.ReadFull(c.Conn, first); err != nil {
		return err
	}
	c.r = io.MultiReader(bytes.NewReader(first), c.Conn)
	switch {
	case (first[0] == tlsHandshake) != (n.tls != nil):
		err = errors.New("only one of the two nodes uses TLS: " + sameSecurity)
		_, _ = fmt.Fprintf(c, "HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: %d\r\n\r\n%s", len(err.Error()), err)
	case n.tls != nil:
		secure := tls.Server(&layered{c.Conn, c.r, c.w}, n.tls)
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
	if len(n.listeners) > 0 { // for whoever stands between; it proves nothing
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
		return fmt.Errorf("the node at %s: %w: %s", addr, err, sameSecurity)
	}
	return fmt.Errorf("the node at %s: %w", addr, err)
}

// upgrade returns a connection that the handler of path has taken over. The
// context bounds only the wait for that.
func (n *Network) upgrade(ctx context.Context, addr, path string, body []byte) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, n.silence)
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
	return &layered{conn, in, conn}, nil
}

// takeOver is the other end of upgrade. The connection closes when ctx ends.
// If it fails here, its first use says so.
func takeOver(ctx context.Context, w http.ResponseWriter) net.Conn {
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
func bind(ctx context.Context, conn net.Conn) net.Conn { return &bound{conn, closeWith(ctx, conn)} }

type bound struct {
	net.Conn
	stop func() bool
}

func (c *bound) Close() error {
	c.stop()
	return c.Conn.Close()
}

// hangUp returns a channel that is closed once conn, on which the other end
// sends nothing, is closed by either.
func hangUp(conn net.Conn) <-chan struct{} {
	gone := make(chan struct{})
	go func() {
		defer close(gone)
		_, _ = conn.Read(make([]byte, 1))
	}()
	return gone
}

// A watched connection fails a read or write that makes no progress for a time.
type watched struct {
	conn  net.Conn
	limit time.Duration
}

func (c watched) Read(p []byte) (int, error) {
	_ = c.conn.SetReadDeadline(time.Now().Add(c.limit))
	return c.conn.Read(p)
}

func (c watched) Write(p []byte) (done int, err error) {
	for done < len(p) && err == nil {
		var n int
		_ = c.conn.SetWriteDeadline(time.Now().Add(c.limit))
		n, err = c.conn.Write(p[done:min(done+256<<10, len(p))])
		done += n
	}
	return done, err
}
