package server

import (
	"net"

	"github.com/yoredb/yore/server/internal/upstream"
)

// addFollower lets a single server be a replica.
func (s *Server) addFollower() {
	s.follower = upstream.New(upstream.Config{Engine: s.engine, Port: s.plainPort()})
	s.engine.Upstream = s.follower
}

// plainPort returns the TCP port that is served without TLS, or 0.
func (s *Server) plainPort() int {
	for _, l := range s.listeners {
		if addr, ok := l.Addr().(*net.TCPAddr); ok && addr.Port != s.engine.Settings().TLSPort {
			return addr.Port
		}
	}
	return 0
}
