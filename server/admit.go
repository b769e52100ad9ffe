package server

import (
	"io"
	"net"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/engine"
)

const (
	tooManyClients = "ERR max number of clients reached"
	protectedMode  = "DENIED Yore is running in protected mode: it has no password, so it serves only clients on its own machine. " +
		"To let others in, restart it with --requirepass (or YORE_REQUIREPASS), or send CONFIG SET requirepass from that machine. " +
		"If everyone who can reach this port is trusted, use --protected-mode no instead."
)

// admit puts a new socket behind a guard. One that is turned away is still a
// connection, whose only reply is the reason. admit returns nil if the server
// is stopping, or has no socket to spare even for that.
func (s *Server) admit(conn net.Conn) *connection {
	values := s.engine.Settings()
	setKeepAlive(conn, values.TCPKeepAlive)
	c := newConnection(s, conn)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.isStopping() {
		c.Abort()
		return nil
	}
	if s.outOfSockets() {
		s.engine.CountRejection()
		if _, secure := conn.(*tlsConn); !secure {
			// A new socket has room for this, so the write does not wait. The close may overtake it.
			_, _ = io.WriteString(conn, "-"+tooManyClients+"\r\n")
		}
		c.Abort()
		return nil
	}
	s.connections[c] = struct{}{}
	s.connected.Add(1)
	if reason := s.rejectReason(conn, values); reason != "" {
		s.engine.CountRejection()
		c.Out().Error(reason)
		c.CloseAfterReply()
		return c
	}
	s.clients++
	c.session = s.engine.Open(c.Out(), originOf(conn), c)
	return c
}

// rejectReason returns why conn cannot be served, or "". The caller holds s.mu.
func (s *Server) rejectReason(conn net.Conn, v *settings.Values) string {
	switch {
	case v.ProtectedMode && !s.engine.HasPassword() && !isLocal(conn.RemoteAddr()):
		return protectedMode
	case s.clients >= v.MaxClients:
		return tooManyClients
	}
	return ""
}

// release unregisters a connection and closes its session. A second call does nothing.
func (s *Server) release(c *connection) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.connections[c]; !ok {
		return
	}
	delete(s.connections, c)
	if c.session != nil {
		s.clients--
		c.session.Close()
	}
	if !c.replica {
		s.connected.Done()
	}
}

// eachConnection calls fn, which must not wait, with s.mu held. It leaves out replicas.
func (s *Server) eachConnection(fn func(*connection)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for c := range s.connections {
		if !c.replica {
			fn(c)
		}
	}
}

// isLocal treats an unknown kind of address as remote.
func isLocal(addr net.Addr) bool {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		return tcp.IP.IsLoopback()
	}
	return addr.Network() == "unix" || addr.Network() == "pipe"
}

func originOf(conn net.Conn) engine.Origin {
	local := conn.LocalAddr()
	if local.Network() == "unix" {
		addr := local.String() + ":0"
		return engine.Origin{Addr: addr, LocalAddr: addr, Host: "unix", Unix: true}
	}
	addr := conn.RemoteAddr().String()
	host, _, err := net.SplitHostPort(addr)
	if err != nil {
		host = addr
	}
	_, secure := conn.(*tlsConn)
	return engine.Origin{Addr: addr, LocalAddr: local.String(), Host: host, TLS: secure}
}

// setKeepAlive gives up on a silent peer after twice idle, as Redis does.
func setKeepAlive(conn net.Conn, idle time.Duration) {
	if secure, ok := conn.(*tlsConn); ok {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok {
		// A connection works without probes.
		_ = tcp.SetKeepAliveConfig(net.KeepAliveConfig{Enable: idle > 0, Idle: idle, Interval: max(idle/3, time.Second), Count: 3})
	}
}
