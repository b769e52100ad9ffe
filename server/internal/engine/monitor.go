package engine

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/server/internal/command"
)

// While any client monitors, each session records its own commands. It sends the lines in
// WaitForCommits: after their commits are safe, and before its own client gets the replies.
// Each monitor's connection queues the lines, so a slow monitor delays nobody.

// monitors are the sessions that have sent MONITOR.
type monitors struct {
	mu       sync.RWMutex // held to send, so that nothing is sent to one that has left
	sessions []*Session
}

const (
	// maxMonitorBytes bounds the lines of one batch, transaction or script.
	maxMonitorBytes = 256 << 20

	errMonitorTouchesKeys command.Error = "ERR Replica can't interact with the keyspace"
)

// Monitor is the part of a session that reports its commands to MONITOR clients, and
// that makes it such a client itself.
type Monitor struct {
	session *Session

	lines      []byte      // lines that have not been sent to the monitors yet
	monitoring atomic.Bool // this session has sent MONITOR
}

// SetMonitoring makes the session a MONITOR client, or ends that.
func (ms *Monitor) SetMonitoring(on bool) {
	s := ms.session
	if ms.monitoring.Swap(on) == on {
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

// record adds a line for a command. As in Redis, administrative commands are left out. So is
// the command inside ASOF, which would look like a read of the present.
func (ms *Monitor) record(cmd *command.Command, argv [][]byte) {
	s := ms.session
	nested := s.call.Tx != nil
	if cmd.Has(command.Admin) || nested && s.call.Cmd.Name == "asof" || len(ms.lines) > maxMonitorBytes {
		return
	}
	from := s.Origin.Addr
	switch {
	case nested && s.call.Cmd.Has(command.SkipMonitor):
		from = "lua"
	case s.Origin.Unix:
		from = "unix:" + strings.TrimSuffix(from, ":0")
	}
	now := time.Unix(0, s.engine.store.Tick())
	line := fmt.Appendf(ms.lines, "+%d.%06d [%d ", now.Unix(), now.Nanosecond()/1000, s.Profile.DB)
	line = append(appendEscaped(line, []byte(from)), ']')
	for i := range argv {
		line = append(appendEscaped(append(line, ` "`...), cmd.RedactedArg(argv, i)), '"')
	}
	ms.lines = append(line, "\r\n"...)
}

// appendEscaped appends text as printable ASCII. It stops once dst has passed maxMonitorBytes.
func appendEscaped(dst, text []byte) []byte {
	const special, letters, digits = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	for _, b := range text {
		switch i := strings.IndexByte(special, b); {
		case len(dst) > maxMonitorBytes:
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

// flush sends the recorded lines to the monitors. If some were lost to the size limit, it
// disconnects the monitors rather than show them a gap.
func (ms *Monitor) flush() {
	m := &ms.session.engine.monitors
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, to := range m.sessions {
		if len(ms.lines) > maxMonitorBytes {
			ms.session.engine.Log.Warn("dropping a client", "client", to.Origin.Addr, "reason", "MONITOR had over 256 MB to show at once")
			to.Peer.Abort()
		} else {
			to.Peer.Send(ms.lines)
		}
	}
	ms.lines = nil
}
