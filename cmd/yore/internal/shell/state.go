package shell

import (
	"strconv"

	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

// track follows what a command has done to the connection.
func (s *session) track(c command, r wire.Reply) {
	switch {
	case c.is("exec") && s.inMulti && (r.Kind != wire.Failure || len(c) == 1 || isErrorReply(firstError(r), "EXECABORT")):
		queued := s.queued
		s.endTransaction()
		for i, result := range r.Items[:min(len(r.Items), len(queued))] {
			s.track(queued[i], result)
		}
	case r.Kind == wire.Failure:
		if s.inMulti && !c.is("multi") && !c.is("watch") {
			s.queued = append(s.queued, c) // only this connection knows that EXEC must fail
		}
	case c.is("discard"):
		s.endTransaction()
	case c.is("reset"):
		s.endTransaction()
		s.User, s.Password, s.DB, s.name, s.protocol = "", "", 0, "", "3"
		s.disconnect() // the next connection is set up as the first was
	case s.inMulti:
		s.queued = append(s.queued, c)
	case c.is("multi"):
		s.inMulti = true
	case c.is("watch"):
		s.watching = true
	case c.is("unwatch"):
		s.endTransaction()
	default:
		s.remember(c)
		if s.locked && (c.is("auth") || c.is("hello")) {
			s.disconnect() // the next connection is set up in full
		}
	}
}

func (s *session) endTransaction() {
	s.inMulti, s.queued, s.watching, s.doomed = false, nil, false, false
}

// remember notes what a successful command means for later connections.
func (s *session) remember(c command) {
	switch {
	case c.is("select") && len(c) == 2:
		s.DB, _ = strconv.Atoi(c[1])
	case c.is("auth") && len(c) == 2:
		s.User, s.Password = "", c[1]
	case c.is("auth") && len(c) == 3:
		s.User, s.Password = c[1], c[2]
	case c.is("client", "setname") && len(c) == 3:
		s.name = c[2]
	case c.is("hello") && len(c) > 1:
		s.protocol = c[1]
		for options := c[2:]; len(options) > 1; options = options[2:] {
			if options.is("auth") && len(options) > 2 {
				s.User, s.Password, options = options[1], options[2], options[1:]
			} else {
				s.name = options[1]
			}
		}
	}
}
