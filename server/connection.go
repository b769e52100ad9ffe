package server

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/tidwall/redcon"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/engine"
	"github.com/yoredb/yore/server/internal/socket"
)

// flushSize is how many bytes of replies may gather within one batch.
const flushSize = 64 << 10

// A connection joins a guard to a session. It is the net.Conn that redcon sees,
// and the session's peer.
type connection struct {
	*socket.Guard
	server  *Server
	session *engine.Session // nil if the client was turned away

	running atomic.Bool // a command is running, blocked or paused
	replica bool        // see TakeOver; guarded by server.mu

	// Housekeeping's state, guarded by server.mu.
	overSoftLimitSince int64 // 0 if it is not
	traffic            int64 // bytes in and out, as last seen
	idleSince          int64 // 0 before the first check
}

func newConnection(s *Server, conn net.Conn) *connection {
	c := &connection{server: s}
	c.Guard = socket.NewGuard(conn, socket.Options{
		AfterRead:   func() { c.session.Tick() },
		BeforeFlush: c.waitForCommits,
		OutputLimit: c.hardLimit,
		Order:       s.order,
		Unsent:      &s.engine.ReplyMemory.Unsent,
	})
	return c
}

func (c *connection) waitForCommits() {
	if c.session == nil {
		return
	}
	if c.server.node != nil || c.server.engine.Settings().AppendFsync == "always" {
		c.StepAside() // its next request must not hold up others while this one waits for a disk or a node
	}
	c.session.WaitForCommits()
}

// outputLimit returns the limit of the client's class. It may be called from any goroutine.
func (c *connection) outputLimit() *settings.OutputLimit {
	limits := &c.server.engine.Settings().OutputLimits
	if c.session != nil && c.session.Subscribed() {
		return &limits.PubSub
	}
	return &limits.Normal
}

// hardLimit returns how many bytes may wait for the client. Subscribers share their large messages,
// so what waits for one says little about memory.
func (c *connection) hardLimit() int64 {
	if c.session != nil && c.session.Subscribed() {
		return c.outputLimit().Hard
	}
	return c.server.engine.ReplyMemory.QueueLimit(c.outputLimit().Hard, c.Stats().BufferedOut)
}

// run executes one batch of commands. The guard sends the replies.
func (c *connection) run(first redcon.Command) {
	c.running.Store(true)
	defer c.running.Store(false)
	batch := c.Batch(first)
	out := c.Out()
	limit := c.server.engine.ReplyLimit(c.outputLimit().Hard)
	c.session.Prefetch(batch)
	for _, argv := range batch {
		if c.Closing() {
			break
		}
		if isHTTP(argv[0]) {
			c.server.log.Warn("dropping a client that sent HTTP to the Redis port; a web page may be trying to reach this server",
				"client", c.RemoteAddr().String())
			c.Abort()
			break
		}
		out.SetLimit(out.Len() + limit)
		c.session.Execute(argv)
		if out.Len() >= flushSize || out.Overflowed() {
			c.Flush()
		}
	}
}

// isHTTP recognises the lines that come before the body of a browser's request,
// which would otherwise be run as inline commands.
func isHTTP(name []byte) bool {
	return len(name) == 4 && bytes.EqualFold(name, []byte("post")) || len(name) == 5 && bytes.EqualFold(name, []byte("host:"))
}

// enforceSoftLimit drops a client that has left too much unread for too long.
func (c *connection) enforceSoftLimit(now int64) {
	switch limit := c.outputLimit(); {
	case limit.Soft == 0 || c.Stats().BufferedOut < limit.Soft:
		c.overSoftLimitSince = 0
	case c.overSoftLimitSince == 0:
		c.overSoftLimitSince = now
	case time.Duration(now-c.overSoftLimitSince) > limit.SoftFor:
		c.server.log.Warn("dropping a client", "client", c.RemoteAddr().String(), "reason", "unsent replies stayed above the soft output limit")
		c.Abort()
	}
}

// enforceTimeout closes a connection on which nothing has happened for too long.
func (c *connection) enforceTimeout(timeout time.Duration, now int64) {
	stats := c.Stats()
	traffic := stats.TotalIn + stats.TotalOut
	if traffic != c.traffic || c.idleSince == 0 || c.running.Load() || c.session == nil {
		c.traffic, c.idleSince = traffic, now
	} else if timeout > 0 && time.Duration(now-c.idleSince) >= timeout && !c.session.Listens() {
		c.server.log.Log(context.Background(), settings.LevelVerbose, "closing an idle client", "client", c.RemoteAddr().String())
		c.Drain() // a command that has just arrived is still answered
	}
}

// Shutdown keeps the connection open until the data folder is free, so that a
// script may start another server as soon as its SHUTDOWN returns.
func (c *connection) Shutdown(how engine.Shutdown) error {
	c.Flush()
	c.server.release(c)
	c.server.beginStop(how)
	<-c.server.dataClosed
	c.CloseAfterReply()
	return nil
}

// TakeOver implements engine.ReplicaPeer. The server neither limits nor drains the connection any
// more: a replica must get the writes of the last clients, so the engine's Primary ends its link.
func (c *connection) TakeOver() net.Conn {
	conn, s := c.Guard.TakeOver(), c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	c.replica = true
	s.connected.Done()
	return conn
}

// closed is called once, when no more commands can come.
func (c *connection) closed() {
	if err := c.Err(); err != nil {
		level := settings.LevelVerbose
		if errors.Is(err, socket.ErrOutputLimit) || errors.Is(err, socket.ErrInputLimit) {
			level = slog.LevelWarn
		}
		c.server.log.Log(context.Background(), level, "dropped a client", "client", c.RemoteAddr().String(), "reason", err)
	}
	c.server.release(c)
}
