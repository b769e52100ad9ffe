package server

import (
	"net"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/engine"
)

// spareSockets is how many sockets may be open beyond the clients that fit: those that are being
// turned away, and HTTP connections that have yet to send a request.
const spareSockets = 8

// fitMaxClients lowers maxclients to what the limit on open files leaves room for.
func (s *Server) fitMaxClients(v *settings.Values) {
	if fit := engine.ClientsThatFit(); v.MaxClients > fit {
		s.log.Warn("lowering maxclients to fit the limit on open files; raise that limit with ulimit -n", "from", v.MaxClients, "to", fit)
		v.MaxClients = fit
	}
}

// outOfSockets reports whether another socket would take a descriptor that the data folder may need.
// The caller holds s.mu.
func (s *Server) outOfSockets() bool {
	open := int64(len(s.connections))
	if s.web != nil {
		open += s.web.Connections()
	}
	return open >= engine.ClientsThatFit()+spareSockets
}

// A boundedListener closes new HTTP connections at once while the server is out of sockets.
type boundedListener struct {
	net.Listener
	server *Server
}

func (l boundedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err // net/http waits before it tries again
		}
		l.server.mu.Lock()
		full := l.server.outOfSockets()
		l.server.mu.Unlock()
		if !full {
			return conn, nil
		}
		conn.Close()
	}
}
