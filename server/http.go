package server

import (
	"crypto/tls"
	"fmt"
	"net"
	"slices"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/console"
	"github.com/yoredb/yore/server/internal/httpapi"
	"github.com/yoredb/yore/server/internal/telemetry"
)

// listenHTTP starts to answer on http-port, at first only that the data is loading.
func (s *Server) listenHTTP(v *settings.Values) (err error) {
	if v.HTTPPort == 0 {
		return nil
	}
	if v.HTTPPort == v.Port || v.HTTPPort == v.TLSPort {
		return fmt.Errorf("port %d cannot serve both HTTP and the Redis protocol: choose another with --http-port", v.HTTPPort)
	}
	var secure *tls.Config
	if v.TLSPort != 0 {
		if secure, err = newTLSConfig(v, s.log); err != nil {
			return fmt.Errorf("cannot serve HTTPS: %w", err)
		}
	}
	others := len(s.listeners)
	if err := s.listenTCP(v.Bind, v.HTTPPort, "http-port"); err != nil {
		return err
	}
	listeners := slices.Clone(s.listeners[others:])
	s.listeners = s.listeners[:others]
	if len(listeners) == 0 {
		return fmt.Errorf("cannot listen on http-port %d: this machine has none of the addresses of bind", v.HTTPPort)
	}
	for i, l := range listeners {
		listeners[i] = boundedListener{l, s}
	}
	s.mu.Lock() // the listeners look at s.web
	defer s.mu.Unlock()
	s.web = httpapi.Start(listeners, secure, s.log)
	return nil
}

// openHTTP lets requests reach the data.
func (s *Server) openHTTP() {
	if s.web == nil {
		return
	}
	s.web.Open(httpapi.Config{
		Engine:        s.engine,
		Console:       console.Handler(),
		ReserveClient: s.reserveClient,
		Locate:        s.httpAddress,
		Shutdown:      s.beginStop,
		Metrics:       telemetry.Metrics(s.engine.Stats, s.log),
		Wrap:          s.traceRoute,
	})
}

// reserveClient counts an HTTP connection towards maxclients, until leave is called.
func (s *Server) reserveClient(conn net.Conn) (leave func(), ok bool) {
	v := s.engine.Settings()
	setKeepAlive(conn, v.TCPKeepAlive)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.clients >= v.MaxClients {
		s.engine.CountRejection()
		return nil, false
	}
	s.clients++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.clients--
	}, true
}

// stopHTTP returns when no request is running or can start.
func (s *Server) stopHTTP() {
	if s.web != nil {
		s.web.Stop(drainTimeout)
	}
}
