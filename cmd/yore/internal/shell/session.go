package shell

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strconv"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

const (
	// connectTimeout bounds connecting and signing in. A command may take as long as it likes.
	connectTimeout = 10 * time.Second
	maxRedirects   = 16
)

// A session is a connection, and what it takes to make another like it.
type session struct {
	Server
	protocol string
	name     string // from CLIENT SETNAME

	conn   *conn // nil between connections
	locked bool  // conn awaits a password, and so is not yet set up

	inMulti  bool
	queued   []command
	watching bool
	doomed   bool // a queued command or a WATCH went with a connection

	notify func(string)
	push   func(wire.Reply)
}

func (s *session) disconnect() {
	if s.conn != nil {
		s.conn.close()
		s.conn = nil
		s.doomed = s.doomed || s.watching || len(s.queued) > 0
	}
}

// connect opens a connection if there is none.
func (s *session) connect(ctx context.Context) (err error) {
	if s.conn != nil {
		if s.conn.alive(s.push) {
			return nil
		}
		s.disconnect()
		s.notify("the connection was closed; reconnecting")
	}
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if s.conn, err = dial(ctx, &s.Server); err != nil {
		return err
	}
	if err = s.setUp(ctx); err != nil {
		s.disconnect()
	}
	return err
}

func (s *session) setUp(ctx context.Context) error {
	var steps []command
	if s.User != "" || s.Password != "" {
		steps = append(steps, command{"AUTH", cmp.Or(s.User, "default"), s.Password})
	}
	steps = append(steps, command{"HELLO", s.protocol})
	if s.name != "" {
		steps = append(steps, command{"CLIENT", "SETNAME", s.name})
	}
	if s.DB != 0 {
		steps = append(steps, command{"SELECT", strconv.Itoa(s.DB)})
	}
	if s.inMulti {
		steps = append(steps, command{"MULTI"})
	}
	for _, step := range steps {
		r, err := s.exchange(ctx, step)
		if err != nil {
			return err
		}
		switch err = firstError(r); {
		case isErrorReply(err, "NOAUTH") && !s.inMulti:
			s.locked = true
			return nil
		case isErrorReply(err, "WRONGPASS"):
			return fmt.Errorf("the server at %s refused the user or the password", s.Addr)
		case isErrorReply(err, "ERR unknown command") && step.is("hello"): // it speaks RESP2
		case err != nil:
			return fmt.Errorf("the server at %s answered %s with: %s", s.Addr, step[0], r.Text)
		}
	}
	s.locked = false
	return nil
}

// do runs a command wherever the cluster wants it, and returns its first reply.
func (s *session) do(ctx context.Context, c command) (wire.Reply, error) {
	switch {
	case c.is("client", "reply") && !c.is("client", "reply", "on"):
		s.doomed = s.doomed || s.inMulti
		return wire.Reply{Kind: wire.Failure, Text: "ERR yore cli waits for every reply, so it cannot turn them off"}, nil
	case s.inMulti && (c.streams() || c.unsubscribes()):
		s.doomed = true
		return wire.Reply{Kind: wire.Failure, Text: "ERR yore cli cannot listen inside a transaction"}, nil
	}
	if err := s.connectFor(ctx, c); err != nil {
		s.doomed = s.doomed || s.inMulti || c.is("watch")
		return wire.Reply{}, err
	}
	if c.is("exec") && s.inMulti && s.doomed {
		_, err := s.do(ctx, command{"DISCARD"})
		return wire.Reply{Kind: wire.Failure, Text: "EXECABORT Transaction discarded because a part of it, or its WATCH, was lost."}, err
	}
	r, err := s.exchange(ctx, c)
	for hops := 0; err == nil && r.Kind == wire.Failure; hops++ {
		addr, once := s.redirect(r.Text)
		if addr == "" {
			break
		}
		if hops == maxRedirects {
			return r, fmt.Errorf("gave up after %d redirects; the last was %s", hops, r.Text)
		}
		r, err = s.retryAt(ctx, addr, once, c)
	}
	if c.is("shutdown") && errors.Is(err, errClosed) {
		return wire.Reply{Kind: wire.Status, Text: "OK"}, nil // which is how a server says so
	}
	if err != nil {
		s.doomed = s.doomed || s.inMulti || c.is("watch")
		if c.is("exec") || c.is("discard") {
			s.endTransaction()
		}
		return r, err
	}
	s.track(c, r)
	return r, nil
}

// connectFor lets AUTH replace a password that the server no longer takes.
func (s *session) connectFor(ctx context.Context, c command) error {
	err := s.connect(ctx)
	if err != nil && c.is("auth") && len(c) > 1 {
		before := s.Server
		s.remember(c)
		err = s.connect(ctx)
		s.Server = before
	}
	return err
}

// redirect returns the address in a MOVED or ASK error, if it can be followed. A
// transaction can move only while it is empty.
func (s *session) redirect(message string) (addr string, once bool) {
	to, ok := wire.ParseRedirect(message)
	if !ok || len(s.queued) > 0 || to.Once && s.inMulti {
		return "", false
	}
	host, _, _ := net.SplitHostPort(s.Addr)
	return net.JoinHostPort(cmp.Or(to.Host, host), strconv.Itoa(to.Port)), to.Once
}

// retryAt moves the session to another server, unless that one cannot be reached.
func (s *session) retryAt(ctx context.Context, addr string, asking bool, c command) (wire.Reply, error) {
	s.disconnect()
	before := s.Server
	s.Network, s.Addr = "tcp", addr
	if err := s.connect(ctx); err != nil {
		s.Server = before
		return wire.Reply{}, fmt.Errorf("redirected, but %w", err)
	}
	if asking {
		if r, err := s.exchange(ctx, command{"ASKING"}); err != nil || r.Kind == wire.Failure {
			return r, err
		}
	}
	return s.exchange(ctx, c)
}

// exchange sends a command and waits for its reply.
func (s *session) exchange(ctx context.Context, c command) (wire.Reply, error) {
	s.conn.send(ctx, c)
	// These are answered once for each channel, and in RESP3 by pushes.
	more := 0
	if c.unsubscribes() {
		more = max(len(c)-2, 0)
	}
	for {
		r, err := s.receive(ctx)
		unasked := r.Kind == wire.Push && (len(r.Items) == 0 || !c.is(r.Items[0].Text))
		if err != nil || r.Kind == wire.Failure || !unasked && more == 0 {
			return r, err
		}
		if !unasked {
			more--
		}
		s.push(r)
	}
}

var (
	errClosed      = errors.New("closed the connection")
	errInterrupted = errors.New("interrupted")
)

// receive hangs up on an error, since the reply that is owed could be taken for the next one's.
func (s *session) receive(ctx context.Context) (wire.Reply, error) {
	r, err := s.conn.receive(ctx)
	if err == nil {
		return r, nil
	}
	s.disconnect()
	switch {
	case errors.Is(ctx.Err(), context.Canceled):
		return r, errInterrupted
	case ctx.Err() != nil:
		return r, fmt.Errorf("the server at %s has not answered in %v: it may be loading or paused, or expect TLS", s.Addr, connectTimeout)
	case errors.Is(err, wire.ErrNotRESP):
		return r, fmt.Errorf("something listens at %s, but %w", s.Addr, err)
	case errors.Is(err, io.EOF):
		return r, fmt.Errorf("the server at %s %w", s.Addr, errClosed)
	}
	return r, fmt.Errorf("the server at %s %w: %w", s.Addr, errClosed, cause(err))
}
