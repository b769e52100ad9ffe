package engine

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/yoredb/yore/server/internal/pubsub"
)

// SharedProfile returns a copy of the profile. It may be called from any goroutine.
func (s *Session) SharedProfile() Profile {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.Profile
}

// Age returns for how many whole seconds the session has been open. It may be called from any goroutine.
func (s *Session) Age(now int64) int64 { return (now - s.created) / int64(time.Second) }

// InfoLine returns the session's line of CLIENT LIST. It may be called from any goroutine.
// Clients index the line by name, so fields about Redis's insides are there, as constants.
func (s *Session) InfoLine(now int64) string {
	p, buffers := s.SharedProfile(), s.Peer.Stats()
	queued, last := int64(-1), "NULL"
	if q := s.Multi.queue.Load(); q != nil {
		queued = q.length.Load()
	}
	if cmd := s.counters.LastCommand(); cmd != nil {
		last = cmd.FullName
	}
	age, idle := s.Age(now), max(now-s.lastActive.Load(), 0)/int64(time.Second)
	return fmt.Sprintf("id=%d addr=%s laddr=%s fd=-1 name=%s age=%d idle=%d flags=%s db=%d sub=%d psub=%d ssub=%d multi=%d "+
		"qbuf=%d qbuf-free=0 argv-mem=0 multi-mem=0 rbs=0 rbp=0 obl=0 oll=0 omem=%d tot-mem=%d events=r "+
		"cmd=%s user=%s redir=%d resp=%d lib-name=%s lib-ver=%s\n",
		s.ID, s.Origin.Addr, s.Origin.LocalAddr, p.Name, age, idle, s.flags(), p.DB,
		s.Subscriptions.Subscriber.Count(pubsub.Channel), s.Subscriptions.Subscriber.Count(pubsub.Pattern), s.Subscriptions.Subscriber.Count(pubsub.Shard), queued,
		buffers.BufferedIn, buffers.BufferedOut, buffers.BufferedIn+buffers.BufferedOut,
		last, p.User, RedirectID(s.Tracking.sharedTracker().Options()), p.Protocol, p.LibName, p.LibVersion)
}

// flags returns the session's letters in CLIENT LIST. It may be called from any goroutine.
func (s *Session) flags() string {
	var letters string
	tracker := s.Tracking.sharedTracker()
	tracking := tracker.Options()
	for _, flag := range []struct {
		letter string
		set    bool
	}{
		{"O", s.Monitor.monitoring.Load()},
		{"S", s.replica.Load()},
		{"M", s.hangUp.Load() != nil},
		{"P", s.Subscribed()},
		{"x", s.Multi.queue.Load() != nil},
		{"b", s.Blocking.waiter.Load() != nil || s.paused.Load()},
		{"t", tracking != nil},
		{"R", tracker.Broken()},
		{"B", tracking != nil && tracking.Broadcast()},
		{"d", s.Multi.watched.changed.Load()},
		{"U", s.Origin.Unix},
		{"e", s.SharedProfile().NoEvict},
		{"T", s.SharedProfile().NoTouch},
	} {
		if flag.set {
			letters += flag.letter
		}
	}
	return cmp.Or(letters, "N")
}

// Listens reports whether the client is a monitor or a subscriber, and so is exempt from the
// idle timeout. It may be called from any goroutine.
func (s *Session) Listens() bool { return s.Monitor.monitoring.Load() || s.Subscribed() }

// A ClientFilter reports whether a session matches.
type ClientFilter func(*Session) bool

// FindSessions returns the open sessions that match every filter, oldest first.
func (e *Engine) FindSessions(filters ...ClientFilter) []*Session {
	sessions := e.OpenSessions()
	for _, matches := range filters {
		sessions = slices.DeleteFunc(sessions, func(s *Session) bool { return !matches(s) })
	}
	return sessions
}

// maxLibraries is how many libraries are listed for one name.
const maxLibraries = 8

// LibrariesOfUnnamedClients returns the sorted lib-names of the connected clients that have no name,
// under what history calls those clients.
func (e *Engine) LibrariesOfUnnamedClients() map[string][]string {
	libraries := make(map[string][]string)
	for _, s := range e.OpenSessions() {
		if p := s.SharedProfile(); p.Name == "" && p.LibName != "" {
			client := p.clientName(s.Origin)
			if known := libraries[client]; len(known) < maxLibraries && !slices.Contains(known, p.LibName) {
				libraries[client] = slices.Sorted(slices.Values(append(known, p.LibName)))
			}
		}
	}
	return libraries
}

// Class returns the session's type in CLIENT LIST. It may be called from any goroutine.
func (s *Session) Class() string {
	if s.replica.Load() {
		return "replica"
	}
	if s.hangUp.Load() != nil {
		return "master"
	}
	if s.Subscribed() {
		return "pubsub"
	}
	return "normal"
}

// Kill ends sessions and counts them. The caller's own still gets its reply.
func (c *Call) Kill(filters ...ClientFilter) int {
	sessions := c.Engine.FindSessions(filters...)
	for _, s := range sessions {
		if s == c.Session {
			s.Peer.CloseAfterReply()
		} else if hangUp := s.hangUp.Load(); hangUp != nil {
			(*hangUp)()
		} else {
			s.Peer.Abort()
		}
	}
	return len(sessions)
}
