package command

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// A session writes down its commands while anyone monitors, and hands them over
// when it settles: after the gate, and before its own client hears of them. Each
// monitor's connection queues them, so nobody waits for one that reads slowly.

// monitors are the sessions that have sent MONITOR.
type monitors struct {
	mu       sync.RWMutex // held to send, so that nothing is sent to one that has left
	sessions []*Session
}

const (
	// maxTrace bounds the lines of one batch, transaction or script.
	maxTrace = 256 << 20

	errMonitorTouchesKeys replyError = "ERR Replica can't interact with the keyspace"
)

func monitor(c *Call, _ [][]byte) error {
	if c.Tx != nil {
		return replyError("ERR MONITOR isn't allowed for DENY BLOCKING client")
	}
	if !c.connected() {
		return replyError("ERR MONITOR needs a connection")
	}
	c.setMonitoring(true)
	c.Out.OK()
	return nil
}

func (s *Session) setMonitoring(on bool) {
	if s.monitoring.Swap(on) == on {
		return
	}
	m := &s.engine.monitors
	m.mu.Lock()
	defer m.mu.Unlock()
	if on {
		m.sessions = append(m.sessions, s)
	} else {
		m.sessions = slices.DeleteFunc(m.sessions, func(other *Session) bool { return other == s })
	}
	s.engine.alerts.set(monitored, len(m.sessions) > 0)
}

// trace writes down a command. As in Redis, administrative ones are left out. So
// is the one inside ASOF, which would pass for a read of the present.
func (s *Session) trace(cmd *command, argv [][]byte) {
	nested := s.call.Tx != nil
	if cmd.is(admin) || nested && s.call.cmd.name == "asof" || len(s.traced) > maxTrace {
		return
	}
	from := s.origin.Addr
	switch {
	case nested && s.call.cmd.is(skipMonitor):
		from = "lua"
	case s.origin.Unix:
		from = "unix:" + strings.TrimSuffix(from, ":0")
	}
	now := time.Unix(0, s.engine.store.Tick())
	line := fmt.Appendf(s.traced, "+%d.%06d [%d ", now.Unix(), now.Nanosecond()/1000, s.profile.db)
	line = append(appendEscaped(line, []byte(from)), ']')
	for i := range argv {
		line = append(appendEscaped(append(line, ` "`...), cmd.shown(argv, i)), '"')
	}
	s.traced = append(line, "\r\n"...)
}

// appendEscaped appends text as printable ASCII. It stops once dst has passed maxTrace.
func appendEscaped(dst, text []byte) []byte {
	const special, letters, digits = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	for _, b := range text {
		switch i := strings.IndexByte(special, b); {
		case len(dst) > maxTrace:
			return dst
		case i >= 0:
			dst = append(dst, '\\', letters[i])
		case b < ' ' || b > '~':
			dst = append(dst, '\\', 'x', digits[b>>4], digits[b&15])
		default:
			dst = append(dst, b)
		}
	}
	return dst
}

// showTrace sends what has been written down. A monitor is dropped rather than
// shown a trace with a gap.
func (s *Session) showTrace() {
	m := &s.engine.monitors
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, to := range m.sessions {
		if len(s.traced) > maxTrace {
			s.engine.log.Warn("dropping a client", "client", to.origin.Addr, "reason", "MONITOR had over 256 MB to show at once")
			to.peer.Abort()
		} else {
			to.peer.Send(s.traced)
		}
	}
	s.traced = nil
}
