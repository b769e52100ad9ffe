package shell

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// A Server says where to connect, and as whom.
type Server struct {
	Network, Addr  string
	User, Password string
	DB             int
	// TLS returns the configuration for a host, which a redirect may change. If it
	// is nil, the connection is in the clear.
	TLS func(host string) (*tls.Config, error)
}

// A conn is read all the time, so that its end is known before a command is sent on it.
type conn struct {
	socket  net.Conn
	replies chan wire.Reply // closed when the connection ends, after err is set
	err     error
}

func dial(ctx context.Context, to *Server) (*conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, to.Network, to.Addr)
	if err != nil {
		return nil, fmt.Errorf("no server answers at %s: %w", to.Addr, cause(err))
	}
	if to.TLS != nil {
		secure, err := startTLS(ctx, socket, to)
		if err != nil {
			_ = socket.Close()
			return nil, fmt.Errorf("cannot start TLS with %s: %w", to.Addr, cause(err))
		}
		socket = secure
	}
	c := &conn{socket: socket, replies: make(chan wire.Reply, 64)}
	go c.read()
	return c, nil
}

func startTLS(ctx context.Context, socket net.Conn, to *Server) (net.Conn, error) {
	host, _, _ := net.SplitHostPort(to.Addr)
	config, err := to.TLS(host)
	if err != nil {
		return nil, err
	}
	secure := tls.Client(socket, config)
	return secure, secure.HandshakeContext(ctx)
}

// cause leaves out the addresses that a network error repeats.
func cause(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func (c *conn) read() {
	defer close(c.replies)
	in := bufio.NewReader(c.socket)
	for {
		var r wire.Reply
		if r, c.err = wire.ReadReply(in); c.err != nil {
			return
		}
		c.replies <- r
	}
}

// send leaves a failure for receive to find: the server may have said why it hung up.
func (c *conn) send(ctx context.Context, words command) {
	defer context.AfterFunc(ctx, func() { _ = c.socket.Close() })()
	_, _ = c.socket.Write(wire.AppendCommand(nil, words...))
}

func (c *conn) receive(ctx context.Context) (wire.Reply, error) {
	select {
	case r, open := <-c.replies:
		if !open {
			return r, c.err
		}
		return r, nil
	case <-ctx.Done():
		return wire.Reply{}, ctx.Err()
	}
}

// alive passes on any pushes that have arrived, and reports whether the connection is still open.
func (c *conn) alive(unasked func(wire.Reply)) bool {
	for {
		select {
		case r, open := <-c.replies:
			if !open {
				return false
			}
			unasked(r)
		default:
			return true
		}
	}
}

func (c *conn) close() {
	_ = c.socket.Close()
	for open := true; open; {
		_, open = <-c.replies
	}
}
