package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/text/certfile"
	"github.com/yoredb/yore/server/internal/socket"
)

var clientAuth = map[string]tls.ClientAuthType{
	"yes":      tls.RequireAndVerifyClientCert,
	"optional": tls.VerifyClientCertIfGiven,
	"no":       tls.NoClientCert,
}

// listenTLS opens tls-port on each address of bind.
func (s *Server) listenTLS(v *settings.Values) error {
	config, err := newTLSConfig(v, s.log)
	if err != nil {
		return settings.CannotUse("tls-port", fmt.Errorf("cannot serve TLS: %w", err))
	}
	plain := len(s.listeners)
	if err := s.listenTCP(v.Bind, v.TLSPort, "tls-port"); err != nil {
		return err
	}
	for i := plain; i < len(s.listeners); i++ {
		s.listeners[i] = tlsListener{s.listeners[i], config, v.TLSHandshakeTimeout}
	}
	return nil
}

func newTLSConfig(v *settings.Values, log *slog.Logger) (config *tls.Config, err error) {
	switch {
	case v.TLSPort == v.Port:
		return nil, fmt.Errorf("port and tls-port are both %d: change one, or use --port 0 to serve only TLS", v.Port)
	case v.TLSCertFile == "" || v.TLSKeyFile == "":
		return nil, errors.New("tls-port needs --tls-cert-file and --tls-key-file")
	case v.TLSCACertFile == "" && v.TLSAuthClients != "no":
		return nil, errors.New("clients' certificates cannot be checked without --tls-ca-cert-file: give it, or use --tls-auth-clients no")
	}
	id, err := certfile.Follow(v.TLSCertFile, v.TLSKeyFile, log)
	if err != nil {
		return nil, err
	}
	config = &tls.Config{
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return id.Current(), nil },
		ClientAuth:     clientAuth[v.TLSAuthClients],
		MinVersion:     v.TLSProtocols.Min,
		MaxVersion:     v.TLSProtocols.Max,
	}
	if v.TLSCACertFile != "" {
		config.ClientCAs, err = certfile.Authorities(v.TLSCACertFile)
	}
	return config, err
}

// A tlsListener leaves each handshake to the connection's own goroutine, so a
// stalled one holds up nobody. Until it ends, it counts towards maxclients.
type tlsListener struct {
	net.Listener
	config  *tls.Config
	timeout time.Duration
}

func (l tlsListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	transport := &socket.Transport{Conn: accepted}
	conn := tls.Server(transport, l.config)
	return &tlsConn{conn, transport, sync.OnceValue(func() error { return handshake(conn, l.timeout) })}, nil
}

// handshake times out by a context, because the guard owns the socket's deadlines.
func handshake(conn *tls.Conn, timeout time.Duration) error {
	ctx := context.Background()
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		return fmt.Errorf("TLS handshake: %w", err)
	}
	return nil
}

// A tlsConn shakes hands at its first read or write.
type tlsConn struct {
	*tls.Conn
	transport *socket.Transport
	handshake func() error
}

func (c *tlsConn) Transport() *socket.Transport { return c.transport }

// NetConn returns the socket itself.
func (c *tlsConn) NetConn() net.Conn { return c.transport.Conn }

func (c *tlsConn) Read(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	return c.Conn.Read(p)
}

func (c *tlsConn) Write(p []byte) (int, error) {
	if err := c.handshake(); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}
