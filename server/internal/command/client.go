package command

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/number"
	"github.com/yoredb/yore/server/internal/pubsub"
)

const clientTypes = "<NORMAL | MASTER | REPLICA | PUBSUB>"

var clientCommand = command{
	name: "client", arity: -2, since: "2.4.0", summary: "Inspect and manage connections.",
	subcommands: []command{
		{
			name: "id", arity: 2, flags: noScript | anyTime, run: clientID, since: "5.0.0",
			summary: "Give this connection's number.",
		},
		{
			name: "getname", arity: 2, flags: noScript | anyTime, run: clientGetName, since: "2.6.9",
			summary: "Give this connection's name.",
		},
		{
			name: "setname", arity: 3, flags: noScript | anyTime, run: clientSetName, since: "2.6.9",
			syntax: "name", summary: "Name this connection, in at most 1,024 bytes. History records the name with each write.",
		},
		{
			name: "setinfo", arity: 4, flags: noScript | anyTime, run: clientSetInfo, since: "7.2.0",
			syntax: "<LIB-NAME name | LIB-VER release>", summary: "Say which client library this is.",
		},
		{
			name: "info", arity: 2, flags: noScript | anyTime, run: clientInfo, since: "6.2.0", tips: tipVaries,
			summary: "Describe this connection.",
		},
		{
			name: "list", arity: -2, flags: admin | noScript | anyTime, run: clientList, since: "2.4.0", tips: tipVaries,
			syntax: "[TYPE " + clientTypes + " | ID id:integer [id:integer ...]]", summary: "Describe the connections, one a line.",
		},
		{
			name: "kill", arity: -3, flags: admin | noScript | anyTime, run: clientKill, since: "2.4.0",
			syntax: "[address] [ID id:integer] [TYPE " + clientTypes + "] [USER username] [ADDR address] [LADDR address] " +
				"[SKIPME <YES | NO>]",
			summary: "Close the connection from an address, or those that pass every filter.",
		},
		{
			name: "tracking", arity: -3, flags: noScript | anyTime, run: clientTracking, since: "6.0.0",
			syntax:  "<ON | OFF> [REDIRECT id:integer] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
			summary: "Be told when keys that this connection may have cached change.",
		},
		{
			name: "caching", arity: 3, flags: noScript | anyTime, run: clientCaching, since: "6.0.0",
			syntax: "<YES | NO>", summary: "Say whether to track the keys of the next command or transaction.",
		},
		{
			name: "getredir", arity: 2, flags: noScript | anyTime, run: clientGetRedir, since: "6.0.0",
			summary: "Give the connection that gets this one's invalidations: 0 for itself, -1 without tracking.",
		},
		{
			name: "trackinginfo", arity: 2, flags: noScript | anyTime, run: clientTrackingInfo, since: "6.2.0",
			summary: "Describe this connection's tracking.",
		},
		{
			name: "unblock", arity: -3, flags: admin | noScript | anyTime, run: clientUnblock, since: "5.0.0",
			syntax: "id:integer [TIMEOUT | ERROR]", summary: "End a connection's blocking command, as if its time were up or with an error.",
		},
		{
			name: "pause", arity: -3, flags: admin | noScript | anyTime, run: clientPause, since: "2.9.50",
			syntax: "timeout:integer [WRITE | ALL]", summary: "Hold back all commands, or those that may write, for some milliseconds.",
		},
		{
			name: "unpause", arity: 2, flags: admin | noScript | anyTime, run: clientUnpause, since: "6.2.0",
			summary: "End a pause of writes.",
		},
		{
			name: "reply", arity: 3, flags: noScript | anyTime, run: clientReply, since: "3.2.0",
			syntax: "<ON | OFF | SKIP>", summary: "Turn this connection's replies on or off, or skip the next.",
		},
		{
			name: "no-evict", arity: 3, flags: admin | noScript | anyTime, run: clientNoEvict, since: "7.0.0",
			syntax: "<ON | OFF>", summary: "Set this connection's flag e. No connection is ever evicted, with it or without.",
		},
	},
}

// maxClientName is a bound that Redis lacks: here the name goes into every commit.
const maxClientName = 1024

func isGraphic(text []byte) bool {
	return !slices.ContainsFunc(text, func(b byte) bool { return b < '!' || b > '~' })
}

func (s *Session) setName(name []byte) error {
	if !isGraphic(name) {
		return replyError("ERR Client names cannot contain spaces, newlines or special characters.")
	}
	if len(name) > maxClientName {
		return errorf("Client names cannot be longer than %d bytes.", maxClientName)
	}
	s.edit(func(p *profile) { p.name = string(name) })
	return nil
}

func clientID(c *Call, _ [][]byte) error {
	c.Out.Int(c.id)
	return nil
}

func clientGetName(c *Call, _ [][]byte) error {
	c.bulkOrNull([]byte(c.profile.name), c.profile.name != "")
	return nil
}

func clientSetName(c *Call, args [][]byte) error {
	c.Out.OK()
	return c.setName(args[0])
}

func clientSetInfo(c *Call, args [][]byte) error {
	switch isName := isWord(args[0], "lib-name"); {
	case !isName && !isWord(args[0], "lib-ver"):
		return errorf("Unrecognized option '%s'", clip(args[0], maxQuoted))
	case !isGraphic(args[1]):
		return errorf("%s cannot contain spaces, newlines or special characters.", args[0])
	case isName:
		c.edit(func(p *profile) { p.libName = string(args[1]) })
	default:
		c.edit(func(p *profile) { p.libVersion = string(args[1]) })
	}
	c.Out.OK()
	return nil
}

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
