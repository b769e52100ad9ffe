package command

// muting is what CLIENT REPLY has asked for.
type muting struct {
	off     bool // until further notice
	next    bool // the next command gets no reply
	running bool // nor does this one,
	from    int  // whose reply starts here in the buffer
}

func clientReply(c *Call, args [][]byte) error {
	on, off := isWord(args[0], "on"), isWord(args[0], "off")
	switch {
	case on:
		c.muting = muting{}
		c.Out.OK()
	case !off && !isWord(args[0], "skip"):
		return errSyntax
	case c.Tx != nil:
		return errNotInMulti // it would leave a hole in EXEC's array
	case !c.connected():
		return replyError("ERR CLIENT REPLY needs a connection")
	default:
		c.muting.off, c.muting.next = c.muting.off || off, true
	}
	return nil
}

// executeMuted is Execute without the reply. Its commit still goes to the gate,
// as an empty span.
func (s *Session) executeMuted(argv [][]byte) {
	m, out := &s.muting, s.call.Out
	m.next, m.running, m.from = false, true, out.Len()
	s.Execute(argv)
	if !m.running {
		return
	}
	m.next, m.running = m.next || m.off, false
	out.Truncate(m.from)
	if n := len(s.unsettled); n > 0 && s.unsettled[n-1].end > m.from {
		s.unsettled[n-1].start, s.unsettled[n-1].end = m.from, m.from
	}
}

func clientNoEvict(c *Call, args [][]byte) error {
	on := isWord(args[0], "on")
	if !on && !isWord(args[0], "off") {
		return errSyntax
	}
	c.edit(func(p *profile) { p.noEvict = on })
	c.Out.OK()
	return nil
}
