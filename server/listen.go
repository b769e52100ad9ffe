package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"syscall"
	"time"

	"github.com/tidwall/redcon"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/server/internal/socket"
)

// listen opens the listeners that the settings name. If one was given, it
// records that one's port in v instead.
func (s *Server) listen(v *settings.Values) error {
	if len(s.listeners) > 0 {
		v.Port = 0
		if addr, ok := s.listeners[0].Addr().(*net.TCPAddr); ok {
			v.Port = addr.Port
		}
	} else if v.Port != 0 {
		if err := s.listenTCP(v.Bind, v.Port, "port"); err != nil {
			return err
		}
	}
	if v.TLSPort != 0 {
		if err := s.listenTLS(v); err != nil {
			return err
		}
	}
	if v.UnixSocket != "" {
		if err := s.listenUnix(v.UnixSocket, v.UnixSocketPerm); err != nil {
			return fmt.Errorf("cannot listen on the Unix socket %s: %w", v.UnixSocket, err)
		}
	}
	if len(s.listeners) == 0 {
		return errors.New("nothing to listen on: give a port and an address that this machine has, or a unixsocket")
	}
	var err error
	if s.order, err = socket.NewOrder(); err != nil {
		s.log.Warn("requests on different connections may not run in the order of their arrival", "error", err)
	}
	return nil
}

func (s *Server) listenTCP(addresses []settings.Address, port int, setting string) error {
	config := net.ListenConfig{KeepAlive: -1} // set for each connection, since the setting can change
	for _, a := range addresses {
		network, address := a.Endpoint(port)
		l, err := config.Listen(context.Background(), network, address)
		switch {
		case err == nil:
			s.listeners = append(s.listeners, l)
		case isErrno(err, syscall.EADDRINUSE, wsaAddrInUse):
			return fmt.Errorf("cannot listen on %s: address already in use; stop what is using it, or choose another port with --%s", address, setting)
		case a.Optional:
			s.log.Debug("skipping an optional address", "address", address, "error", err)
		default:
			return fmt.Errorf("cannot listen on %s: %w", address, causeOf(err))
		}
	}
	return nil
}

// Windows has numbers of its own for the errors of sockets.
const (
	wsaAddrInUse   syscall.Errno = 10048
	wsaConnRefused syscall.Errno = 10061
)

func isErrno(err error, posix, windows syscall.Errno) bool {
	return errors.Is(err, posix) || errors.Is(err, windows)
}

// causeOf strips the operation and address from a network error.
func causeOf(err error) error {
	if op, ok := errors.AsType[*net.OpError](err); ok {
		return op.Err
	}
	return err
}

func (s *Server) listenUnix(path string, perm fs.FileMode) error {
	if err := removeStaleSocket(path); err != nil {
		return err
	}
	l, err := net.Listen("unix", path)
	if err != nil {
		return causeOf(err)
	}
	s.listeners = append(s.listeners, l)
	if perm == 0 {
		return nil
	}
	return os.Chmod(path, perm)
}

// removeStaleSocket removes what a killed server leaves behind, and nothing else.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if err != nil {
		return nil // if that is not because it is absent, listening will say so
	}
	if info.Mode().Type() != fs.ModeSocket {
		return errors.New("a file that is not a socket is in the way")
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	if err == nil {
		conn.Close()
		return errors.New("another server is listening on it")
	}
	if !isErrno(err, syscall.ECONNREFUSED, wsaConnRefused) {
		return causeOf(err)
	}
	return os.Remove(path)
}

func (s *Server) closeListeners() {
	for _, l := range s.listeners {
		l.Close()
	}
	s.order.Close()
}

// serve runs redcon on a listener of connections until the server has stopped.
func (s *Server) serve(l net.Listener) {
	handle := func(conn redcon.Conn, first redcon.Command) { conn.NetConn().(*connection).run(first) }
	closed := func(conn redcon.Conn, err error) {
		if c := conn.NetConn().(*connection); errors.Is(err, socket.ErrSuspended) {
			go c.resumeOnInput()
		} else {
			c.closed()
		}
	}
	if err := redcon.Serve(l, handle, nil, closed); err != nil {
		s.log.Error("a listener failed", "address", l.Addr().String(), "error", err)
	}
}

// A guardedListener gives redcon only connections that are behind a guard.
type guardedListener struct {
	net.Listener
	server *Server
}

// Accept fails only when the server has drained, because redcon then closes
// every connection. Other errors, such as running out of descriptors, pass.
func (l guardedListener) Accept() (net.Conn, error) {
	s := l.server
	for pause := 5 * time.Millisecond; !s.isStopping(); {
		conn, err := l.Listener.Accept()
		if err == nil {
			if c := s.admit(conn); c != nil {
				return c, nil
			}
			continue
		}
		if s.isStopping() {
			break
		}
		if errors.Is(err, net.ErrClosed) {
			s.log.Warn("a listener was closed; its connections go on", "address", l.Addr().String())
			break
		}
		s.log.Warn("cannot accept a connection", "address", l.Addr().String(), "error", err, "retry_in", pause)
		select {
		case <-time.After(pause):
		case <-s.stopping:
		}
		pause = min(2*pause, time.Second)
	}
	<-s.dataClosed
	return nil, net.ErrClosed
}
