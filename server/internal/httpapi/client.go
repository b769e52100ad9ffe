package httpapi

import (
	"context"
	"crypto/tls"
	"net"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/socket"
)

// A client is one connection, and the peer of its session.
type client struct {
	conn net.Conn

	// Set by the first request that needs a session.
	session  *engine.StatelessSession
	leave    func()
	shutdown func(engine.Shutdown)

	exchange exchange    // storage for the running request
	user     string      // who last signed in, for the log
	spoke    atomic.Bool // a request has come
	closing  atomic.Bool

	mu      sync.Mutex
	request context.Context // the latest
}

// socket returns the connection beneath any TLS.
func (c *client) socket() net.Conn {
	if secure, ok := c.conn.(*tls.Conn); ok {
		return secure.NetConn()
	}
	return c.conn
}

// begin readies the session for a request.
func (c *client) begin(ctx context.Context, cfg *Config) error {
	c.mu.Lock()
	c.request = ctx
	c.mu.Unlock()
	if c.session != nil {
		return nil
	}
	leave, ok := cfg.ReserveClient(c.socket())
	if !ok {
		c.CloseAfterReply()
		return errTooManyClients
	}
	origin := engine.Origin{Addr: c.conn.RemoteAddr().String(), LocalAddr: c.conn.LocalAddr().String()}
	origin.Host = hostOf(origin.Addr)
	c.leave, c.shutdown = leave, cfg.Shutdown
	c.session = cfg.Engine.OpenStateless("http", origin, c)
	return nil
}

func (c *client) close() {
	if c.session != nil {
		c.session.Close()
		c.leave()
	}
}

// Context is that of the latest request, whose span is the parent of its commands'.
func (c *client) Context() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.request
}

func (c *client) CloseAfterReply() { c.closing.Store(true) }
func (c *client) Closing() bool    { return c.closing.Load() }
func (c *client) Left() bool       { return c.Closing() || c.Context().Err() != nil }

// Abort closes the socket, at which net/http cancels the running request.
func (c *client) Abort() {
	c.closing.Store(true)
	c.socket().Close()
}

func (c *client) Watch() (gone <-chan struct{}, stop func()) {
	c.exchange.prompt = false
	return c.Context().Done(), func() {}
}

func (c *client) Shutdown(how engine.Shutdown) error {
	c.shutdown(how)
	return nil
}

// A request has one reply and nothing else, and net/http holds the buffers.

func (*client) SetAuthenticated(bool) {}
func (*client) Send([]byte)           {}
func (*client) Flush()                {}
func (*client) Stats() socket.Stats   { return socket.Stats{} }
