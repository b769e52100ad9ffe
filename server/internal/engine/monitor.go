package engine

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/yoredb/yore/internal/codec/resp"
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

	lines      [][]byte    // lines that have not been sent to the monitors yet, in runs
	size       int         // their bytes; past maxMonitorBytes, some have been left out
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
	if cmd.Has(command.Admin) || nested && s.call.Cmd.Name == "asof" || ms.size > maxMonitorBytes {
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
	var scratch [128]byte
	start := fmt.Appendf(scratch[:0], "+%d.%06d [%d ", now.Unix(), now.Nanosecond()/1000, s.Profile.DB)
	start = append(appendEscaped(start, []byte(from)), ']')
	size := len(start) + len("\r\n")
	for i := range argv {
		size += len(` ""`) + escapedSize(cmd.RedactedArg(argv, i))
	}
	if ms.size += size; ms.size > maxMonitorBytes {
		return
	}
	if n := len(ms.lines); n == 0 || len(ms.lines[n-1]) >= resp.LargeSize {
		ms.lines = append(ms.lines, nil)
	}
	run := &ms.lines[len(ms.lines)-1]
	line := append(slices.Grow(*run, size), start...)
	for i := range argv {
		line = append(appendEscaped(append(line, ` "`...), cmd.RedactedArg(argv, i)), '"')
	}
	*run = append(line, "\r\n"...)
}

// escapes holds each byte as printable ASCII.
var escapes = func() (table [256]string) {
	const special, letters = "\\\"\n\r\t\a\b", `\"nrtab`
	for b := range table {
		switch i := strings.IndexByte(special, byte(b)); {
		case i >= 0:
			table[b] = `\` + letters[i:i+1]
		case b < ' ' || b > '~':
			table[b] = fmt.Sprintf(`\x%02x`, b)
		default:
			table[b] = string(rune(b))
		}
	}
	return table
}()

func escapedSize(text []byte) (size int) {
	for _, b := range text {
		size += len(escapes[b])
	}
	return size
}

func appendEscaped(dst, text []byte) []byte {
	for _, b := range text {
		dst = append(dst, escapes[b]...)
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
		if ms.size > maxMonitorBytes {
			ms.session.engine.Log.Warn("dropping a client", "client", to.Origin.Addr, "reason", "MONITOR had over 256 MB to show at once")
			to.Peer.Abort()
			continue
		}
		for _, run := range ms.lines {
			to.Peer.Send(run)
		}
	}
	ms.lines, ms.size = nil, 0
}
