package engine

// Muting is what CLIENT REPLY has asked for.
type Muting struct {
	off     bool // until further notice
	next    bool // the next command gets no reply
	running bool // the running command gets no reply
	from    int  // where that command's reply starts in the buffer
}

// executeMuted is Execute without the reply. The session still waits for the command's commit,
// as a pending reply of no bytes.
func (s *Session) executeMuted(argv [][]byte) {
	m, out := &s.Muting, s.call.Out
	m.next, m.running, m.from = false, true, out.Len()
	s.Execute(argv)
	if !m.running {
		return
	}
	m.next, m.running = m.next || m.off, false
	out.Truncate(m.from)
	if n := len(s.Pending.replies); n > 0 && s.Pending.replies[n-1].end > m.from {
		s.Pending.replies[n-1].start, s.Pending.replies[n-1].end = m.from, m.from
	}
}

// Mute drops the reply of the next command, or of all commands until Unmute.
func (m *Muting) Mute(all bool) { m.off, m.next = m.off || all, true }

// Unmute turns replies on again, starting with that of the running command.
func (m *Muting) Unmute() { *m = Muting{} }
