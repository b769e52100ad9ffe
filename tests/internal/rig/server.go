package rig

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

// ErrPortTaken reports a server that could not listen.
var ErrPortTaken = errors.New("another process has the port")

// A Server is a Process that answers on a loopback port.
type Server struct {
	*Process
	Port string
}

// Redis returns the arguments for a redis-server that takes no snapshots.
func Redis(flags ...string) []string {
	return append([]string{"redis-server", "--bind", "127.0.0.1", "--save", ""}, flags...)
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort() (string, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return strconv.Itoa(l.Addr().(*net.TCPAddr).Port), l.Close()
}

// Serve starts c with a free --port, which Yore and Redis both understand, and
// waits until it answers.
func Serve(c Command) (*Server, error) {
	args := c.Args
	for attempt := 1; ; attempt++ {
		port, err := FreePort()
		if err != nil {
			return nil, err
		}
		c.Args = slices.Concat(args, []string{"--port", port})
		s, err := ServeOn(c, port)
		if !errors.Is(err, ErrPortTaken) || attempt == 3 {
			return s, err
		}
	}
}

// ServeOn starts a c that is already set to use port, and waits until it answers.
func ServeOn(c Command, port string) (*Server, error) {
	p, err := Start(c)
	if err != nil {
		return nil, err
	}
	s := &Server{Process: p, Port: port}
	if err := s.await(); err != nil {
		s.Kill()
		return nil, fmt.Errorf("%v: %w\n%s", c.Args, err, s.Output())
	}
	return s, nil
}

// Addr returns the server's host and port.
func (s *Server) Addr() string { return net.JoinHostPort("127.0.0.1", s.Port) }

// Dial opens a raw connection.
func (s *Server) Dial() (*wiretest.Conn, error) { return wiretest.Dial("tcp", s.Addr()) }

func (s *Server) await() error {
	deadline := time.After(Patience)
	for {
		if ready, err := s.probe(); ready || err != nil {
			return err
		}
		select {
		case <-s.done:
			if strings.Contains(s.Output(), "in use") {
				return ErrPortTaken
			}
			return fmt.Errorf("ended before it answered: %v", s.cmd.ProcessState)
		case <-deadline:
			return fmt.Errorf("no answer after %v", Patience)
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// probe checks the process id too, so that losing a race for the port cannot
// point a test at somebody else's server.
func (s *Server) probe() (ready bool, err error) {
	c, err := s.Dial()
	if err != nil {
		return false, nil
	}
	defer func() { _ = c.Close() }()
	info, err := c.Do("INFO")
	if err != nil {
		return false, nil
	}
	if pid := InfoField(info.Text, "process_id"); pid != "" && pid != strconv.Itoa(s.Pid()) {
		return false, ErrPortTaken
	}
	return InfoField(info.Text, "loading") != "1" && !strings.HasPrefix(info.Text, "LOADING"), nil
}

// InfoField returns a field of INFO's text, or "" if it is missing.
func InfoField(info, name string) string {
	for line := range strings.Lines(info) {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
