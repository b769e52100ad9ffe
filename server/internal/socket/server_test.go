package socket

import (
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/redcon"
)

// A session is one client of a real redcon server on loopback.
type session struct {
	*net.TCPConn
	t           testing.TB
	guard       *Guard
	accepted    *net.TCPConn  // the server's end, beneath the guard
	blocked     chan struct{} // BLOCK has begun to wait
	wake        chan struct{} // ends that wait
	ended       chan struct{} // redcon has let go of the connection
	suspensions atomic.Int64
}

type listener struct {
	net.Listener
	wrap func(net.Conn) net.Conn
}

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return l.wrap(conn), nil
}

type resumeListener struct {
	net.Listener
	conns chan net.Conn
}

func (l resumeListener) Accept() (net.Conn, error) {
	if conn, ok := <-l.conns; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

// portableConn hides a socket's descriptor, as TLS does.
type portableConn struct{ net.Conn }

func (c portableConn) CloseWrite() error { return c.Conn.(*net.TCPConn).CloseWrite() }

// onBothPaths runs a test with and without access to the descriptor.
func onBothPaths(t *testing.T, test func(t *testing.T, start func(Options) *session)) {
	for name, portable := range map[string]bool{"raw": false, "portable": true} {
		t.Run(name, func(t *testing.T) {
			test(t, func(opts Options) *session { return startSession(t, opts, portable) })
		})
	}
}

func startSession(t testing.TB, opts Options, portable bool) *session {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	s := &session{t: t, blocked: make(chan struct{}, 1), wake: make(chan struct{}), ended: make(chan struct{})}
	guards, served := make(chan *Guard, 1), make(chan error)
	wrap := func(conn net.Conn) net.Conn {
		s.accepted = conn.(*net.TCPConn)
		if portable {
			conn = portableConn{conn}
		}
		g := NewGuard(conn, opts)
		guards <- g
		return g
	}
	resumed := resumeListener{ln, make(chan net.Conn)}
	closed := func(conn redcon.Conn, err error) {
		if !errors.Is(err, ErrSuspended) {
			close(s.ended)
			return
		}
		s.suspensions.Add(1)
		go func() {
			conn.NetConn().(*Guard).WaitForInput()
			resumed.conns <- conn.NetConn()
		}()
	}
	go func() { served <- redcon.Serve(listener{ln, wrap}, s.handle, nil, closed) }()
	go func() { served <- redcon.Serve(resumed, s.handle, nil, closed) }()
	conn, err := net.Dial("tcp", ln.Addr().String())
	must(t, err)
	must(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	s.TCPConn, s.guard = conn.(*net.TCPConn), <-guards
	t.Cleanup(func() {
		s.guard.Abort()
		_ = conn.Close()
		<-s.ended
		must(t, ln.Close())
		close(resumed.conns)
		must(t, errors.Join(<-served, <-served))
		if stats := s.guard.Stats(); stats.BufferedIn != 0 || stats.BufferedOut != 0 {
			t.Errorf("left over: %+v", stats)
		}
	})
	return s
}

func (s *session) handle(conn redcon.Conn, cmd redcon.Command) {
	g := conn.NetConn().(*Guard)
	for _, args := range g.Batch(cmd) {
		if !g.Closing() {
			s.run(g, args)
		}
	}
}

func (s *session) run(g *Guard, args [][]byte) {
	out := g.Out()
	switch string(args[0]) {
	case "ECHO":
		out.Bulk(args[1])
	case "AUTH":
		g.SetAuthenticated(true)
		out.OK()
	case "QUIT":
		g.CloseAfterReply()
		out.OK()
	case "SEND":
		g.Send(args[1])
		out.OK()
	case "OVERFLOW":
		out.SetLimit(1)
		out.OK()
	case "BLOCK":
		gone, stop := g.Watch()
		s.blocked <- struct{}{}
		select {
		case <-gone:
			stop()
		case <-s.wake:
			stop()
			out.Bulk(args[1])
		}
	default:
		out.OK()
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (s *session) send(input string) {
	s.t.Helper()
	_, err := io.Copy(s, strings.NewReader(input))
	must(s.t, err)
}

func (s *session) expect(want string) {
	s.t.Helper()
	got := make([]byte, len(want))
	if n, err := io.ReadFull(s, got); err != nil || string(got) != want {
		s.t.Fatalf("got %d bytes, %.80q, %v; want %d, %.80q", n, got, err, len(want), want)
	}
}

// expectLast expects want and then an orderly end.
func (s *session) expectLast(want string) {
	s.t.Helper()
	s.expect(want)
	if rest, err := io.ReadAll(s); err != nil || len(rest) > 0 {
		s.t.Fatalf("got %.80q, %v; want the end", rest, err)
	}
}
