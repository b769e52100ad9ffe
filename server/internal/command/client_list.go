package command

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/text/number"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// sharedProfile may be called from any goroutine.
func (s *Session) sharedProfile() profile {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.profile
}

// listing returns the session's line of CLIENT LIST. It may be called from any goroutine.
// Clients index the line by name, so fields about Redis's insides are there, as constants.
func (s *Session) listing(now int64) string {
	p, buffers := s.sharedProfile(), s.peer.Stats()
	queued, last := int64(-1), "NULL"
	if q := s.queue.Load(); q != nil {
		queued = q.length.Load()
	}
	if cmd := s.lastCommand.Load(); cmd != nil {
		last = cmd.fullName
	}
	age, idle := (now-s.created)/int64(time.Second), max(now-s.lastActive.Load(), 0)/int64(time.Second)
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=-1 name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d events=r "+
		"cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		s.id, s.origin.Addr, s.origin.LocalAddr, p.name, age, idle, s.flags(), p.db,
		s.subscriber.Count(pubsub.Channel), s.subscriber.Count(pubsub.Pattern), s.subscriber.Count(pubsub.Shard), queued,
		buffers.BufferedIn, buffers.BufferedOut, buffers.BufferedIn+buffers.BufferedOut,
		last, p.user, redirectOf(s.sharedTracker().Options()), p.protocol, p.libName, p.libVersion)
}

// flags returns the session's letters in CLIENT LIST. It may be called from any goroutine.
func (s *Session) flags() string {
	var letters string
	tracker := s.sharedTracker()
	tracking := tracker.Options()
	for _, flag := range []struct {
		letter string
		set    bool
	}{
		{"O", s.monitoring.Load()},
		{"P", s.Subscribed()},
		{"x", s.queue.Load() != nil},
		{"b", s.waiter.Load() != nil || s.held.Load()},
		{"t", tracking != nil},
		{"R", tracker.Broken()},
		{"B", tracking != nil && tracking.Broadcast()},
		{"d", s.watched.broken.Load()},
		{"U", s.origin.Unix},
		{"e", s.sharedProfile().noEvict},
	} {
		if flag.set {
			letters += flag.letter
		}
	}
	return cmp.Or(letters, "N")
}

// Listens reports whether the client has reason to be silent, and so is never
// idle. It may be called from any goroutine.
func (s *Session) Listens() bool { return s.monitoring.Load() || s.Subscribed() }

func clientInfo(c *Call, _ [][]byte) error {
	c.Out.Verbatim(c.listing(c.now()))
	return nil
}

// A clientFilter reports whether a session is meant.
type clientFilter func(*Session) bool

func (e *Engine) sessionsThat(filters ...clientFilter) []*Session {
	sessions := e.openSessions()
	for _, meant := range filters {
		sessions = slices.DeleteFunc(sessions, func(s *Session) bool { return !meant(s) })
	}
	return sessions
}

// class returns the session's type in CLIENT LIST. It may be called from any goroutine.
func (s *Session) class() string {
	if s.Subscribed() {
		return "pubsub"
	}
	return "normal"
}

func parseClientType(arg []byte) (clientFilter, error) {
	for _, name := range []string{"normal", "master", "replica", "slave", "pubsub"} {
		if isWord(arg, name) {
			return func(s *Session) bool { return name == s.class() }, nil
		}
	}
	return nil, errorf("Unknown client type '%s'", clip(arg, maxQuoted))
}

func parseClientIDs(args [][]byte) (clientFilter, error) {
	ids := make(map[int64]bool)
	for _, arg := range args {
		id, ok := number.ParseInt(arg)
		if !ok {
			return nil, replyError("ERR Invalid client ID")
		}
		ids[id] = true
	}
	return func(s *Session) bool { return ids[s.id] }, nil
}

func clientList(c *Call, args [][]byte) (err error) {
	filter := func(*Session) bool { return true }
	switch {
	case len(args) == 2 && isWord(args[0], "type"):
		filter, err = parseClientType(args[1])
	case len(args) >= 2 && isWord(args[0], "id"):
		filter, err = parseClientIDs(args[1:])
	case len(args) > 0:
		err = errSyntax
	}
	if err != nil {
		return err
	}
	var lines strings.Builder
	sessions, now := c.engine.sessionsThat(filter), c.now()
	for _, s := range sessions {
		lines.WriteString(s.listing(now))
	}
	c.Out.Verbatim(lines.String())
	return nil
}

func (c *Call) parseKillFilter(name, value []byte) (clientFilter, error) {
	switch {
	case isWord(name, "id"):
		id, ok := number.ParseInt(value)
		if !ok || id < 1 {
			return nil, replyError("ERR client-id should be greater than 0")
		}
		return func(s *Session) bool { return s.id == id }, nil
	case isWord(name, "type"):
		return parseClientType(value)
	case isWord(name, "addr"):
		return func(s *Session) bool { return s.origin.Addr == string(value) }, nil
	case isWord(name, "laddr"):
		return func(s *Session) bool { return s.origin.LocalAddr == string(value) }, nil
	case isWord(name, "user"):
		if c.engine.access.Lookup(string(value)) == nil {
			return nil, errorf("No such user '%s'", clip(value, maxQuoted))
		}
		return func(s *Session) bool { return s.sharedProfile().user == string(value) }, nil
	}
	return nil, errSyntax
}

func clientKill(c *Call, args [][]byte) error {
	if len(args) == 1 {
		if c.kill(func(s *Session) bool { return s.origin.Addr == string(args[0]) }) == 0 {
			return replyError("ERR No such client")
		}
		c.Out.OK()
		return nil
	}
	skipMe := true
	filters := []clientFilter{func(s *Session) bool { return !skipMe || s != c.Session }}
	for ; len(args) > 0; args = args[2:] {
		if len(args) < 2 {
			return errSyntax
		}
		if yes := isWord(args[1], "yes"); isWord(args[0], "skipme") && (yes || isWord(args[1], "no")) {
			skipMe = yes
			continue
		}
		filter, err := c.parseKillFilter(args[0], args[1])
		if err != nil {
			return err
		}
		filters = append(filters, filter)
	}
	c.Out.Int(int64(c.kill(filters...)))
	return nil
}

// kill ends sessions and counts them. The caller's own still gets its reply.
func (c *Call) kill(filters ...clientFilter) int {
	victims := c.engine.sessionsThat(filters...)
	for _, s := range victims {
		if s == c.Session {
			s.peer.CloseAfterReply()
		} else {
			s.peer.Abort()
		}
	}
	return len(victims)
}
